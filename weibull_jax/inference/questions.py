"""The questions that may be asked of a fit or a posterior.

A method answers them through a *marginal*: an object that holds its work on one target, with methods such as
`estimate` and `interval`. Successive questions about the same target share one marginal. A question with no
target, such as a prediction, goes to the marginal of None.
"""

from collections.abc import Callable, Sequence
from typing import Any

from weibull_jax.numerics.pytrees import Module, Real, static


class Question(Module):
    def put_to(self, marginal: Any) -> Any:
        """Call the method of the marginal that answers this kind of question."""
        raise NotImplementedError


class AskEstimate(Question):
    """A target's estimate under a loss. Without `risk`, its risk and standard error may be left out."""

    target: Any
    loss: Any
    risk: bool = static(default=True)

    def put_to(self, marginal: Any) -> Any:
        return marginal.estimate(self.loss, self.risk)


class AskInterval(Question):
    target: Any
    level: Real
    kind: str = static()

    def put_to(self, marginal: Any) -> Any:
        return marginal.interval(self.level, self.kind)


class AskProbability(Question):
    """The posterior probability that the target is at most `value`."""

    target: Any
    value: Real

    def put_to(self, marginal: Any) -> Any:
        return marginal.probability(self.value)


class AskPrediction(Question):
    """An interval for the `order`-th failure among so many new `units`.

    `condition` gives their covariates or mode. If there is an `age`, all are known to be working at it.
    """

    level: Real
    order: Real
    units: Real
    condition: Any
    age: Real = None

    def put_to(self, marginal: Any) -> Any:
        return marginal.prediction(self)


class AskTotal(Question):
    """Whether the posterior exists, and the log of its normalising constant."""

    def put_to(self, marginal: Any) -> Any:
        return marginal.total()


class AskMeans(Question):
    """Whether a Weibull's posterior exists, and its means of the intercept and the log shape."""

    def put_to(self, marginal: Any) -> Any:
        return marginal.means()


def answered(questions: Sequence[Question], marginal_of: Callable[[Any], Any]) -> list[Any]:
    """Put each question to the marginal of its target, which neighbours with the same target share."""
    answers: list[Any] = []
    target = marginal = None
    for question in questions:
        own = getattr(question, "target", None)
        if marginal is None or own is not target:
            target, marginal = own, marginal_of(own)
        answers.append(question.put_to(marginal))
    return answers
