"""Solve for the prior that agrees with an expert's statements (Aslam, J. Stat. Theory Appl. 2, 2003).

A *template* is a prior whose kinds of distribution are kept, while their numbers move. A statement's *misfit*
is the prior's log odds for it, less the expert's. L-BFGS minimises the sum of squared misfits from many
starts, so that it also shows when several priors fit. The search integrates by the Gauss rule, and the finer
Kronrod rule checks the result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from weibull_jax.errors import InputError
from weibull_jax.estimation import checked_shape
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.model.priors import Independent
from weibull_jax.model.targets import MeanLife, Quantile, Scale
from weibull_jax.numerics.checks import real
from weibull_jax.numerics.pytrees import Real, Whole
from weibull_jax.tuning.hyperparameters import HyperparameterSpace
from weibull_jax.tuning.predictive import probabilities
from weibull_jax.tuning.statements import Statement, checked_statements
from weibull_jax.tuning.truths import as_proper

_CANDIDATES, _STARTS, _RESTARTS, _MAX_STEPS = 64, 8, 4, 150
_APART = 0.1  # in a log location or a log spread: nearer priors count as one

_MESSAGES = {
    "ok": "",
    "several": "Several priors of this family fit the statements; this one is the nearest to the template. "
    "Add statements, or fix a distribution.",
    "no-fit": "No prior of this family was found that fits the statements; this one is the closest. "
    "Revise the statements, or try other distributions.",
    "unreliable": "The integration error is above the tolerance, so the fit cannot be judged.",
}


@dataclass(frozen=True)
class Elicited:
    """A prior, and how well it agrees with the statements.

    Attributes:
        prior: The prior that fits, or else the closest found.
        statements: The statements.
        probabilities: The prior's probability for each statement.
        status: "ok", "several", "no-fit" or "unreliable".
        alternatives: Other priors that fit, if the status is "several".

    Example:
        >>> said = [wj.Statement(1, None, 0.9, target=wj.Shape())]
        >>> template = wj.Independent(shape=wj.Gamma(4, 2), scale=wj.Gamma(2, 1))
        >>> print(wj.elicit(template, said, fixed=["shape", "scale"]).residuals.round(3))
        [-0.043]
    """

    prior: Independent
    statements: tuple[Statement, ...]
    probabilities: np.ndarray
    status: str
    alternatives: tuple[Independent, ...]

    @property
    def residuals(self) -> np.ndarray:
        """The prior's probabilities less the expert's."""
        return self.probabilities - [statement.probability for statement in self.statements]

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]

    def __repr__(self) -> str:
        rows = zip(self.statements, self.probabilities, self.residuals, strict=True)
        lines = [f"{said}: the prior gives {given:.4g}, residual {gap:+.2g}" for said, given, gap in rows]
        return "\n".join([repr(self.prior), *lines, f"status  {self.status}", self.message]).rstrip()


def elicit(
    template: Independent,
    statements: Sequence[Statement],
    *,
    fixed: Any = (),
    known_shape: Real = None,
    tolerance: float = 0.01,
) -> Elicited:
    """Find the hyperparameters of a Weibull's prior under which the statements hold.

    Args:
        template: A prior with the distributions to use. Its numbers are a first guess.
        statements: The expert's probabilities.
        fixed: The distributions to keep as they are: "shape", "scale" or "theta", or a list. With all
            of them fixed, the result says how well the template itself agrees.
        known_shape: The shape, for a template that has none.
        tolerance: The largest error in the log odds of any statement that counts as a fit.

    Example:
        >>> said = [wj.Statement(0, 100, 0.1), wj.Statement(0, 400, 0.6)]
        >>> found = wj.elicit(wj.Independent(scale=wj.Gamma(2, 0.01)), said, known_shape=2.0)
        >>> print(found.status, found.probabilities.round(2))
        ok [0.1 0.6]
    """
    template, statements = as_proper(template, "the template"), checked_statements(statements)
    resolved = Weibull().space().resolved
    statements = tuple(replace(each, target=each.target and resolved(each.target)) for each in statements)
    known_shape, tolerance = checked_shape(known_shape), real(tolerance, "tolerance", "positive")
    Weibull().space(() if known_shape is None else ("shape",)).check_prior(template)
    if known_shape is not None and template.shape is not None:
        raise InputError("give a known shape or a distribution for the shape, not both.")
    with jax.enable_x64(True):
        return _Problem(HyperparameterSpace(template, fixed), known_shape, statements).solved(tolerance)


class _Problem:
    def __init__(
        self, space: HyperparameterSpace, known_shape: Real, statements: tuple[Statement, ...]
    ) -> None:
        self.space, self.statements = space, statements
        self.given = jax.jit(
            lambda z, fine: probabilities(space.prior(z), known_shape, statements, fine), static_argnums=1
        )

    def misfits(self, given: Real) -> Real:
        """Return the errors in log odds, on which a small probability counts as much as a large one."""
        said = np.array([statement.probability for statement in self.statements])
        return jax.scipy.special.logit(jnp.clip(given, 1e-300, 1 - 1e-15)) - np.log(said / (1 - said))

    def solved(self, tolerance: float) -> Elicited:
        space = self.space
        points = list(filter(space.holds, self._minima())) if space.origin.size else []
        points = points or [space.origin]
        errors = [np.abs(self.misfits(self.given(z, True))).max() for z in points]
        fitting = [z for z, error in zip(points, errors, strict=True) if error <= tolerance]
        distinct: list[np.ndarray] = []
        for z in fitting:
            if all(np.abs(z - other).max() > _APART for other in distinct):
                distinct.append(z)
        distinct.sort(key=lambda z: np.linalg.norm(z - space.origin))
        best = distinct[0] if distinct else points[0]
        given = np.asarray(self.given(best, True))
        several = len(distinct) > 1 or len(self.statements) < best.size
        status = "no-fit" if not distinct else "several" if several else "ok"
        if not np.abs(given - self.given(best, False)).max() <= tolerance * self._least_chance():
            status = "unreliable"
        return Elicited(
            space.plain(best), self.statements, given, status, tuple(map(space.plain, distinct[1:]))
        )

    def _least_chance(self) -> float:
        return min(min(statement.probability, 1 - statement.probability) for statement in self.statements)

    def _minima(self) -> list[np.ndarray]:
        """Return local minima of the misfit from many starts, the least first."""

        def cost(z: Real) -> Real:
            return (self.misfits(self.given(z, False)) ** 2).sum()

        timed = [
            s
            for s in self.statements
            if s.target is None or isinstance(s.target, Scale | Quantile | MeanLife)
        ]
        log_times = [z for statement in timed for z in statement.links() if np.isfinite(z)]
        candidates = self.space.scattered(log_times, _CANDIDATES)
        promising = candidates[np.argsort([float(cost(z)) for z in candidates])[:_STARTS]]
        minimise = jax.jit(partial(_minimise, cost))

        def ranked(found: list[Any]) -> list[Any]:
            return sorted(jax.device_get(found), key=lambda pair: np.nan_to_num(pair[1], nan=np.inf))

        found = ranked([minimise(z) for z in [self.space.origin, *promising]])
        # Along a valley of solutions, starts near the best one end at different places.
        nudges = 0.4 * np.random.default_rng(1).normal(size=(_RESTARTS, self.space.origin.size))
        return [z for z, _ in ranked(found + [minimise(found[0][0] + nudge) for nudge in nudges])]


class _Descent(NamedTuple):
    z: Real
    memory: Any
    best: Real
    least: Real
    stalls: Whole
    steps: Whole


def _minimise(cost: Callable[[Real], Real], start: Real) -> tuple[Real, Real]:
    """Run L-BFGS until the cost stops falling, and return the best point and its cost."""
    search = optax.scale_by_backtracking_linesearch(
        max_backtracking_steps=25, decrease_factor=0.4, increase_factor=10.0
    )
    optimiser = optax.lbfgs(linesearch=search)

    def step(state: _Descent) -> _Descent:
        z, memory, best, least, stalls, count = state
        value, slope = jax.value_and_grad(cost)(z)
        move, memory = optimiser.update(slope, memory, z, value=value, grad=slope, value_fn=cost)
        stalls = jnp.where(value < least * (1 - 1e-6), 0, stalls + 1)
        best, least = jnp.where(value < least, z, best), jnp.fmin(value, least)
        return _Descent(z + move, memory, best, least, stalls, count + 1)

    begin = _Descent(start, optimiser.init(start), start, jnp.inf, 0, 0)
    end = jax.lax.while_loop(
        lambda s: (s.least > 1e-16) & (s.stalls < 3) & (s.steps < _MAX_STEPS), step, begin
    )
    return end.best, end.least
