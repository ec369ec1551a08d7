"""What every method and every posterior offers."""

from functools import partial
from typing import Any, ClassVar

import jax

from weibull_jax.decision.losses import BaseLoss, SquaredError
from weibull_jax.decision.user_loss import as_loss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.status import Outcome
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import Target, as_target
from weibull_jax.numerics.checks import one_of, real, single_numbers
from weibull_jax.numerics.node import Real, Term, static
from weibull_jax.numerics.streams import Stream

CREDIBLE_KINDS = ("equal-tailed", "hpd")


class Method(Term):
    """A way from data to estimates."""

    _labelled_by_keyword = True
    is_bayesian: ClassVar[bool] = True
    is_expansion: ClassVar[bool] = False  # built from derivatives at one point: no kinks, no intervals
    has_nodes: ClassVar[bool] = False  # holds many nodes or draws, so it runs in smaller batches

    def prepare(self, evidence: Evidence) -> Any:
        """Do the work that all priors share."""
        return evidence

    def posterior(self, prepared: Any, prior: Any, stream: Stream | None) -> Any:
        raise NotImplementedError

    def shortcut(self, prior: Prior, loss: BaseLoss, known_shape: bool) -> "Method | None":
        """Return a cheaper method for point estimates, whose answer stands whenever it says "ok"."""
        return None

    def footprint(self, rows: int, intervals: int) -> int:
        """Return roughly how many numbers one posterior holds at once, to size batches."""
        return 4 * rows

    def cost(self, rows: int, answers: int, cuts: int) -> float:
        """Return roughly the microseconds for one posterior, its point estimates and its interval ends."""
        return 0.1 * answers + cuts * (20 + 3 * rows)

    def check_prior(self, prior: Prior, known_shape: bool, has_intervals: bool) -> None:
        prior.check(known_shape)

    def check_loss(self, loss: BaseLoss) -> None:
        if self.is_expansion and loss.has_kink:
            raise InputError(
                f"{self!r} cannot serve {loss!r}: the loss has a kink at estimate = truth, where an "
                "expansion sees no curvature. Use Quadrature() or Gibbs()."
            )


class Posterior(Outcome):
    """A posterior, ready for any target and loss. `status` says whether it exists."""

    method: Method = static()

    def estimate(self, target: Any, loss: Any = SquaredError()) -> Estimate:  # noqa: B008
        """Return the value that minimises the posterior expected loss, and that risk."""
        target, loss = as_target(target), as_loss(loss)
        self.method.check_loss(loss)
        return ask(self, "_estimate", *single_numbers((target, loss)))

    def interval(self, target: Any, level: Real = 0.95, kind: str | None = None) -> Interval:
        """Return a credible interval: "equal-tailed", or "hpd", the shortest."""
        if self.method.is_expansion:
            raise InputError(f"{self.method!r} gives moments, not intervals. Use Quadrature() or Gibbs().")
        kind = one_of(kind or getattr(self.method, "interval", None), "kind", CREDIBLE_KINDS)
        return ask(
            self,
            "_interval",
            *single_numbers((as_target(target), real(level, "level", "probability"))),
            kind=kind,
        )

    def _estimate(self, target: Target, loss: BaseLoss) -> Estimate:
        raise NotImplementedError

    def _interval(self, target: Target, level: Real, kind: str) -> Interval:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._describe("method")


@partial(jax.jit, static_argnums=1, static_argnames="kind")
def ask(outcome: Outcome, question: str, *arguments: Any, kind: str | None = None) -> Any:
    """Call a method of a fit or a posterior, compiled. A batch that `vmap` made answers one by one."""

    def answer(one: Outcome) -> Any:
        return getattr(one, question)(*arguments, *([kind] if kind else []))

    for _ in range(outcome.cause.ndim):
        answer = jax.vmap(answer)
    return answer(outcome)
