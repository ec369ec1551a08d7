import argparse
import inspect
import io

import numpy as np
import pandas as pd
import pytest

from weibull_jax.cli.reading_flags import add_reading_flags, reading_options
from weibull_jax.errors import InputError
from weibull_jax.files.reader import read, read_groups
from weibull_jax.files.tables import limits

TEXT = "time,event\n5,1\n6.5,0\n"


def test_paths_open_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "données.XLSX"
    path.write_text(TEXT)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    for source in (path, str(path), io.StringIO("\ufeff" + TEXT), "-"):
        assert read(source).time.tolist() == [5, 6.5]


def test_files_that_cannot_be_read_are_named(tmp_path):
    with pytest.raises(InputError, match="absent.csv: there is no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="directory"):
        read(tmp_path)


@pytest.mark.parametrize(
    "source",
    [
        [5, 6.5],
        (5, "6.5"),
        np.array([5, 6.5], dtype=np.float32),
        pd.Series([5, 6.5]),
        pd.Series([5, 6.5], name="wear", dtype="Float64"),
        {"hours": [5, 6.5]},
        pd.DataFrame({0: [5, 6.5]}),
        pd.DataFrame({"time": [5, None, 6.5], "failed": [True, None, True]}),
        pd.DataFrame({"time": [5, 6.5], "state": pd.Categorical(["F", "F"])}).set_index("time"),
    ],
)
def test_data_in_memory(source):
    data = read(source)
    assert (data.time.tolist(), data.failures) == ([5, 6.5], 2)


def test_a_frame_is_grouped_and_left_unchanged():
    frame = pd.DataFrame({"lower": [1.0, 2], "upper": ["2", None], "volts": [26.0, 30.5]})
    before = frame.copy()
    result = read_groups(frame, by="volts")
    assert (result.group_names, result.data.upper.tolist()) == (["26", "30.5"], [2, np.inf])
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([5, np.nan, 6], "row 2: the time is missing"),
        ([5, 6, None], "row 3: the time is missing"),
        (np.ma.array([5, 6], mask=[0, 1]), "row 2: the time is missing"),
        (pd.DataFrame({"time": [5, -6], "event": 1}, index=["a", "b"]), r"row 2 \(index b\).*negative"),
        (pd.DataFrame({"time": [5, 6], "event": pd.array([True, None])}), "the event is missing"),
        (pd.DataFrame({"time": pd.to_datetime(["2031-04-05"])}), "is a date"),
        (pd.Series(pd.to_timedelta([5], unit="h")), "is a date or a clock time"),
        (pd.DataFrame({"17.5": [5, 6]}), "header=None"),
        (pd.DataFrame({"time": [5], "time.1": [6]}), "several columns"),
        ([True, False], "not a number"),
        (np.ones((3, 2)), "no header"),
        ([], "no rows"),
        (5.0, "cannot read lifetimes from float"),
    ],
)
def test_bad_data_in_memory(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_limits(limit, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, limit, 1)
    (tmp_path / "big.csv").write_text(TEXT)
    for source in (tmp_path / "big.csv", io.StringIO(TEXT)):
        with pytest.raises(InputError, match="than the limit"):
            read(source)


def test_every_option_has_a_flag():
    parser = argparse.ArgumentParser()
    add_reading_flags(parser)
    keywords = inspect.signature(read).parameters.keys() - {"source", "covariates"}  # a family names these
    assert vars(parser.parse_args([])).keys() == keywords
    assert reading_options(parser.parse_args([])) == {}
    options = reading_options(parser.parse_args(["--time", "2", "--failed", "0"]))
    assert read(io.StringIO("status,wear\n0,5\n1,6\n"), **options).event.tolist() == [1, 0]


def test_an_arrow_table_keeps_its_names_and_nulls():
    arrow = pytest.importorskip("pyarrow")
    data = read(arrow.table({"upper": [4.0, None], "lower": [None, 6]}))
    assert (data.time.tolist(), data.upper.tolist()) == ([0, 6], [4, np.inf])
