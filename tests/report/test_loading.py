import json

import pandas as pd
from report.frames import MLE, by_family
from samples import DATA

import weibull_jax as wj
from weibull_jax.files.csv_output import csv_text


def test_families_and_their_parameters_are_read_back(tmp_path):
    frame = by_family(estimators=[MLE, MLE], assumes=["", "power=2.0"]).replace("burr", "=nan")
    (tmp_path / "results.csv").write_text(csv_text(frame), encoding="utf-8")
    run = json.loads((DATA / "format_1/run.json").read_text()) | {"rows": len(frame)}
    (tmp_path / "run.json").write_text(json.dumps(run))
    pd.testing.assert_frame_equal(wj.Results.load(tmp_path).frame, frame.astype({"paired": "Int64"}))


def test_an_old_run_is_read_as_it_is():
    stored = (DATA / "format_1/results.csv").read_text(encoding="utf-8")
    assert csv_text(wj.Results.load(DATA / "format_1").frame) == stored
