"""A family's parameters, and which are known: what a prior, a target or a method is checked against.

A parameter's *ends* are its bounds, with None for an infinite one. An *alias* is another way to give a
parameter, as a Weibull's theta is for its scale. To *resolve* a target is to match its names to the family's,
and to refuse it if they do not fit.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from weibull_jax.errors import InputError, suggestion
from weibull_jax.model.conditional import Conditional
from weibull_jax.model.priors import FunctionPrior, Independent, Prior, Reference
from weibull_jax.model.targets import BoundedParameter, FunctionTarget, LifeTarget, Rate, Target, Theta
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.constraints import Constraint

Ends = tuple[float | None, float | None]
POSITIVE: Ends = (0.0, None)


class ParameterSpace(NamedTuple):
    """The parameters of the family whose label is `family`.

    Attributes:
        has_paper: Whether there is a probability paper on which each of its members is a straight line.
        model: The family itself, if it has covariates or modes.
        given: The covariates that the target being resolved has set so far.
    """

    family: str
    names: tuple[str, ...]
    ends: tuple[Ends, ...]
    known: tuple[str, ...] = ()
    has_paper: bool = False
    model: Any = None
    given: frozenset[str] = frozenset()

    @property
    def covariates(self) -> tuple[str, ...]:
        return () if self.model is None else self.model.covariates

    @property
    def modes(self) -> tuple[str, ...]:
        return () if self.model is None else self.model.modes

    @property
    def inner(self) -> Any:
        """The family that this one feeds its parameters to, if there is one."""
        return None if self.model is None else self.model.base

    def within(self, target: Target) -> "ParameterSpace":
        """Return the space of `inner`."""
        self.check_given(target, self.model.own_covariates)
        return self.inner.space()._replace(given=self.given)

    def check_given(self, target: Any, needed: tuple[str, ...] | None = None) -> None:
        """Refuse a target that lacks some covariates."""
        if lacking := [
            name for name in (self.covariates if needed is None else needed) if name not in self.given
        ]:
            example = ", ".join(f"{name}=..." for name in lacking)
            raise InputError(
                f"{target!r} depends on {' and '.join(lacking)} under {self.family}. Say where it is wanted: "
                f"At({target!r}, {example}), or in the fit command, --at {example.replace(' ', '')}"
            )

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.known)

    @property
    def aliases(self) -> Mapping[str, str]:
        """Other ways to put some parameters, each with the parameter that it stands for."""
        return {}

    @property
    def spellings(self) -> tuple[str, ...]:
        return (*self.names, *self.aliases)

    def own_name(self, name: str) -> str:
        return self.aliases.get(name, name)

    def target_of(self, name: str) -> Target:
        return BoundedParameter(name, self.ends[self.names.index(name)])

    def constraint(self, name: str) -> Constraint:
        return Constraint(*self.ends[self.names.index(name)])

    def check_names(self, names: tuple[str, ...], owner: str, with_aliases: bool = True) -> None:
        allowed = self.spellings if with_aliases else self.names
        for name in names:
            if name not in allowed:
                others = allowed[len(self.names) :]
                listed = ", ".join(self.names) + (
                    f" or {others[0]} (or {', '.join(others[1:])})" if others else ""
                )
                advice = suggestion(name, allowed)
                raise InputError(
                    f"{owner} names {name}, which is no parameter of {self.family}: call them {listed}. "
                    f"{'' if advice.startswith('Choose') else advice}".rstrip()
                )

    def resolved(self, target: Target) -> Target:
        """Return the target as it applies to this family, or refuse it."""
        if isinstance(target, Conditional):
            return target.resolved_in(self)
        if isinstance(target, LifeTarget):  # it may set covariates itself
            self.check_names(tuple(name for name in target.names if name != "life"), f"the target {target!r}")
            return target
        if target.reads is None:
            self.check_given(target)
            return target
        if isinstance(target, Theta | Rate) and target.reads[0] not in self.aliases:
            own = f'Parameter("{target.reads[0]}")' if target.reads[0] in self.names else "Quantile(p)"
            raise InputError(f"{target!r} is the Weibull's own. For {self.family}, use {own}.")
        self.check_names(target.reads, f"the target {target!r}")
        return target if isinstance(target, FunctionTarget) else self.target_of(*target.reads)

    def check_prior(self, prior: Prior) -> None:
        if isinstance(prior, Reference):
            return
        if not isinstance(prior, Independent | FunctionPrior):
            raise InputError(
                f"{prior!r} is the Weibull's own, with its scale free, and cannot serve {self.family}. "
                "Use Reference() or Independent(...)."
            )
        self.check_names(prior.names, f"the prior {prior!r}")
        for name in self.free:
            if name not in map(self.own_name, prior.names):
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
