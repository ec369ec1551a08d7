"""The exact posterior, by a Gauss-Kronrod rule fitted to it."""

import math

import jax
import jax.numpy as jnp

from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval, overflow
from weibull_jax.inference.cuts import Cutter
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.grid import GridBelief
from weibull_jax.inference.method import CREDIBLE_KINDS, Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.quantiles import Marginal
from weibull_jax.inference.rows import BULK, BULK_RIM, CORE, DEEP, DEEP_RIM, GAUSS_BULK, GAUSS_DEEP, RowMaker
from weibull_jax.inference.status import Cause, has_value, when, worst
from weibull_jax.inference.surface import Surface
from weibull_jax.inference.trapezoid import Trapezoid
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.checks import by_precision, is_traced, one_of, real
from weibull_jax.numerics.derivatives import derivative, with_derivatives_of
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.panels import kronrod_error, panel_nodes
from weibull_jax.numerics.roots import find_root
from weibull_jax.numerics.streams import Stream


class Quadrature(Method):
    """The exact posterior, to a relative `tolerance`. A larger tolerance uses fewer nodes.

    `interval` is "equal-tailed" or "hpd".
    """

    tolerance: float = static(default=1e-6)
    interval: str = static(default="equal-tailed")
    has_nodes = True

    def __post_init__(self) -> None:
        tolerance = self.tolerance
        if is_traced(tolerance) or not 1e-12 <= real(tolerance, "Quadrature's tolerance") <= 0.1:
            raise InputError(
                f"Quadrature's tolerance must be a plain number from 1e-12 to 0.1, not {tolerance!r}."
            )
        self._set(
            tolerance=float(tolerance),
            interval=one_of(self.interval, "Quadrature's interval", CREDIBLE_KINDS),
        )

    @property
    def refinements(self) -> int:
        return max(0, round(-2 * math.log10(self.tolerance)) - 6)

    @property
    def reachable(self) -> float:
        """The tolerance, or what the precision in use allows."""
        return max(self.tolerance, by_precision(0.0, 2e-3))

    def posterior(self, prepared: Evidence, prior: Prior, stream: Stream | None) -> "ExactPosterior":
        cause, floor = propriety(prepared, prior)
        maker = RowMaker.of(Surface(prepared, prior), self.refinements)
        if prepared.known_shape:
            edges, log_shapes, weights = None, prepared.maximum.log_shape[None], jnp.ones(1)
            rows = maker.rows(log_shapes)
            peak = jax.lax.stop_gradient(rows.log_marginal()[0])
        else:
            edges, peak, unbounded = maker.shape_edges(floor)
            log_shapes, weights = panel_nodes(edges)
            rows, cause = maker.rows(log_shapes), worst(cause, unbounded)
        grid = rows.grid(rows.edges, weights, peak)
        total = grid.weights.sum()
        cause = worst(
            cause,
            when(rows.open_ended.any(), Cause.IMPROPER),
            when(~((total > 0) & (total < jnp.inf)), Cause.NOT_CONVERGED),
        )
        # Searches stop at once on NaN, so a posterior that does not exist holds up no batch.
        return ExactPosterior(
            cause, self, Cutter(maker, edges, jnp.where(has_value(cause), peak, jnp.nan), grid)
        )

    def shortcut(self, prior: Prior, loss: BaseLoss, known_shape: bool) -> Method | None:
        if known_shape or loss.has_kink or isinstance(prior, FunctionPrior) or self.tolerance < 1e-7:
            return None
        return Trapezoid(self.tolerance)

    def cost(self, rows: int, answers: int, cuts: int) -> float:
        return 500 + 3 * rows + 150 * answers + cuts * (400 + 5 * rows)

    def footprint(self, rows: int, intervals: int) -> int:
        return 21 * (7 + self.refinements) * (min(rows, 2000) + 150 * (16 + intervals)) + 4 * rows


class ExactPosterior(Posterior):
    method: Quadrature = static()
    cutter: Cutter

    def _estimate(self, target: Target, loss: BaseLoss) -> Estimate:
        belief = self.cutter.grid.belief(target)
        cause = worst(self.cause, overflow(target, belief.centre))
        if loss.has_kink:
            values, risks, error = self._decide_at_kink(target, loss, belief)
        else:
            (values, risks, _), error = loss.decide(belief), 0.0
        size = belief.spread if isinstance(target, FunctionTarget) else 0.0
        subset, settled, rule_error = self._settle(values, size)
        risk_subset, risk_settled, risk_error = self._settle(risks, 0.0)
        value, risk = values[subset], risks[risk_subset]
        if not loss.has_kink:
            # A subset in which the tail overflows would put NaN in a gradient: differentiate just one.
            chosen = belief.subsets[jnp.where(settled & risk_settled, risk_subset, subset)]
            twin = loss.decide(GridBelief(belief.values, belief.weights, chosen[None], belief))
            value = with_derivatives_of(jax.lax.stop_gradient(value), twin.value[0])
            risk = with_derivatives_of(jax.lax.stop_gradient(risk), twin.risk[0])
        error = jnp.maximum(error, rule_error)
        tolerance = self.method.reachable
        cause = worst(cause, when(~settled, Cause.HEAVY_TAIL), when(~(error <= tolerance), Cause.COARSE_RULE))
        risk = jnp.where(settled & ~(risk_settled & (risk_error <= tolerance)), jnp.nan, risk)
        return Estimate.of(cause, value, risk, error=error * (jnp.abs(value) + size))

    def _interval(self, target: Target, level: Real, kind: str) -> Interval:
        marginal = Marginal(self.cutter, target)
        ends = marginal.shortest(level) if kind == "hpd" else marginal.equal_tails(level)
        error = jnp.where(jnp.isinf(ends), 0.0, jax.vmap(marginal.error)(ends)).max()
        cause = worst(
            self.cause,
            overflow(target, target.from_link(marginal.centre)),
            when(~(error <= self.method.reachable), Cause.COARSE_RULE),
        )
        return Interval.of(cause, *target.from_link(ends))

    def _settle(self, values: Real, size: Real) -> tuple[Real, Real, Real]:
        """Return the subset whose answer to use, whether the tail leaves that be, and its error."""

        def gap(one: int, other: int) -> Real:
            difference = jax.lax.stop_gradient(jnp.abs(values[one] - values[other]))
            return jnp.where(
                difference == 0, 0.0, difference / jax.lax.stop_gradient(jnp.abs(values[one]) + size)
            )

        deep, bulk = gap(DEEP, DEEP_RIM), gap(BULK, BULK_RIM)
        use_deep = deep <= jnp.fmin(self.method.reachable, bulk)
        settled = use_deep | (bulk <= self.method.reachable)
        fallback = jnp.where(gap(CORE, BULK_RIM) < 0.01, BULK_RIM, CORE)
        subset = jnp.where(use_deep, DEEP, jnp.where(settled, BULK, fallback))
        error = kronrod_error(jnp.where(use_deep, gap(DEEP, GAUSS_DEEP), gap(BULK, GAUSS_BULK)))
        return subset, settled, jnp.where(settled, error, jnp.fmin(bulk, 1.0))

    def _decide_at_kink(self, target: Target, loss: BaseLoss, belief: GridBelief) -> tuple[Real, Real, Real]:
        """Return the estimate and its risk on each subset, and any error that the subsets do not show."""
        cutter, marginal = self.cutter, Marginal(self.cutter, target)

        def cut_belief(z: Real) -> GridBelief:
            grid = cutter.cut_grid(target, z)
            return GridBelief(
                grid.spread_out(target.at(grid.points)), grid.weights.ravel(), grid.subsets, belief
            )

        def imbalance(z: Real) -> Real:
            """The expected slope of the loss, as a share of its expected size."""
            estimate, cut = target.from_link(z), cut_belief(z)

            def slope(g: Real) -> Real:
                return derivative(lambda e: loss(e, g))(estimate + jnp.zeros_like(g))

            return cut.expect(slope) / cut.expect(lambda g: jnp.abs(slope(g)))

        if isinstance(loss, QuantileLoss):
            z = marginal.quantile(loss.probability)
            values, error = jnp.full(belief.totals.shape, target.from_link(z)), marginal.error(z)
        else:
            x, found = find_root(
                lambda x: jnp.where(
                    marginal.certain, x, imbalance(marginal.centre + marginal.spread * x)[BULK]
                ),
                tolerance=by_precision(1e-8, 1e-3),
            )
            z = jnp.where(found, marginal.centre + marginal.spread * x, jnp.nan)
            drift = jnp.where(marginal.certain, 0.0, jax.lax.stop_gradient(imbalance(z)))
            values, error = target.from_link(z) - belief.spread * drift, cutter.folded_mass(target, z)
            values += jnp.zeros_like(belief.totals)
        return values, cut_belief(z).expect(lambda g: loss(target.from_link(z), g)), error
