"""Priors that serve every family.

A prior gives a log density of the `free` parameters, which are those not known, each with its bounds. It may
be built in, or a user's log density (`FunctionPrior`), or made anew for each sample (`MadePrior`).
"""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.model.distributions import Distribution, Flat, as_distribution
from weibull_jax.model.point import Point, argument_names
from weibull_jax.model.roughness import roughness
from weibull_jax.model.status import Cause, Codes, cause_if
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Real, Spec, static
from weibull_jax.runtime.routines import Routine
from weibull_jax.tracing.inputs import single_numbers
from weibull_jax.tracing.user_function import UserFunction

FIRST_NAMES = ("shape", "scale", "theta", "rate")  # first in labels, by which stored studies are compared


class Prior(Spec):
    def log_pdf(self, point: Point, free: Mapping[str, Constraint]) -> Real:
        """Return the log density of the free parameters, continued smoothly past any bounds."""
        raise NotImplementedError

    def support(self, name: str) -> Constraint:
        return Constraint()

    def typical(self, name: str) -> Real:
        """Return a value in the bulk of one parameter's prior, or None."""
        return None

    def is_normalised(self, free: Mapping[str, Constraint]) -> bool:
        """Say whether `log_pdf` is known to integrate to 1 within these bounds."""
        return self.is_proper

    @property
    def is_proper(self) -> bool:
        """Whether the prior is known to be proper."""
        return False

    @property
    def is_bounded(self) -> bool:
        """Whether the prior may rule some parameters out."""
        return False

    @property
    def is_rough(self) -> bool:
        """Whether the density has corners or edges other than its declared bounds."""
        return False


class Reference(Prior):
    """The improper prior that is flat in the log of each positive parameter, and in each real one.

    For a Weibull it is 1 / (shape scale). In any family whose log lifetime has a location and a scale, its
    intervals cover exactly in complete and Type II samples. It needs two failures there, and with three
    parameters its posterior is often improper.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> bounds = wj.posterior(data, wj.Reference()).interval(wj.Shape())
        >>> print(f"{bounds.lower:.2f} to {bounds.upper:.2f}")
        0.67 to 3.75
    """

    def log_pdf(self, point: Point, free: Mapping[str, Constraint]) -> Real:
        def log_slope(name: str, ends: Constraint) -> Real:
            if (ends.low, ends.high) == (0.0, None):
                return point.log_value(name)
            return ends.log_slope(ends.coordinate(point.value(name)))

        one_sided = [(name, ends) for name, ends in free.items() if (ends.low is None) != (ends.high is None)]
        return point.zeros - sum(log_slope(*each) for each in one_sided)


class Independent(Prior):
    """Independent distributions, one for each parameter that is not known, by name.

    A Weibull's second parameter may be given as `scale`, as `theta` = scale^shape or as `rate` = 1 / theta.

    Example:
        >>> wj.Independent(shape=wj.Gamma(2, 1), scale=wj.LogNormal(3, 1))
        Independent(shape=Gamma(2.0, 1.0), scale=LogNormal(3.0, 1.0))
    """

    names: tuple[str, ...] = static()
    distributions: tuple[Distribution, ...]

    def __init__(self, **distributions: Distribution | None) -> None:
        given = {name: part for name, part in distributions.items() if part is not None}
        if not given:
            raise InputError(
                "Independent needs a distribution for each parameter, such as scale=Gamma(2, 1)."
            )
        names = (
            *(name for name in FIRST_NAMES if name in given),
            *(n for n in given if n not in FIRST_NAMES),
        )
        self._set(names=names, distributions=tuple(as_distribution(given[name], name) for name in names))

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("names", ()) or name in FIRST_NAMES:
            return self.parts.get(name)
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"Independent({', '.join(f'{name}={part!r}' for name, part in self.parts.items())})"

    @property
    def parts(self) -> dict[str, Distribution]:
        return dict(zip(self.names, self.distributions, strict=True))

    def with_parts(self, parts: Mapping[str, Distribution]) -> Self:
        return self._with(distributions=tuple({**self.parts, **parts}.values()))

    def log_pdf(self, point: Point, free: Mapping[str, Constraint]) -> Real:
        def log_pdf(name: str, ends: Constraint) -> Real:
            part = self.parts[name]
            if (ends.low, ends.high) == (0.0, None) and part.is_of_log:
                return part.log_density(point.log_value(name)) - point.log_value(name)
            return part.log_pdf_within(point.value(name), ends)

        return sum(log_pdf(*each) for each in free.items())

    def is_normalised(self, free: Mapping[str, Constraint]) -> bool:
        cut = [name for name, ends in free.items() if (ends.low or 0.0) > 0 or ends.high is not None]
        return self.is_proper and not any(self.parts[name].is_of_log for name in cut)

    def support(self, name: str) -> Constraint:
        return self.parts[name].support

    def typical(self, name: str) -> Real:
        return self.parts[name].typical()

    @property
    def is_proper(self) -> bool:
        return not any(isinstance(part, Flat) for part in self.distributions)

    @property
    def is_bounded(self) -> bool:
        return any(part.is_bounded for part in self.distributions)


class FunctionPrior(Prior):
    """A user's log density, in the parameters that its arguments name."""

    function: UserFunction
    names: tuple[str, ...] = static()

    def __repr__(self) -> str:
        return repr(self.function)

    def log_pdf(self, point: Point, free: Mapping[str, Constraint]) -> Real:
        return jnp.asarray(point.call(self.function, self.names))

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def is_rough(self) -> bool:
        return roughness(self.function).is_rough


class MadePrior(Prior):
    """A user's function that makes a prior from the sample, `data`, or from a simulation's `truth`."""

    function: Routine

    def __repr__(self) -> str:
        return repr(self.function)

    def made(self, data: Any, truth: Any) -> tuple[Prior, Codes]:
        """Return the prior for one sample or a batch, and a status code for impossible numbers."""
        if truth is None and "truth" in self.function.names:
            raise InputError(f"the prior {self!r} asks for the truth, which only a simulation knows.")
        return self.function.run("prior", self._checked, {"data": data, "truth": truth}, {})

    def _checked(self, result: Any) -> tuple[Prior, Codes]:
        if not (isinstance(result, Prior) or callable(result)) or isinstance(as_prior(result), MadePrior):
            raise InputError(
                f"the prior {self!r} asks for {' and '.join(self.function.names)}, so it must return "
                f"a prior, such as wj.Independent(shape=..., scale=...), not {type(result).__name__}."
            )
        prior = single_numbers(as_prior(result))
        leaves, structure = jax.tree.flatten(prior)
        checks = [jnp.isfinite(leaf) for leaf in leaves]
        checks += [part.is_valid() for part in getattr(prior, "distributions", ())]
        is_valid = jnp.array(checks, bool).all()
        # NaN would hold up the batch's searches.
        harmless = [jnp.where(is_valid, leaf, 1.0 + i) for i, leaf in enumerate(leaves)]
        return jax.tree.unflatten(structure, harmless), cause_if(~is_valid, Cause.BAD_PRIOR)


def as_prior(prior: Any) -> Prior:
    if isinstance(prior, Distribution):
        raise InputError(
            f"{prior!r} is a prior for one parameter: put it in Independent(shape=..., scale=...)."
        )
    if isinstance(prior, Prior):
        return prior
    names = argument_names(prior, "prior")
    if {"data", "truth"} >= set(names):
        return MadePrior(Routine.asking(prior, names))
    return FunctionPrior(UserFunction.of(prior, names), names)
