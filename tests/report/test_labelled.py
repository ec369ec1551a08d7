import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from report.frames import LINDLEY, LINEX, MANY, MLE, study

from weibull_jax.errors import InputError
from weibull_jax.report.labelled import labelled
from weibull_jax.report.tables import table


def test_names_keep_only_what_differs():
    results = labelled(study([LINDLEY, LINEX]))
    assert results.labels("estimator") == ["SquaredError", "Linex(0.6)"]
    assert results.legend() == ["The method is Lindley.", "The prior is Reference."]


def test_long_labels_go_to_the_legend():
    results = labelled(study(MANY))
    assert len(results.labels("estimator")) == len(MANY)
    assert results.labels("estimator")[1] == "Lindley, Independent #1, SquaredError"
    assert f"Independent #1 is {MANY[1][1]}." in results.legend()


@pytest.mark.parametrize("shape", [[1.2], [0.8, 1.2]])
def test_the_axis_is_the_one_that_the_grid_gave(shape):
    by_scale = study(shape=shape, scale=[0.5, 1.5])
    by_theta = by_scale.assign(theta=by_scale["scale"], scale=by_scale["scale"] ** (1 / by_scale["shape"]))
    assert labelled(by_scale).axes == ["censoring", "shape", "scale", "n"]
    assert labelled(by_theta).axes == ["censoring", "shape", "theta", "n"]


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 1, 0]])
def test_a_known_shape_is_one_estimator_and_a_fixed_shape_another(order):
    frame = study([MLE] * 3)
    kind = np.array(order)[np.arange(len(frame)) % 3]
    frame["known_shape"] = np.choose(kind, [frame["shape"], 1.2, np.nan])
    names = np.array(["shape known", "shape fixed at 1.2", "shape estimated"])
    results = labelled(frame)
    assert results.baseline == names[order[0]]
    assert results.rows["estimator"].value_counts().to_dict() == dict.fromkeys(names, 6)


def test_estimators_with_equal_labels_are_kept_apart():
    assert labelled(study([MLE, LINEX, LINEX])).labels("estimator") == ["MLE", "Lindley", "Lindley, repeat 2"]


def test_a_measure_that_the_baseline_lacks_does_not_hide_the_baseline():
    frame = study(measures=["mse", "posterior_risk"])
    frame.loc[frame["measure"] == "posterior_risk", "paired"] = np.nan
    assert labelled(frame).baseline == "MLE"


@pytest.mark.parametrize("options", [{}, {"keep_default_na": False}, {"dtype_backend": "numpy_nullable"}])
def test_results_read_back_from_csv_give_the_same_table(options):
    frame = study()
    assert table(pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)) == table(frame)


def test_other_frames_are_refused():
    with pytest.raises(InputError, match="no column mcse"):
        labelled(study().drop(columns="mcse"))
    with pytest.raises(InputError, match="no rows"):
        labelled(study().iloc[:0])


def test_importing_loads_no_matplotlib():
    code = "import sys, weibull_jax.report.page; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_methods_option_stays_in_its_name():
    methods = ['MLE(interval="bootstrap-t")', 'MLE(interval="wald")', "LeastSquares(weighted=True)"]
    names = labelled(study([(method, "", "") for method in methods])).labels("estimator")
    assert names == ["MLE(bootstrap-t)", "MLE(wald)", "LeastSquares(weighted)"]
