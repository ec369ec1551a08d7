"""Prepare questions for a method, and check its answers.

Each target is matched to the family's parameters. A loss that asks for `mle` is given the target's MLE. An
answer is `undefined` if it needs the user's log survival where that function returns only rounding error.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.questions import Question
from weibull_jax.model.point import Point
from weibull_jax.model.status import Codes, if_valued, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.gathering import per_sample
from weibull_jax.runtime.stages import light_stage, stage


def posed(likelihood: Likelihood, questions: Sequence[Question]) -> tuple[list[Question], list[Codes]]:
    """Return the questions as a method takes them and, for each, any cause that must join its answer."""
    space, targets, asked, causes = likelihood.space, {}, [], []
    for question in questions:
        cause = None
        if (given := getattr(question, "target", None)) is not None:
            if id(given) not in targets:  # questions share work only if their target is one object
                target = space.resolved(given)
                targets[id(given)] = target, likelihood.lost_digits(target)
            target, cause = targets[id(given)]
            question = question._with(target=target)
            if getattr(loss := getattr(question, "loss", None), "asks_mle", False):
                own, mle = target_mle(likelihood, target)
                question = question._with(loss=loss.given(per_sample(mle)))  # type: ignore[union-attr]
                cause = own if cause is None else worst(own, cause)
        asked.append(question)
        causes.append(cause)
    return asked, causes


def with_causes(answers: Sequence[Any], causes: Sequence[Codes]) -> list[Any]:
    """Add its cause to each answer. One that is None adds nothing."""
    return [each if c is None else with_cause(each, c) for each, c in zip(answers, causes, strict=True)]


def target_mle(likelihood: Likelihood, target: Target) -> tuple[Codes, Real]:
    """Return the likelihood's cause, and the target at its maximum."""
    return _at_maximum(likelihood.cause, likelihood.maximum, target=target)


@stage
def _at_maximum(cause: Codes, point: Point, *, target: Target) -> tuple[Codes, Real]:
    return cause, if_valued(cause, target.at(point))


@light_stage
def with_cause(answer: Any, cause: Codes) -> Any:
    """Return an answer with one more cause, and with no numbers if that leaves none."""
    cause = worst(answer.cause, cause)
    return jax.tree.map(lambda part: if_valued(cause, jnp.asarray(part, float)), answer)._with(cause=cause)
