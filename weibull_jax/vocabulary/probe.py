"""Trial calls of users' functions: to refuse a broken one early, and to recognise one again later.

A function's *fingerprint* is four averages of its values at fixed points. A stored study keeps them, so that
it can tell whether the function has changed before it resumes.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.user_loss import Loss
from weibull_jax.families.user import Family
from weibull_jax.model.priors import FunctionPrior
from weibull_jax.model.schema import keyed
from weibull_jax.model.targets import FunctionTarget
from weibull_jax.model.weibull_point import NAMES, WeibullPoint
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage
from weibull_jax.simulation.outcomes import Discrepancy
from weibull_jax.tracing.user_function import frozen

_POINTS = 2**16


def _points() -> tuple[np.ndarray, np.ndarray]:
    """Return points spread evenly in logs. Stored runs hold sums over them, so they may never change."""
    index = np.arange(1, _POINTS + 1)
    # The steps are 1/p and 1/p^2, where p^3 = p + 1. Their multiples, modulo 1, fill a square evenly.
    first, second = (2 * (index * step % 1) - 1 for step in (0.7548776662466927, 0.5698402909980532))
    return np.exp(4 * first), np.exp(3 * np.sinh(3 * second))


@stage
def _values(first: Real, second: Real, *, term: Any) -> Real:
    """Call a user's function with valid arguments, made from two arrays of positive numbers."""
    if isinstance(term, Loss):
        return term.judge(first * second, second, second / jnp.sqrt(first))
    if isinstance(term, Family):
        p = {
            name: term.space().constraint(name).value(jnp.sin((i + 2) * first))
            for i, name in enumerate(term.names)
        }
        p |= keyed(
            {name: jnp.round(20 * jnp.sin((i + 9) * first) ** 4) for i, name in enumerate(term.covariates)}
        )
        each = [term.alone(mode) for mode in term.modes] or [term]
        return sum(jnp.exp(own.log_survival(jnp.log(second), p)) * (i + 1) for i, own in enumerate(each))
    if set(term.names) <= {*NAMES, "rate"}:
        return WeibullPoint.of(first, second).call(term.function, term.names)
    return term.function(*(second ** (i % 2) * first ** (1 - i) for i in range(len(term.names))))


def check_traceable(term: Any) -> None:
    with jax.enable_x64(True):
        frozen(term)


def users_terms(terms: Any) -> list[Any]:
    """Return the users' functions among some terms, or within them."""
    return [each for each in jax.tree.leaves(terms, is_leaf=_is_users) if _is_users(each)]


def _is_users(term: Any) -> bool:
    return isinstance(term, Loss | FunctionPrior | FunctionTarget | Family | Discrepancy)


def fingerprint(term: Any) -> list[float]:
    """Return a few averages of a user's function, which any change to it moves but rounding does not."""
    with jax.enable_x64(True):
        values = np.asarray(_values(*_points(), term=frozen(term)), float)
    return np.arcsinh(np.nan_to_num(values, nan=-1.0)).reshape(4, -1).mean(1).tolist()
