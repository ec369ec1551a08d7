"""The posterior by Markov chain Monte Carlo: the checks of the chains, and the answers from their draws.

The likelihood runs the chains, since the best sampler depends on the family. They pass if split R-hat and the
effective sample size are good enough, as in Vehtari and others (Bayesian Analysis 16, 2021) but without
ranks. Where chains could all go astray together, their means must also agree with a rough quadrature. Each
estimate minimises the mean loss over the draws, and comes with its Monte Carlo error.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.decision.expectation import Expectation
from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.decision.search import deepest_well
from weibull_jax.decision.user_loss import Loss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval, Probability, named_draws, overflow
from weibull_jax.inference.likelihood import Chains, Likelihood
from weibull_jax.inference.method import CREDIBLE_KINDS, MAX_DRAWS, Method, Posterior
from weibull_jax.inference.prediction import predicted
from weibull_jax.inference.quadrature.checked import Means
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.inference.questions import AskMeans, AskPrediction, Question, answered
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of, whole
from weibull_jax.numerics.derivatives import derivative, without_gradient
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, where_needed
from weibull_jax.runtime.stages import stage

_GROUPS = 8  # of draws, whose own estimates show the error under a loss that jumps
_NO_GRADIENT = (
    "Gibbs() cannot be differentiated in the data, the design or the prior: its accept-or-reject steps "
    "jump, so the gradient would be biased. Quadrature() computes the same posterior and can be."
)


class Gibbs(Method):
    """The posterior by Markov chains that tune themselves. It needs a `key`, and serves any family.

    A Weibull gets Metropolis steps, with an exact draw of theta where the prior allows. Other families get
    proposals from a fitted t or, where that fits poorly, Hamiltonian ones. Chains that mix poorly are
    "unreliable".

    Args:
        draws: The draws to keep, over all chains.
        warmup: The tuning steps of each chain.
        chains: The number of chains.
        interval: The kind of credible interval: "equal-tailed", or "hpd", the shortest.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> posterior = wj.posterior(data, wj.Reference(), wj.Gibbs(), key=jax.random.key(0))
        >>> print(f"{posterior.estimate(wj.Survival(20.0)).value:.1f}")
        0.7
    """

    draws: int = static(default=4096)
    warmup: int = static(default=256)
    chains: int = static(default=4)
    interval: str = static(default="equal-tailed")

    def __post_init__(self) -> None:
        chains = whole(self.chains, "Gibbs's chains", 1, 1024)
        self._set(
            chains=chains,
            draws=whole(self.draws, "Gibbs's draws", 4 * chains, MAX_DRAWS),
            warmup=whole(self.warmup, "Gibbs's warmup", 0, MAX_DRAWS),
            interval=one_of(self.interval, "Gibbs's interval", CREDIBLE_KINDS),
        )

    def nodes(self) -> int:
        return self.draws + self.chains * self.warmup

    def cost(self, rows: float, answers: int) -> float:
        return self.nodes() * (0.1 + 0.002 * rows + 0.02 * answers)

    def posterior(self, prepared: Likelihood, prior: Prior, stream: Stream | None) -> Posterior:
        if stream is None:
            raise InputError("Gibbs() draws random numbers: pass key=jax.random.key(0).")
        if is_abstract(prepared, prior):
            prepared, prior = without_gradient((prepared, prior), _NO_GRADIENT)
        exact = None
        if prepared.chains_may_stray(prior):
            (exact,) = Quadrature(1e-3).answers(prepared, prior, None, [AskMeans()])
        chains = prepared.chains(prior, stream, self.chains, self.warmup, -(-self.draws // self.chains))
        cause, worst_r_hat, ess = _diagnosed(chains._replace(points=None), exact)  # type: ignore[arg-type]
        return SampledPosterior(cause, prepared, self, chains.points, worst_r_hat, ess)

    def answers(
        self,
        prepared: Any,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> list[Any]:
        def compute(own: tuple[Likelihood, Stream], prior: Prior, questions: list[Question]) -> list[Any]:
            return self.posterior(own[0], prior, own[1])._answers(questions)

        count = len(questions)
        return where_needed(
            compute, (prepared, stream), prior, questions, [needed] * count, [None] * count, self.draws
        )


@stage
def _diagnosed(chains: Chains, exact: Means | None) -> tuple[Codes, Real, Real]:
    """Return the cause, and the worst R-hat and effective sample size."""
    cause, _, watched, missed = chains
    worst_r_hat, sizes = jax.vmap(r_hat)(watched).max(), jax.vmap(effective_size)(watched)
    is_mixed = (worst_r_hat < 1.05) & (sizes.min() >= 100) & ~jnp.asarray(missed)
    if exact is not None:
        misses = jnp.abs(watched.mean((1, 2)) - exact.means[: len(watched)]) / watched.std((1, 2))
        cause, is_mixed = exact.cause, is_mixed & ~(misses > 0.01 + 5 / jnp.sqrt(sizes)).any()
    return worst(cause, cause_if(~is_mixed, Cause.POOR_MIXING)), worst_r_hat, sizes.min()


def _halves(draws: Real) -> tuple[Real, Real, Real]:
    """Split each chain in two. Return the halves, centred, and the within and total variances."""
    length = draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(-1, length)
    means = halves.mean(1, keepdims=True)
    within = ((halves - means) ** 2).mean() * length / (length - 1)
    return halves - means, within, within * (length - 1) / length + means.var(ddof=1)


def r_hat(draws: Real) -> Real:
    """Return split R-hat of draws with axes (chain, draw)."""
    _, within, total = _halves(draws)
    return jnp.sqrt(total / within)


def effective_size(draws: Real) -> Real:
    """Return the effective sample size, by Geyer's initial monotone sequence."""
    halves, within, total = _halves(draws)
    length = halves.shape[1]
    spectrum = jnp.fft.rfft(halves, 1 << (2 * length - 1).bit_length())
    covariance = jnp.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(0))[: length // 2 * 2] / length
    correlation = (1 - (within - covariance) / total).at[0].set(1.0)
    pairs = jax.lax.cummin(correlation.reshape(-1, 2).sum(1))
    time = jnp.maximum(2 * jnp.maximum(pairs, 0.0).sum() - 1, 1 / jnp.log10(halves.size))
    return halves.size / time


class SampledPosterior(Posterior):
    """`r_hat` and `ess` are the worst split R-hat and effective sample size over the free parameters."""

    points: Point
    r_hat: Real
    ess: Real

    @property
    def draws(self) -> dict[str, Real]:
        """The draws of each parameter, by name, with axes (chain, draw), as ArviZ takes them."""
        return named_draws(jnp.asarray(self.cause)[..., None, None], self.points)

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _TargetDraws(self, target))

    def _sample(self, stream: Stream, count: int) -> dict[str, Real]:
        """The kept draws in random order, repeated if more are asked for."""
        order = jnp.resize(jax.random.permutation(stream.key(), self.points.zeros.size), (count,))
        return {name: draws.ravel()[order] for name, draws in self.draws.items()}

    def __repr__(self) -> str:
        return self._describe("method", "r_hat", "ess")


class _TargetDraws:
    """Answers the questions about one target, from its value at each draw."""

    def __init__(self, posterior: SampledPosterior, target: Target | None) -> None:
        self.posterior = posterior
        if target is not None:
            self.cause, self.draws = _target_draws(posterior.cause, posterior.points, target=target)

    def estimate(self, loss: BaseLoss, risk: bool) -> Estimate:
        return _decide(self.cause, self.draws, loss=loss, risk=risk)

    def interval(self, level: Real, kind: str) -> Interval:
        return _interval(self.cause, self.draws, level=level, kind=kind)

    def probability(self, value: Real) -> Probability:
        return _probability(self.cause, self.draws, value=value)

    def prediction(self, question: AskPrediction) -> Interval:
        return _prediction(self.posterior.cause, self.posterior.points, question=question)


@stage
def _target_draws(cause: Codes, points: Point, *, target: Target) -> tuple[Codes, Real]:
    draws = target.at(points)
    return worst(cause, overflow(target, DrawExpectation(draws).centre)), draws


@stage
def _decide(cause: Codes, g: Real, *, loss: BaseLoss, risk: bool) -> Estimate:
    """Return the estimate under a loss, from the target's draws `g`."""
    expectation = DrawExpectation(g)
    if isinstance(loss, Loss) and (loss.roughness.jump or not loss.roughness.convex):
        value, error = _search(loss, expectation)
        return Estimate.of(cause, value, loss(value, g).mean(), error=error).trimmed(risk)
    if isinstance(loss, QuantileLoss):
        value = jnp.quantile(g, loss.probability)
        lowest = loss(value, g).mean()
    else:
        value, lowest, _ = loss.bayes_estimate(expectation)
    error, carried = jax.lax.stop_gradient(_monte_carlo_error(loss, value, g, expectation.spread))
    return Estimate.of(worst(cause, cause_if(carried, Cause.HEAVY_TAIL)), value, lowest, error=error).trimmed(
        risk
    )


def _search(loss: Loss, expectation: "DrawExpectation") -> tuple[Real, Real]:
    """Return the estimate of least mean loss, and its error from the same search in groups of the draws."""
    loss = without_gradient(
        loss, f"an estimate under {loss!r} by Gibbs() cannot be differentiated. Use Quadrature()."
    )

    def best(draws: Real) -> Real:
        return deepest_well(
            lambda e, _: loss(e, draws).mean(), loss, expectation.centre, expectation.spread
        ).estimates[1]

    draws = expectation.values.ravel()
    parts = (
        jax.lax.map(best, draws[: draws.size // _GROUPS * _GROUPS].reshape(_GROUPS, -1))
        if draws.size >= _GROUPS
        else draws
    )
    # At a jump the error falls only as the cube root of the number of draws.
    error = jnp.nanstd(parts, ddof=1) / _GROUPS ** (1 / 3 if loss.roughness.jump else 1 / 2)
    certain = expectation.spread == 0
    return jnp.where(certain, expectation.centre, best(draws)), jnp.where(certain, 0.0, error)


@stage
def _interval(cause: Codes, draws: Real, *, level: Real, kind: str) -> Interval:
    level = without_gradient(level, "Gibbs()'s intervals jump as the level moves. Use Quadrature().")
    g = jnp.sort(draws.ravel())
    index = jnp.arange(g.size)
    if kind == "hpd":
        span = jnp.floor(level * g.size).astype(index.dtype)
        first = jnp.argmin(jnp.where(index + span < g.size, jnp.roll(g, -span) - g, jnp.inf))
        return Interval.of(cause, g[first], g[first + span])
    places = (jnp.round((0.5 + side * level) * (g.size - 1)).astype(index.dtype) for side in (-0.5, 0.5))
    return Interval.of(cause, *(g[place] for place in places))


@stage
def _probability(cause: Codes, draws: Real, *, value: Real) -> Probability:
    value = without_gradient(value, "a share of draws has no gradient in the value. Use Quadrature().")
    below = (draws <= value).astype(draws.dtype)
    error = jnp.where(below.std() > 0, below.std() / jnp.sqrt(effective_size(below)), 1 / below.size)
    return Probability.of(cause, below.mean(), error=error)


@stage
def _prediction(cause: Codes, points: Point, *, question: AskPrediction) -> Interval:
    return Interval.of(cause, *predicted(question, points, points.zeros + 1, jnp.mean)[0])


class DrawExpectation(Expectation):
    """Expectations as means over draws."""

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


def _monte_carlo_error(loss: BaseLoss, value: Real, g: Real, spread: Real) -> tuple[Real, Mask]:
    """Return the estimate's standard error, and whether one draw dominates it.

    A draw's *pull* is the slope of its loss at the estimate, and the *stiffness* is the curvature of the mean
    loss. Their ratio is the draw's influence, as for any M-estimator.
    """

    def pull(estimate: Real) -> Real:
        return derivative(lambda e: loss(e, g))(estimate + jnp.zeros_like(g))

    if loss.roughness.corner:
        # A kink has no curvature, so take the mean slope's rise across a band of draws about the estimate.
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
