"""The Weibull family."""

from typing import Any

from weibull_jax.families.base import Values
from weibull_jax.families.builtin import SmallestExtreme
from weibull_jax.families.generic.rows import RowSummary
from weibull_jax.families.weibull.likelihood import WeibullLikelihood
from weibull_jax.families.weibull.sample import Sample
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage


class Weibull(SmallestExtreme):
    """S(t) = exp(-(t / scale)^shape): the default family everywhere, and by far the fastest.

    Its second parameter may also be put as theta = scale^shape, or as rate = 1 / theta.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> print(f"{wj.mle(data, family=wj.families.Weibull()).shape:.3f}")
        2.325
    """

    names, row_cost = ("shape", "scale"), 1.0

    def space(self, known: tuple[str, ...] = ()) -> ParameterSpace:
        return super().space(known)._replace(is_weibull=True)

    def at(self, p: Values) -> Point:
        return WeibullPoint.of(p["shape"], p["scale"])

    def in_own_names(self, p: Values) -> dict[str, Real]:
        if "scale" in p:
            return {"shape": p["shape"], "scale": p["scale"]}
        return {
            "shape": p["shape"],
            "scale": (p["theta"] if "theta" in p else 1 / p["rate"]) ** (1 / p["shape"]),
        }

    def truth(self, p: Values) -> dict[str, Real]:
        theta = p["scale"] ** p["shape"]
        return {**p, "theta": theta, "rate": 1 / theta}

    def summary(self, known: tuple[str, ...]) -> RowSummary:
        return super().summary(known) if "scale" in known else _PowerSums()

    def bind(self, summary: Any, known: Values) -> Likelihood:
        if "scale" in known:  # the fast algebra needs a free scale
            return super().bind(summary, known)
        return _maximum(summary, known.get("shape"))._with(sample=summary)


class _PowerSums(RowSummary):
    def __call__(self, seen: Observed) -> Sample:
        return Sample.of(seen)


@stage
def _maximum(sample: Sample, known_shape: Real) -> WeibullLikelihood:
    return WeibullLikelihood.of(sample, known_shape)._with(sample=None)  # handing it back would copy it
