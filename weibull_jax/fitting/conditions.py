"""The covariates and modes of a fit: the families that flags ask for, and the conditions to report at.

A *condition* gives covariates' values by name, and perhaps a `mode`. Those of *use* are where the user wants
answers. The *tested* ones are those that units had.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.compound import CompetingRisks
from weibull_jax.families.regression import Regression
from weibull_jax.fitting.distribution import age_at, log_cumulative_hazard
from weibull_jax.model.conditional import At
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.schema import NO_MODE, as_word
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import LifeTarget, Target
from weibull_jax.numerics.checks import number

Condition = Mapping[str, Any]
MOST_CONDITIONS = 12  # that a table or a plot can show


def as_asked(family: BaseFamily, terms: str | None, has_modes: bool) -> BaseFamily:
    """Return a family as a regression on the terms, and with a copy for each mode."""
    if isinstance(family, CompetingRisks):
        if terms is None:
            return family
        if family.for_each is not None:
            return CompetingRisks(Regression(family.for_each, terms))
        parts = zip(family.labels, family.parts, strict=True)
        return CompetingRisks(**{mode: Regression(part.base, terms) for mode, part in parts})
    if terms is not None:
        if isinstance(family, Regression):
            raise InputError(f"{family!r} has its terms already, so leave out --terms.")
        family = Regression(family, terms)
    return CompetingRisks(family) if has_modes and not family.modes else family


def read_conditions(given: Any) -> list[Condition]:
    """Return the conditions in text such as "volts=20, sex=male", in a mapping, or in a list of either."""

    def read(item: Any) -> Condition:
        if isinstance(item, Mapping) and item:
            return {str(name): value for name, value in item.items()}
        pairs = [
            [part.strip().strip("\"'") for part in pair.partition("=")[::2]] for pair in str(item).split(",")
        ]
        if not isinstance(item, str) or not all(map(all, pairs)) or len(dict(pairs)) < len(pairs):  # type: ignore[arg-type]
            raise InputError(
                f"--at takes each covariate once with its value, as in volts=20,sex=male, not {item!r}."
            )
        return dict(pairs)  # type: ignore[arg-type]

    return [
        read(item)
        for item in ([] if given is None else given if isinstance(given, list | tuple) else [given])
    ]


def check_names(conditions: list[Condition], families: list[BaseFamily]) -> None:
    names = sorted({name for family in families for name in family.covariates})
    for name in (name for condition in conditions for name in condition if name not in names):
        advice = suggestion(name, names) if names else f'Give the terms too, as in --terms "{name}".'
        raise InputError(f"--at names {name}, which is no covariate of the model. {advice}")


def of_use(family: BaseFamily, given: list[Condition]) -> tuple[Condition, ...]:
    """Return whole conditions: each one given, at every level of the factors that it leaves out."""
    levels, found = family.schema.levels, []
    for condition in (given or [{}]) if family.covariates else []:
        own = {name: _value(name, x, levels[name]) for name, x in condition.items() if name in levels}
        rest = [name for name in family.covariates if name not in own]
        for name in (name for name in rest if given and not levels[name]):
            raise InputError(
                f"--at lacks {name}, on which life depends. Join covariates with commas: a=1,b=2."
            )
        for words in itertools.product(*(levels[name] for name in rest)):
            found.append(own | dict(zip(rest, words, strict=True)))
    return tuple({repr(each): each for each in found}.values())[: None if given else MOST_CONDITIONS]


def _value(name: str, value: Any, levels: tuple[str, ...]) -> Any:
    if levels:
        return as_word(value)
    try:
        return number(float(value) if isinstance(value, str) else value, f"--at's {name}")
    except ValueError:
        raise InputError(f"--at's {name} must be one number, not {value!r}.") from None


def placed(target: Target, space: ParameterSpace, conditions: tuple[Condition, ...]) -> list[Target]:
    """Return a target by itself if that says enough, or else at each of the conditions."""
    if isinstance(target, LifeTarget) and conditions:  # only a call could tell whether it needs them
        return [under(target, condition) for condition in conditions]
    try:
        space.resolved(target)
    except InputError:
        if not conditions:
            raise
        found = [under(target, condition) for condition in conditions]
        for each in found:
            space.resolved(each)
        return list({repr(each): each for each in found}.values())
    return [target]


def under(target: Target, condition: Condition) -> Target:
    """Return a target at a condition, but for whatever the target sets itself."""
    if isinstance(target, At):
        return At(target.target, **{**condition, **target.condition.values})
    rest = {name: value for name, value in condition.items() if name not in target.varied}
    return At(target, **rest) if rest else target


def tested(rows: Lifetimes, family: BaseFamily) -> list[Condition]:
    """Return the conditions that units had, or none if there are too many to show."""
    names, columns = family.covariates, rows.covariates or {}
    if not names:
        return []
    found = np.unique(np.stack([columns[name] for name in names], 1), axis=0)
    if len(found) > MOST_CONDITIONS:
        return []
    return [_decoded(rows, dict(zip(names, each, strict=True))) for each in found]


def typical(rows: Lifetimes, family: BaseFamily) -> Condition:
    """Return the median of each covariate among the rows."""
    columns = rows.covariates or {}
    return _decoded(rows, {name: np.sort(columns[name])[len(rows.time) // 2] for name in family.covariates})


def _decoded(rows: Lifetimes, codes: Condition) -> Condition:
    return {name: rows.levels[name][int(x)] if name in rows.levels else float(x) for name, x in codes.items()}


def rows_under(rows: Lifetimes, condition: Condition) -> Lifetimes | None:
    """Return the units with these covariates, if any. For a mode, other failures are withdrawals."""
    is_kept = np.ones(len(rows.time), bool)
    for name, value in condition.items():
        is_kept &= name == "mode" or (rows.covariates or {})[name] == rows.schema.code(name, value)
    rows = jax.tree.map(lambda column: column[is_kept], rows)
    if (mode := condition.get("mode")) is not None:
        if rows.mode is None or np.any((rows.mode == NO_MODE) & (rows.event == 1)):
            return None  # with unknown modes, no count of one mode's failures is right
        is_own = rows.mode == (rows.modes.index(mode) if mode in rows.modes else np.nan)
        upper = None if rows.upper is None else np.where(is_own, rows.upper, np.inf)
        rows = rows._with(event=is_own.astype(float), upper=upper)
    return rows if is_kept.any() else None


def as_if_under(rows: Lifetimes, fitted: Point, condition: Condition) -> Lifetimes:
    """Return the fit's residuals: the ages that units would have had under other covariates."""
    own = fitted.given(rows.covariates or {})
    there = own.given(condition)

    def moved(ages: Any) -> Any:
        if ages is None:
            return None
        is_ordinary = (ages > 0) & (ages < np.inf)
        hazards = np.exp(log_cumulative_hazard(own, np.where(is_ordinary, ages, 1.0)))
        return np.where(is_ordinary, age_at(there, hazards), ages)

    return rows._with(time=moved(rows.time), upper=moved(rows.upper), entry=moved(rows.entry))
