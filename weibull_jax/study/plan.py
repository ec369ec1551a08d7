"""How a study will be computed. A `Plan` here is not a sampling plan.

The `Program` says what to compute from every sample, and is what a worker receives. Cells whose arrays have
the same structure share compiled code, and are stacked into a `Group`. To make the groups few, samples are
*padded* with unused rows, wherever simulating those rows costs less than compiling for another size.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from weibull_jax.families.base import BaseFamily
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.model.any_target import as_any
from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Real, grouped, stack
from weibull_jax.runtime.lanes import Lanes, using
from weibull_jax.runtime.stages import light_stage
from weibull_jax.simulation.design import Cell, with_schemes_as_data
from weibull_jax.simulation.estimator import Estimator, resolved_in_design
from weibull_jax.simulation.kernel import Job, Panel
from weibull_jax.simulation.measures import feature_count
from weibull_jax.simulation.outcomes import Judged
from weibull_jax.simulation.tallies import Sums, Tally
from weibull_jax.study.settings import Settings
from weibull_jax.tracing.inputs import as_float64
from weibull_jax.tracing.user_function import frozen

T = TypeVar("T")

# Usual numbers of rows to pad to, so that different studies share compiled programs through the cache.
_BUCKETS = (32, 64, 128, 512, 2048)
# Under `stop`, a cell's precision is checked at 1,024, 1,536, 2,048, 3,072, ... replications.
CHECKS = np.array([512 * 2**i * half for i in range(42) for half in (2, 3)])
_SECONDS_TO_COMPILE = 0.6  # about what one more size of a Weibull's sample costs


class Program(NamedTuple):
    """What a worker needs to run any task of a study.

    Attributes:
        panels: The job's estimators, as they are computed together.
        work: The most replications that the study may run, times their `_weight`. It sizes the batches.
        is_searched: Whether some fitted family lacks the Weibull's algebra, and so needs the general search.
        stretch: The replications that each cell runs before any may stop.
    """

    job: Job
    panels: list[Panel]
    seed: int
    work: int
    device: str | None
    is_searched: bool
    stretch: int

    @property
    def answers(self) -> int:
        return len(self.job.estimators) * len(self.job.targets)

    def ready(self) -> "Program":
        """Return it with users' functions as they are now, traced in the study's precision."""
        return self._replace(job=self.frozen(self.job))

    def frozen(self, tree: T) -> T:
        with jax.enable_x64(not self.job.single_precision):
            return frozen(tree)

    def parts(self) -> list["Program"]:
        """Return a small program for each kind of panel, so that their stages can compile at once."""
        panels = [[self.job.estimators[i] for row in panel for i in row] for panel in self.panels]
        parts = [first for first, *_ in grouped(panels, jax.tree.structure)]
        parts.sort(key=lambda part: -part[0].method.cost(50, len(part)))  # the slowest to compile start first
        jobs = [self.job._with(estimators=part, shown=0, baseline=None, exact=None) for part in parts]
        return [self._replace(job=job, panels=job.panels()) for job in jobs]


class Group(NamedTuple):
    """The cells that share their programs, their true values of each target, and their places in the grid."""

    cells: Cell
    truth: np.ndarray
    places: np.ndarray


@dataclass(frozen=True)
class Plan:
    settings: Settings
    program: Program

    @classmethod
    def of(cls, settings: Settings, device: str | None) -> "Plan":
        names = tuple(dict.fromkeys(m.tally for m in settings.measures if not m.tally.startswith("loss")))
        estimators, exact = (
            _with_exact(settings.estimators) if "distance" in names else (settings.estimators, None)
        )
        job = Job(
            *as_float64((estimators, settings.targets, settings.losses, settings.level)),
            len(settings.estimators),
            settings.baseline,
            None if exact is None else tuple(exact),
            names,
            settings.precision == "float32",
            settings.min_failures,
        )
        weight = _weight(settings)
        work = int(len(settings.grid) * settings.replications * weight)
        stretch = min(settings.replications, CHECKS[0]) if settings.stop else settings.replications
        return cls(
            settings,
            Program(job, job.panels(), settings.seed, work, device, weight > 1, int(stretch)).ready(),
        )

    @cached_property
    def truth(self) -> np.ndarray:
        """The true value of each target, with axes (cell, 1, target)."""
        grid, size = self.settings.grid, 1024
        truth, targets = (
            np.empty((len(grid), 1, len(self.settings.targets))),
            as_float64(self.settings.targets),
        )
        schemas = {repr(each.design.family): each.design.schema for each in grid.series}
        for family in as_float64(grid.families):
            places = np.flatnonzero(grid.columns["family"] == repr(family))
            for some in np.split(places, range(size, len(places), size)):
                parameters = {name: np.resize(grid.columns[name][some], size) for name in family.names}
                with using(Lanes(size, len(some))):
                    point = _point(parameters, family=family)
                    found = [
                        _truth(
                            point,
                            target=each
                            if isinstance(each, Judged)
                            else as_any(resolved_in_design(each, family, schemas[repr(family)]), point),
                        )
                        for each in targets
                    ]
                truth[some, 0] = np.array(found).T[: len(some)]
        return truth

    @cached_property
    def groups(self) -> list[Group]:
        return self.in_groups()

    def in_groups(self, by_scheme: bool = False) -> list[Group]:
        """Gather the cells that share programs. `by_scheme` parts them further, and compiles no more."""
        grid, series = self.settings.grid, self.settings.grid.series
        rows = {family: self._rows(family) for family in grid.families}
        families = dict(zip(grid.families, self.program.frozen(grid.families), strict=True))
        cells = [
            self.program.frozen(
                as_float64(design.cell(rows[design.family][design.n])._with(family=None))
            )._with(family=families[design.family])
            for design, _ in series
        ]
        # A user's function sees no padding, so a batch that feeds one must have a single n.
        by_size = any("data" in estimator.needs for estimator in self.settings.estimators)
        schemes = [by_scheme and jax.tree.structure(cell.censoring) for cell in cells]
        cells = with_schemes_as_data(cells, keeps_rows=by_size)
        groups = []
        for same in grouped(
            range(len(cells)),
            lambda i: (
                jax.tree.structure(cells[i]),
                cells[i].censoring.intervals,
                by_size and series[i].design.n,
                schemes[i],
            ),
        ):
            places = np.concatenate([series[i].places for i in same])
            copies = np.repeat(np.arange(len(same)), [len(series[i].places) for i in same])
            stacked = jax.tree.map(lambda leaf, copies=copies: leaf[copies], stack([cells[i] for i in same]))
            stacked = stacked._with(
                parameters={name: grid.columns[name][places] for name in stacked.parameters}
            )
            groups.append(Group(stacked, self.truth[places, 0], places))
        return groups

    def _rows(self, family: BaseFamily) -> dict[int, int | None]:
        """Return the rows that each n of this family is padded to."""
        own = [each for each in self.settings.grid.series if each.design.family == family]
        sizes = sorted({each.design.n for each in own})
        replications = sum(len(each.places) for each in own) * self.settings.replications // len(sizes)
        fitted = [family, *(estimator.family for estimator in self.settings.estimators if estimator.family)]
        compiling = _SECONDS_TO_COMPILE * (1 if all(each.has_own_algebra for each in fitted) else 5)
        seconds_a_row = self._seconds(1, 0, family) - self._seconds(0, 0, family)
        return _padded_rows(sizes, compiling / (seconds_a_row * replications))

    def no_sums(self) -> Sums:
        settings, job = self.settings, self.program.job
        shape = len(settings.grid), len(settings.estimators), len(settings.targets)
        tallies = {name: Tally.empty(shape, feature_count(name)) for name in job.names}
        return Sums(tallies, np.zeros((*shape, 1 + job.wants_intervals, len(Cause)), np.int64))

    def seconds_each(self, group: Group) -> float:
        """Guess one replication's time on one core. It sizes tasks, so it depends on the study alone."""
        return self._seconds(group.cells.rows, group.cells.censoring.intervals, group.cells.family)

    def _seconds(self, rows: int, intervals: int, family: BaseFamily) -> float:
        job = self.program.job
        microseconds = 0.01 * rows * family.row_cost + 4 * intervals + 0.01 * self.program.answers
        for same in (row for panel in self.program.panels for row in panel):
            estimator = job.estimators[same[0]]
            answers = len(job.targets) * (len(same) * job.wants_estimates + 4 * job.wants_intervals)
            microseconds += estimator.method.cost(
                (rows + 50 * intervals) * (estimator.family or family).row_cost, answers
            )
        return 1e-6 * microseconds


@light_stage
def _point(parameters: dict[str, Real], *, family: BaseFamily) -> Point:
    return family.at(parameters)


@light_stage
def _truth(point: Point, *, target: Target) -> Real:
    return target.at(point)


def _weight(settings: Settings) -> float:
    """Return how many of a Weibull's replications one of this study's counts as.

    Other families cost much more, above all for a posterior, so a shorter run repays compiling faster code.
    """
    fitted = [
        (estimator, estimator.family or truth)
        for estimator in settings.estimators
        for truth in settings.grid.families
    ]
    return max(
        1 if each.has_own_algebra else 1.5 * (1 + 9 * estimator.method.is_bayesian)
        for estimator, each in fitted
    )


def _with_exact(estimators: list[Estimator]) -> tuple[list[Estimator], list[int]]:
    """Add the exact Bayes estimator for each prior and loss. Also return the index of each one's."""
    everyone = {repr(estimator): estimator for estimator in estimators}
    partners = {}
    for estimator in estimators:
        exact = estimator._with(method=Quadrature()) if estimator.method.is_bayesian else estimator
        everyone.setdefault(repr(exact), exact)
        partners[repr(estimator)] = repr(exact)
    place = {label: i for i, label in enumerate(everyone)}
    return list(everyone.values()), [place[partners.get(label, label)] for label in everyone]


def _padded_rows(sizes: list[int], spare: float) -> dict[int, int | None]:
    """Return the rows to which each n is padded, or None if it is left as it is.

    `spare` is the number of extra rows that cost as much to simulate as one more size costs to compile. An n
    takes the rows of a larger one if they are that near or, in a grid of over three sizes, at most double.
    Otherwise it takes one of `_BUCKETS`, if that is within a quarter of `spare`.
    """
    rows, found = 0, {}
    for n in sorted(sizes, reverse=True):
        if not rows or rows - n > max(spare, n if len(sizes) > 3 else 0):
            rows = next((bucket for bucket in _BUCKETS if 0 <= bucket - n <= spare / 4), n)
        found[n] = rows
    shared = Counter(found.values())
    return {
        n: None if rows == n and shared[rows] == 1 and n not in _BUCKETS else rows
        for n, rows in found.items()
    }
