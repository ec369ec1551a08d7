"""The base class of estimators that read the sample itself, and not its likelihood.

A `SampleMethod` usually fits a `Point`, which is one lifetime distribution, and estimates each target by its
value there. Such an estimate has no risk or standard error, and no interval unless a `Bootstrap` adds one.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from weibull_jax.families.base import BaseFamily, Values
from weibull_jax.inference.answers import Estimate, Interval, PlainEstimate, overflow
from weibull_jax.inference.method import Case, Method
from weibull_jax.inference.questions import AskEstimate
from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause, Codes, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import light_stage


class SampleMethod(Method):
    is_bayesian = False

    def cost(self, rows: float, answers: int) -> float:
        return 0.5 + 0.04 * rows + 0.02 * answers

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Codes, Point]:
        """Return the cause, and the fitted distribution."""
        raise NotImplementedError

    def estimates(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None, questions: Sequence[Any]
    ) -> list[Any]:
        return at_point(*self.point(family, known, case, stream), family, questions)


def at_point(cause: Codes, point: Point, family: BaseFamily, questions: Sequence[Any]) -> list[Any]:
    """Answer each question by the target's value under the fitted distribution."""
    return [
        _estimate(cause, point, target=family.space().resolved(each.target), risk=each.risk)
        if isinstance(each, AskEstimate)
        else no_interval(cause)
        for each in questions
    ]


@light_stage
def _estimate(cause: Codes, point: Point, *, target: Target, risk: bool) -> Estimate:
    value = target.at(point)
    return PlainEstimate.of(worst(cause, overflow(target, value)), value).trimmed(risk)


@light_stage
def no_interval(like: Real) -> Interval:
    """Return a missing interval. `like` is any value of the sample, so that a batch gets one for each."""
    return Interval.of(jnp.int32(Cause.NO_INTERVAL), jnp.nan, jnp.nan)
