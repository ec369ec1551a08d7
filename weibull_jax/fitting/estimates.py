"""Compute every estimate that a request asks for, as one table.

Each group's maximum likelihood is found once, and shared by the estimators. With few groups, each is fitted
alone. With many, the MLEs are found in *batches* of groups of similar size, where each group is one *lane* of
a vectorised program. A *cause* is the code behind a status (`model/status.py`).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from weibull_jax.estimation import Analysis
from weibull_jax.families.base import BaseFamily
from weibull_jax.fitting.groups import MANY_GROUPS, Groups
from weibull_jax.fitting.request import Procedure, Request
from weibull_jax.inference.answers import Estimate, Interval
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.method import Posterior
from weibull_jax.inference.mle import MLE
from weibull_jax.inference.questions import AskEstimate, AskInterval, Question
from weibull_jax.model.any_target import as_any
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.priors import MadePrior, Prior
from weibull_jax.model.status import Cause, has_value, status_word
from weibull_jax.model.targets import Shape, Target
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import Lanes, using
from weibull_jax.runtime.threads import side_by_side
from weibull_jax.tracing.inputs import as_float64

COLUMNS = "group method prior loss target estimate se risk lower upper status family".split()  # noqa: SIM905
_NUMBERS = "estimate se risk error lower upper cause interval_cause r_hat ess".split()  # noqa: SIM905
_NO_INTERVAL = Interval(Cause.NO_INTERVAL, np.nan, np.nan)
_STATUSES = np.array([status_word(cause) for cause in Cause], dtype=object)


class Estimation:
    """The work on some groups under one family.

    `log_likelihood` and `causes` describe each group's maximum, whatever methods are asked for.
    """

    def __init__(self, groups: Groups, family: BaseFamily, known: Mapping[str, float]) -> None:
        self.groups, self.family, self._known = groups, as_float64(family), as_float64(dict(known))
        self._many = len(groups) >= MANY_GROUPS
        self._batches: list[tuple[Any, Analysis]]
        if self._many:
            self._batches = [
                (members, self._together(data, len(members))) for members, data in groups.batches()
            ]
        else:
            self._batches = [(group, self._alone(group)) for group in range(len(groups))]
        self.causes, maxima = np.empty(len(groups), int), np.empty(len(groups))
        for members, analysis in self._batches:
            self.causes[members], maxima[members] = (
                analysis.likelihood.cause,
                analysis.likelihood.log_likelihood,
            )
        self.log_likelihood = np.where(has_value(self.causes), maxima, np.nan)

    def likelihood(self, group: int) -> Likelihood:
        return (self._alone(group) if self._many else self._batches[group][1]).likelihood

    def about_maximum(self, group: int) -> Parameterisation | None:
        """Return coordinates whose `base` is a group's MLE, or None if it has none."""
        exists = has_value(self.causes[group])
        return jax.device_get(self.likelihood(group).parameterisation("quick")) if exists else None

    def maxima(self) -> dict[str, np.ndarray]:
        """Return every group's MLE, by parameter. It is NaN where there is none."""
        found = {name: np.empty(len(self.groups)) for name in self.family.names}
        for members, analysis in self._batches:
            point = jax.device_get(analysis.likelihood.maximum)
            for name, values in found.items():
                values[members] = point.value(name)
        return {name: np.where(has_value(self.causes), values, np.nan) for name, values in found.items()}

    def analysis(self, group: int, estimator: Procedure) -> Analysis:
        """Return a group's analysis. Only a user's function sees its rows without padding."""
        is_users = "data" in estimator.method.needs or isinstance(estimator.prior, MadePrior)
        ranks = estimator.method.needs != {"likelihood"} and not is_users
        data = self.groups.for_ranks(group) if ranks else self.groups.as_read(group)
        analysis = Analysis.of(data, self.family, self._known)
        if "likelihood" in estimator.method.needs or estimator.method.starts_from_mle(self.family):
            analysis.likelihood = self.likelihood(group)
        return analysis

    def posterior(self, group: int, estimator: Procedure, seed: int) -> Posterior:
        method, prior = as_float64((estimator.method, estimator.prior))
        assert prior is not None
        return self.analysis(group, estimator).posterior(method, prior, Stream.from_seed(seed))

    def made(self, group: int, prior: Prior) -> Prior:
        """Return the prior, or the one that it makes from a group's data."""
        if not isinstance(prior, MadePrior):
            return prior
        return jax.device_get(prior.made(self.groups.as_read(group), None)[0])

    def table(self, request: Request, only: int | None = None) -> pd.DataFrame:
        """Return `COLUMNS` but the family, the numbers behind each status, and the group's place as `index`.

        `only` picks one group.
        """
        chosen = np.arange(len(self.groups)) if only is None else np.array([only])
        parts = [_Part(estimator, request, chosen) for estimator in request.estimators if request.targets]
        for estimator in request.zero_failure_estimators if parts else ():
            parts.append(_Part(estimator, request, chosen[self.groups.failures[chosen] == 0]))
        tasks = [self._tasks(part) for part in sorted(parts, key=lambda part: part.estimator.prior is None)]
        # The first task of each estimator compiles its programs, so those start together.
        side_by_side([*(t for each in tasks for t in each[:1]), *(t for each in tasks for t in each[1:])])
        frames = [part.frame() for part in parts if len(part.groups)]
        table = pd.concat(frames or [_Part(Procedure(MLE()), request, chosen[:0]).frame()], ignore_index=True)
        if len(parts) > 1:
            table = table.sort_values("index", kind="stable", ignore_index=True)
        return table.assign(group=np.array(self.groups.names, dtype=object)[table["index"]])

    def _tasks(self, part: "_Part") -> list[Callable[[], Any]]:
        method = part.estimator.method
        if method.is_bayesian:
            return [partial(self._fill_posterior, part, group) for group in part.groups]
        if self._many and len(part.groups) == len(self.groups) and method.needs == {"likelihood"}:
            return [partial(self._fill_batch, part, *batch) for batch in self._batches]
        return [partial(self._fill_alone, part, group) for group in part.groups]

    def _alone(self, group: int) -> Analysis:
        return Analysis.of(self.groups.for_likelihood(group, self.family), self.family, self._known)

    def _together(self, data: Lifetimes, lanes: int) -> Analysis:
        analysis = Analysis.of(
            data, self.family, {name: np.full(lanes, x) for name, x in self._known.items()}
        )
        with using(Lanes(lanes, lanes)):
            analysis.likelihood  # noqa: B018 - found here, while the batch is in use
        return analysis

    def _fill_batch(self, part: "_Part", members: np.ndarray, analysis: Analysis) -> None:
        # `as_any` lets targets share one compiled program, but the shape's own runs faster.
        targets = [
            t if isinstance(t, Shape) else as_any(t, analysis.likelihood.maximum)
            for t in part.request.targets
        ]
        with using(Lanes(len(members), len(members))):
            part.record(members, analysis.answers(part.estimator.method, None, None, part.questions(targets)))

    def _fill_alone(self, part: "_Part", group: int) -> None:
        analysis, method = self.analysis(group, part.estimator), as_float64(part.estimator.method)

        def answers(targets: Sequence[Target]) -> list[Any]:
            stream = Stream.from_seed(part.request.seed)
            return jax.device_get(analysis.answers(method, None, stream, part.questions(targets)))

        targets = part.request.targets
        if not isinstance(method, MLE):
            part.record(group, answers(targets))
            return
        shared = [as_any(target, analysis.likelihood.maximum) for target in targets]
        found = answers(shared)
        for place in (
            2 * i for i, own in enumerate(targets) if isinstance(own, Shape) and shared[i] is not own
        ):
            estimate, interval = found[place : place + 2]
            # So wide an interval may be open at one end. Only the shape's own program can tell that.
            if has_value(estimate.cause) and not interval.upper < 1e6 * interval.lower:
                found[place : place + 2] = answers([Shape()])
        part.record(group, found)

    def _fill_posterior(self, part: "_Part", group: int) -> None:
        posterior = self.posterior(group, part.estimator, part.request.seed)
        mixing = {name: getattr(posterior, name) for name in ("r_hat", "ess") if hasattr(posterior, name)}
        questions = part.questions(part.request.targets)
        if has_value(cause := int(posterior.cause)):
            found = posterior.answers(questions)
        else:
            nothing = Estimate(cause, np.nan, np.nan, np.nan, np.nan)
            found = [nothing if isinstance(each, AskEstimate) else _NO_INTERVAL for each in questions]
        part.record(group, found, **mixing)


class _Part:
    """The numbers of one estimator, by group, loss and target."""

    def __init__(self, estimator: Procedure, request: Request, groups: np.ndarray) -> None:
        self.estimator, self.request, self.groups = estimator, request, groups
        size = len(groups), len(estimator.losses), len(request.targets)
        self._numbers = {name: np.full(size, np.nan) for name in _NUMBERS}
        self._interval_kind = None if estimator.method.is_expansion else estimator.method.interval_kind

    def questions(self, targets: Sequence[Target]) -> list[Question]:
        """Ask for each target's estimate under every loss, and then for its interval."""
        losses, level = as_float64((self.estimator.losses, self.request.level))
        questions: list[Question] = []
        for target in as_float64(targets):
            questions += [AskEstimate(target, loss) for loss in losses]
            questions += [AskInterval(target, level, self._interval_kind)] if self._interval_kind else []
        return questions

    def record(self, members: Any, answers: list[Any], **mixing: Any) -> None:
        """Take in the answers to `questions`."""
        found, rows = iter(jax.device_get(answers)), np.searchsorted(self.groups, members)
        for target in range(len(self.request.targets)):
            estimates = [next(found) for _ in self.estimator.losses]
            interval = next(found) if self._interval_kind else _NO_INTERVAL
            for loss, each in enumerate(estimates):
                values = each.value, each.se, each.risk, each.error, interval.lower, interval.upper
                named = dict(zip(_NUMBERS, (*values, each.cause, interval.cause), strict=False))
                for name, value in {**named, **mixing}.items():
                    self._numbers[name][rows, loss, target] = value

    def frame(self) -> pd.DataFrame:
        numbers = {name: values.ravel() for name, values in self._numbers.items()}
        group, loss, target = (axis.ravel() for axis in np.indices(self._numbers["cause"].shape))
        own, of_interval = numbers.pop("cause").astype(int), numbers.pop("interval_cause").astype(int)
        of_interval[of_interval == Cause.NO_INTERVAL] = Cause.NONE
        lost_interval = has_value(own) & ~has_value(of_interval)
        cause = np.where(has_value(own) & has_value(of_interval), np.maximum(own, of_interval), own)
        for end in ("lower", "upper"):
            numbers[end] = np.where(has_value(own), numbers[end], np.nan)
        return pd.DataFrame(
            {
                "index": self.groups[group],
                "method": repr(self.estimator.method),
                "prior": term_labels([self.estimator.prior])[0],
                "loss": term_labels(self.estimator.losses)[loss],
                "target": term_labels(self.request.targets)[target],
                **numbers,
                "status": np.where(lost_interval, "unreliable", _STATUSES[cause]),
                "cause": cause,
                "lost_interval": lost_interval,
            }
        )


def term_labels(terms: Any) -> np.ndarray:
    """Return methods, priors, losses or targets as the table spells them."""
    return np.array(["" if term is None else repr(term) for term in terms], dtype=object)
