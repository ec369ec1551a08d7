"""A user's own function as an estimator.

The function asks by name for any of `data`, `target`, `truth`, `level` and `key`. It returns the free
parameters by name, which give every target's estimate, or else one target's estimate, perhaps with an
interval. It is called once for each target if it asks for `target`, and otherwise once for all.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.estimators.base import SampleMethod, at_point, no_interval
from weibull_jax.families.base import BaseFamily, Values
from weibull_jax.inference.answers import Estimate, Interval, PlainEstimate
from weibull_jax.inference.method import Case, Method
from weibull_jax.inference.questions import AskEstimate, AskInterval
from weibull_jax.model.point import Point, argument_names
from weibull_jax.model.status import Cause, Codes, cause_if
from weibull_jax.numerics.pytrees import Module, Real, function_name
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.routines import Routine
from weibull_jax.runtime.stages import stage

_ARGUMENTS = ("data", "target", "truth", "level", "key")
_WITH_INTERVAL = {"value", "lower", "upper"}
_RESULTS = (
    'It must return parameters, such as {"shape": k, "scale": s}, or the target\'s estimate: a number, or '
    '{"value": x, "lower": a, "upper": b}.'
)


class FunctionMethod(SampleMethod):
    function: Routine

    def __repr__(self) -> str:
        return repr(self.function)

    @property
    def needs(self) -> frozenset[str]:
        return frozenset({"data", "truth"} if "truth" in self.function.names else {"data"})

    @property
    def interval_kind(self) -> str:
        return "own"  # only its result can tell

    def point(self, family: BaseFamily, known: Values, case: Case, stream: Stream | None) -> Any:
        """Return None if the function gives a target's estimate, and so no distribution."""
        if "target" in self.function.names:
            return None
        own = {"data": case.data, "truth": case.truth, "key": stream}
        result = self.function.run("estimator", self._numbers, own, {"level": case.level})
        return None if "value" in result else _point({**known, **result}, family=family)

    def estimates(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None, questions: Sequence[Any]
    ) -> list[Any]:
        names, own = self.function.names, {"data": case.data, "truth": case.truth, "key": stream}
        if "truth" in names and case.truth is None:
            raise InputError(f"the estimator {self!r} asks for the truth, which only a simulation knows.")
        level = next((each.level for each in questions if isinstance(each, AskInterval)), case.level)
        targets = {id(each.target): each.target for each in questions}
        answers: dict[int, Any] = {}
        for group in [[each] for each in targets] if "target" in names else [list(targets)]:
            asked = [each for each in questions if id(each.target) in group]
            result = self.function.run(
                "estimator", self._numbers, own, {"target": targets[group[0]], "level": level}
            )
            if "value" in result:
                self._check_estimate(known, len(group))
                found = [_answer(result, each) for each in asked]
            else:
                self._check_parameters(family, known, result)
                found = at_point(*_point({**known, **result}, family=family), family, asked)
            answers |= dict(zip(map(id, asked), found, strict=True))
        return [answers[id(each)] for each in questions]

    def _numbers(self, result: Any) -> dict[str, Real]:
        """Check the function's result, and return it as numbers by name."""
        if isinstance(result, Estimate):
            result = result.value
        named = dict(result) if isinstance(result, Mapping) else {"value": result}
        for name, value in named.items():
            is_array = isinstance(value, jax.Array | np.ndarray | np.generic)  # a fit has a shape too
            is_number = value.ndim == 0 if is_array else isinstance(value, int | float)
            if not is_number or not isinstance(name, str):
                got = f"an array of shape {value.shape}" if is_array else type(value).__name__
                where = f" for {name!r}" if isinstance(result, Mapping) else ""
                raise InputError(f"the estimator {self._located} returned {got}{where}. {_RESULTS}")
        if _WITH_INTERVAL & set(named) and set(named) not in ({"value"}, _WITH_INTERVAL):
            raise InputError(f"the estimator {self._located} returned {', '.join(named)}. {_RESULTS}")
        return {name: jnp.asarray(value, float) for name, value in named.items()}

    def _check_estimate(self, known: Values, targets: int) -> None:
        if targets > 1:
            raise InputError(
                f"the estimator {self._located} returns one estimate, but there are {targets} targets. "
                "Let it ask for `target`, or return parameters by name."
            )
        if known:
            raise InputError(
                f"the estimator {self._located} cannot be told a known {min(known)}: leave that out."
            )

    def _check_parameters(self, family: BaseFamily, known: Values, result: Values) -> None:
        space = family.space(tuple(known))
        given = list(map(space.own_name, result))
        if sorted(given) != sorted(space.free):
            unknown = [name for name in given if name not in space.names]
            if unknown:
                advice = suggestion(unknown[0], space.free)
            else:
                advice = "Leave out those that are known." if set(given) & set(known) else _RESULTS
            raise InputError(
                f"the estimator {self._located} returned ({', '.join(result)}), but the free parameters of "
                f"{space.family} are ({', '.join(space.free)}). {advice}"
            )

    @property
    def _located(self) -> str:
        """The function's name and line, for messages."""
        source = self.function.code.source
        code = getattr(getattr(source, "function", getattr(source, "func", source)), "__code__", None)
        return f"{self!r} (line {code.co_firstlineno})" if code else repr(self)


def as_method(method: Any) -> Method:
    """Return a method as it is, or a user's function as a method."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type):
        raise InputError(f"{method.__name__} needs its brackets: write {method.__name__}().")
    if not callable(method) or isinstance(method, Module):
        raise InputError(f"{method!r} is not a method, such as MLE() or Quadrature(), or a function of data.")
    names = argument_names(method, "estimator", _ARGUMENTS)
    if unknown := [name for name in names if name not in _ARGUMENTS]:
        raise InputError(
            f"the estimator {function_name(method)} asks for {unknown[0]}. Its arguments are passed by name. "
            f"{suggestion(unknown[0], _ARGUMENTS)} Give any other argument a default."
        )
    return FunctionMethod(Routine.asking(method, names))


def _answer(result: Values, question: Any) -> Any:
    if isinstance(question, AskEstimate):
        return _estimate(result["value"], risk=question.risk)
    return _interval(result["lower"], result["upper"]) if "lower" in result else no_interval(result["value"])


@stage
def _estimate(value: Real, *, risk: bool) -> Estimate:
    return PlainEstimate.of(cause_if(~jnp.isfinite(value), Cause.NO_ESTIMATE), value).trimmed(risk)


@stage
def _interval(lower: Real, upper: Real) -> Interval:
    return Interval.of(cause_if(~(lower <= upper), Cause.NO_ESTIMATE), lower, upper)


@stage
def _point(given: Values, *, family: BaseFamily) -> tuple[Codes, Point]:
    p, space = family.in_own_names(given), family.space()
    inside = [jnp.isfinite(space.constraint(name).coordinate(p[name])) for name in space.names]
    return cause_if(~jnp.stack(inside).all(), Cause.NO_ESTIMATE), family.at(p)
