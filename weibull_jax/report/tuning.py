"""`tune`, with its progress bar, its summary and its plot."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from weibull_jax.tuning.bounds import Values, named
from weibull_jax.tuning.objective import Objective
from weibull_jax.tuning.search import Search, search, spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_ACROSS = 3
_MOST_LINES = 200  # in one panel: a network's layer may have millions of weights


class Tuned(Search):
    """What `tune` found: `.values`, `.path`, `.before`, `.after`, `.gain`, `.status` and `.plot()`.

    Example:
        >>> def objective(values, key):
        ...     rule = wj.Estimator(lambda data: values["factor"] * data.time.mean())
        ...     options = {"key": key, "replications": 2000, "has_aux": True}
        ...     return wj.risk(rule, wj.Design(4, 1.0, 1.0), wj.Scale(), wj.SquaredError(), **options)
        >>> print(wj.tune(objective, {"factor": 1.0}, key=jax.random.key(0)).status)
        ok
    """

    def __repr__(self) -> str:
        lines = [
            spelled(self.values),
            f"before  {self.before}, {100 * self.failed_before:.3g}% of replications failed",
            f"after   {self.after}, {100 * self.failed_after:.3g}% of replications failed",
            f"gain    {self.gain}",
            f"status  {self.status}",
            self.message,
        ]
        return "\n".join(lines).rstrip()

    def plot(self, file: str | Path | None = None) -> "Figure":
        """Draw the objective and each parameter against the step, and save the figure if `file` is given."""
        from matplotlib.figure import Figure

        from weibull_jax.report.drawing import COLOURS
        from weibull_jax.report.ranking import ERROR_BAR
        from weibull_jax.report.text import plot_label

        paths = named(self.path)
        count = 1 + len(paths)
        across = 2 if count == 4 else min(count, _PANELS_ACROSS)
        down = -(-count // across)
        figure = Figure(figsize=(4 * across, 3 * down), dpi=120, layout="constrained")
        axes = [figure.add_subplot(down, across, place + 1, xlabel="step") for place in range(count)]
        axes[0].plot(self.history, color="0.6", linewidth=0.8, label="each step's samples")
        values, errors = np.transpose([self.before, self.after])
        ends, label = [0, len(self.history)], "fresh samples, 95% bars"
        axes[0].errorbar(ends, values, ERROR_BAR * errors, fmt="o", color=COLOURS[1], capsize=3, label=label)
        axes[0].set_ylabel("objective")
        axes[0].legend(fontsize=8, frameon=False)
        for ax, (name, path) in zip(axes[1:], paths, strict=True):
            ax.set_prop_cycle(color=COLOURS)
            lines = path.reshape(len(path), -1)
            ax.plot(lines[:, :: 1 + lines.shape[1] // (_MOST_LINES + 1)])
            ax.set_ylabel(plot_label(name))
        if self.status != "ok":
            figure.suptitle(f"Status: {self.status}", fontsize=10)
        if file is not None:
            figure.savefig(file)
        return figure


def tune(
    objective: Objective,
    start: Values,
    *,
    key: Any,
    bounds: Any = None,
    optimiser: Any = None,
    steps: int = 200,
    resample: bool = True,
    progress: bool | None = None,
) -> Tuned:
    """Minimise a simulated objective, refusing any step that makes more replications fail.

    A search that gives up still returns its path, with a `status` and a warning that say why.

    Args:
        objective: A function of (values, key) that returns (value, details), as `risk` does with
            `has_aux=True`. `values` has the form of `start`.
        start: The first values: a dictionary of numbers and arrays, or any other pytree of them.
        key: A JAX random key.
        bounds: "positive" or (low, high), with None for no bound, placed as in `start`. A bound on a
            branch holds for all of it, and what is left out is free.
        optimiser: Any optax optimiser. By default Adam, with a rate that decays from 0.2 to 0.
        steps: The number of steps.
        resample: Whether each step draws new samples. Turn it off for L-BFGS.
        progress: Whether to show a progress bar. By default, if standard error is a terminal.

    Example:
        >>> def objective(values, key):
        ...     rule = wj.Estimator(lambda data: values["factor"] * data.time.mean())
        ...     options = {"key": key, "replications": 2000, "has_aux": True}
        ...     return wj.risk(rule, wj.Design(4, 1.0, 1.0), wj.Scale(), wj.SquaredError(), **options)
        >>> tuned = wj.tune(objective, {"factor": 1.0}, key=jax.random.key(0))
        >>> print(f"{tuned.values['factor']:.1f}")  # n / (n + 1)
        0.8
    """
    with _progress_bar(steps, sys.stderr.isatty() if progress is None else progress) as report:
        found = search(objective, start, bounds, optimiser, steps, key, resample, report)
    if found.message:
        warnings.warn(found.message, RuntimeWarning, stacklevel=2)
    return Tuned(**vars(found))


@contextmanager
def _progress_bar(steps: int, shown: bool) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Compiling", total=None)
        yield lambda done: bar.update(task, description="Tuning", completed=done, total=steps)
