"""Every estimate that a request asks for, as one table."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from weibull_jax.estimation import Analysis
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.fitting.groups import MANY_GROUPS, Groups
from weibull_jax.fitting.request import ZERO_FAILURE_RULE, Request, Rule
from weibull_jax.inference.answers import Estimate, Interval
from weibull_jax.inference.method import Case
from weibull_jax.inference.questions import AskEstimate, AskInterval, Question
from weibull_jax.model.any_target import as_any
from weibull_jax.model.status import Cause, has_value, status_word
from weibull_jax.model.targets import Shape, Target
from weibull_jax.numerics.checks import as_float64
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import Lanes, using
from weibull_jax.runtime.threads import side_by_side

COLUMNS = "group method prior loss target estimate se risk lower upper status".split()  # noqa: SIM905
_NUMBERS = "estimate se risk error lower upper cause interval_cause r_hat ess".split()  # noqa: SIM905
_STATUSES = np.array([status_word(cause) for cause in Cause], dtype=object)


class Estimation:
    """The work on some groups. `maxima` holds each one's MLE, whatever methods are asked for."""

    def __init__(self, groups: Groups, known_shape: float | None) -> None:
        self.groups, self._known_shape = groups, as_float64(known_shape)
        self._many = len(groups) >= MANY_GROUPS
        self._batches: list[tuple[Any, Any]]
        if self._many:
            self._batches = [
                (members, self._evidence(data, len(members))) for members, data in groups.batches()
            ]
        else:
            self._batches = [(group, self._evidence(groups.padded(group))) for group in range(len(groups))]
        maxima = np.empty((4, len(groups)))
        for members, found in self._batches:
            best = found.maximum
            numbers = np.array([best.shape, best.level, best.centre, found.log_likelihood])
            maxima[:, members] = np.where(has_value(np.asarray(found.cause)), numbers, np.nan)
        shape, level, centre, log_likelihood = maxima
        self.maxima = pd.DataFrame(
            {"shape": shape, "log_scale": centre - level / shape, "log_likelihood": log_likelihood}
        )

    def table(self, request: Request, only: int | None = None) -> pd.DataFrame:
        """Return `COLUMNS`, the numbers behind each status, and the group's position as `index`.

        `only` picks one group.
        """
        chosen = np.arange(len(self.groups)) if only is None else np.array([only])
        parts = [_Part(rule, request, chosen) for rule in request.rules]
        if request.bounds_zero_failures:
            parts.append(_Part(ZERO_FAILURE_RULE, request, chosen[self.groups.failures[chosen] == 0]))
        tasks = [self._tasks(part) for part in sorted(parts, key=lambda part: part.rule.prior is None)]
        # The first task of each rule compiles its programs, so those start together.
        side_by_side([*(t for each in tasks for t in each[:1]), *(t for each in tasks for t in each[1:])])
        table = pd.concat([part.frame() for part in parts if len(part.groups)], ignore_index=True)
        if len(parts) > 1:
            table = table.sort_values("index", kind="stable", ignore_index=True)
        return table.assign(group=np.array(self.groups.names, dtype=object)[table["index"]])

    def _tasks(self, part: "_Part") -> list[Callable[[], Any]]:
        if part.rule.prior is not None:
            return [partial(self._fill_posterior, part, group) for group in part.groups]
        if len(part.groups) < len(self.groups):
            return [partial(self._fill_mle, part, group, self._alone(group)) for group in part.groups]
        return [partial(self._fill_mle, part, *batch) for batch in self._batches]

    def _evidence(self, data: Any, lanes: int | None = None) -> Any:
        shape = self._known_shape
        known = {} if shape is None else {"shape": shape if lanes is None else np.full(lanes, shape)}
        with using(None if lanes is None else Lanes(lanes, lanes)):
            return Analysis.of(data, Weibull(), known).likelihood

    def _alone(self, group: int) -> Any:
        return self._evidence(self.groups.padded(group)) if self._many else self._batches[group][1]

    def _fill_mle(self, part: "_Part", members: Any, found: Any) -> None:
        method, batched = part.rule.method, np.ndim(members) > 0

        def answers(target: Target) -> list[Any]:
            kind = method.interval  # type: ignore[attr-defined]
            questions = as_float64([AskEstimate(target, None), AskInterval(target, part.request.level, kind)])
            with using(Lanes(len(members), len(members)) if batched else None):
                return jax.device_get(method.answers(method.prepare(found, Case()), None, None, questions))

        for position, target in enumerate(part.request.targets):
            # The shape's own program runs faster and knows an open end, but is seldom worth compiling.
            is_shape = isinstance(target, Shape)
            estimate, interval = answers(target if is_shape and batched else as_any(target, found.maximum))
            if (
                is_shape
                and not batched
                and has_value(estimate.cause)
                and not interval.upper < 1e6 * interval.lower
            ):
                estimate, interval = answers(target)
            part.record(members, 0, position, estimate, interval)

    def _fill_posterior(self, part: "_Part", group: int) -> None:
        (method, prior, losses), request = (
            as_float64((part.rule.method, part.rule.prior, part.rule.losses)),
            part.request,
        )
        stream = Stream.from_seed(request.seed)
        posterior = method.posterior(method.prepare(self._alone(group), Case()), prior, stream)
        mixing = {name: getattr(posterior, name) for name in ("r_hat", "ess") if hasattr(posterior, name)}
        kinds = [] if method.is_expansion else [method.interval]  # type: ignore[attr-defined]
        questions: list[Question] = []
        for target in as_float64(request.targets):
            questions += [AskEstimate(target, loss) for loss in losses]
            questions += [AskInterval(target, request.level, kind) for kind in kinds]
        exists = has_value(cause := int(posterior.cause))
        found = iter(jax.device_get(posterior.answers(questions)) if exists else [])
        for position in range(len(request.targets)):
            estimates = [next(found, Estimate(cause, np.nan, np.nan, np.nan, np.nan)) for _ in losses]
            interval = next(found) if kinds and exists else Interval(Cause.NONE, np.nan, np.nan)
            for number, estimate in enumerate(estimates):
                part.record(group, number, position, estimate, interval, **mixing)


class _Part:
    """The numbers of one rule, by group, loss and target."""

    def __init__(self, rule: Rule, request: Request, groups: np.ndarray) -> None:
        self.rule, self.request, self.groups = rule, request, groups
        size = len(groups), len(rule.losses), len(request.targets)
        self._numbers = {name: np.full(size, np.nan) for name in _NUMBERS}

    def record(
        self, members: Any, loss: int, target: int, estimate: Estimate, interval: Interval, **mixing: Any
    ) -> None:
        values = estimate.value, estimate.se, estimate.risk, estimate.error, interval.lower, interval.upper
        named = dict(zip(_NUMBERS, (*values, estimate.cause, interval.cause), strict=False))
        place = np.searchsorted(self.groups, members), loss, target
        for name, value in {**named, **mixing}.items():
            self._numbers[name][place] = value

    def frame(self) -> pd.DataFrame:
        numbers = {name: values.ravel() for name, values in self._numbers.items()}
        group, loss, target = (axis.ravel() for axis in np.indices(self._numbers["cause"].shape))
        own, of_interval = numbers.pop("cause").astype(int), numbers.pop("interval_cause").astype(int)
        lost_interval = has_value(own) & ~has_value(of_interval)
        cause = np.where(has_value(own) & has_value(of_interval), np.maximum(own, of_interval), own)
        for end in ("lower", "upper"):
            numbers[end] = np.where(has_value(own), numbers[end], np.nan)
        return pd.DataFrame(
            {
                "index": self.groups[group],
                "method": repr(self.rule.method),
                "prior": _labels([self.rule.prior])[0],
                "loss": _labels(self.rule.losses)[loss],
                "target": _labels(self.request.targets)[target],
                **numbers,
                "status": np.where(lost_interval, "unreliable", _STATUSES[cause]),
                "cause": cause,
                "lost_interval": lost_interval,
            }
        )


def _labels(terms: Any) -> np.ndarray:
    return np.array(["" if term is None else repr(term) for term in terms], dtype=object)
