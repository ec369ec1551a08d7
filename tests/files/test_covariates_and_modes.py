"""Covariates and modes follow their rows, and censoring at an age changes the right units."""

import math
import re

import pandas as pd
import pytest

from weibull_jax.errors import InputError
from weibull_jax.files.reader import read


def lines(text):
    return text.replace("|", "\n") + "\n"


def modes_of(data):
    return [None if code < 0 else data.modes[int(code)] for code in data.mode]


def test_a_covariate_keeps_the_name_that_was_asked_for(reading):
    text = "Hours;Temperature (C);Seal type|5;-10,5;None|7;80;10mm|9;80;viton"
    result = reading(lines(text), covariates=["temperature", "seal_type"])
    assert result.data.covariates["temperature"].tolist() == [-10.5, 80, 80]
    assert result.data.levels == {"seal_type": ("10mm", "None", "viton")}
    assert result.covariate_units == {"temperature": "C", "seal_type": ""}
    assert "Covariate seal_type: 3 levels, '10mm', 'None', 'viton'." in result.account


@pytest.mark.parametrize("name", ["age", "hours", "n", "count", "status", "entry"])
def test_a_covariate_takes_no_other_role(reading, name):
    result = reading(lines(f"{name},time,event|61,5,1|48,7,0"), covariates=name)
    assert (result.data.time.tolist(), result.data.units, result.warnings) == ([5, 7], 2, [])
    assert result.data.covariates[name].tolist() == [61, 48]


def test_a_mapping_renames_the_columns_of_a_frame():
    frame = pd.DataFrame({"time": [5, 7], "U (kV)": [30.0, 34.5], "size": ["5mm", "8mm"]})
    data = read(frame, covariates={"volts": "U", "gauge": 3})
    assert (data.covariates["volts"].tolist(), data.levels) == ([30, 34.5], {"gauge": ("5mm", "8mm")})


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("v,time,count|1,5,2|2,7,3", {(1, 5, 1, 2), (2, 7, 1, 3)}),
        ("v,time,failed,suspended|1,5,2,4|2,7,3,0", {(1, 5, 1, 2), (1, 5, 0, 4), (2, 7, 1, 3)}),
        (
            "v,time,at risk,failed|1,5,20,2|2,6,30,3|1,8,18,4",
            {(1, 5, 1, 2), (2, 6, 1, 3), (2, 6, 0, 27), (1, 8, 1, 4), (1, 8, 0, 14)},
        ),
        ("v,Failure time,Suspension time|1,,40|2,12,|3,,50", {(1, 40, 0, 1), (2, 12, 1, 1), (3, 50, 0, 1)}),
    ],
)
def test_covariates_follow_their_rows(reading, text, units):
    data = reading(lines(text), covariates="v").data
    ones = [1] * len(data.time)
    events, counts = (ones if column is None else column for column in (data.event, data.count))
    assert set(zip(data.covariates["v"], data.time, events, counts, strict=True)) == units


@pytest.mark.parametrize(
    ("text", "events", "modes"),
    [
        ("time,event,why|1,1,leak|2,0,None|3,1,?|4,0,|5,1,", [1, 0, 1, 0, 1], ["leak", *[None] * 4]),
        ("time,why|1,leak|2,censored|3,unknown|4,|5,S", [1, 0, 1, 0, 0], ["leak", *[None] * 4]),
        ("time,why|1,2|2,0|3,1.0|4,1", [1, 0, 1, 1], ["2", None, "1", "1"]),
        ("time,why|1,A|2,C|3,", [1, 1, 0], ["A", "C", None]),
        ("time,event,why|1,1,Suspension|2,1,0|3,0,", [1, 1, 0], ["Suspension", "0", None]),
        ("time,why|1,leak|2+,|3,", [1, 0, 1], ["leak", None, None]),
        ("lower,upper,why|1,2,leak|2,,-|3,4,", [1, 0, 1], ["leak", None, None]),
        ("time,failed,suspended,why|1,2,3,leak|2,0,4,jam", [1, 0, 0], ["leak", None, None]),
    ],
)
def test_modes_and_their_events(reading, text, events, modes):
    data = reading(lines(text), mode="why").data
    assert (data.event.tolist(), modes_of(data)) == (events, modes)


def test_the_account_counts_each_mode(reading):
    account = reading(lines("time,count,why|1,2,Leak|2,3,leak|3,4,?|4,9,"), mode=3).account
    assert "Failures by mode: 2 of 'Leak', 3 of 'leak', and 4 of unknown mode." in account
    assert "Modes 'Leak' and 'leak' are spelled alike, but kept apart." in account


def test_levels_spelled_alike_warn_where_there_is_no_account():
    with pytest.warns(UserWarning, match="spell them the same"):
        read(pd.DataFrame({"time": [5, 7], "maker": ["Nox", "nox."]}), covariates="maker")


@pytest.mark.parametrize(
    ("text", "times", "events", "changed"),
    [
        ("time|20|50|70", [20, 50, 50], [1, 0, 0], 2),
        ("time,event,count|50,1,1|50,0,2|70,1,3|80,0,4", [50] * 4, [1, 0, 0, 0], 7),
        ("lower,upper|20,50|50,60|70,", [20, 50, 50], [1, 0, 0], 2),
    ],
)
def test_censoring_at_an_age(reading, text, times, events, changed):
    result = reading(lines(text), censor_at=50)
    assert (result.data.time.tolist(), result.data.event.tolist()) == (times, events)
    assert f"Censored at 50: {changed} units changed" in " ".join(result.account)


def test_a_censored_failure_loses_its_mode(reading):
    assert modes_of(reading(lines("time,why|20,leak|70,jam"), mode="why", censor_at=50).data) == [
        "leak",
        None,
    ]


V, WHY, ROW = {"covariates": "v"}, {"mode": "why"}, "row 2 (line 3 of the file): "


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,u|5,1", V, "there is no column 'v' for the covariate 'v'"),
        ("time,v|5,1|6,NA", V, ROW + "the covariate is missing in 'v'"),
        ("time,v|5,a|6,", V, ROW + "the covariate is missing in 'v'"),
        ("time,v|5,1|6,hot|7,2", V, ROW + "'hot' in 'v' is not a number"),
        ("time,v|5,1|6,2 kV|7,3 kV", V, ROW + "'2 kV' in 'v' is not a number"),
        ("time,v|5,a|6,#REF!", V, ROW + "'#REF!' in 'v' is a spreadsheet error"),
        ("time,v|5,1|6,>2", V, ROW + "a + or >"),
        ("time,v|5,1", V | {"by": "v"}, "both --by and the covariate 'v'"),
        ("time,v|5,1", {"covariates": {"v": [1]}}, "takes names of columns"),
        ("v,time,at risk,failed|1,5,20,2|2,6,18,3", V, "no two rows have the same covariates"),
        ("time,event,why|5,1,leak|6,0,leak", WHY, ROW + "the unit is still running, but 'why'"),
        ("time,event,why|5,1,leak|6,1,censored", WHY, ROW + "the unit failed, but 'why' says 'censored'"),
        ("time,why|5,A|6,B|7,C", WHY, "'C' in 'why' may be a mode"),
        ("time,why|5,|6,?", WHY, "gives no failure a mode"),
        ("lower,upper|1,2|4,6", {"censor_at": 5}, ROW + "the interval spans 5"),
        ("entry,time|1,9|6,8", {"censor_at": 5}, ROW + "the unit was not observed before 5"),
        ("time|1|inf", {"censor_at": 5}, ROW + "the time is infinite"),
        ("time|1", {"censor_at": 0}, "an age above zero"),
        ("time|1", {"censor_at": math.nan}, "an age above zero"),
    ],
)
def test_what_cannot_be_read_is_refused(reading, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        reading(lines(text), **options)
