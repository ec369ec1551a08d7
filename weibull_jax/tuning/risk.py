"""The simulated risk of an estimator, as a JAX scalar that `grad`, `hessian`, `vmap` and `jit` accept.

The three public functions share `_risk`. It says how to draw one replication, estimate from it and take the
loss, and `expectation.py` averages that. A *cell* is a design as a pytree of numbers.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.questions import AskEstimate, Question
from weibull_jax.model.priors import Independent
from weibull_jax.model.status import has_value, worst
from weibull_jax.model.targets import Target, as_target
from weibull_jax.numerics.checks import whole
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import MAX_REPLICATIONS, Cell, Design, as_design
from weibull_jax.simulation.estimator import Estimator, as_estimator, resolved_in_design
from weibull_jax.simulation.plans.inspections import Inspections
from weibull_jax.simulation.replication import Replication
from weibull_jax.tracing.inputs import single_numbers
from weibull_jax.tuning.existence import graded_failures
from weibull_jax.tuning.expectation import Loop, ReplicatedLoss, mean_loss
from weibull_jax.tuning.interval_loss import SMOOTHED_COVERAGE, IntervalLoss, as_judging_loss
from weibull_jax.tuning.truths import as_truths, drawn_cell

Judge = BaseLoss | IntervalLoss


class RiskDetails(Module):
    """What stands behind a risk. None of it carries a derivative.

    Attributes:
        mcse: The Monte Carlo standard error of the risk.
        used: The number of replications that the risk averages.
        failed: The number left out, because they gave no estimate or a loss of NaN.
        warned: The number used whose status is "tail-sensitive" or "unreliable".
        largest_share: The largest loss, as a share of the sum. If it stays large, the risk may be infinite.
        failures_move: Whether a derivative was taken, and is biased because replications gain or lose their
            estimate as the differentiated numbers move.

    Example:
        >>> mle, design = wj.Estimator(wj.MLE()), wj.Design(20, shape=2.0, scale=1.0)
        >>> options = {"key": jax.random.key(0), "replications": 1000, "has_aux": True}
        >>> _, details = wj.risk(mle, design, wj.Shape(), wj.SquaredError(), **options)
        >>> print(details.used, details.failed)
        1000 0
    """

    mcse: Real
    used: Whole
    failed: Whole
    warned: Whole
    largest_share: Real
    failures_move: Mask = False


def risk(
    estimator: Estimator,
    design: Design,
    target: Any,
    loss: Any,
    *,
    key: Any,
    replications: int,
    level: Real = None,
    has_aux: bool = False,
) -> Any:
    """Return the mean of `loss(estimate, truth)` over the replications that give an estimate.

    It works under `grad`, `hessian`, `vmap` and `jit`. Replication i is the sample `draw(design, key, i)`.
    The risk is NaN if all of them fail. If they gain or lose their estimate as the differentiated numbers
    move, other than through how many units fail, the gradient is biased: a CPU warns, and a GPU gives NaN.

    Args:
        estimator: The estimator to judge.
        design: The life test and the truth.
        target: What to estimate.
        loss: A loss or a JAX function. To judge the interval, "width", "coverage", or a function that asks
            by name for `lower` or `upper`, and for `estimate` and `truth` if it needs them.
        key: A JAX random key.
        replications: The number of samples.
        level: The interval's, 0.95 by default.
        has_aux: Whether to return `(risk, details)`, with `.mcse`, `.used`, `.failed` and `.warned`.

    Example:
        >>> mle, design = wj.Estimator(wj.MLE()), wj.Design(20, shape=2.0, scale=1.0)
        >>> options = {"key": jax.random.key(0), "replications": 1000}
        >>> print(f"{wj.risk(mle, design, wj.Shape(), wj.SquaredError(), **options):.3f}")
        0.187
    """
    result = _risk(
        _cell(estimator, design, target), None, *_shared(estimator, target, loss, level, key, replications)
    )
    return result if has_aux else result[0]


def bayes_risk(
    estimator: Estimator,
    design: Design,
    target: Any,
    loss: Any,
    *,
    truths: Independent,
    key: Any,
    replications: int,
    level: Real = None,
    has_aux: bool = False,
) -> Any:
    """Return the `risk` when each replication draws its own true parameters. The arguments are as there.

    Args:
        truths: A proper `Independent` prior. Its draws replace the design's parameters of the same names.

    Example:
        >>> mle, design = wj.Estimator(wj.MLE()), wj.Design(20, shape=2.0, scale=1.0)
        >>> options = {"key": jax.random.key(0), "replications": 1000}
        >>> options["truths"] = wj.Independent(scale=wj.Gamma(4, 4))
        >>> print(f"{wj.bayes_risk(mle, design, wj.Scale(), wj.SquaredError(), **options):.3f}")
        0.018
    """
    cell, truths = _cell(estimator, design, target), single_numbers(as_truths(truths, design.family))
    if truths.names == ("shape",):  # a theta or a rate that was given stays, and the scale follows the shape
        cell = cell._with(parameters=single_numbers(design.parameters_as_given()))
    result = _risk(cell, truths, *_shared(estimator, target, loss, level, key, replications))
    return result if has_aux else result[0]


def worst_risk(
    estimator: Estimator,
    designs: Sequence[Design],
    target: Any,
    loss: Any,
    *,
    key: Any,
    replications: int,
    level: Real = None,
    has_aux: bool = False,
) -> Any:
    """Return the greatest `risk` among several designs, on the same random numbers.

    The other arguments are as there.

    Args:
        designs: A list. Each of the details is then an array, with one element for each design.

    Example:
        >>> mle, designs = wj.Estimator(wj.MLE()), [wj.Design(20, shape, 1.0) for shape in (1.0, 2.0)]
        >>> options = {"key": jax.random.key(0), "replications": 1000}
        >>> print(f"{wj.worst_risk(mle, designs, wj.Shape(), wj.SquaredError(), **options):.3f}")
        0.187
    """
    if not isinstance(designs, Sequence) or not designs:
        raise InputError(f"designs must be a list with at least one design, not {designs!r}.")
    cells = [_cell(estimator, design, target) for design in designs]
    shared = _shared(estimator, target, loss, level, key, replications)
    alike = defaultdict(list)  # cells of one structure share a program
    for place, cell in enumerate(cells):
        alike[jax.tree.structure(cell), *map(jnp.shape, jax.tree.leaves(cell))].append(place)
    groups = [
        _risks(jax.tree.map(lambda *leaves: jnp.stack(leaves), *(cells[i] for i in places)), *shared)
        for places in alike.values()
    ]
    order = jnp.argsort(jnp.array([place for places in alike.values() for place in places]))
    risks, details = jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *groups)
    return (risks.max(), details) if has_aux else risks.max()


def _cell(estimator: Estimator, design: Design, target: Any) -> Cell:
    as_estimator(estimator).check(as_design(design), [as_target(target)])
    return single_numbers(design.cell())


def _shared(
    estimator: Estimator, target: Any, loss: Any, level: Real, key: Any, replications: int
) -> tuple[Any, ...]:
    count = whole(replications, "replications", 1, MAX_REPLICATIONS)
    loss = as_judging_loss(loss, level, estimator.method)
    return *single_numbers((estimator, as_target(target), loss)), Stream.from_key(key), count


@partial(jax.jit, static_argnums=5)
def _risks(
    cells: Cell, estimator: Estimator, target: Target, loss: Judge, root: Stream, count: int
) -> tuple[Real, RiskDetails]:
    return jax.lax.map(lambda cell: _risk(cell, None, estimator, target, loss, root, count), cells)


@partial(jax.jit, static_argnums=6)
def _risk(
    cell: Cell,
    truths: Independent | None,
    estimator: Estimator,
    target: Target,
    loss: Judge,
    root: Stream,
    count: int,
) -> tuple[Real, RiskDetails]:
    questions: list[Question] = [AskEstimate(target, estimator.loss, risk=False)]
    if isinstance(loss, IntervalLoss):
        questions = loss.questions(target, estimator)

    def replicate(index: Whole) -> ReplicatedLoss:
        own, log_density = drawn_cell(cell, truths, root.child(index))
        asks_mle = getattr(loss, "asks_mle", False)
        drawn = Replication(own, root, index, [estimator], asks_mle=asks_mle, smooth=True)
        answers = drawn.answers(analysis := drawn.analysis(estimator), estimator, questions)
        truth, cause = (
            resolved_in_design(target, own.family, own.schema).at(own.truth),
            worst(*(each.cause for each in answers)),
        )
        if isinstance(loss, IntervalLoss):
            value = loss.judge(answers, truth)
        else:
            value = loss.judge(answers[0].value, truth, analysis.mle(target) if asks_mle else None)
        value = jnp.asarray(value, float)
        if value.ndim:
            raise InputError(
                "risk takes one number for each constant, not an array. Use jax.vmap for several."
            )
        succeeded = has_value(cause) & ~jnp.isnan(value)
        failures = graded_failures(own.observe(root.child(index), smooth=True))
        return ReplicatedLoss(value, log_density + drawn.log_probability, succeeded, cause > 0, failures)

    def log_probability(index: Whole) -> Real:
        own, log_density = drawn_cell(cell, truths, root.child(index))
        return log_density + own.observe(root.child(index), smooth=True).log_probability

    size, only_counts = min(estimator.batch_size(cell), count), isinstance(cell.censoring, Inspections)
    loop = Loop(count, size, partial(_check_smoothness, loss, target), only_counts)
    mean, spread, failures_move = mean_loss(replicate, log_probability, loop)
    used = spread.used
    total = jax.lax.stop_gradient(mean) * used
    details = RiskDetails(
        mcse=jnp.where(jnp.isfinite(total), jnp.sqrt(spread.scatter / (used * (used - 1))), jnp.nan),
        used=used.astype(int),
        failed=count - used.astype(int),
        warned=spread.warned.astype(int),
        largest_share=jnp.where(total == 0, 0.0, spread.greatest / jnp.abs(total)),
        failures_move=failures_move,
    )
    return mean, details


def _check_smoothness(loss: Any, target: Target, order: int) -> None:
    """Refuse the derivatives of a risk that a rough loss or target would bias.

    A mean of derivatives misses what a jump adds to the first derivative, and a kink to the second.
    """
    is_of_interval = isinstance(loss, IntervalLoss)
    if is_of_interval and order > 1:  # the searches for the ends keep only what a first derivative needs
        raise InputError(
            "the risk of an interval has a gradient, but no second derivatives. Take finite "
            "differences of the gradient, with one key."
        )
    for role, term in (("loss", loss), ("target", target)):
        risk = f"a risk {'under' if role == 'loss' else 'for'} {term!r}"
        if term.roughness.jump and term.roughness.hidden:
            raise InputError(
                f"{risk} cannot be differentiated: the {role} may jump within a while_loop, a long loop or "
                "a callback, where no jump can be found. Write it with jax.numpy, or with a short fori_loop."
            )
        if term.roughness.jump:
            advice = f" {SMOOTHED_COVERAGE}" if is_of_interval and role == "loss" else ""
            raise InputError(
                f"{risk} cannot be differentiated: the {role} jumps, so the gradient would be "
                f"biased. Smooth the step, for example with jax.nn.sigmoid.{advice}"
            )
        if order > 1 and term.roughness.corner:
            raise InputError(
                f"{risk} has a gradient, but its second derivatives would be biased: the {role} "
                "has a kink. Take finite differences of the gradient, with one key."
            )
