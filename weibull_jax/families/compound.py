"""Families made of others: competing risks, mixtures, and a population of which only some can fail.

A *part* is a family within another. Its parameters have *inner* names, which the part itself uses, and
*outer* names, by which the user knows them: the `shape` of the mode `wear` is `wear_shape`. Two parts are
*like* if they are the same family. The likelihood of a mixture cannot tell like parts apart, so they are kept
in the order of their medians.
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily, Support, Values
from weibull_jax.families.generic.point import LOG_AGE, log_of
from weibull_jax.families.generic.rows import Ages, Rows
from weibull_jax.families.generic.starts import guessed
from weibull_jax.families.user import as_family
from weibull_jax.model.schema import NO_MODE, Schema, covariates_in, keyed
from weibull_jax.model.space import POSITIVE, Ends
from weibull_jax.numerics.checks import floats, is_traced
from weibull_jax.numerics.elementary import expm1, log, log1p, log_sum
from weibull_jax.numerics.pytrees import Mask, Real, choose, static

_MIXTURE_STARTS = 40


class Compound(BaseFamily):
    """A family whose names, bounds and checks come from its parts. A subclass gives the log survival."""

    parts: tuple[BaseFamily, ...]
    schema: Schema = static()  # type: ignore[misc]

    def outer_name(self, name: str) -> str | None:
        """Return the name of a part's parameter here, or None if it is computed from others."""
        return name

    @property
    def own_bounds(self) -> dict[str, Ends]:
        """The bounds of the parameters that belong to no part."""
        return {}

    @property
    def own_covariates(self) -> tuple[str, ...]:
        """The covariates that `inner` needs."""
        return ()

    def inner(self, p: Values) -> dict[str, Real]:
        """Return the parts' parameters by their inner names, with any logs and covariates that `p` holds."""
        values = covariates_in(p) | ({LOG_AGE: p[LOG_AGE]} if LOG_AGE in p else {})
        for name in (name for part in self.parts for name in part.names):
            for prefix in ("", "log ") if (outer := self.outer_name(name)) else ():
                values |= {prefix + name: p[f"{prefix}{outer}"]} if f"{prefix}{outer}" in p else {}
        return values

    def _outer(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {outer: value for name, value in values.items() if (outer := self.outer_name(name))}

    def _from_parts(self, of: Callable[[BaseFamily], Any]) -> tuple[str, ...]:
        return tuple(self._outer(dict.fromkeys(name for part in self.parts for name in of(part))))

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.own_bounds, *self._from_parts(lambda part: part.names)

    @property
    def nesting(self) -> tuple[str, ...]:
        return *self.own_bounds, *self._from_parts(lambda part: part.nesting)

    @property
    def bounds(self) -> Mapping[str, Ends]:  # type: ignore[override]
        inner = {name: part.bounds.get(name, POSITIVE) for part in self.parts for name in part.names}
        return self._outer(inner) | self.own_bounds

    @property
    def closed(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._from_parts(lambda part: part.closed)

    @property
    def covariates(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(
            sorted({*self.own_covariates, *(name for part in self.parts for name in part.covariates)})
        )

    @property
    def has_finite_mean(self) -> bool:  # type: ignore[override]
        return all(part.has_finite_mean for part in self.parts)

    @property
    def has_like_parts(self) -> bool:  # type: ignore[override]
        return any(part.has_like_parts for part in self.parts)

    @property
    def is_rough(self) -> bool:  # type: ignore[override]
        """Where one of several parts has a threshold, the hazard has a corner there."""
        has_threshold = any(isinstance(end, str) for part in self.parts for end in part.support)
        return any(part.is_rough for part in self.parts) or (has_threshold and len(self.parts) > 1)

    @property
    def row_cost(self) -> float:  # type: ignore[override]
        return sum(max(part.row_cost, BaseFamily.row_cost) for part in self.parts) or BaseFamily.row_cost

    @property
    def trusted_hazards(self) -> tuple[float, float] | None:
        ranges = [part.trusted_hazards for part in self.parts if part.trusted_hazards]
        return (max(low for low, _ in ranges), min(high for _, high in ranges)) if ranges else None

    @property
    def title(self) -> str:
        return "the model"

    def matched(self, schema: Schema) -> BaseFamily:
        family = self._with(parts=tuple(part.matched(schema) for part in self.parts))
        family = family._with(schema=family._own_part_of(schema))
        family._check_names()
        return family

    def _check_names(self) -> None:
        names = [*self.own_bounds, *(self.outer_name(name) for part in self.parts for name in part.names)]
        for name in (name for name in names if name and names.count(name) > 1):
            raise InputError(
                f"{self!r} would have two parameters called {name}. Rename a column, level or mode."
            )

    def check_covariate(self, name: str, values: Real) -> None:
        for part in self.parts:
            part.check_covariate(name, values)

    def terms(self, at: Values) -> dict[str, dict[str, Real]]:
        return self._outer(
            {name: self._outer(slopes) for part in self.parts for name, slopes in part.terms(at).items()}
        )

    def slopes_by_term(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for term, names in (each for part in self.parts for each in part.slopes_by_term().items()):
            found.setdefault(term, []).extend(self._outer(dict.fromkeys(names)))
        return found

    def lacks_failures(self, rows: Rows) -> Mask:
        return reduce(jnp.logical_or, (part.lacks_failures(rows) for part in self.parts))

    def is_spurious(self, p: Values, units: Real) -> Mask:
        inner = self.inner({**p, **keyed(dict.fromkeys(self.covariates, 1.0))})  # no weight depends on them
        return reduce(jnp.logical_or, (part.is_spurious(inner, units) for part in self.parts))

    def ordered(self, p: Values) -> dict[str, Real]:
        inner = {name: x for part in self.parts for name, x in part.ordered(self.inner(p)).items()}
        return super().ordered(p) | self._outer(inner)

    def true_parameters(self, given: Values) -> dict[str, Real]:
        p = super().true_parameters(given)
        if self.has_like_parts and not self.covariates and not is_traced(p):
            with jax.enable_x64(True):
                if any(np.any(np.asarray(value) != p[name]) for name, value in self.ordered(p).items()):
                    raise InputError(
                        f"the like parts of {self!r} go in the order of their medians. Swap them."
                    )
        return p


class Wrapper(Compound):
    """A family with one part, its `base`."""

    @property
    def base(self) -> BaseFamily:  # type: ignore[override]
        return self.parts[0]

    @property
    def support(self) -> Support:  # type: ignore[override]
        low, high = (self.outer_name(end) if isinstance(end, str) else end for end in self.base.support)
        return low, high


class Reparameterised(Wrapper):
    """The `base` family, with parameters that `inner` computes and lifetimes times exp(`log_stretch`)."""

    def log_stretch(self, p: Values) -> Real:
        return 0.0

    @property
    def modes(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.modes

    @property
    def has_one_maximum(self) -> bool:  # type: ignore[override]
        return self.base.has_one_maximum

    @property
    def shape_sets_trend(self) -> bool:  # type: ignore[override]
        return self.base.shape_sets_trend

    def alone(self, mode: str) -> BaseFamily:
        return self._with(parts=(self.base.alone(mode),), schema=Schema(self.schema.columns))

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return self.base.log_survival(log_t - self.log_stretch(p), self.inner(p))

    def log_cumulative_hazard(self, log_t: Real, p: Values) -> Real:
        return self.base.log_cumulative_hazard(log_t - self.log_stretch(p), self.inner(p))

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        return self.base.log_hazard(log_t - self.log_stretch(p), self.inner(p)) - self.log_stretch(p)

    def log_density(self, log_t: Real, p: Values) -> Real:
        return self.base.log_density(log_t - self.log_stretch(p), self.inner(p)) - self.log_stretch(p)

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        return self.base.log_time(log_cumulative_hazard, self.inner(p)) + self.log_stretch(p)

    def log_mean(self, p: Values) -> Real:
        return self.base.log_mean(self.inner(p)) + self.log_stretch(p)


class _Labelled(Reparameterised):
    """A mode or a mixture's part, whose parameters carry its label."""

    pattern: str = static()

    def __init__(self, family: BaseFamily, pattern: str) -> None:
        self._set(parts=(family,), schema=Schema(), pattern=pattern)

    def __repr__(self) -> str:
        return repr(self.base)

    def outer_name(self, name: str) -> str:
        return self.pattern.format(name)

    def guesses(self, rows: Rows, count: int) -> Values:
        return self._outer(guessed(self.base, rows, count))


def identifier(word: str) -> str:
    """Return a level or a mode as it stands in a parameter's name."""
    return re.sub(r"\W+", "_", word).strip("_") or "_"


def _part(family: Any, owner: str) -> BaseFamily:
    if family is None or isinstance(family, str):
        raise InputError(f"{owner} takes families, such as wj.families.Weibull(), not {family!r}.")
    family = as_family(family)
    if family.modes or isinstance(family, CompetingRisks):
        raise InputError(
            f"{family!r} has modes, so it cannot be a part of {owner}. Put CompetingRisks outermost."
        )
    return family


def _with_shares(rows: Rows, share: Callable[[Ages], Real]) -> Rows:
    return rows.changed(lambda ages: ages._replace(weight=ages.weight * share(ages)))


class CompetingRisks(Compound):
    """A unit fails at the first of several independent modes.

    A parameter's name starts with its mode's, as in `wear_shape`.

    Args:
        family: One family for each mode in the data.
        modes: Or a family for each mode, by name.

    Example:
        >>> data = wj.Lifetimes([1.0, 2.0, 3.0, 6.0], mode=["wear", "shock", "wear", "wear"])
        >>> fit = wj.mle(data, family=wj.families.CompetingRisks(wj.families.Exponential()))
        >>> print({name: round(float(value), 2) for name, value in fit.parameters.items()})
        {'shock_scale': 12.0, 'wear_scale': 4.0}
    """

    for_each: BaseFamily | None
    labels: tuple[str, ...] = static()  # the modes, in the order of the parts

    def __init__(self, family: Any = None, /, **modes: Any) -> None:
        if (family is None) != bool(modes):
            raise InputError(
                "CompetingRisks takes one family for all modes, as in CompetingRisks(Weibull()), or one for "
                "each, as in CompetingRisks(wear=Weibull(), shock=Exponential())."
            )
        self._set(for_each=None if modes else _part(family, "CompetingRisks"), schema=Schema())
        self._set(**self._parts_of({mode: _part(each, "CompetingRisks") for mode, each in modes.items()}))

    @classmethod
    def without(cls, family: BaseFamily, mode: str) -> "CompetingRisks":
        """Return what is left of any family with modes, once one is removed. It takes the same `p`."""
        kept, rest = tuple(each for each in family.modes if each != mode), object.__new__(cls)
        rest._set(parts=tuple(map(family.alone, kept)), labels=kept, for_each=None, schema=family.schema)
        return rest

    @staticmethod
    def _parts_of(families: Mapping[str, BaseFamily]) -> dict[str, Any]:
        parts = (_Labelled(each, identifier(mode) + "_{}") for mode, each in families.items())
        return {"parts": tuple(parts), "labels": tuple(families)}

    def __repr__(self) -> str:
        named = ", ".join(f"{mode}={part!r}" for mode, part in zip(self.labels, self.parts, strict=True))
        return f"CompetingRisks({named if self.for_each is None else repr(self.for_each)})"

    @property
    def modes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(sorted(self.labels))

    @property
    def is_described(self) -> bool:
        return True

    @property
    def covariates(self) -> tuple[str, ...]:  # type: ignore[override]
        return super().covariates if self.for_each is None else self.for_each.covariates

    @property
    def has_finite_mean(self) -> bool:  # type: ignore[override]
        return any(part.has_finite_mean for part in self.parts)

    @property
    def has_one_maximum(self) -> bool:  # type: ignore[override]
        """If every failure's mode is known, the likelihood is a product over the modes."""
        return not self.schema.is_masked and all(part.has_one_maximum for part in self.parts)

    def matched(self, schema: Schema) -> BaseFamily:
        family = self
        if self.for_each is not None and (schema.modes or not self.parts):
            if not schema.modes:
                raise InputError(
                    f"{self!r} takes its modes from the data, which have none. Give mode=..., or "
                    "--mode COLUMN. In a design, name them: "
                    f"CompetingRisks(wear={self.for_each!r}, shock={self.for_each!r})."
                )
            family = self._with(**self._parts_of(dict.fromkeys(schema.modes, self.for_each)))
        if not schema.modes and len(set(map(repr, family.parts))) < len(family.parts):
            raise InputError(f"the like modes of {self!r} cannot be told apart, since no failure has a mode.")
        return Compound.matched(family, schema)

    def alone(self, mode: str) -> BaseFamily:
        return self.parts[self.labels.index(mode)]

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return sum(part.log_survival(log_t, p) for part in self.parts)

    def log_cumulative_hazard(self, log_t: Real, p: Values) -> Real:
        return log_sum([part.log_cumulative_hazard(log_t, p) for part in self.parts])

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        return log_sum(self.log_mode_hazards(log_t, p))

    def guesses(self, rows: Rows, count: int) -> Values:
        found = [self.alone(mode).guesses(self._seen_by(mode, rows), count) or {} for mode in self.modes]
        size = max(len(values) for each in found for values in each.values())
        return {name: jnp.resize(values, (size,)) for each in found for name, values in each.items()}

    def lacks_failures(self, rows: Rows) -> Mask:
        own = {mode: self._seen_by(mode, rows) for mode in self.modes}
        lacks = ((each.failures == 0) | self.alone(mode).lacks_failures(each) for mode, each in own.items())
        return reduce(jnp.logical_or, lacks)

    def _seen_by(self, mode: str, rows: Rows) -> Rows:
        """Return the rows in which other modes' failures are units withdrawn. Unknown ones are shared out."""

        def share(ages: Ages) -> Real:
            known = NO_MODE if ages.mode is None else ages.mode
            return jnp.where(known == NO_MODE, 1 / len(self.modes), known == self.modes.index(mode))

        own = _with_shares(rows._with(survived=None), share)
        others = _with_shares(rows._with(survived=None), lambda ages: 1 - share(ages))
        return own._with(survived=others.failed_by().joined(rows.survived))


class Mixture(Compound):
    """Each unit belongs to one of several populations, and nothing tells which.

    A parameter's name ends in its part's number, as in `scale_2`. Each part but the last has a weight, as in
    `weight_1`. Like parts go in the order of their medians. The likelihood is unbounded, as a part closes in
    on a few failures, so the MLE is the highest maximum in which each part has more units than parameters.

    Args:
        families: Two or more.

    Example:
        >>> data = wj.Lifetimes([0.8, 0.9, 1.0, 1.25, 1.1, 70.0, 80.0, 90.0, 100.0, 120.0])
        >>> fit = wj.mle(data, family=wj.families.Mixture(wj.families.LogNormal(), wj.families.LogNormal()))
        >>> print(f"{fit.parameters['weight_1']:.2f}")
        0.50
    """

    def __init__(self, *families: Any) -> None:
        if len(families) < 2:
            raise InputError("Mixture takes two families or more, as in Mixture(Weibull(), Weibull()).")
        parts = (_Labelled(_part(each, "Mixture"), f"{{}}_{i}") for i, each in enumerate(families, 1))
        self._set(parts=tuple(parts), schema=Schema())
        self._check_names()

    def __repr__(self) -> str:
        return f"Mixture({', '.join(map(repr, self.parts))})"

    @property
    def own_bounds(self) -> dict[str, Ends]:
        return {f"weight_{i}": (0.0, 1.0) for i in range(1, len(self.parts))}

    @property
    def has_like_parts(self) -> bool:  # type: ignore[override]
        return super().has_like_parts or len(set(map(repr, self.parts))) < len(self.parts)

    def _weights(self, p: Values) -> list[Real]:
        weights = [p[name] for name in self.own_bounds]
        return [*weights, jnp.where(sum(weights) <= 1, 1 - sum(weights), jnp.nan)]

    def _log_mean_of(self, logs: list[Real], p: Values) -> Real:
        return log_sum([log(weight) + each for weight, each in zip(self._weights(p), logs, strict=True)])

    def log_survival(self, log_t: Real, p: Values) -> Real:
        logs = [part.log_survival(log_t, p) for part in self.parts]
        failed = -sum(weight * expm1(each) for weight, each in zip(self._weights(p), logs, strict=True))
        # Early on, S is near 1, and only the share that has failed keeps its digits.
        return jnp.where(failed < 0.5, log1p(-jnp.minimum(failed, 0.6)), self._log_mean_of(logs, p))

    def log_density(self, log_t: Real, p: Values) -> Real:
        return self._log_mean_of([part.log_density(log_t, p) for part in self.parts], p)

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        return self.log_density(log_t, p) - self.log_survival(log_t, p)

    def log_mean(self, p: Values) -> Real:
        return self._log_mean_of([part.log_mean(p) for part in self.parts], p)

    def true_parameters(self, given: Values) -> dict[str, Real]:
        weights = [given.get(name, 0.0) for name in self.own_bounds]
        if not is_traced(weights) and np.any(sum(weights) >= 1):
            raise InputError(
                f"the weights of {self!r} must add up to less than 1: the last part has the rest."
            )
        return super().true_parameters(given)

    def is_spurious(self, p: Values, units: Real) -> Mask:
        sizes = zip((weight * units for weight in self._weights(p)), self.parts, strict=True)
        verdicts = ((size < len(part.names) + 0.5) | part.is_spurious(p, size) for size, part in sizes)
        return reduce(jnp.logical_or, verdicts)

    def ordered(self, p: Values) -> dict[str, Real]:
        inner = super().ordered(p)
        # For each part: its log median, its weight, and its parameters.
        parts = [
            [part.log_time(math.log(math.log(2)), p), weight, *(inner[name] for name in part.names)]
            for part, weight in zip(self.parts, self._weights(p), strict=True)
        ]
        for i, j in combinations(range(len(parts)), 2):
            if repr(self.parts[i]) == repr(self.parts[j]):
                parts[i], parts[j] = choose(
                    parts[i][0] > parts[j][0], (parts[j], parts[i]), (parts[i], parts[j])
                )
        found = {name: values[1] for name, values in zip(self.own_bounds, parts, strict=False)}
        for part, values in zip(self.parts, parts, strict=True):
            found |= dict(zip(part.names, values[2:], strict=True))
        return found

    def guesses(self, rows: Rows, count: int) -> Values:
        """Each start gives every part a window on the failures' ranks, and shares the units out by those."""
        failed, units, size = rows.failed_by(), rows.everyone(), len(self.parts)
        ages = jnp.linspace(failed.extreme(-1), failed.extreme(1), 128)
        ranks = failed.total(failed.log_t <= ages[:, None]) / rows.failures

        def guess(centres: Real, widths: Real) -> Values:
            def share(place: int, some: Ages) -> Real:
                gaps = (jnp.interp(some.log_t, ages, ranks, right=1.1) - centres[:, None]) / widths[:, None]
                return jax.nn.softmax(-0.5 * gaps**2 - jnp.log(widths)[:, None], 0)[place]

            found = {
                name: units.total(share(i, units)) / units.weight.sum()
                for i, name in enumerate(self.own_bounds)
            }
            for place, part in enumerate(self.parts):
                own = part.guesses(_with_shares(rows, lambda some, i=place: share(i, some)), 1) or {}  # type: ignore[misc]
                found |= {name: values[0] for name, values in own.items()}
            return found

        # The windows' centres are uniform over the ranks, and their widths run from 0.03 to 0.45.
        random, shape = np.random.default_rng(0), (_MIXTURE_STARTS * (size - 1), size)
        return jax.vmap(guess)(
            floats(random.uniform(size=shape)), floats(0.03 * 15 ** random.uniform(size=shape))
        )


class LimitedFailure(Wrapper):
    """Only a `fraction` of the units can ever fail, as with a defect. It is also called a cure model.

    Args:
        family: That of those units' lifetimes. Its parameters keep their names.

    Example:
        >>> data = wj.Lifetimes([1.0, 2.0, 3.0, 1000.0], event=[1, 1, 1, 0], count=[1, 1, 1, 9])
        >>> fit = wj.mle(data, family=wj.families.LimitedFailure(wj.families.Exponential()))
        >>> print(f"{fit.parameters['fraction']:.2f}")
        0.25
    """

    has_finite_mean = False

    def __init__(self, family: Any) -> None:
        self._set(parts=(_part(family, "LimitedFailure"),), schema=Schema())
        self._check_names()

    def __repr__(self) -> str:
        return f"LimitedFailure({self.base!r})"

    @property
    def own_bounds(self) -> dict[str, Ends]:
        return {"fraction": (0.0, 1.0)}

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.base.names, "fraction"

    @property
    def nesting(self) -> tuple[str, ...]:
        return *self.base.nesting, "fraction"

    @property
    def closed(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.base.closed, "fraction"

    @property
    def support(self) -> Support:  # type: ignore[override]
        return self.base.support[0], None

    def log_survival(self, log_t: Real, p: Values) -> Real:
        inner, fraction = self.base.log_survival(log_t, p), p["fraction"]
        failed = -fraction * expm1(inner)
        rest = jnp.where(failed < 0.5, 1.0, 1 - fraction + fraction * jnp.exp(inner))
        return jnp.where(failed < 0.5, log1p(-jnp.minimum(failed, 0.6)), log(rest))

    def log_density(self, log_t: Real, p: Values) -> Real:
        return log_of(p, "fraction") + self.base.log_density(log_t, p)

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        return self.log_density(log_t, p) - self.log_survival(log_t, p)

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        share = -expm1(-jnp.exp(log_cumulative_hazard)) / p["fraction"]
        inner = self.base.log_time(log(-log1p(-jnp.where(share < 1, share, 0.5))), p)
        return jnp.where(share >= 1, jnp.inf, jnp.where(share < 1, inner, jnp.nan))

    def log_mean(self, p: Values) -> Real:
        return jnp.where(p["fraction"] < 1, jnp.inf, self.base.log_mean(p))

    def guesses(self, rows: Rows, count: int) -> Values:
        """Each start takes a share of the units still running to be among those that can fail."""

        def guess(share: Real) -> Values:
            running = rows.survived and rows.survived._replace(weight=share * rows.survived.weight)
            some = rows._with(survived=running)
            fraction = some.everyone().weight.sum() / rows.everyone().weight.sum()
            found = {name: values[0] for name, values in guessed(self.base, some, 1).items()}
            return found | {"fraction": jnp.clip(fraction, 1e-9, 0.98)}

        return jax.vmap(guess)(floats([0.0, 0.003, 0.1, 0.7]))
