"""A family's parameters, and which are known: what a prior, a target or a method is checked against."""

from typing import NamedTuple

from weibull_jax.errors import InputError, suggestion
from weibull_jax.model.priors import FunctionPrior, Independent, Prior, Reference
from weibull_jax.model.targets import (
    BoundedParameter,
    FunctionTarget,
    Rate,
    Scale,
    Shape,
    Target,
    Theta,
)
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.constraints import Constraint

Ends = tuple[float | None, float | None]
POSITIVE: Ends = (0.0, None)
SIZES = ("scale", "theta", "rate")  # a Weibull's three ways to name its second parameter
_NAMED = {"shape": Shape, "scale": Scale, "theta": Theta, "rate": Rate}


class ParameterSpace(NamedTuple):
    family: str
    names: tuple[str, ...]
    ends: tuple[Ends, ...]
    known: tuple[str, ...] = ()
    is_weibull: bool = False
    has_paper: bool = False  # on which each of its members is a straight line

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.known)

    @property
    def has_theta(self) -> bool:
        """Whether this is a Weibull whose second parameter is free, and so may be put as theta or rate."""
        return self.is_weibull and "scale" in self.free

    def constraint(self, name: str) -> Constraint:
        return Constraint(*self.ends[self.names.index(name)])

    def check_names(self, names: tuple[str, ...], owner: str) -> None:
        allowed = (*self.names, *SIZES[1:]) if self.is_weibull else self.names
        for name in names:
            if name not in allowed:
                listed = f"{', '.join(self.names)}{' or theta (or rate)' * self.is_weibull}"
                advice = suggestion(name, allowed)
                raise InputError(
                    f"{owner} names {name}, which is no parameter of {self.family}: call them {listed}. "
                    f"{'' if advice.startswith('Choose') else advice}".rstrip()
                )

    def resolved(self, target: Target) -> Target:
        """Return the target as it applies to this family, or refuse it."""
        if target.reads is None:
            return target
        if isinstance(target, Theta | Rate) and not self.is_weibull:
            own = f'Parameter("{target.reads[0]}")' if target.reads[0] in self.names else "Quantile(p)"
            raise InputError(f"{target!r} is the Weibull's own. For {self.family}, use {own}.")
        self.check_names(target.reads, f"the target {target!r}")
        if isinstance(target, FunctionTarget):
            return target
        (name,) = target.reads
        return (
            _NAMED[name]() if self.is_weibull else BoundedParameter(name, self.ends[self.names.index(name)])
        )

    def check_prior(self, prior: Prior) -> None:
        if isinstance(prior, Reference):
            return
        if not isinstance(prior, Independent | FunctionPrior):
            if not self.has_theta:
                raise InputError(
                    f"{prior!r} is the Weibull's own, with its scale free, and cannot serve {self.family}"
                    f"{' with a known scale' * self.is_weibull}. Use Reference() or Independent(...)."
                )
            return
        self.check_names(prior.names, f"the prior {prior!r}")
        sizes = [name for name in SIZES if name in prior.names]
        if self.is_weibull and len(sizes) != self.has_theta and (self.has_theta or sizes != ["scale"]):
            wanted = "exactly one of scale, theta and rate" if self.has_theta else "the shape alone"
            raise InputError(f"the prior {prior!r} must be of {wanted}, not of ({', '.join(prior.names)}).")
        for name in self.free:
            if name not in prior.names and not (self.has_theta and name == "scale"):
                how = f"add {name}=..." if isinstance(prior, Independent) else f"add the argument {name}"
                raise InputError(f"{prior!r} has no prior for the {name}: {how}, or give a known {name}.")
        for name in prior.names if isinstance(prior, Independent) else ():
            self._check_support(prior, name)  # type: ignore[arg-type]

    def _check_support(self, prior: Independent, name: str) -> None:
        part = prior.parts[name]
        if not part.is_bounded or is_traced(part):
            return
        low, high = self.ends[self.names.index(name)] if name in self.names else POSITIVE
        if (low is not None and part.support.low < low) or (high is not None and part.support.high > high):
            raise InputError(
                f"{part!r} gives {name} values that it cannot take: its bounds are {low} and {high}."
            )
