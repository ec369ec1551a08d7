"""An estimator's estimates in each of many replications.

Given plain numbers, the replications run in batches through the same compiled stages as a study's. Under the
caller's `jit`, `vmap` or `grad`, they are traced as one program instead.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.questions import AskEstimate, Question
from weibull_jax.model.targets import Target, as_target
from weibull_jax.numerics.checks import is_traced, whole
from weibull_jax.numerics.derivatives import without_gradient
from weibull_jax.numerics.pytrees import Whole
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import Lanes, current_device, using
from weibull_jax.runtime.routines import TracedClosure
from weibull_jax.simulation.design import Cell, Design, as_design, without_jumps
from weibull_jax.simulation.estimator import Estimator, as_estimator
from weibull_jax.simulation.kernel import Job, answer_batch
from weibull_jax.simulation.layout import Layout
from weibull_jax.simulation.replication import Replication
from weibull_jax.tracing.inputs import single_numbers

MAX_KEPT_REPLICATIONS = 100_000_000


def simulate(estimator: Estimator, design: Design, target: Any, *, key: Any, replications: int) -> Estimate:
    """Return each replication's estimate: `.value`, `.risk` and `.status` are arrays.

    Element i comes from the sample `draw(design, key, i)`.

    Args:
        estimator: The rule to judge.
        design: The life test and the truth.
        target: What to estimate.
        key: A JAX random key.
        replications: The number of samples.

    Example:
        >>> mle, design = wj.Estimator(wj.MLE()), wj.Design(20, shape=2.0, scale=1.0)
        >>> found = wj.simulate(mle, design, wj.Shape(), key=jax.random.key(0), replications=1000)
        >>> print(f"{found.value.mean():.2f}")
        2.14
    """
    as_estimator(estimator).check(as_design(design), [target := as_target(target)])
    count = whole(replications, "replications", 1, MAX_KEPT_REPLICATIONS)
    estimator, cell, target = single_numbers((estimator, design.cell(), target))
    root = Stream.from_key(key)
    if not is_traced(estimator, cell, target, root):
        with suppress(TracedClosure):
            return _in_stages(estimator, cell, target, root, count)
    if target.roughness.jump:
        estimator, cell, target = without_gradient((estimator, cell, target), _jumping_target(target))
    return _in_one_program(estimator, without_jumps(cell), target, root, count)


def _jumping_target(target: Target) -> str:
    return (
        f"estimates of {target!r} cannot be differentiated: the target jumps, so the gradient would be "
        "biased. Smooth the step, for example with jax.nn.sigmoid."
    )


def _in_stages(estimator: Estimator, cell: Cell, target: Target, root: Stream, count: int) -> Estimate:
    job = Job(
        [estimator],
        [target],
        losses=[],
        level=0.95,
        shown=1,
        baseline=None,
        exact=None,
        tallies=("risk",),
        single_precision=False,
    )
    is_searched = not estimator.fitted(cell).has_own_algebra
    size, parts = Layout.of(cell.rows, 1, count, current_device(), is_searched).size, []
    cells = jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], size, axis=0), cell)
    for first in range(0, count, size):
        index, used = np.arange(first, first + size, dtype=np.uint64), min(size, count - first)
        with using(Lanes(size, used)):
            ((_, (answers,)),) = answer_batch(job, job.panels(), cells, root, index, True)
        parts.append(jax.tree.map(lambda leaf, used=used: np.asarray(leaf)[:used], answers.estimate))
    return jax.tree.map(lambda *leaves: jax.device_put(np.concatenate(leaves)), *parts)


@partial(jax.jit, static_argnums=4)
def _in_one_program(estimator: Estimator, cell: Cell, target: Target, root: Stream, count: int) -> Estimate:
    size = min(estimator.batch_size(cell), count)
    indices = jnp.arange(-(-count // size) * size).reshape(-1, size)
    questions: list[Question] = [AskEstimate(target, estimator.loss)]

    def estimate(index: Whole) -> Estimate:
        drawn = Replication(cell, root, index, [estimator])
        return drawn.answers(drawn.analysis(estimator), estimator, questions)[0]

    batches = jax.lax.map(jax.vmap(estimate), indices)
    return jax.tree.map(lambda leaf: leaf.ravel()[:count], batches)
