"""Where an experiment keeps its raw runs and its page, and how it is started."""

import argparse
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import jax
import pandas as pd

import weibull_jax as wj

T = TypeVar("T")
EXPERIMENTS = Path(__file__).parents[1]

# By the start of a method's label; the first match counts.
_PLAIN_METHODS = {
    "MLE": "MLE",
    "Lindley(diagonal=True": "diagonal Lindley",
    "Lindley": "Lindley",
    "Laplace": "Laplace",
    "Gibbs": "Gibbs",
    "ClosedForm": "exact",
    "Quadrature": "exact",
}


@dataclass(frozen=True)
class Workspace:
    """The folders of one experiment.

    Attributes:
        name: Its folder in experiments/.
        runs: Where the raw runs go.
        page: Where the page and its plots go.
        resume: Whether to use the runs that are stored, and not simulate them again.
        changes: For the stem of a study file, keys that replace its own. The tests shrink studies with it.
    """

    name: str
    runs: Path
    page: Path
    resume: bool = False
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def shrunk(self) -> bool:
        return bool(self.changes)

    def study(self, stem: str = "study", plugins: Any = ()) -> wj.Results:
        """Run one of the experiment's study files. The methods get plain names, such as "exact"."""
        path = EXPERIMENTS / self.name / f"{stem}.toml"
        study = wj.Study.from_toml(path, plugins=plugins, **self.changes.get(stem, {}))
        results = study.run(self.runs / stem, overwrite=not self.resume)
        return results.rename({label: _plain(label) for label in results.frame["method"].unique()})

    def stored(self, stem: str, simulate: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Keep a script's results beside those of the studies."""
        path = self.runs / f"{stem}.csv"
        if self.resume and path.exists():
            return pd.read_csv(path, keep_default_na=False)
        frame = simulate()
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(path, index=False)
        return frame

    def write(self, text: str, name: str = "README.md") -> None:
        self.page.mkdir(parents=True, exist_ok=True)
        (self.page / name).write_text(text, encoding="utf-8")

    def image(self, figure: Any, stem: str, description: str) -> str:
        """Save a matplotlib figure beside the page, and return the Markdown that shows it."""
        self.page.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.page / f"{stem}.png", dpi=90, metadata={"Software": None})
        return f"![{description}]({stem}.png)"


def run_from_command_line(experiments: Mapping[str, Callable[[Workspace], T]]) -> dict[str, T]:
    """Run each experiment at full size, and rewrite its page."""
    parser = argparse.ArgumentParser(description=f"Rerun {', '.join(experiments)} and rewrite the pages.")
    parser.add_argument("--resume", action="store_true", help="use the runs stored in build/experiments")
    resume = parser.parse_args().resume
    jax.config.update("jax_enable_x64", True)
    findings = {}
    for name, run in experiments.items():
        wall, cpu = time.perf_counter(), time.process_time()
        runs = EXPERIMENTS.parent / "build" / "experiments" / name
        findings[name] = run(Workspace(name, runs, EXPERIMENTS / name, resume))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"experiments/{name}/README.md: {wall:.0f} s, {cpu:.0f} s of CPU", file=sys.stderr)
    return findings


def _plain(method: str) -> str:
    return next((name for start, name in _PLAIN_METHODS.items() if method.startswith(start)), method)
