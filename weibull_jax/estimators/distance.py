"""A user's own criterion, minimised by the same search as the built-in classical ones.

The user's function is traced for each shape of its arguments, and wrapped as a `Classical` estimator. Its
units are unknown, so it is rescaled by its curvature at the start. It may have corners, so a simplex search
follows where Newton's method fails.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.estimators.base import SampleMethod
from weibull_jax.estimators.criterion import Classical, refuse_unlike_units, too_few
from weibull_jax.families.base import BaseFamily, Values
from weibull_jax.families.generic.maximum import Found
from weibull_jax.families.generic.point import LOG_AGE, FreeCoordinates
from weibull_jax.inference.method import Case, DataKind
from weibull_jax.model.life import Life
from weibull_jax.model.ordered import Ordered
from weibull_jax.model.point import Point, argument_names
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.numerics.pytrees import Real, Whole, choose, function_name, static
from weibull_jax.numerics.simplex import simplex_maximum
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import if_needed, is_abstract
from weibull_jax.runtime.lanes import current_lanes, using
from weibull_jax.runtime.routines import Routine
from weibull_jax.runtime.stages import light_stage, narrow_stage, on_host
from weibull_jax.tracing.array_function import ArrayFunction
from weibull_jax.tracing.explained import explained

_ARGUMENTS = "times", "life", "data"


class MinimumDistance(SampleMethod):
    """Minimises your own criterion, in any family's parameters.

    Args:
        criterion: A JAX function that returns one number. It asks by name for `life`, the distribution on
            trial, and for `times`, the sorted failures, or `data`, the whole sample. It may have corners.

    Example:
        >>> def percentiles(times, life):
        ...     shares = jnp.arange(1, len(times) + 1) / (len(times) + 1)
        ...     return jnp.sum((times - life.quantile(shares)) ** 2)
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.MinimumDistance(percentiles))
        >>> print(f"{fit.frame.estimate[0]:.2f}")
        1.58
    """

    criterion: Any  # given as a function, and kept as a Routine

    def __post_init__(self) -> None:
        names = argument_names(self.criterion, "criterion", _ARGUMENTS)
        unknown = [name for name in names if name not in _ARGUMENTS]
        if unknown or "life" not in names or len(names) < 2:
            advice = (
                f" {suggestion(unknown[0], _ARGUMENTS)} Give any other argument a default." if unknown else ""
            )
            raise InputError(
                f"the criterion {function_name(self.criterion)} takes ({', '.join(names)}). "
                f"It must ask for life, and for times or data.{advice}"
            )
        self._set(criterion=Routine.asking(self.criterion, names))

    def __repr__(self) -> str:
        return f"MinimumDistance({self.criterion!r})"

    @property
    def needs(self) -> frozenset[str]:
        return frozenset({"ordered", "data"})

    def starts_from_mle(self, family: BaseFamily) -> bool:
        return Classical().starts_from_mle(family)

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        refuse_unlike_units(self, space)
        if "times" in self.criterion.names and (kind.has_intervals or kind.has_late_entry):
            raise InputError(
                f"{self!r} asks for times, but these samples have intervals or late entry. Ask for data."
            )

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Codes, Point]:
        """Fit apart the samples with each number of failures, so that `times` needs no padding."""
        own = dict(known), case.ordered, case.start, case.data if "data" in self.criterion.names else None
        if "times" not in self.criterion.names:
            return self._fitted(family, own, 0)
        if is_abstract(own):
            return self._fitted(family, own, case.failures or case.data.time.shape[-1])
        counts, lanes = np.maximum(np.asarray(_failures(case.ordered)), 1), current_lanes()
        found: Any = None
        for count in np.unique(counts if lanes is None else counts[: lanes.count]).tolist():
            found = if_needed(partial(self._fitted, family, count=count), own, counts == count, found)
        return found

    def _fitted(self, family: BaseFamily, own: Any, count: int) -> tuple[Codes, Point]:
        known, sample, start, data = own
        sample = _with_arguments(sample, data, count=count)
        method = _Criterion(self._traced(family, sample.given[1:]), count)
        return method.point(family, known, Case(ordered=sample, start=start), None)

    def _traced(self, family: BaseFamily, arguments: Any) -> ArrayFunction:
        """Return the criterion as a function of arrays: the sample's, then a log age and the parameters."""
        leaves, structure = jax.tree.flatten(arguments)
        skipped = current_lanes() is not None and not is_abstract(leaves)
        shapes = (
            *((jnp.shape(x)[skipped:], float) for x in leaves),
            *[((), float)] * (1 + len(family.names)),
        )
        key = structure, shapes, jax.tree.structure(family)
        traces, lanes = self.criterion.code.traces, current_lanes()
        if key not in traces or is_abstract(leaves):
            with on_host(), jax.enable_x64(not (lanes and lanes.single_precision)):
                traces[key] = ArrayFunction.traced(partial(_call, self.criterion, family, structure), shapes)
        return traces[key]


def _call(criterion: Routine, family: BaseFamily, structure: Any, *arrays: Real) -> Real:
    log_times, data = jax.tree.unflatten(structure, arrays[: structure.num_leaves])
    times = None if log_times is None else jnp.exp(log_times)
    values = dict(zip((LOG_AGE, *family.names), arrays[structure.num_leaves :], strict=True))
    given = {"times": times, "data": data, "life": Life(family.at(values), times, log_times)}
    with using(None), explained(criterion.code.source, "criterion"):
        result = criterion.code.source(**{name: given[name] for name in criterion.names})
    if not isinstance(result, jax.Array) or result.ndim:
        got = f"an array of shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
        raise InputError(
            f"the criterion {criterion!r} returned {got}. "
            "It must return one number: add its terms with jnp.sum."
        )
    return result


@light_stage
def _failures(sample: Ordered) -> Whole:
    return sample.failed.sum().astype(jnp.int32)


@light_stage
def _with_arguments(sample: Ordered, data: Any, *, count: int) -> Ordered:
    """Attach what `_Criterion` reads: a factor of 1, the `count` log failure times, and the data."""
    log_times = sample.log_t[jnp.nonzero(sample.failed, size=count)[0]] if count else None
    return sample._replace(given=(jnp.ones(()), log_times, data))


class _Criterion(Classical):
    """A user's criterion, negated. Its sample's `given` holds a scale factor, and then its arguments."""

    function: ArrayFunction
    count: int = static()  # of the times
    serves_censored = has_local_optima = True

    def criterion(self, family: BaseFamily, sample: Ordered) -> Callable[[Values], Real]:
        factor, *arrays = jax.tree.leaves(sample.given)
        return lambda p: (
            -factor * self.function(*arrays, sample.log_t[-1], *(p[name] for name in family.names))
        )

    def scaled(self, sample: Ordered, transform: FreeCoordinates) -> Ordered:
        """Nothing is known of a user's units, so make the criterion curve as a log-likelihood would."""
        return _scaled(sample, transform, self.objective((sample, transform), transform.origin).hessian)

    def refusal(self, sample: Ordered, free: int) -> Codes:
        if not self.count:
            return jnp.where(sample.cause == Cause.UNSERVED_DATA, 0, sample.cause)
        is_unserved = (sample.failed.sum() > 0) & (sample.failed.sum() != self.count)
        is_unserved |= False if sample.is_inspected is None else sample.is_inspected
        return worst(too_few(sample, free), cause_if(is_unserved, Cause.UNSERVED_DATA))

    def mended(self, own: tuple[Ordered, FreeCoordinates], found: Found) -> Found:
        """Try a simplex where Newton's method failed, as it does on a corner such as a greatest gap has."""
        if is_abstract(own, found):
            return found
        cause = np.asarray(found.cause)
        needed = ~has_value(cause) & (cause < Cause.NO_FAILURE_IN_A_PART) & (cause != Cause.NO_SOLUTION)
        return if_needed(lambda own: _by_simplex(*own, method=self), (*own, found), needed, found, 256)


@light_stage
def _scaled(sample: Ordered, transform: FreeCoordinates, hessian: Real) -> Ordered:
    units = jnp.where(transform.has_unit, 1 + jnp.abs(transform.origin), 1.0)
    factor = jax.lax.stop_gradient(sample.units / jnp.abs(jnp.diag(hessian) * units**2).min())
    return sample._replace(
        given=(jnp.where((factor > 0) & (factor < jnp.inf), factor, 1.0), *sample.given[1:])
    )


@narrow_stage
def _by_simplex(sample: Ordered, transform: FreeCoordinates, found: Found, *, method: _Criterion) -> Found:
    f, origin = method.maximand(sample, transform), transform.origin
    units = jnp.where(transform.has_unit, 1 + 0.1 * jnp.abs(origin), 1.0)
    ends, values, are_closed = jax.vmap(lambda x: simplex_maximum(f, x, units))(jnp.stack([origin, found.x]))
    x, value, is_closed = choose(
        values[1] > values[0], *((ends[i], values[i], are_closed[i]) for i in (1, 0))
    )
    # On a plateau, or a ridge that runs away, a simplex closes too.
    aside = jax.vmap(f)(x + 0.01 * units * np.concatenate([np.eye(len(x)), -np.eye(len(x))]))
    is_top = is_closed & ~(aside > value - 1e-9).any() & (jnp.abs(x - origin) < 8 * units).all()
    return found._replace(x=x, value=value, cause=jnp.where(is_top, 0, found.cause).astype(found.cause.dtype))
