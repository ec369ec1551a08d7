"""Sentences for a fit's summary: what the shape and the check of fit show, warnings, and notes on methods."""

from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.decision.losses import QuantileLoss
from weibull_jax.files.cells import listed
from weibull_jax.fitting.distribution import may_lack_mean
from weibull_jax.fitting.goodness import FALSE_ALARM_RATE, Check
from weibull_jax.fitting.groups import Groups, is_plain
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.wording import p_value, percent
from weibull_jax.model.status import Cause, Outcome
from weibull_jax.model.targets import MeanLife

_LOST_INTERVAL = "The estimate stands, but its interval could not be computed."
_NO_MEAN = (
    "The mean is infinite for some parameters of this family, and the fit reaches them, so it gives no "
    "finite estimate. Use the median life, Quantile(0.5)."
)


def known_parameters(request: Request) -> list[str]:
    values = " and the ".join(f"{name} is taken as {value:g}" for name, value in request.known.items())
    return [f"The {values}. Every estimate depends on that being right."] if values else []


def trend(shape: Any, level: float, mode: str = "") -> str:
    """Say what a Weibull's shape shows, from its row of estimates."""
    interval, of = f"the shape's {percent(level)} interval", f" from {mode}" * bool(mode)
    if shape["lower"] > 1:
        subject = f"Failures{of} are wear-out" if mode else "The parts wear out"
        return f"{subject}: {interval} lies above 1, so the failure rate rises with age."
    if shape["upper"] < 1:
        return f"Early failures{of}: {interval} lies below 1, so the failure rate falls with age."
    if shape["lower"] > 0.75 and shape["upper"] < 1 / 0.75:
        return (
            f"Random failures{of}: {interval} lies close about 1, "
            "so the failure rate changes little with age."
        )
    opening = f"For {mode}, cannot" if mode else "Cannot"
    return f"{opening} tell early failures, random failures and wear-out apart: {interval} includes 1."


def methods_note(request: Request, table: pd.DataFrame) -> list[str]:
    """Name the methods that the tables of a default fit describe only in words."""
    if not request.has_default_estimators:
        return []
    note = f"Methods: the family is {request.family!r}."
    note += " Maximum likelihood is MLE(), with likelihood-ratio bounds."
    for estimator in (
        estimator for estimator in request.all_estimators if (table["prior"] == repr(estimator.prior)).any()
    ):
        role = (
            "Bounds that need no failure come from"
            if estimator in request.zero_failure_estimators
            else "The Bayesian figures are"
        )
        note += f" {role} the posterior median and equal-tailed bounds,"
        note += f" by {estimator.method!r} under the prior {estimator.prior!r}."
    return [note]


def resampling(groups: Groups, request: Request) -> list[str]:
    """Say what a bootstrap resamples, since the data do not tell how the test was planned."""
    if not any("repetition" in estimator.method.needs for estimator in request.estimators):
        return []
    if request.family.is_described:
        return ["The bootstrap draws units with replacement, each with its own covariates and mode."]
    if not is_plain(groups.data) or (groups.data.count * groups.data.event % 1).any():
        return ["The bootstrap draws units with replacement, each with its own entry and inspections."]
    return [
        "The bootstrap draws new samples from the fitted distribution, with as many failures as the data and "
        "as many units withdrawn after each. That repeats a complete, Type II or progressive test exactly, "
        "and any other approximately."
    ]


def likelihood_line(log_likelihood: float, aicc: float) -> list[str]:
    if np.isnan(log_likelihood):
        return []
    criterion = "too few units for an AICc" if np.isnan(aicc) else f"AICc {aicc:.3f}"
    return [f"Maximum log-likelihood {log_likelihood:.3f}; {criterion}."]


def is_alarm(check: Check, checks: int) -> bool:
    """Say whether one of several checks fails, with `FALSE_ALARM_RATE` for all of them together."""
    return not check.obstacle and check.p_value < FALSE_ALARM_RATE / checks


def check_verdict(check: Check, checks: int, request: Request, is_age: bool) -> str:
    if check.obstacle:
        obstacle = check.obstacle if is_age else check.obstacle.replace(" ages", " values")
        return f"The check of fit was not done: {obstacle}."
    p, model = p_value(check.p_value), request.family.title
    if is_alarm(check, checks):
        sign = "a bend: a sign of" if request.space.has_paper else "points that leave the curve: a sign of"
        other = "" if request.is_of_default_family else "another family, or of "
        return (
            f"{model[0].upper()}{model[1:]} fits these data poorly ({p}), so the estimates and their "
            f"intervals may mislead. Look at the probability plot (--plot FILE) for {sign} "
            f"{other}mixed {'failure modes' if is_age else 'populations'}."
        )
    allowance = f", allowing for {checks} checks" if check.p_value < FALSE_ALARM_RATE else ""
    return f"The check of fit found no clear departure from {model} ({p}{allowance})."


def _means(request: Request) -> list[str]:
    return [repr(target) for target in request.targets if isinstance(target.form, MeanLife)]


def status_warnings(table: pd.DataFrame, request: Request, name_groups: bool) -> list[str]:
    """Return one warning for each cause of a status other than "ok"."""
    warnings = []
    doubtful = table[table["status"] != "ok"]
    is_mean = doubtful["target"].isin(_means(request)) & doubtful["cause"].isin(
        [Cause.OVERFLOW, Cause.NO_MINIMUM]
    )
    is_heavy = is_mean.any() and may_lack_mean(request.family, request.known)
    doubtful = doubtful.assign(lacks_mean=is_mean & is_heavy)
    for (cause, lost, status, lacks_mean), rows in doubtful.groupby(
        ["cause", "lost_interval", "status", "lacks_mean"], sort=False
    ):
        message = _LOST_INTERVAL if lost else _NO_MEAN if lacks_mean else Outcome(cause).message
        subject = listed(rows["method"].unique())
        if rows["target"].nunique() < table["target"].nunique():
            subject += f" for {listed(rows['target'].unique())}"
        if name_groups:
            subject += f" in {listed(rows['group'].unique())}"
        warnings.append(f"{subject}: {status}. {message}")
    return warnings


def infinite_moments(table: pd.DataFrame, request: Request) -> list[str]:
    """Say once which estimates rest on a moment that theory shows to be infinite."""
    shown = set(table.loc[table["estimate"].notna(), ["prior", "loss", "target"]].itertuples(False, None))
    found = [
        words
        for estimator in request.estimators
        for loss in estimator.losses
        for target in request.targets
        if (words := (repr(estimator.prior), repr(loss), repr(target))) in shown
        and request.family.has_infinite_moment(estimator.prior, loss, target, tuple(request.known))
    ]
    cases = [f"{target} under {loss} and {prior}" for prior, loss, target in dict.fromkeys(found)]
    note = (
        f"For {listed(cases)}, the posterior moment is infinite in theory, at every sample size. The "
        "estimate is the value of the posterior's bulk. The median, AbsoluteError(), always exists."
    )
    return [note] if cases else []


def infinite_means(table: pd.DataFrame, request: Request) -> list[str]:
    """Say that a posterior moment of the mean life is infinite, where a method has still given a number."""
    averaging = [
        repr(x)
        for estimator in request.estimators
        for x in estimator.losses
        if x and not isinstance(x, QuantileLoss)
    ]
    rows = table[
        table["target"].isin(_means(request)) & table["loss"].isin(averaging) & table["estimate"].notna()
    ]
    if rows.empty or not may_lack_mean(request.family, request.known):
        return []
    return [
        "The mean life is infinite for some parameters of this family. Unless the prior rules those out, "
        f"so is its posterior mean, and the estimate under {listed(rows['loss'].unique())} describes only "
        "the posterior's bulk. The median life, Quantile(0.5), is always finite."
    ]


def few_failure_advice(groups: Groups, table: pd.DataFrame, request: Request, name_groups: bool) -> list[str]:
    """Say what can still be done with no failure or only one, in a family that a known shape helps."""
    bounding = request.family.zero_failure_prior(("shape",))
    if bounding is None or set(request.known) - {"shape"}:
        return []

    def opening(chosen: np.ndarray, state: str) -> str:
        names = listed(groups.names[group] for group in np.flatnonzero(chosen))
        return f"{state} in {names}" if name_groups else state

    advice = []
    none, one = groups.failures == 0, groups.failures == 1
    lacking = np.bincount(table["index"], table["estimate"].isna(), len(groups)) > 0
    if not request.known and (few := (none | one) & lacking).any():
        state = (
            "only one failure"
            if not none[few].any()
            else "no failure"
            if none[few].all()
            else "so few failures"
        )
        oldest = groups.data.time[np.repeat(few, groups.sizes)].max() or 1.0
        bound = "" if request.has_default_estimators or not none[few].any() else f' --prior "{bounding!r}"'
        advice.append(
            f"With {opening(few, state)}, the data say little about the shape. If you know it from similar "
            f"parts, give it: --known-shape 2{bound}, with your own value for 2. Or state what you believe "
            f'as a prior, such as --prior "Independent(shape=LogNormal(0.5, 0.5), '
            f'scale=LogNormal({np.log(oldest) + 1:.1f}, 1.5))", which puts the shape near 1.6 and the scale '
            f"near {np.exp(round(np.log(oldest) + 1, 1)):.2g}; the answer then rests on that belief. "
            "(In Python: known_shape=..., prior=...)"
        )
    elif request.known and none.any():
        bounded = table[(table["prior"] == repr(bounding)) & table["lower"].notna()]
        if none[bounded["index"]].any():
            advice.append(
                f"With {opening(none, 'no failure')}, the data set only a lower limit to life. Under "
                f"{bounding!r} the lower end of an equal-tailed interval for a life or a "
                "survival probability is the classical one-sided "
                f"{percent(0.5 + request.level / 2)} confidence bound. "
                "Quote that: the estimate and the upper end come from the prior."
            )
        elif (none & lacking).any():
            advice.append(
                f"With {opening(none, 'no failure')}, a known shape still gives a lower bound on life: use "
                f'--method Quadrature --prior "{bounding!r}".'
            )
    return advice
