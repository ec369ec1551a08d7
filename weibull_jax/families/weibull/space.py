"""The Weibull's parameters, and the priors that they accept.

Its scale may also be put as theta = scale^shape, or as rate = 1 / theta. A prior must be of exactly one of
the three, unless the scale is known.
"""

from collections.abc import Mapping

from weibull_jax.errors import InputError
from weibull_jax.model.priors import FunctionPrior, Independent, Prior, Reference
from weibull_jax.model.space import POSITIVE, ParameterSpace
from weibull_jax.model.targets import Rate, Scale, Shape, Target, Theta

_TARGETS = {"shape": Shape, "scale": Scale, "theta": Theta, "rate": Rate}


class WeibullSpace(ParameterSpace):
    @classmethod
    def knowing(cls, known: tuple[str, ...]) -> "WeibullSpace":
        names = "shape", "scale"
        return cls("Weibull()", names, (POSITIVE,) * 2, tuple(name for name in names if name in known), True)

    @property
    def aliases(self) -> Mapping[str, str]:
        return {"theta": "scale", "rate": "scale"}

    def target_of(self, name: str) -> Target:
        return _TARGETS[name]()

    def check_prior(self, prior: Prior) -> None:
        has_scale = "scale" in self.free
        if not isinstance(prior, Reference | Independent | FunctionPrior):
            if not has_scale:
                raise InputError(
                    f"{prior!r} is the Weibull's own, with its scale free, and cannot serve {self.family} "
                    "with a known scale. Use Reference() or Independent(...)."
                )
            return
        if not isinstance(prior, Reference):
            self.check_names(prior.names, f"the prior {prior!r}")
            sizes = [name for name in prior.names if name != "shape"]
            if (len(sizes) != 1) if has_scale else (sizes not in ([], ["scale"])):
                wanted = "exactly one of scale, theta and rate" if has_scale else "the shape alone"
                raise InputError(
                    f"the prior {prior!r} must be of {wanted}, not of ({', '.join(prior.names)})."
                )
        super().check_prior(prior)
