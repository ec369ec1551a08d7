import pytest

from experiments.accelerated_interval import run as accelerated_interval
from experiments.accelerated_plan import run as accelerated_plan

pytestmark = pytest.mark.slow


def test_the_textbook_plan_is_found_and_is_too_cool_for_thirty_units(small):
    workspace = small("accelerated_plan")
    optimum, plans = accelerated_plan.run(
        workspace, sizes=(30,), shares=(0.7,), tests_a_unit=15, steps=30, fresh=40_000
    )
    assert optimum == pytest.approx((94.65159655, 0.7061179695, 300 * 0.1441916497), rel=1e-3)
    (plan,) = plans.itertuples()
    assert plan.temperature > optimum[0] and plan.tuned < plan.start - 2 * plan.start_mcse
    blank = float(accelerated_plan.chance_of_blank(30, 21, optimum[0]))
    assert plan.start_blank == pytest.approx(blank, abs=0.004)


def test_the_posterior_covers_where_walds_interval_does_not(small):
    frame = accelerated_interval.run(small("accelerated_interval", study={"replications": 100}))
    coverage = frame[frame["test"] == "half fail"].pivot(index="n", columns="interval", values="value")
    assert coverage["exact posterior"].between(0.88, 1).all()
    assert coverage.loc[12, "Wald"] < 0.88
