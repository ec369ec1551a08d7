"""What may be asked of a fit or a posterior. Questions about one target share the work on it."""

from collections.abc import Callable, Sequence
from typing import Any

from weibull_jax.numerics.pytrees import Module, Real, static


class Question(Module):
    def put_to(self, marginal: Any) -> Any:
        """Return the answer of an object that serves this question's target."""
        raise NotImplementedError


class AskEstimate(Question):
    """Without `risk`, the estimate's risk and standard error may be left out."""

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
    target: Any
    value: Real

    def put_to(self, marginal: Any) -> Any:
        return marginal.probability(self.value)


class AskPrediction(Question):
    """For the `order`-th failure among so many units, under a `condition`, all working at an `age`."""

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
    """Whether the posterior exists, and its means of the intercept and the log shape."""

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
