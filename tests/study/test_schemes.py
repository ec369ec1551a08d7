"""Removal schemes are data: they share a program, and each keeps its own samples."""

import numpy as np
import pytest

import weibull_jax as wj
from weibull_jax.study.plan import Plan

KINDS = {
    "plain": lambda removals: wj.ProgressiveTypeII(removals),
    "hybrid": lambda removals: wj.ProgressiveHybrid(removals, 1.1),
    "adaptive": lambda removals: wj.AdaptiveProgressive(removals, 1.1),
    "first-failure": lambda removals: wj.ProgressiveFirstFailure(removals, len(removals) - 1),
}
# The mean MLE of the scale in the first 50 replications, for each scheme. Stored runs depend on these.
RELEASED = {
    "plain": [1.667832785, 1.711626283, 1.681417245],
    "hybrid": [2.775642861, 2.860558917, 2.258011563],
    "adaptive": [1.667034531, 1.711626283, 1.681417245],
    "first-failure": [1.506232786, 1.480162088, 1.573869945],
}


def plan_of(grid, estimators=({"method": "MLE"},)):
    return Plan.of(wj.Study(grid=grid, estimators=list(estimators), replications=1000)._settings, None)


def schemes(kind, n, count):
    return [KINDS[kind]([n - m] + [0] * (m - 1)) for m in range(3, 3 + count)]


@pytest.mark.parametrize("kind", KINDS)
def test_many_schemes_need_one_program_for_each_size(kind):
    grid = [{"n": n, "shape": 1.4, "scale": 2.0, "censoring": schemes(kind, n, 24)} for n in (30, 50, 90)]
    groups = plan_of(grid).groups
    assert len(groups) == len({group.cells.rows for group in groups}) <= 3
    assert all(group.cells.censoring.turns.shape[1] == group.cells.rows for group in groups)


@pytest.mark.parametrize("kind", KINDS)
def test_schemes_that_share_a_program_keep_their_released_samples(kind):
    plans = [KINDS[kind](removals) for removals in ([2, 0, 3, 1], [0, 0, 0, 0, 5], [7, 0, 0])]
    grid = {"n": 10, "shape": 1.4, "scale": 2.0, "censoring": plans}
    study = wj.Study(
        grid=grid, estimators={"method": "MLE"}, targets="Scale", measures="mean", replications=50
    )
    results = study.run()
    np.testing.assert_allclose(results.frame.value, RELEASED[kind], rtol=1e-8)
    assert results.run["programs"] == 1


def test_a_users_function_sees_no_empty_rows_in_a_sample_of_groups():
    grid = {"n": 10, "shape": 1.4, "scale": 2.0, "censoring": schemes("first-failure", 10, 2)}
    rows = wj.Estimator(lambda data: 1.0 * data.time.size)
    study = wj.Study(grid=grid, estimators=rows, targets="Scale", measures="mean", replications=8)
    assert study.run().frame.value.tolist() == [6, 8]


def test_fingerprints_are_still_taken_for_each_scheme():
    plan = plan_of({"n": 10, "shape": [1.0, 2.0], "scale": 2.0, "censoring": schemes("plain", 10, 3)})
    assert [group.places.tolist() for group in plan.in_groups(by_scheme=True)] == [[0, 3], [1, 4], [2, 5]]


def test_a_plug_ins_plan_takes_its_scheme_from_the_text():
    def first(times, counts, side):
        return wj.Lifetimes(times if side == "left" else times[::-1], count=np.array(counts, float))

    grid = {"n": 4, "shape": 1.4, "scale": 2.0, "censoring": "first(counts=[3] + [1] * 3, side=left)"}
    units = wj.Estimator(lambda data: data.units)
    options = {"targets": "Scale", "measures": "mean", "replications": 8, "plugins": {"first": first}}
    (row,) = wj.Study(grid=grid, estimators=units, **options).run().frame.itertuples()
    assert (row.censoring, row.value) == ('first(counts=[3, 1, 1, 1], side="left")', 6)
