"""The plots on offer. Nothing heavy is imported, so that a mistake is refused before any fitting."""

from pathlib import Path

from weibull_jax.errors import InputError, suggestion

KINDS = ("probability", "survival", "hazard", "posterior")


def check_plot(kind: str, path: str | Path | None) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown kind of plot {kind!r}. {suggestion(str(kind), KINDS)}")
    if path is None:
        return
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot write a plot to {path}: the name must end in .png, .svg or .pdf.")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write a plot to {path}: its folder does not exist.")
