"""Quantiles and shortest intervals of a target, from its distribution function.

Each rule supplies that function for the target's *link* z, which is usually its logarithm. The searches here
work in *normal scores*, roughly the standard normal quantiles of the probabilities. A posterior is often
nearly normal in z, so its scores are nearly linear in z, and few steps are needed.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.numerics.roots import bisect, find_root
from weibull_jax.runtime.stages import may_be_differentiated

_MOST_TURNS = 60


class TargetDistribution:
    """The posterior of one target, on the scale of its link. Each rule supplies the first three methods.

    `centre` and `spread` are rough. A `spread` of 0 is a certain value, such as the shape when it is known.
    """

    target: Target
    centre: Real
    spread: Real

    def probability(self, z: Real) -> Real:
        """Return P(link < z)."""
        raise NotImplementedError

    def checked_probability(self, z: Real) -> tuple[Real, Real]:
        """Return P(link < z), and an estimate of its error."""
        raise NotImplementedError

    def split(self, z: Real) -> tuple[WeightGrid, Point, Real]:
        """Return a grid, its points, and the share of each node's weight that has link < z."""
        raise NotImplementedError

    @property
    def certain(self) -> Mask:
        return self.spread == 0

    def quantile(self, probability: Real) -> Real:
        """Return the link below which this share of the posterior lies; NaN if the search fails."""
        goal = _normal_score(probability)
        centre, spread = jax.lax.stop_gradient((self.centre, self.spread))
        start = centre + spread * jax.lax.stop_gradient(goal)

        def excess(x: Real) -> Real:
            return jnp.where(self.certain, x, _normal_score(self.probability(start + spread * x)) - goal)

        x, found = find_root(
            jax.jit(excess),
            tolerance=by_precision(3e-7, 1e-3),
            unit_slope=True,
            has_derivatives=may_be_differentiated(),
        )
        return jnp.where(self.certain, self.centre, jnp.where(found, start + spread * x, jnp.nan))

    def error(self, z: Real) -> Real:
        """Estimate the relative error that the rule leaves in a quantile found at z."""
        probability, error = self.checked_probability(z)
        tail = jnp.maximum(jnp.minimum(probability, 1 - probability), 1e-4)
        size = jnp.where(self.target.may_be_zero, jnp.abs(z) + self.spread, 1.0)
        error *= jnp.maximum(self.spread, jnp.abs(z - self.centre)) / (2 * tail * size)
        return jax.lax.stop_gradient(jnp.where(self.certain | jnp.isinf(z), 0.0, error))

    def shortest(self, level: Real) -> Real:
        """Return the ends at which the target's density is equal, or the interval at the end of its range."""

        def imbalance(z: Real) -> Real:
            below, log_density = self._at_ends(z)
            return jnp.stack([below[1] - below[0] - level, log_density[1] - log_density[0]])

        def solve(linear: Callable[[Real], Real], y: Real) -> Real:
            (a, b), (c, d) = jax.jacfwd(linear)(y)
            return jnp.stack([d * y[0] - b * y[1], a * y[1] - c * y[0]]) / jnp.where(
                is_balanced, a * d - b * c, jnp.inf
            )

        end = self._balance(level)
        found, is_balanced = end.z, end.done & (jnp.abs(end.x) < _furthest()) & ~self.certain
        if may_be_differentiated():
            found = jax.lax.custom_root(imbalance, found, lambda _, start: start, solve)
            # Against the end of the range, the other end is a plain quantile.
            below, slopes = jax.vmap(partial(with_slope, self.probability))(end.z)
            shift = (
                below - (1 - level) * jax.nn.sigmoid(end.x) - level * np.array([0.0, 1.0])
            ) / jax.lax.stop_gradient(jnp.where(slopes > 0, slopes, jnp.inf))
            found -= jnp.where(is_balanced, 0.0, shift - jax.lax.stop_gradient(shift))
        # A density that never turns down puts the interval against the end of the range.
        side = np.array([-1.0, 1.0])
        gap = jnp.abs(self.target.from_link(found) - jnp.array(self.target.range))
        width = jnp.abs(jnp.diff(self.target.from_link(found)))
        found = jnp.where(~is_balanced & (side * end.x > 0) & (gap < 1e-3 * width), side * jnp.inf, found)
        return jnp.where(self.certain, self.centre, jnp.where(end.done, found, jnp.nan))

    def _at_ends(self, z: Real) -> tuple[Real, Real]:
        """Return the probability below each link, and the log of the target's own density there."""
        below, density = jax.vmap(partial(with_slope, self.probability))(z)
        return below, jnp.log(density) - self.target.log_link_slope(z)

    def _balance(self, level: Real) -> "_Ends":
        """Move both ends at once, since each look at the distribution function costs much.

        In normal scores s, the link and the log density less the normal's are nearly straight lines. Each
        turn draws those lines through both ends, and finds the shortest interval that they imply.
        """
        level, centre, spread = jax.lax.stop_gradient((level, self.centre, self.spread))
        close = by_precision(2e-6, 3e-3)

        def scores(x: Real) -> Real:
            tails = (1 - level) * jax.nn.sigmoid(x * floats([1.0, -1.0]))
            return _normal_score(tails) * floats([1.0, -1.0])

        @jax.jit  # `vmap` goes over a loop's body several times, but over this only once
        def look(z: Real) -> tuple[Real, Real]:
            return jax.lax.stop_gradient(self._at_ends(z))

        def turn(old: _Ends) -> _Ends:
            below, log_density = look(old.z)
            s, rate = with_slope(_normal_score, below)
            rate *= jnp.exp(log_density + jax.lax.stop_gradient(self.target.log_link_slope(old.z)))
            bend = log_density + 0.5 * s * s
            is_apart = jnp.abs(s - old.s) > 1e-5
            secants = jnp.where(
                old.has_looked,
                jnp.where(is_apart, (bend - old.bend) / (s - old.s), old.lean),
                jnp.diff(bend) / jnp.diff(s),
            )
            lean = jnp.clip(jnp.nan_to_num(secants), -30.0, 30.0)

            def is_too_low(x: Real) -> Mask:
                lower, upper = bend + lean * (scores(x) - s) - 0.5 * scores(x) ** 2
                return lower < upper

            low, high = (jnp.clip(old.x + step, -_furthest(), _furthest()) for step in (-3.0, 3.0))
            ends = bisect(is_too_low, low, high, 30)
            x = jnp.where(ends[0] == low, low, ends[1])
            moves = scores(x) - s
            longest = jnp.maximum(2 * spread, jnp.abs(old.z - centre))
            z = old.z + jnp.clip(moves / rate, -longest, longest)
            # An end that is pressed against the range needs no more digits than its tiny tail has.
            is_pressed = (jnp.abs(x) == _furthest()) & (x * floats([-1.0, 1.0]) > 0) & (old.x == x)
            done = (jnp.abs(moves) < jnp.where(is_pressed, 0.5, close)).all()
            new = _Ends(z, x, old.z, s, bend, lean, jnp.asarray(True), done, old.turns)
            # Beyond the rule's nodes there is no density, so go back towards the last point that had some.
            is_lost = ~jnp.isfinite(bend / rate)
            lost = old._replace(z=jnp.where(is_lost, 0.5 * (old.z + old.last_z), old.z))
            return choose(is_lost.any(), lost, new)._replace(turns=old.turns + 1)

        zero = jnp.zeros_like(centre)
        pair = zero + floats([0.0, 0.0])
        first, no = centre + spread * scores(zero), jnp.asarray(False)
        begin = _Ends(first, zero, centre + pair, pair, pair, pair, no, self.certain, jnp.int32(0))
        return jax.lax.while_loop(lambda s: ~s.done & (s.turns < _MOST_TURNS) & (spread > 0), turn, begin)


class _Ends(NamedTuple):
    """The state of the search for a shortest interval. Each pair is for the lower and the upper end.

    Attributes:
        z: The links to try next.
        x: The logit of the lower tail's share of both tails.
        last_z: The links that were tried last. The next three describe those.
        s: Their normal scores.
        bend: The target's log density there, less that of a standard normal at `s`.
        lean: The slope of `bend` in `s`.
    """

    z: Real
    x: Real
    last_z: Real
    s: Real
    bend: Real
    lean: Real
    has_looked: Mask
    done: Mask
    turns: Whole


def _furthest() -> float:
    """Return the limit of `_Ends.x`, at which one tail is as good as empty."""
    return by_precision(15.0, 6.0)


def folded_mass(below: Mask, weights: Real) -> Real:
    """Return the share of the mass in rows whose link crosses a value twice, which one cut cannot serve."""
    meetings = ((below[:, 1:] != below[:, :-1]) & (weights[:, 1:] > 1e-12 * weights.max())).sum(-1)
    return (weights.sum(-1) * (meetings > 1)).sum() / weights.sum()


def _normal_score(probability: Real) -> Real:
    """Return roughly the normal quantile (Polya, 1949), so that the search is nearly linear."""
    edge = by_precision(1e-15, 1e-6)
    d = 2 * jnp.clip(probability, edge, 1 - edge) - 1
    square = jnp.maximum(d * d, edge)
    return d * jnp.sqrt(-0.5 * math.pi * jnp.log1p(-square) / square)
