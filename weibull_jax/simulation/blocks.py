"""Estimators arranged so that they share work and compiled code.

A block is one method with a stack of priors and stacks of losses. Members of a stack differ only
in their numbers, so a long list of hyperparameters compiles once.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import Method
from weibull_jax.inference.status import Cause
from weibull_jax.model.targets import Target
from weibull_jax.numerics.node import Node, Real, stack, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.batches import where_needed
from weibull_jax.simulation.estimator import Estimator

T = TypeVar("T")


class Answers(NamedTuple):
    """Arrays with axes (estimator, target, replication). What was not asked for is None."""

    value: Real
    cause: Real
    risk: Real
    lower: Real
    upper: Real
    interval_cause: Real


class Wanted(NamedTuple):
    risk: bool
    intervals: bool


class Stack(Node):
    """Pytrees of one structure, along a first axis."""

    members: Any
    size: int = static()

    @classmethod
    def of(cls, members: Sequence[Any]) -> "Stack":
        return cls(stack(members), len(members))

    def map(self, f: Callable[[Any], Any], in_turn: bool = False) -> Any:
        if self.size == 1:
            return jax.tree.map(lambda leaf: leaf[None], f(jax.tree.map(lambda leaf: leaf[0], self.members)))
        return jax.lax.map(f, self.members) if in_turn else jax.vmap(f)(self.members)


class Block(Node):
    method: Method = static()
    shortcut: Method | None = static()
    priors: Stack
    losses: list[Stack]

    @property
    def size(self) -> int:
        return self.priors.size * sum(losses.size for losses in self.losses)

    def footprint(self, method: Method, rows: int, intervals: int, targets: int) -> int:
        """Return the numbers that one replication holds, for one prior."""
        answers = targets * self.size // self.priors.size
        held = method.footprint(rows, intervals)
        return held * (4 + answers) // 5 if method.has_nodes else held

    def answer(
        self,
        prepared: Any,
        streams: Stream,
        valid: Real,
        targets: list[Stack],
        level: Real,
        wanted: Wanted,
        lanes: Callable[[Method], int],
    ) -> Answers:
        """Estimate every target, for a batch of prepared samples. `lanes` gives each method's batch size."""

        def run(method: Method, prior: Any, needed: Real, wanted: Wanted) -> Answers:
            def batch(inputs: tuple[Any, Stream]) -> Answers:
                posteriors = jax.vmap(lambda one, stream: method.posterior(one, prior, stream))(*inputs)
                return self._decide(posteriors, targets, level, wanted)

            if not method.has_nodes:
                return batch((prepared, streams))
            return where_needed(batch, (prepared, streams), needed, lanes(method))

        def for_prior(prior: Any) -> Answers:
            if self.shortcut is None:
                return run(self.method, prior, valid, wanted)
            quick = run(self.shortcut, prior, valid, wanted)
            doubtful = quick.cause != Cause.NONE.value
            if wanted.risk:
                doubtful |= jnp.isnan(quick.risk)
            full = run(self.method, prior, valid & doubtful.any((0, 1)), wanted)
            return jax.tree.map(lambda exact, rough: jnp.where(doubtful, exact, rough), full, quick)

        answers = self.priors.map(for_prior, in_turn=self.method.has_nodes)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), answers)

    def _decide(self, posteriors: Any, targets: list[Stack], level: Real, wanted: Wanted) -> Answers:
        """The replications are the innermost batch, so that they are the axis that vectorises."""

        def for_target(target: Target) -> Answers:
            def for_loss(loss: Any) -> tuple[Real, Real, Real]:
                estimate = jax.vmap(lambda posterior: posterior._estimate(target, loss))(posteriors)
                return estimate.value, estimate.cause, estimate.risk if wanted.risk else None

            value, cause, risk = join([losses.map(for_loss) for losses in self.losses])
            ends: tuple[Real, ...] = (None, None, None)
            if wanted.intervals and self.method.is_expansion:
                ends = jnp.nan, jnp.nan, 0
            elif wanted.intervals:
                kind = self.method.interval  # type: ignore[attr-defined]
                interval = jax.vmap(lambda posterior: posterior._interval(target, level, kind))(posteriors)
                ends = interval.lower, interval.upper, interval.cause
            return Answers(
                value, cause, risk, *jax.tree.map(lambda end: jnp.broadcast_to(end, value.shape), ends)
            )

        answers = join([some.map(for_target) for some in targets])
        return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), answers)


class Family(Node):
    """Blocks that assume the same about the shape, and so share the MLE."""

    assumed_shape: Real
    knows_true_shape: bool = static()
    blocks: list[Block]

    def evidence(self, sample: Any, true_shape: Real) -> Evidence:
        return Evidence.of(sample, true_shape if self.knows_true_shape else self.assumed_shape)


def join(parts: Sequence[T]) -> T:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def stacked(members: Sequence[Any]) -> tuple[list[Stack], list[int]]:
    """Stack members by structure. Also return the index of the member at each place in the stacks."""
    groups = grouped(range(len(members)), lambda i: jax.tree.structure(members[i]))
    return [Stack.of([members[i] for i in group]) for group in groups], sum(groups, [])


def arrange(estimators: Sequence[Estimator], wanted: Wanted) -> tuple[list[Family], list[int]]:
    """Return the families, and the index of the estimator behind each row of their answers."""

    def route(i: int) -> tuple[Method, Method | None]:
        rule = estimators[i]
        known = rule.known_shape is not None
        return rule.method, None if wanted.intervals else rule.method.shortcut(rule.prior, rule.loss, known)

    def layout(same_prior: list[int]) -> Hashable:
        losses = tuple(estimators[i].loss for i in same_prior)
        return jax.tree.structure(estimators[same_prior[0]].prior), losses

    families, order = [], []
    for family in grouped(range(len(estimators)), lambda i: repr(estimators[i].known_shape)):
        blocks = []
        for same_method in grouped(family, route):
            for table in grouped(grouped(same_method, lambda i: estimators[i].prior), layout):
                losses, places = stacked([estimators[i].loss for i in table[0]])
                priors = Stack.of([estimators[row[0]].prior for row in table])
                blocks.append(Block(*route(table[0][0]), priors, losses))
                order += [row[place] for row in table for place in places]
        first = estimators[family[0]]
        families.append(Family(first.assumed_shape, first.knows_true_shape, blocks))
    return families, order
