"""The *answer*: the plain sentences that open a fit's summary for one group, and doubts about them.

Each topic, such as lives or failure modes, yields sentences only where it applies. Their estimates all come
from one estimator, the `Lead`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from weibull_jax.families.compound import Mixture
from weibull_jax.families.regression import Regression
from weibull_jax.fitting import findings
from weibull_jax.fitting.choices import is_limited
from weibull_jax.fitting.conditions import Condition, tested
from weibull_jax.fitting.distribution import log_cumulative_hazard, mode_shares
from weibull_jax.fitting.lead import B10, MEDIAN, Lead
from weibull_jax.fitting.ratio_tests import RatioTest
from weibull_jax.fitting.wording import joined, p_value, percent, sentence, spoken
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Parameter, Quantile, Shape

_NEAR_RIVAL = 2.0  # in log-likelihood
_MOST_LIVES, _MOST_RATIOS = 4, 3  # in sentences. The tables have the rest


def opening(lead: Lead) -> list[str]:
    if lead.estimator is None:
        return ["These data give no estimate. The warnings say why, and what to do."]
    topics = (_lives, _trends, _laws, _effects, _modes, _parts) if lead.gives_distribution else (_lives,)
    return [each for topic in topics for each in topic(lead)]


def doubts(lead: Lead) -> Iterator[str]:
    """Name what is at fault where a likelihood has no maximum, and any near rival to a mixture's."""
    family = lead.family
    if not family.is_described and not family.has_like_parts:
        return
    if np.isnan(lead.estimation.log_likelihood[lead.group]):
        if lead.rows.failures and (empty := _without_failures(lead)):
            yield f"No unit failed {joined(empty)}."
    elif family.modes and not lead.rows.modes:
        yield (
            "No failure has a mode, so only the shape of the whole curve tells the modes apart. "
            "Give --mode COLUMN."
        )
    elif family.has_like_parts:
        likelihood: Any = lead.estimation.likelihood(lead.group)
        if (fall := float(likelihood.peak.rival_fall)) < _NEAR_RIVAL:
            yield f"Another split into parts fits nearly as well: its log-likelihood is only {fall:.2g} less."


def _without_failures(lead: Lead) -> list[str]:
    """Name the modes that have no failure or, if all have some, the conditions that have none."""
    family = lead.family
    if empty := [f"from {mode}" for mode in family.modes if lead.failures({"mode": mode}) == 0]:
        return empty
    levels: list[Condition] = [{name: word} for name, words in family.schema.columns for word in words]
    modes = {f"from {mode} ": {"mode": mode} for mode in family.modes} or {"": {}}
    return [
        f"{name}at {lead.words.condition(condition)}"
        for condition in levels or tested(lead.rows, family)
        for name, mode in modes.items()
        if lead.failures({**condition, **mode}) == 0
    ]


def _lives(lead: Lead) -> Iterator[str]:
    """B10 life if it was asked for, or else the first few targets. Parameters are the last resort."""
    words, family = lead.words, lead.family
    lives = [each for each in lead.request.targets if each.reads is None]
    chosen = [each for each in lives if each.form == B10] or lives[:_MOST_LIVES]
    if not chosen and not family.is_described and not is_limited(family):
        chosen = list(lead.request.targets[:_MOST_LIVES])
    for target in chosen:
        name, lower = words.name(target), lead.row(target)["lower"]
        if not (name.startswith("B") and isinstance(target.form, Quantile)):
            name = f"the {name}"
        if lead.only_bounds and not np.isnan(lower):
            bound = f"{spoken(lower)[0]} {words.unit_of(target)}".strip()
            confidence = percent(0.5 + words.level / 2)
            yield f"No unit has failed. With {confidence} confidence, {name} is at least {bound}."
        elif said := lead.said(target):
            yield sentence(f"{name} is {said}")
    if not lead.places:
        flag = ",".join(f"{name}=..." for name in family.covariates)
        yield f"For lives, say where they are wanted: --at {flag}"


def _trends(lead: Lead) -> Iterator[str]:
    """Whether the failure rate rises or falls with age, in each mode."""
    family, free = lead.family, lead.request.space.free
    if not lead.words.is_age:
        if family.shape_sets_trend and "shape" in free:
            yield "The larger the shape, the less the values scatter. 63.2% of them lie below the scale."
        return
    for mode in family.modes or [""]:
        own: Any = family.alone(mode) if mode else family
        name = own.outer_name("shape") if mode and own.base else "shape"
        if own.shape_sets_trend and name in free:
            row = lead.row(Parameter(name) if mode else Shape())
            if not np.isnan(row["lower"]):
                yield findings.trend(row, lead.words.level, mode)


def _laws(lead: Lead) -> Iterator[str]:
    """State an activation energy or a power law. A slope is one only if its stress is in no other term."""
    if not isinstance(family := lead.family, Regression):
        return
    main = family.predictors[0]
    columns = [factor.column for term in main.terms for factor in term]
    for name, (factor, *others) in family.slopes(main).items():
        if others or factor.power != 1 or columns.count(factor.column) > 1 or name in lead.request.known:
            continue
        if factor.function == "arrhenius" and (said := lead.said(Parameter(name), "eV")):
            yield f"The activation energy is {said}."
        elif factor.function == "log" and (said := lead.said(Parameter(name))):
            subject = "Life goes" if lead.words.is_age else "The values go"
            yield f"{subject} as {factor.column} to the power {said}."


def _effects(lead: Lead) -> Iterator[str]:
    for test in lead.tests:
        if not np.isnan(test.p_value):
            yield from _verdict(lead, test)
    for condition in lead.request.conditions if lead.rows.failures else ():
        yield from _beyond_data(lead, condition)


def _verdict(lead: Lead, test: RatioTest) -> Iterator[str]:
    """Report a test. A common shape and an effect of stress are expected, so only their absence is said."""
    is_clear, p = test.p_value < 1 - lead.words.level, p_value(test.p_value)
    if test.shared:
        if is_clear:
            yield (
                f"The {test.shared} differs too ({p}), so one ratio does not hold at every percentile. "
                f"Let it vary: --family '{test.fuller}'."
            )
    elif test.term in lead.rows.levels:
        verdict = "differ" if is_clear else "show no clear difference"
        life = "life" if lead.words.is_age else "size"
        yield f"The groups {joined(lead.rows.levels[test.term])} {verdict} in {life} ({p})."
        for (first, second), ratio in list(lead.level_ratios(test.term).items())[:_MOST_RATIOS]:
            if said := lead.said(ratio):
                yield f"The {lead.words.name(MEDIAN)} of {first} is {said} times that of {second}."
    elif not is_clear:
        yield f"The data show no clear effect of {test.term} ({p})."


def _beyond_data(lead: Lead, condition: Condition) -> Iterator[str]:
    rows, words, is_beyond = lead.rows, lead.words, False
    for name in (name for name in condition if name not in rows.levels):
        seen = (rows.covariates or {})[name][rows.event == 1]
        low, high, use = seen.min(), seen.max(), condition[name]
        if (gap := max(low - use, use - high)) > 0:
            span = " to ".join(words.setting(name, end) for end in (low, high))
            share = f", by {gap / (high - low):.2g} times that range" if high > low else ""
            yield (
                f"The level {words.condition({name: use})} lies beyond those at which units failed ({span})"
                f"{share}."
            )
            is_beyond = True
    if is_beyond:
        yield "The bounds assume that the model's law, and the way of failing, still hold there."


def _modes(lead: Lead) -> Iterator[str]:
    if len(lead.family.modes) < 2 or lead.maximum is None or not lead.places:
        return
    words, place, modes = lead.words, lead.places[0], lead.family.modes
    point: Any = lead.maximum.given(place)
    ages = _span(lead, point)
    leader = mode_shares(point, ages[:-1], ages[1:]).argmax(0)
    earlier = [
        f"{modes[leader[turn]]} until about {spoken(ages[turn + 1])[0]} {words.unit}".rstrip()
        for turn in np.flatnonzero(np.diff(leader))
    ]
    course = ", then ".join([*earlier, modes[leader[-1]]]) if earlier else f"{modes[leader[0]]} throughout"
    yield f"The commonest mode{words.where(place)} is {course}."
    lives = lead.estimates(lead.removals(place))
    if lives["estimate"].notna().any():
        best = int(np.nanargmax(lives["estimate"]))
        said = words.with_bounds(lives.iloc[best], words.unit)
        yield f"Removing {modes[best]} would gain most, if modes are independent: B10 life would be {said}."


def _span(lead: Lead, point: Point) -> np.ndarray:
    """Return close ages over the span of the data or, under covariates, over the bulk of the lives."""
    seen = np.append(lead.rows.time, [] if lead.rows.upper is None else lead.rows.upper)
    seen = seen[(seen > 0) & (seen < np.inf)]
    if lead.family.covariates:
        wide = np.geomspace(seen.min() / 1e6, seen.max() * 1e9, 400)
        log_hazards = log_cumulative_hazard(point, wide)
        is_in_bulk = (log_hazards > -5) & (log_hazards < 1)  # from 0.7% failed to 93%
        seen = wide[is_in_bulk] if is_in_bulk.any() else wide
    return np.geomspace(seen.min(), seen.max(), 2000)


def _parts(lead: Lead) -> Iterator[str]:
    if is_limited(lead.family) and (said := lead.said(Parameter("fraction"))):
        yield f"The fraction of units that can ever fail is {said}."
    elif isinstance(lead.family, Mixture):
        yield (
            "A mixture's likelihood is unbounded, as a part closes in on a few failures. "
            "This is its highest maximum that is no such spike."
        )
