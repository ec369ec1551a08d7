"""A study's keys, parsed and checked.

Mistakes are caught here, before anything compiles, and each is named by its key. Users' functions are traced
for that purpose: JAX runs them on placeholders, which shows their faults and computes nothing.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError, at, suggestion
from weibull_jax.estimation import families_fitted
from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.families.base import BaseFamily
from weibull_jax.inference.questions import AskEstimate
from weibull_jax.model.targets import Quantile, Target, parameter_target
from weibull_jax.numerics.checks import number, one_of, whole
from weibull_jax.numerics.pytrees import Real, grouped
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import MAX_REPLICATIONS, Design
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.simulation.measures import INTERVAL_TALLIES, MEASURES, Measure
from weibull_jax.simulation.outcomes import Discrepancy, Future, Judged, judged
from weibull_jax.simulation.plans.base import MAX_UNITS
from weibull_jax.simulation.replication import Replication
from weibull_jax.study.grid import Grid
from weibull_jax.study.keys import distinct, listed, table
from weibull_jax.tracing.inputs import as_float64
from weibull_jax.vocabulary.parser import Plugins, parse_all
from weibull_jax.vocabulary.probe import check_traceable, fingerprint, users_terms

KEYS = (
    "replications",
    "seed",
    "targets",
    "measures",
    "level",
    "precision",
    "stop",
    "min_failures",
    "grid",
    "estimators",
)
MAX_ESTIMATORS = 10_000
MAX_TARGETS = 1_000
MAX_ROWS = 5_000_000


class Stop(NamedTuple):
    """A cell stops once every Monte Carlo error of this measure is within this share of its value."""

    measure: Measure
    relative_error: float


@dataclass(frozen=True)
class Settings:
    grid: Grid
    estimators: list[Estimator]
    baseline: int | None
    targets: list[Target]
    measures: list[Measure]
    losses: list[BaseLoss]  # those among the measures
    replications: int
    seed: int
    level: float
    precision: str
    stop: Stop | None
    min_failures: int

    @classmethod
    def of(cls, keys: dict[str, Any], baseline: Any, plugins: Plugins) -> "Settings":
        grid = Grid.of(keys["grid"], KEYS, plugins)
        entries, index = _estimators(keys["estimators"], baseline, plugins)
        estimators = [estimator for _, estimator in entries]
        with at("targets"):
            families = list(
                {
                    repr(each): each
                    for each in (
                        *(estimator.family for estimator in estimators if estimator.family),
                        *grid.families,
                    )
                }.values()
            )
            given = _default_targets(families) if keys["targets"] is None else listed(keys["targets"])
            targets = parse_all(given, "target", plugins)
            whole(len(targets), "their number", 1, MAX_TARGETS)
            distinct(map(repr, targets))
        with at("measures"):
            measures, losses, discrepancies = _measures(keys["measures"], plugins)
        targets = [*(targets if len(measures) > len(discrepancies) else []), *discrepancies]
        for target in (
            each for each in targets if not any(_goes_with(each, measure) for measure in measures)
        ):
            raise InputError(f"measures: {target!r} is judged by coverage and width. Add one of those.")
        designs = _each_kind(grid)
        for (position, estimator), design in itertools.product(entries, designs):
            with at(f"estimators[{position}]"):
                estimator.check(design, [])
            with at("targets"):
                estimator.check(design, targets)
            with at(f"estimators[{position}]"):
                if estimator.has_routine:
                    _trace(estimator, design, targets)
        for design in designs:
            with at("measures"):
                _trace_measures(discrepancies, design, estimators)
        rows = len(grid) * len(estimators) * len(targets) * len(measures)
        if rows > MAX_ROWS:
            raise InputError(
                f"cells x estimators x targets x measures gives {rows:,} rows of results; the limit is "
                f"{MAX_ROWS:,}. Split the study: a cell's numbers do not depend on the other cells."
            )
        with at("stop"):
            stop = None if keys["stop"] is None else _stop(keys["stop"], measures, plugins)
        return cls(
            grid,
            estimators,
            index,
            targets,
            measures,
            losses,
            whole(keys["replications"], "replications", 1, MAX_REPLICATIONS),
            whole(keys["seed"], "seed", 0, 2**63 - 1),
            number(keys["level"], "level", "probability"),
            one_of(keys["precision"], "precision", ("float64", "float32")),
            stop,
            whole(keys["min_failures"], "min_failures", 0, MAX_UNITS),
        )

    @property
    def pairs(self) -> np.ndarray:
        """Which measures go with which targets, with axes (target, measure)."""
        return np.array(
            [[_goes_with(target, measure) for measure in self.measures] for target in self.targets]
        )

    def describe(self) -> dict[str, Any]:
        """Return the study in the keys of a study file, with a fingerprint of each user's function."""
        estimators = []
        for i, estimator in enumerate(self.estimators):
            terms = {
                key: repr(term)
                for key in ("method", "prior", "loss", "family")
                if (term := getattr(estimator, key)) is not None
            }
            known = {name: value for name, value in estimator.known.items() if name != "shape"}
            flags = {"known_shape": estimator.known_shape, "known": known, "baseline": i == self.baseline}
            estimators.append(terms | {key: value for key, value in flags.items() if value})
        used = [
            *(
                term
                for estimator in self.estimators
                for term in (estimator.prior, estimator.loss, estimator.family)
            ),
            *self.grid.families,
            *self.targets,
            *self.losses,
        ]
        named = {
            f"{type(term).__name__.removeprefix('Function').lower()} {term!r}": term
            for term in users_terms(used)
        }
        return {
            "replications": self.replications,
            "seed": self.seed,
            "targets": [repr(target) for target in self.targets if not isinstance(target, Discrepancy)],
            "measures": [measure.name for measure in self.measures],
            "level": self.level,
            "precision": self.precision,
            "stop": self.stop
            and {"measure": self.stop.measure.name, "relative_error": self.stop.relative_error},
            **({"min_failures": self.min_failures} if self.min_failures else {}),
            "grid": self.grid.describe(),
            "estimators": estimators,
            "functions": {name: fingerprint(term) for name, term in named.items()},
        }


def _goes_with(target: Target, measure: Measure) -> bool:
    if isinstance(target, Discrepancy) or measure.is_of_distributions:
        return (
            measure.is_of_distributions and isinstance(target, Discrepancy) and measure.name == repr(target)
        )
    return measure.tally in INTERVAL_TALLIES or not isinstance(target, Future)


def _trace_measures(measures: list[Discrepancy], design: Design, estimators: list[Estimator]) -> None:
    """Trace measures of distributions with the real families, so that their faults show before any run."""
    families = {repr(family): family for estimator in estimators if (family := estimator.fitted(design))}
    for measure, family in itertools.product(measures, families.values()):
        with jax.enable_x64(True):
            cell, fitted, measure = as_float64(
                (design.cell(), family.at(dict.fromkeys(family.names, 0.5)), measure)
            )
            jax.eval_shape(partial(judged, measure=measure, risk=False), np.int32(0), fitted, cell)


def _default_targets(families: list[BaseFamily]) -> list[Target]:
    """Return the parameters or, where families differ, what they all have."""
    if len(families) > 1:
        for family in (family for family in families if family.covariates):
            raise InputError(
                f'say where to compare the families, as in "At(Quantile(0.1), {family.covariates[0]}=...)".'
            )
        return [Quantile(0.1), Quantile(0.5)]
    return [parameter_target(name) for name in families[0].names]


def _each_kind(grid: Grid) -> list[Design]:
    """Return a design for each family and kind of sample."""
    designs = [each.design for each in grid.series]
    kinds = grouped(designs, lambda d: (repr(d.family), d.plan().kind(d.n), repr(d.groups)))
    return [first for first, *_ in kinds]


def _trace(estimator: Estimator, design: Design, targets: list[Target]) -> None:
    """Trace a user's function of the sample, so that its faults show before anything compiles."""

    def replicate(index: Real) -> None:
        drawn = Replication(cell, Stream.from_seed(0), index, [estimator])
        analysis = drawn.analysis(estimator)
        if estimator.method.is_bayesian:
            analysis.made(estimator.method, estimator.prior)
        else:
            plain = [target for target in targets if not isinstance(target, Judged)]
            if plain:
                drawn.answers(analysis, estimator, [AskEstimate(target, None, False) for target in plain])
            if len(plain) < len(targets):
                drawn.fitted(analysis, estimator, None, True)

    with jax.enable_x64(True), families_fitted() as fitted:
        estimator, cell, targets = as_float64((estimator, design.cell(), targets))
        jax.eval_shape(replicate, np.uint64(0))
    gives_parameters = (
        isinstance(estimator.method, FunctionMethod) and "target" not in estimator.method.function.names
    )
    if (
        gives_parameters
        and estimator.family is None
        and fitted
        and repr(design.family) not in map(repr, fitted)
    ):
        raise InputError(
            f"{estimator.method!r} fits {fitted[0]!r}, but its result would be read as "
            f"{design.family!r}'s, the cell's family. "
            f'Say which it gives, as with family = "{fitted[0]!r}".'
        )


def _estimators(
    given: Any, baseline: Any, plugins: Plugins
) -> tuple[list[tuple[int, Estimator]], int | None]:
    """Return each estimator with the position of its entry, and the baseline's index."""
    estimators: list[Estimator] = []
    positions: list[int] = []
    baselines = [] if baseline is None else [repr(baseline)]
    with at("estimators"):
        entries = listed(given)
    for position, entry in enumerate(entries, start=1):
        with at(f"estimators[{position}]"):
            added = [entry] if isinstance(entry, Estimator) else _multiply_out(entry, plugins)
            if isinstance(entry, Estimator):
                check_traceable(entry.prior)
                check_traceable(entry.loss)
            elif entry.get("baseline"):
                baselines += map(repr, added)
            for name in (name for estimator in added for name, x in estimator.assumed.items() if np.ndim(x)):
                raise InputError(
                    f"the known {name} must be one number. To compare several, give a list of tables: "
                    f"known = [{{{name} = 1}}, {{{name} = 2}}]."
                )
            estimators += added
            positions += [position] * len(added)
            whole(len(estimators), "the number of estimators", 1, MAX_ESTIMATORS)
    labels = [repr(estimator) for estimator in estimators]
    with at("estimators"):
        distinct(labels)
        for key in ("method", "prior", "loss", "family"):  # two functions of one name would pass as the same
            terms = [getattr(estimator, key) for estimator in estimators]
            distinct(repr(term) for term in set(terms))
    if len(baselines) > 1:
        raise InputError(f"baseline: only one estimator can be the baseline, not {len(baselines)}.")
    if baselines and baselines[0] not in labels:
        raise InputError(f"baseline: {baselines[0]} is not among the estimators.")
    return list(zip(positions, estimators, strict=True)), labels.index(baselines[0]) if baselines else None


def _multiply_out(entry: Any, plugins: Plugins) -> list[Estimator]:
    """Return an estimator for each combination of the lists in one table of `estimators`."""
    keys = table(
        entry, ("method", "prior", "loss", "family", "known", "known_shape", "baseline"), ("method",), KEYS
    )
    if not isinstance(keys.get("baseline", False), bool):
        raise InputError(f"baseline must be true or false, not {keys['baseline']!r}.")
    choices: list[list[Any]] = []
    for key in ("method", "prior", "loss", "family"):
        with at(key):
            choices.append(parse_all(listed(keys[key]), key, plugins) if key in keys else [None])
    with at("known_shape"):
        shapes = [
            s if s is None or isinstance(s, bool) else number(s, "it", "positive")
            for s in listed(keys.get("known_shape"))
        ]
    with at("known"):
        knowns = listed(keys.get("known"))
    methods, priors, losses, families = choices
    whole(
        math.prod(map(len, choices)) * len(shapes) * len(knowns),
        "the number of estimators",
        1,
        MAX_ESTIMATORS,
    )
    # Beside a Bayesian method, the priors and losses are not meant for a classical one such as the MLE.
    mixed = any(method.is_bayesian for method in methods)
    return [
        Estimator(method, prior, loss, family=family, known=known, known_shape=shape)
        for method in methods
        for prior, loss in (
            itertools.product(priors, losses) if method.is_bayesian or not mixed else [(None, None)]
        )
        for family, known, shape in itertools.product(families, knowns, shapes)
    ]


def _measures(given: Any, plugins: Plugins) -> tuple[list[Measure], list[BaseLoss], list[Discrepancy]]:
    """Return the measures, and those among them that are losses, and that compare distributions."""
    measures: list[Measure] = []
    discrepancies: list[Discrepancy] = []
    losses: list[BaseLoss] = []
    for item in listed(given):
        if isinstance(item, list) or (isinstance(item, str) and "," in item and "(" not in item):
            raise InputError(f'write one list, each name in its own quotes: ["bias", "mse"], not {item!r}.')
        name = item.strip().lower().removesuffix("()") if isinstance(item, str) else None
        if name in MEASURES:
            measures.append(MEASURES[name])
            continue
        for loss in parse_all(item, "measure", plugins, also=MEASURES):
            if isinstance(loss, Discrepancy):
                measures.append(Measure(repr(loss), "error", is_of_distributions=True))
                discrepancies.append(loss)
                continue
            measures.append(Measure(repr(loss), f"loss {len(losses)}"))
            losses.append(loss)
    distinct(measure.name for measure in measures)
    return measures, losses, discrepancies


def _stop(given: Any, measures: list[Measure], plugins: Plugins) -> Stop:
    keys = table(given, ("measure", "relative_error"), ("measure", "relative_error"), KEYS)
    with at("measure"):
        if isinstance(keys["measure"], list):
            raise InputError("name one measure, not a list.")
        name = _measures([keys["measure"]], plugins)[0][0].name
    chosen = {measure.name: measure for measure in measures}
    if name not in chosen:
        raise InputError(f"the measure {name} is not among the study's measures. {suggestion(name, chosen)}")
    return Stop(chosen[name], number(keys["relative_error"], "relative_error", "probability"))
