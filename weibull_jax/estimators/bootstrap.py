"""Percentile bootstrap intervals for an estimator that has none of its own.

`Bootstrap` only names the method and the number of resamples. `Analysis`, in `estimation.py`, draws those and
runs the method on each.
"""

from weibull_jax.errors import InputError
from weibull_jax.estimators.user import as_method
from weibull_jax.inference.answers import Interval
from weibull_jax.inference.bootstrap import percentile_interval
from weibull_jax.inference.method import DataKind, Method
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Codes
from weibull_jax.numerics.checks import whole
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.runtime.stages import stage


class Bootstrap(Method):
    """Another method's estimates, with percentile bootstrap intervals.

    Resamples come from that method's own fit or, if it gives none, from the MLE. A study repeats its plan.

    Args:
        method: A classical estimator, a `MinimumDistance`, or a user's function.
        resamples: The number to draw.

    Example:
        >>> method = wj.Bootstrap(wj.RankRegression(), resamples=200)
        >>> row = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=method, target=wj.Shape()).frame.iloc[0]
        >>> print(f"{row.estimate:.3f}", row.lower < row.estimate < row.upper)
        1.730 True
    """

    method: Method
    resamples: int = static(default=1000)
    is_bayesian = False

    def __post_init__(self) -> None:
        method = as_method(self.method)
        if method.is_bayesian or isinstance(method, Bootstrap):
            raise InputError(
                f"{method!r} has intervals of its own. To bootstrap a Bayes estimate all the same, write a "
                "function of data that calls wj.posterior."
            )
        self._set(method=method, resamples=whole(self.resamples, "Bootstrap's resamples", 20, 1_000_000))

    def __repr__(self) -> str:
        return f"Bootstrap({self.method!r}{f', resamples={self.resamples}' * (self.resamples != 1000)})"

    @property
    def needs(self) -> frozenset[str]:
        return self.method.needs | {"repetition", "likelihood"}

    @property
    def interval_kind(self) -> str:
        return "bootstrap-p"

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        self.method.check(space, prior, kind)

    def cost(self, rows: float, answers: int) -> float:
        return self.resamples * self.method.cost(rows, answers)


@stage
def interval_of(cause: Codes, values: Real, *, level: Real) -> Interval:
    return percentile_interval(cause, values, level, lambda value: value)
