"""Tell whether a user's estimator or plan has changed since a stored run, which must then not be resumed.

A *fingerprint* is a few numbers that a function gives on fixed inputs. These functions take whole samples, so
their fingerprint is a few averages of their results on some replications, drawn with a fixed seed.
"""

from typing import Any

import jax
import numpy as np

from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import Lanes, current_device, using
from weibull_jax.simulation.kernel import answer_batch
from weibull_jax.simulation.plans.user import TracedPlan
from weibull_jax.simulation.replication import lifetimes
from weibull_jax.study.plan import Plan
from weibull_jax.study.tasks import layout_for

OF_SAMPLES = "results of"  # starts their names
_REPLICATIONS = 64


def sample_fingerprints(plan: Plan) -> dict[str, list[float]]:
    """Return a few averages for each such estimator and plan. The study's own programs compute them."""
    job, root = plan.program.job, Stream.from_seed(0)
    job = job._with(estimators=[estimator for estimator in job.estimators if estimator.has_routine])
    found: dict[str, list[float]] = {}
    for group in plan.in_groups(by_scheme=True):  # stored runs hold averages for each scheme
        is_own = isinstance(group.cells.censoring, TracedPlan)
        if not is_own and not job.estimators:
            continue
        # A cluster's client may lack the workers' device.
        layout = layout_for(plan.program._replace(device=current_device().platform), group.cells.rows)
        used, turn = min(_REPLICATIONS, layout.size), np.arange(layout.size)
        chosen = np.linspace(0, len(group.places) - 1, used).astype(int)[turn % used]
        cells, index = (
            jax.tree.map(lambda leaf, chosen=chosen: leaf[chosen], group.cells),
            (turn % used).astype(np.uint64),
        )
        with using(Lanes(layout.size, used, job.single_precision, layout.is_long_run)):
            results: dict[Any, Any] = (
                {repr(cells.censoring): lifetimes(cells, index, root=root)} if is_own else {}
            )
            for i, answers in (
                answer_batch(job, job.panels(), cells, root, index, turn < used) if job.estimators else ()
            ):
                results[repr(job.estimators[i])] = [
                    [getattr(part, name, None) for part in each[:2] for name in ("value", "lower", "upper")]
                    for each in answers
                ]
        for name, result in results.items():
            # One number for each array: in a sum, a wider interval's two ends would cancel.
            averages = [_average(leaf, used) for leaf in jax.tree.leaves(result)]
            found.setdefault(f"{OF_SAMPLES} {name}", []).extend(averages)
    return found


def _average(values: Any, used: int) -> float:
    """Return a mean that any change of the values or their order moves, whatever their unit of time."""
    values = np.nan_to_num(np.asarray(values, float)[:used], nan=-2.5).ravel()
    sizes = np.log(np.abs(np.where(values == 0, 1.0, values))) + np.pi * np.sign(values)
    # Multiples of the golden ratio, modulo 1, give each place a different weight.
    return float((sizes * (0.5 + np.arange(values.size) * 0.6180339887498949 % 1)).mean())
