"""The posterior by Markov chain Monte Carlo."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.decision.belief import Belief
from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval, overflow
from weibull_jax.inference.chains import run_chain
from weibull_jax.inference.diagnostics import effective_size, r_hat
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import CREDIBLE_KINDS, Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.inference.status import Cause, if_valued, when, worst
from weibull_jax.inference.surface import Surface
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of, whole
from weibull_jax.numerics.derivatives import derivative
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream

MAX_DRAWS = 10_000_000


class Gibbs(Method):
    """An exact inverse gamma draw for theta where the prior allows, and Metropolis steps for the rest.

    `draws` counts kept draws over all chains, and `warmup` the tuning steps of each chain.
    `interval` is "equal-tailed" or "hpd".
    """

    draws: int = static(default=4096)
    warmup: int = static(default=256)
    chains: int = static(default=4)
    interval: str = static(default="equal-tailed")
    has_nodes = True

    def __post_init__(self) -> None:
        chains = whole(self.chains, "Gibbs's chains", 1, 1024)
        self._set(
            chains=chains,
            draws=whole(self.draws, "Gibbs's draws", 4 * chains, MAX_DRAWS),
            warmup=whole(self.warmup, "Gibbs's warmup", 0, MAX_DRAWS),
            interval=one_of(self.interval, "Gibbs's interval", CREDIBLE_KINDS),
        )

    def cost(self, rows: int, answers: int, cuts: int) -> float:
        return (self.draws + self.chains * self.warmup) * (0.2 + 0.006 * rows) + 0.05 * self.draws * (
            answers + 4 * cuts
        )

    def footprint(self, rows: int, intervals: int) -> int:
        return 4 * self.chains * (rows + self.warmup) + 12 * self.draws

    def posterior(self, prepared: Evidence, prior: Prior, stream: Stream | None) -> Posterior:
        if stream is None:
            raise InputError("Gibbs() draws random numbers: pass key=jax.random.key(0).")
        evidence, prior = _without_gradient((prepared, prior))
        cause, floor = propriety(evidence, prior)
        if isinstance(prior, FunctionPrior):  # a chain would wander an improper posterior without complaint
            cause = Quadrature(1e-3).posterior(evidence, prior, None).cause
        surface, length = Surface(evidence, prior), -(-self.draws // self.chains)
        floor += jnp.zeros_like(evidence.sample.centre)
        points = jax.vmap(lambda i: run_chain(surface, floor, stream.child(i), self.warmup, length))(
            jnp.arange(self.chains)
        )
        points = points._with(centre=evidence.sample.centre)
        watched = jnp.stack([points.level] if evidence.known_shape else [points.level, points.log_shape])
        worst_r_hat, least_size = jax.vmap(r_hat)(watched).max(), jax.vmap(effective_size)(watched).min()
        cause = worst(cause, when(~((worst_r_hat < 1.05) & (least_size >= 100)), Cause.POOR_MIXING))
        return SampledPosterior(cause, self, points, worst_r_hat, least_size)


class SampledPosterior(Posterior):
    """`r_hat` and `ess` are the worst split R-hat and effective sample size over the two parameters."""

    points: Parameters
    r_hat: Real
    ess: Real

    @property
    def draws(self) -> dict[str, Real]:
        """The draws of shape, scale and theta, each with axes (chain, draw), as ArviZ takes them."""
        cause = jnp.asarray(self.cause)[..., None, None]
        points = self.points._with(centre=jnp.asarray(self.points.centre)[..., None, None])
        return {name: if_valued(cause, getattr(points, name)) for name in ("shape", "scale", "theta")}

    def _estimate(self, target: Target, loss: BaseLoss) -> Estimate:
        g = target.at(self.points)
        belief = DrawBelief(g)
        if isinstance(loss, QuantileLoss):
            value = jnp.quantile(g, loss.probability)
            risk = loss(value, g).mean()
        else:
            value, risk, _ = loss.decide(belief)
        error, carried = jax.lax.stop_gradient(_monte_carlo_error(loss, value, g, belief.spread))
        cause = worst(self.cause, overflow(target, belief.centre), when(carried, Cause.HEAVY_TAIL))
        return Estimate.of(cause, value, risk, error=error)

    def _interval(self, target: Target, level: Real, kind: str) -> Interval:
        g = jnp.sort(target.at(self.points).ravel())
        index = jnp.arange(g.size)
        if kind == "hpd":
            span = jnp.floor(level * g.size).astype(index.dtype)
            first = jnp.argmin(jnp.where(index + span < g.size, jnp.roll(g, -span) - g, jnp.inf))
            ends: tuple[Real, ...] = g[first], g[first + span]
        else:
            ends = tuple(
                g[jnp.round((0.5 + side * level) * (g.size - 1)).astype(index.dtype)] for side in (-0.5, 0.5)
            )
        return Interval.of(worst(self.cause, overflow(target, g[g.size // 2])), *ends)

    def __repr__(self) -> str:
        return self._describe("method", "r_hat", "ess")


class DrawBelief(Belief):
    def __init__(self, draws: Real) -> None:
        self.values = draws
        # Quartiles of a thinned set: steady under any tail, and cheap to sort.
        few = jnp.sort(jax.lax.stop_gradient(draws.ravel()[:: max(1, draws.size // 64)]))
        self.centre, spread = few[few.size // 2], 0.75 * (few[3 * few.size // 4] - few[few.size // 4])
        self.spread = jnp.where(
            spread > 0, spread, jax.lax.stop_gradient(jnp.abs(draws - self.centre).mean())
        )

    def expect(self, f: Callable[[Real], Real]) -> Real:
        return f(self.values).mean()

    def log_mgf(self, rate: Real) -> Real:
        exponents = rate * (self.values - self.centre)
        shift = jax.lax.stop_gradient(jnp.where(exponents.max() > 30.0, exponents.max(), 0.0))
        return shift + jnp.log1p(jnp.expm1(exponents - shift).mean())


def _monte_carlo_error(loss: BaseLoss, value: Real, g: Real, spread: Real) -> tuple[Real, Real]:
    """Return the estimate's standard error, from each draw's pull on it, and whether one draw dominates."""

    def pull(estimate: Real) -> Real:
        return derivative(lambda e: loss(e, g))(estimate + jnp.zeros_like(g))

    if loss.has_kink:
        # The slope's rise across the kink is taken over the nearest tenth of the draws on each side.
        share = (g < value).mean()
        band = 0.25 * jnp.minimum(share, 1 - share)
        low, high = jnp.quantile(g, jnp.stack([share - band, share + band]))
        stiffness = (pull(high).mean() - pull(low).mean()) / (high - low)
    else:
        stiffness = derivative(lambda e: pull(e).mean())(value)
    pulls = pull(value)
    pulls /= jnp.abs(stiffness)
    error = pulls.std() / jnp.sqrt(effective_size(pulls))
    carried = (pulls**2).max() > max(0.25, 60 / g.size) * (pulls**2).sum()
    return jnp.where(spread == 0, 0.0, error), carried & (spread > 0)


@jax.custom_jvp
def _without_gradient(inputs: Any) -> Any:
    return inputs


@_without_gradient.defjvp
def _refuse_gradient(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "Gibbs() cannot be differentiated in the data, the design or the prior: its accept-or-reject steps "
        "jump, so the gradient would be biased. Quadrature() computes the same posterior and can be."
    )
