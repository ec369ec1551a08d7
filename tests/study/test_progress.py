from functools import partial

import numpy as np

import weibull_jax as wj
from weibull_jax.study.plan import Plan
from weibull_jax.study.progress import tasks
from weibull_jax.study.tasks import layout_for


def test_a_grid_whose_total_passes_64_bits_is_cut_into_tasks():
    grid = {"n": 5, "shape": "linspace(1, 2, 100)", "scale": "linspace(1, 2, 100)"}
    plan = Plan.of(wj.Study(grid=grid, estimators={"method": "MLE"}, replications=10**15)._settings, None)
    done, goals = np.zeros(10_000, np.int64), np.full(10_000, 10**15)
    layout_of = partial(layout_for, plan.program)
    assert next(tasks(plan, done, goals, None, layout_of)).count.sum() > 0
    for task in tasks(plan, done.copy(), goals, 7 * 10**17 + 3, layout_of):
        assert task.start.tolist() == done[task.places].tolist()
        done[task.places] += task.count
    assert done.tolist() == goals.tolist()
