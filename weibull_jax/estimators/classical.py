"""The classical rivals of the MLE: regression on ranks, minimum distances, spacings and moments.

Each gives a criterion of the parameters `p`, which `criterion.py` maximises. The constant factors in the
criteria do not move their optima. They make each curve about as much as a log-likelihood does, which the
search's tolerances assume. Where a family has a formula for the optimum, that is used instead.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.estimators.criterion import Classical, fitted_line, too_few
from weibull_jax.families.base import BaseFamily, LogLocationScale, Values
from weibull_jax.families.generic.point import FreeCoordinates
from weibull_jax.inference.method import Case, DataKind
from weibull_jax.model.ordered import Ordered
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.numerics.checks import by_precision, one_of
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, Field, times, with_gradient
from weibull_jax.numerics.elementary import expm1, log, log1p
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import current_lanes, using
from weibull_jax.runtime.stages import stage

Criterion = Callable[[Values], Real]


class RankRegression(Classical):
    """The least-squares line on probability paper, for complete, right-censored and inspected samples.

    Failure i is plotted at Bernard's median rank (r - 0.3) / (n + 0.4). Its rank r has Johnson's adjustment
    for earlier withdrawals, and at a tie failures come before withdrawals. Under inspections, the points are
    the life table's shares failed, at the inspections that found failures.

    Args:
        on: "x" minimises the errors in log time, and serves every family. "y" minimises those in the
            plotting position, and needs a family that is a line on its own paper.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.RankRegression(), target=wj.Shape())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        1.730
    """

    on: str = static(default="x")
    serves_censored = serves_inspections = True

    def __post_init__(self) -> None:
        self._set(on=one_of(self.on, "RankRegression's on", ("x", "y")))

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        super().check(space, prior, kind)
        if self.on == "y" and not space.has_paper:
            raise InputError(
                f'{space.family} is no line on any paper, so {self!r} cannot serve it. Use on="x".'
            )

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Codes, Point]:
        if isinstance(family, LogLocationScale):
            return _line(case.ordered, dict(known), family=family, on=self.on)
        return super().point(family, known, case, stream)

    def criterion(self, family: BaseFamily, sample: Ordered) -> Criterion:
        is_point, share = sample.points()
        spread = sample.log_t[-1] - sample.log_t[0]
        weights = is_point * 10 / jax.lax.stop_gradient(jnp.where(spread > 0, spread, 1.0)) ** 2
        return lambda p: -(weights * (family.log_time(log(-log1p(-share)), p) - sample.log_t) ** 2).sum()


@stage
def _line(
    sample: Ordered, known: dict[str, Real], *, family: LogLocationScale, on: str
) -> tuple[Codes, Point]:
    p = fitted_line(family, known, sample, on)
    cause = worst(
        too_few(sample, len(p) - len(known)),
        cause_if(~(jnp.asarray(family.line(p)[1]) > 0), Cause.NO_SOLUTION),
    )
    return cause, family.at(p)


class LeastSquares(Classical):
    """Minimises the sum of (F(t) - r / (n + 1))^2 over the failures, where r is each one's rank.

    In a right-censored sample the ranks have Johnson's adjustment. Under inspections it fits the life table's
    shares failed, at the inspections that found failures.

    Args:
        weighted: Whether to weigh each term by 1 / (r (n - r + 1)), the inverse of its variance.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.LeastSquares(), target=wj.Shape())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        1.559
    """

    weighted: bool = static(default=False)
    serves_censored = serves_inspections = has_local_optima = True

    def __post_init__(self) -> None:
        if not isinstance(self.weighted, bool):
            raise InputError(f"LeastSquares's weighted must be True or False, not {self.weighted!r}.")

    def criterion(self, family: BaseFamily, sample: Ordered) -> Criterion:
        is_point, share = sample.points(offset=0.0)
        weights = 1 / (share * (1 - share)) if self.weighted else 3 / (is_point * share).max() ** 2
        return _distance(family, sample, share, is_point * weights)


class CramerVonMises(Classical):
    """Minimises the sum of (F(t) - (2 r - 1) / (2 n))^2 in a complete sample, where r is each failure's rank.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.CramerVonMises(), target=wj.Shape())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        2.022
    """

    has_local_optima = True

    def criterion(self, family: BaseFamily, sample: Ordered) -> Criterion:
        return _distance(family, sample, 1 - (sample.at_risk - 0.5) / sample.units, 6 * sample.failed)


def _distance(family: BaseFamily, sample: Ordered, share: Real, weights: Real) -> Criterion:
    """Return minus the weighted sum of (F(t) - share)^2."""
    return lambda p: -(weights * (jnp.exp(family.log_survival(sample.log_t, p)) - (1 - share)) ** 2).sum()


class AndersonDarling(Classical):
    """Maximises the sum of (2 r - 1) log F(t) + (2 (n - r) + 1) log S(t) in a complete sample.

    That minimises the Anderson-Darling statistic. r is each failure's rank.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.AndersonDarling(), target=wj.Shape())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        2.011
    """

    def criterion(self, family: BaseFamily, sample: Ordered) -> Criterion:
        later = (2 * sample.at_risk - 1) / sample.units

        def criterion(p: Values) -> Real:
            log_survival = family.log_survival(sample.log_t, p)
            return (sample.failed * ((2 - later) * log(-expm1(log_survival)) + later * log_survival)).sum()

        return criterion


class MaximumSpacing(Classical):
    """Maximises the product of the spacings F(t') - F(t) between successive failures, from 0 to infinity.

    At a tie the density stands for the spacing. Each withdrawn unit adds its survival as a factor.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.MaximumSpacing(), target=wj.Shape())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        1.531
    """

    serves_censored = True

    def criterion(self, family: BaseFamily, sample: Ordered) -> Criterion:
        log_t, failed = sample.log_t, sample.failed > 0
        latest = jax.lax.cummax(jnp.where(failed, jnp.arange(log_t.size, dtype=jnp.int32), -1))
        previous = jnp.append(jnp.int32(-1), latest[:-1])
        is_first, before = previous < 0, log_t[jnp.maximum(previous, 0)]
        # A spacing this narrow would be lost to rounding, and is the density times a constant.
        is_tied = failed & ~is_first & (log_t - before <= by_precision(1e-8, 1e-3) * (log_t[-1] - log_t[0]))
        is_spaced = failed & ~is_tied
        survivors = sample.withdrawn + (jnp.arange(log_t.size) == latest[-1])

        def criterion(p: Values) -> Real:
            late, early = (
                family.log_survival(log_t, p),
                jnp.where(is_first, 0.0, family.log_survival(before, p)),
            )
            spacing = early + log(-expm1(jnp.where(is_spaced, late - early, -1.0)))
            terms = jnp.where(is_spaced, spacing, jnp.where(is_tied, family.log_density(log_t, p), 0.0))
            return (terms + survivors * late).sum()

        return criterion


class _Matching(Classical):
    """An estimator that equates summaries of the distribution with the sample's, one for each free parameter.

    The equations are solved by maximising minus the sum of their squared gaps.
    """

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Codes, Point]:
        if type(self).__name__ in family.matches and not known:
            return _by_formula(case.ordered, method=self, family=family)
        return super().point(family, known, case, stream)

    def of_sample(self, times: Real, sample: Ordered, order: int) -> Real:
        """Return the sample's raw moment of this order, or what stands for one."""
        raise NotImplementedError

    def of_family(self, family: BaseFamily, p: Values, order: int) -> Real:
        """Return the log of the same, in the units of time."""
        raise NotImplementedError

    def summaries(self, logs: list[Real]) -> list[Real]:
        """Return measures of size, spread and shape that hardly depend on one another."""
        raise NotImplementedError

    def _gaps(self, sample: Ordered, transform: FreeCoordinates) -> Field:
        orders, unit = range(1, len(transform.names) + 1), sample.log_t[-1]
        times = jnp.exp(sample.log_t - unit)
        seen = self.summaries([log(self.of_sample(times, sample, order)) for order in orders])
        seen[0] += unit

        def gaps(x: Coordinates) -> Real:
            point = transform.point(x)
            own = self.summaries([self.of_family(point.family, point.values, order) for order in orders])
            return 10 * (jnp.stack(own) - jnp.stack(seen))

        return gaps

    def maximand(self, sample: Ordered, transform: FreeCoordinates) -> Field:
        return lambda x: -0.5 * (self._gaps(sample, transform)(x) ** 2).sum()

    def derivatives(self, sample: Ordered, transform: FreeCoordinates, x: Coordinates) -> Derivatives:
        """Use the Gauss-Newton Hessian, with which the search is Newton's method for the equations."""
        gaps, slopes = with_gradient(self._gaps(sample, transform), x)
        return Derivatives(-0.5 * times(gaps, gaps), -times(slopes, gaps), -times(slopes[:, None], slopes))

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        super().check(space, prior, kind)
        if len(space.free) > 4:
            raise InputError(f"{self!r} serves up to four free parameters. Use MaximumSpacing() or MLE().")

    def start(self, family: BaseFamily, transform: FreeCoordinates, x: Coordinates) -> Coordinates:
        """Start from a lighter tail if the line through the sample has infinite moments."""
        if not isinstance(family, LogLocationScale):
            return x
        p, order = transform.point(x).values, len(transform.names)
        steeper = family.of_line(family.line(p)[0], jnp.asarray(order + 1.0))
        lighter = transform.locate(steeper, x)
        exist = jnp.isfinite(self.of_family(family, p, 1) + self.of_family(family, p, order))
        return jnp.where(exist, x, lighter)

    def accepts(self, value: Real) -> Mask:
        return value > -by_precision(1e-7, 1e-4)


class Moments(_Matching):
    """Matches the mean and the variance (with divisor n) of a complete sample, and higher moments if need be.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.Moments(), target=wj.MeanLife())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        34.000
    """

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Codes, Point]:
        lanes = current_lanes()
        if lanes is None or not lanes.single_precision:
            return super().point(family, known, case, stream)
        # A narrow distribution's variance is a difference that single precision cannot hold.
        wide = jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, case.ordered)
        with using(lanes._replace(single_precision=False)):
            return super().point(family, known, case._replace(ordered=wide), stream)

    def of_sample(self, times: Real, sample: Ordered, order: int) -> Real:
        return (sample.failed * times**order).sum() / sample.units

    def of_family(self, family: BaseFamily, p: Values, order: int) -> Real:
        return family.log_moment(p, order)

    def summaries(self, logs: list[Real]) -> list[Real]:
        excess = [expm1(each - order * logs[0]) for order, each in enumerate(logs[1:], 2)]
        central = excess[:1] + [third - 3 * excess[0] for third in excess[1:2]]
        central += [fourth - 4 * excess[1] + 6 * excess[0] for fourth in excess[2:]]
        shapes = [jnp.arcsinh(each / central[0] ** (order / 2)) for order, each in enumerate(central[1:], 3)]
        return [logs[0], *(0.5 * log(each) for each in central[:1]), *shapes]


class LMoments(_Matching):
    """Matches the unbiased L-moments of a complete sample: the mean, half the mean difference, and so on.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.LMoments(), target=wj.Shape())
        >>> print(f"{fit.frame.estimate[0]:.3f}")
        1.754
    """

    def of_sample(self, times: Real, sample: Ordered, order: int) -> Real:
        """Estimate the mean of the least of `order` lifetimes. L-moments are linear in such means."""
        chance = sample.failed * order / sample.units
        for j in range(1, order):
            chance *= (sample.at_risk - j) / (sample.units - j)
        return (chance * times).sum()

    def of_family(self, family: BaseFamily, p: Values, order: int) -> Real:
        return family.log_mean_of_least(p, order)

    def summaries(self, logs: list[Real]) -> list[Real]:
        falls = [-expm1(each - logs[0]) for each in logs[1:]]
        return [logs[0], *(log(each) for each in falls[:1]), *(each / falls[0] for each in falls[1:])]


@stage
def _by_formula(sample: Ordered, *, method: _Matching, family: BaseFamily) -> tuple[Codes, Point]:
    p = family.matches[type(method).__name__](sample)
    is_valid = jnp.stack([family.allows(name, value) for name, value in p.items()]).all()
    return worst(method.refusal(sample, len(p)), cause_if(~is_valid, Cause.NO_SOLUTION)), family.at(p)
