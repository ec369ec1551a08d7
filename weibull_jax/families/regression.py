"""Regression on covariates, for any family.

A *term* is a product of *factors*, each a column through a function and to a power. A term with a column of
words becomes one *slope* for each level but the first. A *predictor* is the line, an intercept plus slopes,
that sets one of the family's parameters.
"""

import ast
import itertools
import math
import warnings
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily, Values
from weibull_jax.families.compound import Reparameterised, identifier
from weibull_jax.families.generic.point import standardised_terms
from weibull_jax.families.generic.rows import Ages, Rows
from weibull_jax.families.generic.starts import guessed
from weibull_jax.families.user import MOST_PARAMETERS, as_family
from weibull_jax.model.lifetimes import RowError
from weibull_jax.model.schema import Schema, covariate_key
from weibull_jax.model.space import Ends
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.derivatives import covariance_steps, times
from weibull_jax.numerics.elementary import log
from weibull_jax.numerics.pytrees import Mask, Real, spelled, static

_KELVINS_IN_AN_ELECTRONVOLT, ZERO_CELSIUS = 11604.518, 273.15


class _Function(NamedTuple):
    apply: Callable[[Real], Real]
    takes: Callable[[Real], Mask]
    domain: str


_FUNCTIONS = {
    "": _Function(lambda x: x, np.isfinite, "finite"),
    "log": _Function(lambda x: (log if is_traced(x) else np.log)(x), lambda x: x > 0, "positive"),
    "inverse": _Function(lambda x: 1 / x, lambda x: x != 0, "other than 0"),
    "arrhenius": _Function(
        lambda x: _KELVINS_IN_AN_ELECTRONVOLT / (x + ZERO_CELSIUS),
        lambda x: x > -ZERO_CELSIUS,
        "in degrees Celsius, above absolute zero",
    ),
}


class Factor(NamedTuple):
    """A column, through a function and to a power.

    If the column holds words, the factor is 1 at the level whose index is `place`, and 0 at the others.
    """

    column: str
    function: str = ""
    power: int = 1
    place: int | None = None

    def __str__(self) -> str:
        inner = f"{self.function}({self.column})" if self.function else self.column
        return inner if self.power == 1 else f"{inner}**{self.power}"

    def name(self, schema: Schema) -> str:
        level = "" if self.place is None else identifier(schema.levels[self.column][self.place])
        power = {1: "", 2: "squared", 3: "cubed"}.get(self.power, f"power_{self.power}")
        return "_".join(filter(None, (self.function, self.column, level, power)))

    def value(self, at: Values) -> Real:
        x = at[covariate_key(self.column)]
        return (
            _FUNCTIONS[self.function].apply(x) ** self.power
            if self.place is None
            else 1.0 * (x == self.place)
        )


Term = tuple[Factor, ...]


def read_terms(text: Any) -> tuple[Term, ...]:
    """Return the terms of text such as "log(voltage) + sex". It is parsed, and never run."""

    def split(node: ast.expr, operator: type) -> list[ast.expr]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
            return split(node.left, operator) + split(node.right, operator)
        return [node]

    def factor(node: ast.expr) -> Factor:
        match node:
            case ast.Name(id=column) if column != "mode":
                return Factor(column)
            case ast.Call(func=ast.Name(id=name), args=[ast.Name(id=column)], keywords=[]) if (
                name.lower() in _FUNCTIONS
            ):
                return Factor(column, name.lower())
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int(power))) if 2 <= power <= 9:
                return (inner := factor(left))._replace(power=inner.power * power)
        raise InputError(f"cannot read {ast.unparse(node)!r} in the terms {text!r}. {advice}")

    advice = (
        "Join terms with +. Each is a column other than mode, log(x), inverse(x), arrhenius(x), x**2 or a "
        "product a*b. Write _ for a space in a column's name."
    )
    if not isinstance(text, str) or len(text) > 2000:
        raise InputError(f'the terms must be a line of text, such as "log(voltage)", not {text!r:.80}.')
    if text.strip() in ("", "1"):
        return ()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval").body
        terms = tuple(tuple(map(factor, split(term, ast.Mult))) for term in split(tree, ast.Add))
    except (SyntaxError, ValueError, RecursionError) as error:
        raise (
            error
            if isinstance(error, InputError)
            else InputError(f"cannot read the terms {text!r}. {advice}")
        ) from None
    for term in (term for i, term in enumerate(terms) if sorted(term) in map(sorted, terms[:i])):
        raise InputError(f"the term {spelled_terms([term])} appears twice in {text!r}.")
    return terms


def spelled_terms(terms: Any) -> str:
    return " + ".join("*".join(map(str, term)) for term in terms) or "1"


class Predictor(NamedTuple):
    """The line that sets one parameter. The names of its coefficients start with `prefix`.

    `parameter` is None if the line stretches the ages instead, and then it has no intercept.
    """

    parameter: str | None
    prefix: str
    terms: tuple[Term, ...]

    @property
    def intercept(self) -> str:
        return f"{self.prefix}intercept"


@lru_cache(maxsize=256)
def _slopes(predictor: Predictor, schema: Schema) -> list[tuple[str, Term]]:
    """Return each slope's name, and the factors whose product it multiplies."""

    def by_level(factor: Factor) -> list[Factor]:
        if not (levels := schema.levels.get(factor.column)):
            return [factor]
        if factor != Factor(factor.column):
            raise InputError(
                f"{factor} needs numbers, but {factor.column} holds words, such as {levels[0]!r}."
            )
        if len(levels) == 1:
            raise InputError(
                f"{factor} is {levels[0]!r} for every unit, so it can have no effect. Drop that term."
            )
        return [factor._replace(place=place) for place in range(1, len(levels))]

    slopes = (slope for term in predictor.terms for slope in itertools.product(*map(by_level, term)))
    return [(predictor.prefix + "_x_".join(each.name(schema) for each in slope), slope) for slope in slopes]


class Regression(Reparameterised):
    """A family whose log scale, or mu, is linear in some terms: an accelerated failure time model.

    That parameter gives way to `intercept` and a slope for each term, such as `log_voltage` or `sex_male`. In
    a family with neither, the terms stretch the ages, with no intercept. The other parameters stay.

    Args:
        family: Any family.
        terms: Text such as "log(voltage) + sex". A term is a column, `log(x)`, `inverse(x)`, `arrhenius(x)`,
            `x**2` or a product `a*b`. A column of words has a slope for each level but the first in sorted
            order. `arrhenius(x)` is 11604.518 / (x + 273.15), so its slope is in eV if x is in Celsius.
        others: Terms for another parameter's log, as in `shape="sex"`, which gives `shape_intercept` and
            `shape_sex_male`. A parameter with two bounds gets its logit, and one with none is itself linear.

    Example:
        >>> data = wj.Lifetimes([9.0, 15.0, 2.0, 4.0], covariates={"volts": [10, 10, 20, 20]})
        >>> fit = wj.mle(data, family=wj.families.Regression(wj.families.Exponential(), "log(volts)"))
        >>> print(f"{fit.parameters['log_volts']:.3f}")
        -2.000
    """

    predictors: tuple[Predictor, ...] = static()

    def __init__(self, family: Any, terms: str = "1", **others: str) -> None:
        if family is None or isinstance(family, str):
            raise InputError(
                f'Regression takes a family first, as in Regression(Weibull(), "x"), not {family!r}.'
            )
        base = as_family(family)
        base.space().check_names(tuple(others), "Regression", with_aliases=False)
        main = Predictor(
            next((name for name in ("scale", "mu") if name in base.names), None), "", read_terms(terms)
        )
        if main.parameter in others:
            raise InputError(
                f'the terms of the {main.parameter} need no keyword: Regression({base!r}, "...").'
            )
        if main.parameter is None and main.terms and base.support != (None, None):
            raise InputError(
                f"{base!r} has no scale or mu, and its support cannot stretch. Write a function with "
                "covariates, as in wj.Family(f, covariates=[...])."
            )
        more = (Predictor(name, f"{name}_", read_terms(text)) for name, text in others.items())
        self._set(parts=(base,), schema=Schema(), predictors=(main, *more))

    def __repr__(self) -> str:
        main, *others = (spelled(spelled_terms(each.terms)) for each in self.predictors)
        keywords = (
            f", {each.parameter}={text}" for each, text in zip(self.predictors[1:], others, strict=True)
        )
        return f"Regression({self.base!r}, {main}{''.join(keywords)})"

    def slopes(self, predictor: Predictor) -> dict[str, Term]:
        return dict(_slopes(predictor, self.schema))

    def outer_name(self, name: str) -> str | None:
        return None if any(each.parameter == name for each in self.predictors) else name

    def _coefficients(self, predictor: Predictor) -> list[str]:
        slopes = [name for name, _ in _slopes(predictor, self.schema)]
        return slopes if predictor.parameter is None else [predictor.intercept, *slopes]

    @property
    def own_bounds(self) -> dict[str, Ends]:
        return {name: (None, None) for each in self.predictors for name in self._coefficients(each)}

    @property
    def own_covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(factor.column for factor in self._factors))

    @property
    def _factors(self) -> list[Factor]:
        return [factor for each in self.predictors for term in each.terms for factor in term]

    @property
    def nesting(self) -> tuple[str, ...]:
        """A slope is innermost, since most targets lie beyond the data, where they move most with it."""
        own = (name for each in reversed(self.predictors) for name in self._coefficients(each))
        return *self._from_parts(lambda part: part.nesting), *own

    @property
    def has_one_maximum(self) -> bool:  # type: ignore[override]
        return self.base.has_one_maximum and not any(each.terms for each in self.predictors[1:])

    def matched(self, schema: Schema) -> BaseFamily:
        family = super().matched(schema)
        if len(family.names) > MOST_PARAMETERS:
            words = max(family.schema.columns, key=lambda column: len(column[1]))
            advice = f" {words[0]} has {len(words[1])} levels: if it is a number, one cell is not." * bool(
                words[1]
            )
            raise InputError(
                f"{self!r} has {len(family.names)} parameters; the limit is {MOST_PARAMETERS}.{advice}"
            )
        return family

    def _check_names(self) -> None:
        super()._check_names()
        names = [name for each in self.predictors for name in self._coefficients(each)]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"{self!r} would have two parameters called {name}. Rename a column or a level.")

    def check_covariate(self, name: str, values: Real) -> None:
        super().check_covariate(name, values)
        for factor in (each for each in self._factors if each.column == name and not is_traced(values)):
            function = _FUNCTIONS[factor.function]
            if (is_bad := ~function.takes(np.asarray(values))).any():
                first = np.asarray(values)[is_bad][0]
                problem = f"{factor} needs a {name} that is {function.domain}, not {first:g}."
                raise RowError(np.flatnonzero(is_bad), problem) if is_bad.ndim else InputError(problem)

    def terms(self, at: Values) -> dict[str, dict[str, Real]]:
        own = {each.intercept: self._values(each, at) for each in self.predictors}
        return super().terms(at) | own

    def slopes_by_term(self) -> dict[str, list[str]]:
        return super().slopes_by_term() | {
            spelled_terms([term]) + f" on the {each.parameter}" * bool(each.prefix): list(
                self.slopes(each._replace(terms=(term,)))
            )
            for each in self.predictors
            for term in each.terms
        }

    def _values(self, predictor: Predictor, at: Values) -> dict[str, Real]:
        return {
            name: math.prod(each.value(at) for each in slope)
            for name, slope in self.slopes(predictor).items()
        }

    def _rise(self, predictor: Predictor, p: Values) -> Real:
        return sum(p[name] * value for name, value in self._values(predictor, p).items())

    def log_stretch(self, p: Values) -> Real:
        return self._rise(self.predictors[0], p) if self.predictors[0].parameter is None else 0.0

    def inner(self, p: Values) -> dict[str, Real]:
        values, space = super().inner(p), self.base.space()
        for each in self.predictors:
            if (name := each.parameter) is not None:
                line = p[each.intercept] + self._rise(each, p)
                values[name] = space.constraint(name).value(line)
                values |= {f"log {name}": line} if self.base.is_positive(name) else {}
        return values

    def lacks_failures(self, rows: Rows) -> Mask:
        # A level with no failure has an infinite life, if its column is a term on its own.
        failed = rows.failed_by()
        factors = {term[0].column for term in self.predictors[0].terms if len(term) == 1}
        lacks = [
            failed.total(failed.covariates[covariate_key(name)] == place) == 0
            for name, levels in self.schema.columns
            for place in range(len(levels) * (name in factors))
        ]
        return reduce(jnp.logical_or, lacks, super().lacks_failures(rows))

    def guesses(self, rows: Rows, count: int) -> Values:
        """Least squares on the log ages gives the slopes. The base family guesses from the residuals."""
        main, units = self.predictors[0], rows.everyone()
        terms = standardised_terms(self, rows)[main.intercept] if main.terms else {}
        slopes = {name: 0.0 for each in self.predictors for name in self.slopes(each)}
        if terms:
            weights = jnp.maximum(units.weight, 0.0)
            scores = jnp.stack([jnp.ones_like(weights), *(term.scores for term in terms.values())])
            steps = covariance_steps(-(scores * weights) @ scores.T - 1e-6 * jnp.eye(len(scores)))
            fitted = times(steps.T, times(steps, (scores * weights) @ units.log_t))[1:]
            slopes |= {
                name: value / term.spread for (name, term), value in zip(terms.items(), fitted, strict=True)
            }
        # With an intercept to take it up, the ages stay near their own size.
        level = (
            0.0 if main.parameter is None else sum(slopes[name] * term.centre for name, term in terms.items())
        )

        def at_centre(ages: Ages) -> Ages:
            shift = self._rise(main, ages.beside(slopes)) - level
            start = None if ages.log_start is None else ages.log_start - shift
            return ages._replace(log_t=ages.log_t - shift, log_start=start)

        inner, space = guessed(self.base, rows.changed(at_centre), count), self.base.space()
        found, zeros = self._outer(inner), jnp.zeros_like(next(iter(inner.values())))
        for each in self.predictors:
            if each.parameter is not None:
                line = space.constraint(each.parameter).coordinate(inner[each.parameter])
                found[each.intercept] = line - (level if each is main else 0.0)
        return found | {name: value + zeros for name, value in slopes.items()}
