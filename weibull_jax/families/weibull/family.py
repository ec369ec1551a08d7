"""The Weibull family, which replaces the defaults of `BaseFamily` with the algebra in this folder.

That algebra needs a free scale. With a known scale, the Weibull goes through `families/generic` like any
other family.
"""

from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.families.base import Values
from weibull_jax.families.builtin import SmallestExtreme
from weibull_jax.families.generic.rows import RowSummary
from weibull_jax.families.weibull.infinite_moments import has_infinite_moment
from weibull_jax.families.weibull.likelihood import WeibullLikelihood
from weibull_jax.families.weibull.moments import by_l_moments, by_moments
from weibull_jax.families.weibull.priors import (
    ExtendedJeffreys,
    Jeffreys,
    PowerPrior,
    ShapePower,
    in_intercept,
)
from weibull_jax.families.weibull.sample import Sample
from weibull_jax.families.weibull.space import WeibullSpace
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage

# With a known shape, its quantiles are the classical chi-square bounds, which need no failure.
ZERO_FAILURE_PRIOR = ExtendedJeffreys(1)


class Weibull(SmallestExtreme):
    """S(t) = exp(-(t / scale)^shape): the default family everywhere, and by far the fastest.

    Its second parameter may also be put as theta = scale^shape, or as rate = 1 / theta.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> print(f"{wj.mle(data, family=wj.families.Weibull()).shape:.3f}")
        2.325
    """

    names, row_cost, has_own_algebra = ("shape", "scale"), 1.0, True
    matches, shape_sets_trend = {"Moments": by_moments, "LMoments": by_l_moments}, True

    def space(self, known: tuple[str, ...] = ()) -> ParameterSpace:
        return WeibullSpace.knowing(known)

    def at(self, p: Values) -> Point:
        return WeibullPoint.of(p["shape"], p["scale"])

    def in_own_names(self, p: Values) -> dict[str, Real]:
        if "scale" in p:
            return {"shape": p["shape"], "scale": p["scale"]}
        return {
            "shape": p["shape"],
            "scale": (p["theta"] if "theta" in p else 1 / p["rate"]) ** (1 / p["shape"]),
        }

    def true_parameters(self, given: Values) -> dict[str, Real]:
        self.space().check_names(tuple(map(str, given)), "the design")
        if sum(name != "shape" for name in given) != 1:
            raise InputError("give exactly one of scale and theta, where theta = scale^shape, or rate.")
        if "shape" in given and "scale" not in given:
            given = {name: real(value, name, "positive") for name, value in given.items()}
            with np.errstate(over="ignore"):
                given = self.in_own_names(
                    {name: x if is_traced(x) else np.asarray(x, float) for name, x in given.items()}
                )
            if not is_traced(given) and not np.all((given["scale"] > 0) & np.isfinite(given["scale"])):
                raise InputError("theta^(1/shape), the scale, is beyond floating point.")
        return super().true_parameters(given)

    def in_columns(self, p: Values, given: Values) -> dict[str, Real]:
        with np.errstate(over="ignore"):
            return {**p, "theta": 1 / given["rate"] if "rate" in given else p["scale"] ** p["shape"]}

    def truth(self, p: Values) -> dict[str, Real]:
        theta = p["scale"] ** p["shape"]
        return {**p, "theta": theta, "rate": 1 / theta}

    def summary(self, known: tuple[str, ...]) -> RowSummary:
        return super().summary(known) if "scale" in known else _PowerSums()

    def bind(self, summary: Any, known: Values) -> Likelihood:
        if "scale" in known:  # the fast algebra needs a free scale
            return super().bind(summary, known)
        return _maximum(summary, known.get("shape"))._with(sample=summary)

    @property
    def title(self) -> str:
        return "a Weibull distribution"

    def condensed(self, rows: Lifetimes) -> Lifetimes | None:
        from weibull_jax.families.weibull.condensing import condensed  # it needs pandas, which loads slowly

        return condensed(rows) if rows.entry is None and rows.upper is None else None

    def of_draws(self, values: Values) -> Point:
        """The scale overflows at small shapes and theta at large ones, so a draw uses the one that holds."""
        shape = values["shape"]
        with np.errstate(divide="ignore"):
            log_theta = shape * np.log(values["scale"])
            log_theta = (
                np.where(shape < 1, np.log(values["theta"]), log_theta) if "theta" in values else log_theta
            )
        return WeibullPoint(shape, np.log(shape), -log_theta, 0.0)

    def neutral_prior(self, data: Lifetimes, known: tuple[str, ...]) -> Prior:
        """A fleet is censored by age, with few units failed. `Jeffreys()` then covers as stated.

        `Reference()` puts the shape too low. But Jeffreys's posterior is proper only with a failure that has
        a lower bound, and a unit seen working from new. Without those, the prior is flat in the shape itself.
        """
        if "scale" in known:
            return Reference()
        entry = np.zeros_like(data.time) if data.entry is None else data.entry
        has_bounded_failure = (data.event * np.maximum(data.time, entry)).any()
        return (
            Jeffreys() if has_bounded_failure and ((entry == 0) & (data.time > 0)).any() else ShapePower(1.0)
        )

    def zero_failure_prior(self, known: tuple[str, ...]) -> Prior | None:
        return ZERO_FAILURE_PRIOR if "shape" in known else None

    def has_infinite_moment(self, prior: Any, loss: Any, target: Target, known: tuple[str, ...]) -> bool:
        return has_infinite_moment(prior, loss, target, self.space(known))

    def log_prior_along(
        self, prior: Prior, known: tuple[str, ...], p: Values, name: str, along: Real
    ) -> Real:
        if "scale" in known:
            return super().log_prior_along(prior, known, p, name, along)
        own, point = in_intercept(prior), WeibullPoint.of(**{**p, name: along})
        jacobian, knows_shape = point.log_shape, "shape" in known
        if name == "shape" and (own.is_in_theta or isinstance(prior, PowerPrior)):  # theta is held
            point, jacobian = WeibullPoint(along, np.log(along), -p["shape"] * np.log(p["scale"]), 0.0), 0.0
        return np.where(
            own.allows(point, knows_shape), own.log_density(point, knows_shape) + jacobian, -np.inf
        )


class _PowerSums(RowSummary):
    """Reduces a sample to the `Sample` that the Weibull's own likelihood takes."""

    def __call__(self, seen: Observed) -> Sample:
        return Sample.of(seen)


@stage
def _maximum(sample: Sample, known_shape: Real) -> WeibullLikelihood:
    return WeibullLikelihood.of(sample, known_shape)._with(sample=None)  # handing it back would copy it
