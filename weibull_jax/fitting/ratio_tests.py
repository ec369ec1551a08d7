"""Likelihood-ratio tests for a regression: of each term, and of a shape that all units share.

With few failures a chi-square rejects too often. So each statistic is also shrunk by Bartlett's factor for a
normal linear model, with the failures in place of the units.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import chdtrc

from weibull_jax.errors import InputError
from weibull_jax.families.regression import Regression, spelled_terms
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.request import Request
from weibull_jax.inference.search import maximise_each
from weibull_jax.numerics.derivatives import Coordinates, Derivatives
from weibull_jax.numerics.newton import Search
from weibull_jax.numerics.pytrees import Mask
from weibull_jax.runtime.stages import light_stage


class RatioTest(NamedTuple):
    """A test of one `term`, or else of a parameter that is `shared`, against a `fuller` family."""

    statistic: float
    freedom: int
    large_sample_p: float
    p_value: float
    term: str = ""
    shared: str = ""
    fuller: Any = None

    @classmethod
    def of(cls, fall: float, freedom: int, free: int, failures: float, **subject: Any) -> "RatioTest":
        """`fall` is how far the smaller model's log-likelihood lies below that of the larger.

        `free` counts the larger's parameters. A negative fall shows that a search failed, and gives NaN.
        """
        statistic = 2 * max(fall, 0.0) if fall > -1e-6 else np.nan
        factor = max(1 - (free - freedom / 2) / failures, 0.0)
        return cls(
            statistic, freedom, chdtrc(freedom, statistic), chdtrc(freedom, factor * statistic), **subject
        )


def ratio_tests(estimation: Estimation, request: Request, group: int) -> list[RatioTest]:
    """Test each term, and then a common shape or sigma. The group's likelihood must have a maximum."""
    family, likelihood = request.family, estimation.likelihood(group)
    failures, top = estimation.groups.failures[group], estimation.log_likelihood[group]
    transform: Any = likelihood.parameterisation()
    slopes = {
        term: own
        for term, names in family.slopes_by_term().items()
        if (own := set(names) - set(request.known))
    }
    if not slopes:
        return []
    # A slope's coordinate is 0 where the slope is. So holding it there drops the term, and compiles nothing.
    held = np.array([[name in names for name in transform.names] for names in slopes.values()])
    ends = jax.device_get(maximise_each(_objective, (likelihood, transform), _searches(transform, held)))
    tests = [
        RatioTest.of(top - value if found else np.nan, len(names), len(transform.names), failures, term=term)
        for (term, names), value, found in zip(slopes.items(), ends.at_best.value, ends.found, strict=True)
    ]
    spread = next((name for name in ("shape", "sigma") if name in request.space.free), None)
    if not isinstance(family, Regression) or spread is None:
        return tests
    texts = {each.parameter: spelled_terms(each.terms) for each in family.predictors}
    terms = texts.pop(family.predictors[0].parameter)
    fuller = Regression(family.base, terms, **texts, **{spread: terms})  # type: ignore[arg-type]
    try:
        matched = fuller.matched(family.schema)
    except InputError:  # it has too many parameters
        return tests
    other = Estimation(estimation.groups.only(group), matched, request.known)
    rise = other.log_likelihood[0] - top  # NaN if the fuller family has no maximum
    free = len(matched.names) - len(request.known)
    return [
        *tests,
        RatioTest.of(rise, free - len(transform.names), free, failures, shared=spread, fuller=fuller),
    ]


def _objective(own: tuple[Any, Any], x: Coordinates) -> Derivatives:
    return own[0].derivatives(own[1], x)


@light_stage
def _searches(transform: Any, held: Mask) -> Search:
    def at(held: Mask) -> Search:
        return Search.at(transform.origin * ~held, has_unit=transform.has_unit, held=held, enough=1e-12)

    return jax.vmap(at)(held)
