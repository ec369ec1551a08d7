"""The plots on offer. Nothing heavy is imported, so that a mistake is refused before any fitting."""

from pathlib import Path

from weibull_jax.errors import InputError, suggestion

MOST_GROUPS = 20
KINDS = ("probability", "survival", "hazard", "posterior", "density", "p-p", "life-stress", "residuals")


def check_plot(kind: str, path: str | Path | None) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown kind of plot {kind!r}. {suggestion(str(kind), KINDS)}")
    if path is not None:
        check_path(path, "a plot", (".png", ".svg", ".pdf"))


def check_path(path: str | Path, content: str, suffixes: tuple[str, ...]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"cannot write {content} to {path}: the name must end in {choices}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {content} to {path}: its folder does not exist.")
    if Path(path).is_dir():
        raise InputError(f"cannot write {content} to {path}: it is a folder.")
