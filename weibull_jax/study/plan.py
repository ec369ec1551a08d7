"""From a study's settings to its compiled programs: what each computes, and which cells share one."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.inference.status import Cause
from weibull_jax.model.parameters import Parameters
from weibull_jax.numerics.checks import as_float64
from weibull_jax.numerics.node import stack
from weibull_jax.simulation.blocks import arrange, grouped, join, stacked
from weibull_jax.simulation.design import Cell, Design
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.simulation.kernel import Job
from weibull_jax.simulation.measures import PAIRED, feature_count, wanted_by
from weibull_jax.simulation.tallies import Sums, Tally
from weibull_jax.study.grid import Grid
from weibull_jax.study.settings import Settings


class Program(NamedTuple):
    """What a worker needs. `rows` and `columns` pick the study's estimators and targets from the job's."""

    job: Job
    seed: int
    rows: np.ndarray
    columns: np.ndarray
    device: str | None


class Group(NamedTuple):
    """The cells that share one compilation, and their places in the grid."""

    cells: Cell
    places: np.ndarray


@dataclass(frozen=True)
class Plan:
    settings: Settings
    program: Program
    groups: list[Group]

    @classmethod
    def of(cls, settings: Settings, device: str | None) -> "Plan":
        names = tuple(dict.fromkeys(m.tally for m in settings.measures if not m.tally.startswith("loss")))
        estimators, exact = (
            _with_exact(settings.estimators) if "distance" in names else (settings.estimators, None)
        )
        families, order = arrange(estimators, wanted_by(names))
        targets, target_order = stacked(settings.targets)
        rows = np.argsort(order)
        job = Job(
            *as_float64((families, targets, settings.losses, settings.level)),
            None if settings.baseline is None else rows[settings.baseline],
            None if exact is None else rows[np.array(exact)[order]],
            names,
            settings.precision == "float32",
        )
        program = Program(
            job, settings.seed, rows[: len(settings.estimators)], np.argsort(target_order), device
        )
        return cls(settings, program, _groups(settings.grid, job.is_large))

    @cached_property
    def truth(self) -> np.ndarray:
        """The true value of each target, with axes (cell, 1, target)."""

        @jax.jit
        def values(job: Job, shape: np.ndarray, scale: np.ndarray) -> jax.Array:
            return join(
                [some.map(lambda target: target.at(Parameters.of(shape, scale))) for some in job.targets]
            )

        columns = self.settings.grid.columns
        found = np.asarray(values(self.program.job, columns["shape"], columns["scale"]))
        return found[self.program.columns].T[:, None, :]

    def no_sums(self) -> Sums:
        settings = self.settings
        shape = len(settings.grid), len(settings.estimators), len(settings.targets)
        names = list(dict.fromkeys(measure.tally for measure in settings.measures))
        names += [] if settings.baseline is None else [PAIRED + name for name in names]
        kinds = 2 if wanted_by(self.program.job.tallies).intervals else 1
        tallies = {name: Tally.empty(shape, feature_count(name)) for name in names}
        return Sums(tallies, np.zeros((*shape, kinds, len(Cause)), np.int64))

    def seconds_each(self, group: Group) -> float:
        """Guess one replication's time on one core. It sizes tasks, so it depends on the study alone."""
        job, rows, intervals = self.program.job, group.cells.rows, group.cells.censoring.intervals
        microseconds = rows * (0.03 + 0.03 * len(job.families)) + 10 * intervals + 0.05 * job.answer_count
        cuts = 2 * job.target_count if wanted_by(job.tallies).intervals else 0
        for block in job.blocks:
            answers = job.target_count * block.size // block.priors.size
            cost = block.method.cost(rows, answers, cuts)
            if block.shortcut is not None:  # which more often falls short in small samples
                cost = block.shortcut.cost(rows, answers, cuts) + cost * min(1.0, (12 / rows) ** 3)
            microseconds += block.priors.size * cost
        return 1e-6 * microseconds


def _with_exact(estimators: list[Estimator]) -> tuple[list[Estimator], list[int]]:
    """Add the exact Bayes estimator for each prior and loss. Also return the index of each one's."""
    everyone = {repr(rule): rule for rule in estimators}
    partners = {}
    for rule in estimators:
        exact = rule._with(method=Quadrature()) if rule.method.is_bayesian else rule
        everyone.setdefault(repr(exact), exact)
        partners[repr(rule)] = repr(exact)
    place = {label: i for i, label in enumerate(everyone)}
    return list(everyone.values()), [place[partners.get(label, label)] for label in everyone]


def _groups(grid: Grid, slow_to_compile: bool) -> list[Group]:
    padded = _padded_rows(grid.n, slow_to_compile)
    places = np.arange(len(grid)).reshape(grid.axes)
    designs = [
        (as_float64(Design(n, 1.0, 1.0, plan).cell(padded[n])), places[i, :, :, j].ravel())
        for (i, n), (j, plan) in itertools.product(enumerate(grid.n), enumerate(grid.plans))
    ]
    groups = []
    for same in grouped(
        designs, lambda design: (jax.tree.structure(design[0]), design[0].censoring.intervals)
    ):
        where = np.concatenate([some for _, some in same])
        copies = np.repeat(np.arange(len(same)), len(same[0][1]))
        cells = jax.tree.map(lambda leaf, copies=copies: leaf[copies], stack([cell for cell, _ in same]))
        groups.append(
            Group(cells._with(shape=grid.columns["shape"][where], scale=grid.columns["scale"][where]), where)
        )
    return groups


def _padded_rows(sizes: list[int], slow_to_compile: bool) -> dict[int, int | None]:
    """Let several n share a program, where padding costs less than compiling."""
    if len(sizes) == 1 or (len(sizes) <= 3 and not slow_to_compile):
        return dict.fromkeys(sizes)
    rows, found = 0, {}
    for n in sorted(sizes, reverse=True):
        waste_allowed = 256 if slow_to_compile else 32
        if not rows or (rows > 3 * n and rows - n > waste_allowed):
            rows = n
        found[n] = rows
    return dict(found)
