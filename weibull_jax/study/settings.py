"""A study, checked. Every mistake is caught here, before anything compiles, and named by its key."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError, at, suggestion
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import number, one_of, whole
from weibull_jax.simulation.design import MAX_REPLICATIONS, Design
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.simulation.measures import MEASURES, Measure
from weibull_jax.study.grid import Grid
from weibull_jax.study.keys import distinct, listed, table
from weibull_jax.vocabulary.parser import Plugins, parse_all
from weibull_jax.vocabulary.probe import check_traceable, fingerprint

KEYS = ("replications", "seed", "targets", "measures", "level", "precision", "stop", "grid", "estimators")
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

    @classmethod
    def of(cls, keys: dict[str, Any], baseline: Any, plugins: Plugins) -> "Settings":
        grid = Grid.of(keys["grid"], KEYS)
        estimators, index = _estimators(keys["estimators"], baseline, grid, plugins)
        with at("targets"):
            targets = parse_all(listed(keys["targets"]), "target", plugins)
            whole(len(targets), "their number", 1, MAX_TARGETS)
            distinct(map(repr, targets))
        with at("measures"):
            measures, losses = _measures(keys["measures"], plugins)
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
        )

    def describe(self) -> dict[str, Any]:
        """Return the study in the keys of a study file, with a fingerprint of each user's function."""
        estimators = []
        for i, rule in enumerate(self.estimators):
            terms = {
                key: repr(term)
                for key in ("method", "prior", "loss")
                if (term := getattr(rule, key)) is not None
            }
            flags = {"known_shape": rule.known_shape, "baseline": i == self.baseline}
            estimators.append(terms | {key: value for key, value in flags.items() if value})
        used = [
            *(term for rule in self.estimators for term in (rule.prior, rule.loss)),
            *self.targets,
            *self.losses,
        ]
        named = {f"{type(term).__name__.removeprefix('Function').lower()} {term!r}": term for term in used}
        return {
            "replications": self.replications,
            "seed": self.seed,
            "targets": [repr(target) for target in self.targets],
            "measures": [measure.name for measure in self.measures],
            "level": self.level,
            "precision": self.precision,
            "stop": self.stop
            and {"measure": self.stop.measure.name, "relative_error": self.stop.relative_error},
            "grid": self.grid.describe(),
            "estimators": estimators,
            "functions": {name: values for name, term in named.items() if (values := fingerprint(term))},
        }


def _estimators(
    given: Any, baseline: Any, grid: Grid, plugins: Plugins
) -> tuple[list[Estimator], int | None]:
    estimators: list[Estimator] = []
    baselines = [] if baseline is None else [repr(baseline)]
    plan = max(grid.plans, key=lambda plan: plan.intervals)
    with at("estimators"):
        entries = listed(given)
    for position, entry in enumerate(entries, start=1):
        with at(f"estimators[{position}]"):
            rules = [entry] if isinstance(entry, Estimator) else _multiply_out(entry, plugins)
            for rule in rules:
                rule.check(Design(grid.n[0], 1.0, 1.0, plan))
            if isinstance(entry, Estimator):
                check_traceable(entry.prior)
                check_traceable(entry.loss)
            elif entry.get("baseline"):
                baselines += map(repr, rules)
            estimators += rules
            whole(len(estimators), "the number of estimators", 1, MAX_ESTIMATORS)
    labels = [repr(rule) for rule in estimators]
    with at("estimators"):
        distinct(labels)
        for key in ("prior", "loss"):  # two functions of one name would pass as the same
            terms = [getattr(rule, key) for rule in estimators]
            distinct(repr(term) for term in set(terms))
    if len(baselines) > 1:
        raise InputError(f"baseline: only one estimator can be the baseline, not {len(baselines)}.")
    if baselines and baselines[0] not in labels:
        raise InputError(f"baseline: {baselines[0]} is not among the estimators.")
    return estimators, labels.index(baselines[0]) if baselines else None


def _multiply_out(entry: Any, plugins: Plugins) -> list[Estimator]:
    keys = table(entry, ("method", "prior", "loss", "known_shape", "baseline"), ("method",), KEYS)
    if not isinstance(keys.get("baseline", False), bool):
        raise InputError(f"baseline must be true or false, not {keys['baseline']!r}.")
    choices: list[list[Any]] = []
    for key in ("method", "prior", "loss"):
        with at(key):
            choices.append(parse_all(listed(keys[key]), key, plugins) if key in keys else [None])
    with at("known_shape"):
        shapes = [
            s if s is None or isinstance(s, bool) else number(s, "it", "positive")
            for s in listed(keys.get("known_shape"))
        ]
    methods, priors, losses = choices
    whole(math.prod(map(len, choices)) * len(shapes), "the number of estimators", 1, MAX_ESTIMATORS)
    mixed = any(
        method.is_bayesian for method in methods
    )  # then the priors and losses are not meant for the MLE
    return [
        Estimator(method, prior, loss, known_shape=shape)
        for method in methods
        for prior, loss in (
            itertools.product(priors, losses) if method.is_bayesian or not mixed else [(None, None)]
        )
        for shape in shapes
    ]


def _measures(given: Any, plugins: Plugins) -> tuple[list[Measure], list[BaseLoss]]:
    measures: list[Measure] = []
    losses: list[BaseLoss] = []
    for item in listed(given):
        if isinstance(item, list) or (isinstance(item, str) and "," in item and "(" not in item):
            raise InputError(f'write one list, each name in its own quotes: ["bias", "mse"], not {item!r}.')
        name = item.strip().lower().removesuffix("()") if isinstance(item, str) else None
        if name in MEASURES:
            measures.append(MEASURES[name])
            continue
        for loss in parse_all(item, "loss", plugins, also=MEASURES):
            measures.append(Measure(repr(loss), f"loss {len(losses)}"))
            losses.append(loss)
    distinct(measure.name for measure in measures)
    return measures, losses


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
