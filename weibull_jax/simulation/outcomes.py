"""What a study can judge beside a function of the true parameters: a whole fit, or a prediction.

A `Discrepancy` is a user's distance from the fitted distribution to the true one. A `Future` is a failure
that has yet to happen. Each stands among the study's targets with a true value of 0, and its answers are
already errors: the distance itself, or an interval less the time of the failure. So the usual tallies serve
both.

A `Point` is a life distribution: a family at given parameters.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval, PlainEstimate
from weibull_jax.inference.prediction import predicted
from weibull_jax.inference.questions import AskPrediction
from weibull_jax.model.conditional import Condition, Conditional, keywords
from weibull_jax.model.life import call_with_lives, known_by_stand_ins
from weibull_jax.model.point import Point, argument_names
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import whole
from weibull_jax.numerics.pytrees import Module, Real, Whole, function_name, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.gathering import per_sample
from weibull_jax.runtime.stages import light_stage, stage
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.units import FUTURE_STREAM
from weibull_jax.tracing.user_function import UserFunction

_LIVES = "fitted", "true"


class Judged(Conditional):
    """A target whose answers are already errors, so that its true value is 0."""

    def resolved_in(self, space: Any) -> Target:
        raise InputError(
            f"only a study can judge {self!r}. For one sample's prediction, use posterior.predict."
        )

    def at(self, point: Point) -> Real:
        return point.zeros


class Discrepancy(Judged):
    """A user's measure of how far the `fitted` distribution lies from the `true` one."""

    function: UserFunction
    names: tuple[str, ...] = static()

    @staticmethod
    def is_asked_by(function: Any) -> bool:
        is_function = callable(function) and not isinstance(function, Module | type)
        return is_function and "fitted" in argument_names(function, "measure", ())

    @classmethod
    def of(cls, function: Callable[..., Real]) -> "Discrepancy":
        names = argument_names(function, "measure", ())
        for name in (name for name in names if name not in _LIVES):
            raise InputError(
                f"the measure {function_name(function)} asks for fitted, and so cannot ask for {name}. Write "
                "(fitted, true), and give any other argument a default."
            )
        return cls(known_by_stand_ins(function, names, _LIVES), names)

    def __repr__(self) -> str:
        return repr(self.function)


@stage
def judged(cause: Codes, fitted: Point, cell: Cell, *, measure: Discrepancy, risk: bool) -> Estimate:
    """Return the distance of a fit from the truth, in the form of an estimate."""
    points = {
        name: point for name, point in zip(_LIVES, (fitted, cell.truth), strict=True) if name in measure.names
    }
    value = call_with_lives(measure.function, "measure", points, {})
    return PlainEstimate.of(worst(cause, cause_if(~jnp.isfinite(value), Cause.NO_MEASURE)), value).trimmed(
        risk
    )


class Future(Judged):
    """A failure yet to come, as a study's target. It has a prediction interval's `coverage` and `width`.

    A posterior gives that by `predict`. Any other method with intervals gives the quantiles of its fit.

    Args:
        order: It is the first, second and so on among the units.
        of: Their number, if they are new. "running" stands for those still on test when it ended.
        condition: New units' covariates, as in `At`.

    Example:
        >>> study = wj.Study(
        ...     grid={"n": 10, "shape": 2.0, "scale": 1.0},
        ...     estimators={"method": "Quadrature", "prior": "Reference"},
        ...     targets=wj.Future(),
        ...     measures="coverage",
        ...     replications=20_000,
        ... )
        >>> print(f"{study.run().frame.value[0]:.2f}")
        0.95
    """

    condition: Condition
    order: int = static()
    of: int | str = static()

    def __init__(self, order: int = 1, of: int | str = 1, **condition: Any) -> None:
        if isinstance(of, str) and (of != "running" or condition):
            raise InputError(
                'Future\'s of is a number of new units, or else "running", which takes no covariates.'
            )
        of = of if isinstance(of, str) else whole(of, "Future's of", 1, 10**6)
        order = whole(order, "Future's order", 1, 10**6 if isinstance(of, str) else of)
        self._set(order=order, of=of, condition=Condition.of(condition))

    def __repr__(self) -> str:
        given = {name: x for name, x in (("order", self.order), ("of", self.of)) if x != 1}
        return f"Future({keywords(given | self.condition.values)})"

    def check(self, space: Any, ignored: frozenset[str]) -> None:
        if self.of == "running" and space.covariates:
            raise InputError(f"{self!r} needs like units, so it cannot serve {space.family}.")
        space = self.condition.without(ignored).narrowed(space, repr(self))
        for name in (name for name in space.covariates if name not in space.given):
            raise InputError(f"{self!r} depends on {name} under {space.family}: write Future({name}=...).")

    def ask(self, cell: Cell, index: Whole, root: Stream, level: Real) -> tuple[AskPrediction, Real, Codes]:
        """Return a batch's question, its future failure times, and a status code where too few units run."""
        units, age, time, cause = _future(cell, index, root=root, future=self)
        own = per_sample((units, age)) if self.of == "running" else (float(self.of), None)
        return AskPrediction(level, float(self.order), own[0], self.condition, own[1]), time, cause


@stage
def _future(cell: Cell, index: Whole, *, root: Stream, future: Future) -> tuple[Real, Real, Real, Codes]:
    """Draw the future failure, for one replication.

    Return the number of units that it is among, their present age, its time, and a status code.
    """
    stream, truth = root.child(index), future.condition(cell.truth)
    units: Real = future.of
    end: Real = 0.0  # the log age of the units that still run
    spent: Real = 0.0  # their cumulative hazard by then
    if future.of == "running":
        seen = cell.observe(stream)
        count = jnp.ones_like(seen.time) * (1.0 if seen.count is None else seen.count)
        failed = jnp.ones_like(seen.time) if seen.event is None else seen.event
        # The test ended when its last unit left. One that was withdrawn before then is not running.
        left = seen.time if seen.upper is None else jnp.where(failed > 0, seen.upper, seen.time)
        end = jnp.where(count > 0, left, -jnp.inf).max()
        units = (count * (1 - failed) * (left == end)).sum()
        spent = -truth.log_survival(end)
    cause = cause_if(jnp.asarray(units) < future.order, Cause.NONE_LEFT)
    units = jnp.maximum(jnp.asarray(units, float), future.order)
    # The k-th least of n uniforms is Beta(k, n - k + 1). Here it is the chance of failing by that time.
    share = jax.random.beta(
        stream.child(FUTURE_STREAM).key(), future.order, units - future.order + 1, dtype=units.dtype
    )
    return units, jnp.exp(end), jnp.exp(truth.log_time(jnp.log(spent - jnp.log1p(-share)))), cause


@stage
def plug_in_prediction(cause: Codes, fitted: Point, *, question: AskPrediction) -> Interval:
    """Return the prediction interval that takes the fitted distribution for the true one."""
    points = fitted.along_last_axis()
    return Interval.of(cause, *predicted(question, points, jnp.ones(1), jnp.mean)[0])


@light_stage
def about(interval: Interval, time: Real, cause: Codes) -> Interval:
    """Return a prediction interval, measured from the failure that came."""
    return Interval.of(worst(interval.cause, cause), interval.lower - time, interval.upper - time)
