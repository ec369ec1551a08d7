"""The ways in which the field writes what happened to its units."""

import io
import math
import re
import shlex

import numpy as np
import pytest

from weibull_jax.cli.main import build_parser
from weibull_jax.cli.reading_flags import reading_options
from weibull_jax.errors import InputError
from weibull_jax.files.reader import read


def said(data):
    """Return the units as text: 5 is a failure, 5+ still running, 0-5 an interval, and x3 a count."""
    failed = np.ones(len(data.time)) if data.event is None else data.event
    upper = np.where(failed, data.time, math.inf) if data.upper is None else data.upper
    totals = {}
    for row, bounds in enumerate(zip(data.time, upper, strict=True)):
        totals[bounds] = totals.get(bounds, 0) + (1 if data.count is None else data.count[row])
    return " ".join(
        f"{low:g}{'' if low == high else '+' if high == math.inf else f'-{high:g}'}" + f"x{n:g}" * int(n != 1)
        for (low, high), n in sorted(totals.items())
        if n
    )


def lines(text):
    return text.replace("|", "\n") + "\n"


FOUR_KINDS = "0-30 10 20+ 40-50"
PLAIN = [
    ("lower,upper,Censoring|10,10,Failed|20,20,Right|30,30,Left|40,50,Interval", FOUR_KINDS),
    ("lower,upper,status|10,,Exact|20,,Right|,30,Left|40,50,Interval", FOUR_KINDS),
    ("lower,upper,cens|10,10,E|,20,R|30,,L|40,50,I", FOUR_KINDS),
    ("lower,upper|10,10|20,NA|NA,30|40,50", FOUR_KINDS),
    ("left,right|10,10|20,-1|*,30|40,50", FOUR_KINDS),
    ("left,right|10,10|20,Inf|-Inf,30|40,50", FOUR_KINDS),
    ("hours|10|>20|<30|40 - 50", FOUR_KINDS),
    ("10|20+|≤ 30|40 to 50", FOUR_KINDS),
    ('life|10|"(20, Inf)"|"(0,30]"|"[40, 50)"', FOUR_KINDS),
    ("hours,state|10,Failed|20,Right|30,Left|40–50,Interval", FOUR_KINDS),
    ("Last inspected,State F or S,State end time|10,F,10|15,S,20|0,F,30|40,F,50", FOUR_KINDS),
    ("time;n units|1,5-2,5;3|1e-1;2", "0.1x2 1.5-2.5x3"),
    ("days,failed,Censoring type|10,1,None|20,0,Right-censored|30,1,Left-censored", "0-30 10 20+"),
    ("weeks,Status,Qty|4,Left,3|4,Right,37|9,Left,8|9,Right,22", "0-4x3 0-9x8 4+x37 9+x22"),
    ("km,status|70,Failure|90,Right", "70 90+"),
    ("failed,hours,state|,70,1|,90,0", "70 90+"),
    ("hours,failed,suspended|0,0,0|70,1,|110,2,4|190,-,9", "70 110x2 110+x4 190+x9"),
    ("time,n.risk,n.event|7,20,2|9,17,1|15,11,3", "7x2 7+ 9 9+x5 15x3 15+x8"),
    ("time,n.risk,n.event,n.censor|9,17,1,16|7,20,2,1", "7x2 7+ 9 9+x16"),
    ("cycles,No. inspected,No. cracked|40,25,2|70,31,9", "0-40x2 0-70x9 40+x23 70+x22"),
    ("hours;inspected;failed|4,5;1.250;2|7;1.310;9|8;5;0", "0-4.5x2 0-7x9 4.5+x1248 7+x1301 8+x5"),
    ("hours,failures,still running|30,2,0|50,1,0|90,3,44", "30x2 50 90x3 90+x44"),
    ("lower,upper,at risk,deaths|0,5,60,4|5,8,50,6", "0-5x4 5-8x6 5+x6 8+x44"),
    ("hours,failures,suspensions|0-5,4,1|5-8,6,0|>8,0,30", "0-5x4 5-8x6 5+ 8+x30"),
    ("Failures,Suspensions|12,40|25,31|33,", "12 25 31+ 33 40+"),
    ("Failure times (h),Suspension times (h)|12,40|,31", "12 31+ 40+"),
    ("Hours,Suspension time|12,40|25,", "12 25 40+"),
    ("id,Time to failure,Time to suspension|1,12,|2,,40|3,25,", "12 25 40+"),
    ("Strength (MPa),Frequency|310,4|320,11|330,2", "310x4 320x11 330x2"),
    ("Wind speed (m/s),Count|0-3,21|3-6,48|6+,9", "0-3x21 3-6x48 6+x9"),
    ('"hours" "event"|"a" 12 1|"b" 40 0', "12 40+"),
    ("hours event|1 12 1|2 40 0|3 25 1", "12 25 40+"),
    ("Start,End,Frequency|*,30,1|10,10,1|20,*,1|40,50,1", FOUR_KINDS),
    ("Start time (h),End time (h),Failures,Suspensions|0,5,4,1|5,8,6,0", "0-5x4 5-8x6 5+"),
    ("entry,stop,event,age|3,10,1,61|0,20,0,48", "10 20+"),
    ("Failures,Qty,Suspensions,Qty|12,2,40,7|25,1,,", "12x2 25 40+x7"),
    ("failures,suspensions,number of suspensions|12,40,7|25,,", "12 25 40+x7"),
    # These have columns that only look as if they mattered.
    ("time,event,side|10,1,Left|20,1,Left|30,0,Right", "10 20 30+"),
    ("time,event,at risk|10,1,3|10,0,3|30,1,1", "10 10+ 30"),
    ("Stress (MPa),Cycles|260,9000|280,5000|300,1000", "1000 5000 9000"),
    (
        "No,Serial,Hours,State,Year,Date,Note|1,70412,10,F,2019,2031-01-05,|2,70119,25,S,2021,2031-02-01,a",
        "10 25+",
    ),
    ("hours,wear|10,1.37|20,0.91|30,1.64", "10 20 30"),
    ("hours|3|3|3|4|4|4|4|5|5|5", "3x3 4x4 5x3"),
    ("lot,hours|a,1|a,4|b,2|b,5|c,3|c,6|d,7|d,9|e,8|e,11", "1 2 3 4 5 6 7 8 9 11"),
    ("hours,failed,temp,Weight (kg)|10,1,40,3|25,0,60,1|27,1,80,7", "10 25+ 27"),
]


@pytest.mark.parametrize(("text", "units"), PLAIN)
def test_plain_layouts_need_no_flag_and_give_no_warning(reading, text, units):
    result = reading(lines(text))
    assert (said(result.data), result.warnings) == (units, [])


def message_of(reading, text, options):
    try:
        return " ".join(reading(text, **options).warnings), "warns"
    except InputError as error:
        return str(error), "refuses"


WARRANTY = "Age (months),Units at risk,Claims|2,90,3|4,60,5"
BATCHES = "hours,failed,survived|40,2,18|70,6,24"
# The file, the flags given at first, what happens, the advice that fits the file, and then its units.
ADVICE = [
    (WARRANTY, "", "refuses", '--tally failed=Claims|--tally "at-risk=Units at risk"', "2x3 2+x27 4x5 4+x55"),
    (
        WARRANTY,
        "",
        "refuses",
        '--tally interval=Claims|--tally "at-risk=Units at risk"',
        "0-2x3 2-4x5 2+x27 4+x55",
    ),
    (
        WARRANTY,
        "--count Claims",
        "refuses",
        '--tally left=Claims|--tally "total=Units at risk"',
        "0-2x3 0-4x5 2+x87 4+x55",
    ),
    (BATCHES, "", "refuses", "--tally left=failed|--tally right=survived", "0-40x2 0-70x6 40+x18 70+x24"),
    (BATCHES, "", "refuses", "--tally failed=failed|--tally right=survived", "40x2 40+x18 70x6 70+x24"),
    (
        "hours,tested,failed|40,20,2|70,18,6",
        "",
        "refuses",
        "--tally interval=failed|--tally at-risk=tested",
        "0-40x2 40-70x6 70+x12",
    ),
    (
        "hours,tested,failed|40,20,0|70,30,1",
        "",
        "refuses",
        "--tally left=failed|--tally total=tested",
        "0-70 40+x20 70+x29",
    ),
    (
        "hours,n,leaks|40,20,3|70,30,8",
        "",
        "refuses",
        "--tally left=leaks|--tally total=n",
        "0-40x3 0-70x8 40+x17 70+x22",
    ),
    (
        "age,fleet,repairs|1,90,3|2,80,4|3,50,2",
        "",
        "refuses",
        "--tally failed=repairs|--tally at-risk=fleet",
        "1x3 1+x7 2x4 2+x26 3x2 3+x48",
    ),
    (
        "hours,failed,surviving|10,2,18|20,5,13|35,1,12",
        "",
        "warns",
        "--tally interval=failed --tally remaining=surviving",
        "0-10x2 10-20x5 20-35 35+x12",
    ),
    ("hours,failures|40,3|70,1", "", "refuses", "--count failures", "40x3 70"),
    (
        "Failure time,Removed|10,4|20,0",
        "",
        "refuses",
        '--time "Failure time" --tally right=Removed',
        "10 10+x4 20",
    ),
    ("hours,withdrawn|10,2|20,0", "", "refuses", "--tally right=withdrawn", "10 10+x2 20"),
    (
        "Failure time,Censoring time|10,40|20,30",
        "",
        "refuses",
        '--stack "failed=Failure time" --stack "right=Censoring time"',
        "10 20 30+ 40+",
    ),
    (
        "time,status|10,0|20,1|30,-1",
        "",
        "refuses",
        "--code failed=0 --code right=1 --code left=-1 --code interval=2",
        "0-30 10 20+",
    ),
    (
        "lower,upper,status|10,,1|20,,0|30,,2|40,50,3",
        "--event status",
        "refuses",
        "--code right=0 --code failed=1 --code left=2 --code interval=3",
        FOUR_KINDS,
    ),
    ("time,event,type|10,1,Exact|20,0,Right|30,1,Left", "", "refuses", "--event type", "0-30 10 20+"),
    (
        "lower,upper,type|10,10,Failed|20,20,Right|40,50,Interval",
        "",
        "refuses",
        "--event type",
        "10 20+ 40-50",
    ),
    ("lower,upper,flag|10,10,1|20,20,0|40,50,1", "", "warns", "--event flag", "10 20+ 40-50"),
    ("time,event,n_obs|10,1,2|20,0,7", "", "refuses", "--count n_obs", "10x2 20+x7"),
    ("time,event,wt|10,1,0.5|20,0,7.25", "", "refuses", "--count wt", "10x0.5 20+x7.25"),
    ("time,event,Vehicles|30,1,3|25,0,140|10,1,2", "", "warns", "--count Vehicles", "10x2 25+x140 30x3"),
    ("time,event,ipw|30,1,0.5|25,0,1.5", "", "warns", "--count ipw", "25+x1.5 30x0.5"),
    ("Hours,Millions of cycles|10,4|25,9", "", "warns", '--time "Millions of cycles"', "4 9"),
    ("time,event,Anzahl|10,1,1|25,0,14|30,1,2", "", "warns", "--count Anzahl", "10 25+x14 30x2"),
    (
        "Wind (knots),Days|5,40|10,90|15,20",
        "",
        "refuses",
        '--time "Wind (knots)" --count Days',
        "5x40 10x90 15x20",
    ),
    ("Wind (knots),Days|5,40|10,90|15,20", "--time Wind", "refuses", "--count Days", "5x40 10x90 15x20"),
    ("Strength (MPa),Specimens|300,4|310,9", "", "refuses", "--count Specimens", "300x4 310x9"),
    ("cycles|31|77|240|240|240", "", "warns", "--censor-at 240", "31 77 240+x3"),
    ("cycles,count|31,1|77,2|96,12", "", "warns", "--censor-at 96", "31 77x2 96+x12"),
    ("km,Reason|31,14|77,0|52,8|96,0", "", "refuses", "--mode Reason", "31 52 77+ 96+"),
    ("km,Root cause|31,leak|77,|52,jam|96,wear", "", "refuses", '--mode "Root cause"', "31 52 77+ 96"),
    ("km,Part replaced|31,belt|77,none|52,hose", "", "refuses", '--mode "Part replaced"', "31 52 77+"),
    ("km,Code|31,14|77,0|52,8|96,21", "", "warns", "--mode Code", "31 52 77+ 96"),
    ("km,Grund|31,7|77,0|52,8|96,0|13,7", "", "warns", "--mode Grund", "13 31 52 77+ 96+"),
    ("begin,end,dead,age|3,10,1,61|0,20,0,48", "", "refuses", "--entry begin --time end", "10 20+"),
    ("Start,End,d|3,10,1|0,20,0", "--event d", "refuses", "--entry Start --time End", "10 20+"),
    ("week,event,age|3,1,61|20,0,48|9,1,55", "", "warns", "--time week", "3 9 20+"),
    ("from,hours|0,10|10,25|25,30", "", "warns", "--lower from --upper hours", "0-10 10-25 25-30"),
]


def options_of(flags):
    return reading_options(build_parser().parse_args(["fit", "-", *shlex.split(flags)]))


@pytest.mark.parametrize(("text", "flags", "reaction", "advice", "units"), ADVICE)
def test_following_the_advice_gives_the_right_units(reading, text, flags, reaction, advice, units):
    message, seen = message_of(reading, lines(text), options_of(flags))
    assert seen == reaction
    assert all(part in message for part in advice.split("|"))
    kept = "" if "--tally" in advice else flags
    assert said(reading(lines(text), **options_of(f"{kept} {advice.replace('|', ' ')}")).data) == units


@pytest.mark.parametrize(
    ("text", "options", "units"),
    [
        ("weeks,Censoring,Qty|4,Left,3|4,Right,37", {"failed": "Left"}, "0-4x3 4+x37"),
        ("weeks,status|4,Left|5,Failed|6,Right", {"failed": "Failed"}, "0-4 5 6+"),
        ("weeks,status|4,Left|5,Stayed", {"failed": "Left"}, "4 5+"),
        ("weeks,mode|4,Left|5,Right|6,none", {"event": "mode", "failed": "Left"}, "4 5+ 6+"),
        ("hours,inspected,failed|40,25,2|70,31,9", {"count": "failed"}, "0-40x2 0-70x9 40+x23 70+x22"),
        ("failures,right censored|12,40|25,", {"time": "failures"}, "12 25 40+"),
        ("start,stop,event,age|3,10,1,61|0,20,0,48", {"entry": "start"}, "10 20+"),
        ("A1,C1,A2,C2|5,1,7,1|6,0,9,0|8,1,,", {"time": "A2", "event": "C2"}, "7 9+"),
        ("Oven 1,Oven 2|5,7|6,", {"time": "Oven 2"}, "7"),
        ("a,n,b,n|5,2,7,3", {"stack": {"failed": "a", "right": "b"}}, "5x2 7+x3"),
        ("t,a,b,c|5,1,2,3", {"tally": {"failed": ["a", "b"], "right": "c"}}, "5x3 5+x3"),
    ],
)
def test_a_flag_does_not_hide_what_the_file_says(reading, text, options, units):
    assert said(reading(lines(text), **options).data) == units


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,status|10,Failed|20,Interval", {}, "row 2 (line 3 of the file): the unit failed within an"),
        ("time,status|10,Failed|20,Left|30,Censored", {}, "--code KIND=VALUE"),
        ("lower,upper,cens|10,20,Left", {}, "has two bounds"),
        ("lower,upper,id|10,20,a|,,b", {}, "row 2 (line 3 of the file): both bounds are missing"),
        ("time,cens|,Left|5,Right", {}, "the time is missing"),
        ("time|03-12", {}, "is not a number"),
        ("time|20-10", {}, "below the lower bound"),
        ("time,count|5,2-3", {}, "not a range"),
        ("time,at risk,failed|5,20,2|9,30,4", {}, "row 1 (line 2 of the file): fewer units are left"),
        ("time,at risk,failed|5,20,2|9,3,4", {}, "row 2 (line 3 of the file): more units fail"),
        ("time,failed,suspended|5,2,3|-9,1,4", {}, "row 2 (line 3 of the file): the time is negative"),
        (
            "time,inspected,failed|5,about 20,2|9,30,4|12,40,9",
            {},
            "'about 20' in 'inspected' is not a number",
        ),
        ("time,tested,cumulative failures|5,20,2|9,20,7", {}, "running total"),
        ("Month,Failures,Suspensions|1,5,7|2,4,9|3,6,8", {}, "they count units"),
        ("time,event,truncation,truncation type|5,1,9,Right", {}, "right truncation"),
        ("time,event|1,5,1|2,5,0|3,5,1", {}, "R's row names"),
        ("id,time|a,5|b,", {"time": "time"}, "the time is missing"),
        ("time,event,why|5,1,a|6,0,", {"by": "why"}, "give --mode why"),
        ("time,event,Cause|5,1,a|6,0,ok|7,1,b", {"by": "Cause"}, "Give --mode Cause in place of --by"),
        ("time,Fault|5,a|6,None|7,b", {"by": "Fault"}, "Give --mode Fault in place of --by"),
        ("Asset,km,event|a,5,1|a,8,1|a,9,0|b,3,1|b,7,0", {}, "a log of repairs"),
        ("failures,n failures,suspensions|12,2,40|,3,50", {}, "counts units with no time"),
        ("time,a|5,1", {"tally": "lost=a"}, "--tally takes KIND=COLUMN"),
        ("time,a|5,1", {"tally": "total=a"}, "needs the failures too"),
    ],
)
def test_rows_that_contradict_themselves_are_refused(reading, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        reading(lines(text), **options)


def test_a_stress_at_which_nothing_failed_is_a_group_like_any_other(reading):
    result = reading(lines("Temp (C),time,event|40,90,0|40,90,0|80,7,1|80,12,1"), by="temp")
    assert not result.warnings
    assert "--terms temp fits a trend" in " ".join(result.account)


def test_groups_that_part_failures_from_running_units_warn(reading):
    result = reading(lines("km,event,Part|5,1,belt|6,0,none|7,1,hose"), by="Part")
    assert "--mode Part in place of --by" in result.warnings[0]


def test_the_end_of_a_test_is_sought_in_each_group(reading):
    text = lines("volts,time|1,70|1,95|1,130|2,8|2,45|2,45|2,45")
    assert "3 of 4 units in one group" in reading(text, covariates="volts").warnings[0]
    assert not reading(text, covariates="volts", all_failed=True).warnings


def test_units_at_risk_are_followed_within_each_group(reading):
    result = reading(lines("lot,time,at risk,failed|a,5,20,2|b,5,9,3|a,8,15,4"), by="lot")
    assert np.bincount(result.group_index, result.data.count).tolist() == [20, 9]


def test_a_slight_doubt_is_a_python_warning_that_ignore_silences(recwarn):
    text = lines("hours,event,Einstieg|100,1,40|230,0,120|300,1,0|500,1,410|80,0,10")
    assert read(io.StringIO(text), entry="Einstieg").entry.tolist() == [40, 120, 0, 410, 10]
    assert read(io.StringIO(text), ignore="Einstieg").entry is None
    assert not recwarn
    with pytest.warns(UserWarning, match="--entry Einstieg"):
        read(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,count|5,0.5|7,2", "take them as numbers of units: 2.5 in all"),
        ("Pump,km,event|a,5,1|b,3,1|c,4,1|a,9,0|b,7,0|c,8,0", "a log of repairs"),
        ("Serial,km|a,5|a,8|b,3|b,7|b,9", "a log of repairs"),
        ("time,count|0-4,3|5-9,8|10-14,2", "leave gaps"),
        ("hours,inspected,failed|10,50,2|20,50,5|30,50,9", "running total"),
    ],
)
def test_a_reading_that_may_overstate_the_data_warns(reading, text, words):
    assert words in " ".join(reading(lines(text)).warnings)


@pytest.mark.parametrize(
    ("name", "unit", "quantity", "is_age"),
    [
        ("Millions of revolutions", "millions of revolutions", "Age", True),
        ("Cycles (thousands)", "thousands of cycles", "Age", True),
        ("ThousandMiles", "thousand miles", "Age", True),
        ("Hours (x1000)", "hours x1000", "Age", True),
        ("10^6 cycles", "10^6 cycles", "Age", True),
        ("Life (10⁶ rev)", "10⁶ rev", "Age", True),
        ("time_KM", "km", "Age", True),
        ("Fracture stress (MPa)", "MPa", "Fracture stress", False),
        ("wind_speed_m_s", "m/s", "wind speed", False),
    ],
)
def test_the_values_keep_their_unit_and_name(reading, name, unit, quantity, is_age):
    result = reading(f"id,{name}\na,12\nb,31\n")
    assert (result.time_unit, result.quantity, result.is_age) == (unit, quantity, is_age)


def test_a_multiplier_makes_another_unit(reading):
    with pytest.raises(InputError, match="different units"):
        reading("Thousands of hours,entry (hours)\n50,1\n")
