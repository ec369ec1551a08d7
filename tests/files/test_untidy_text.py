"""Files as people save them give the same lifetimes as a clean one."""

import pytest

CLEAN = "time,event\n1250.5,1\n980.25,0\n77,1\n"
SEMICOLONS = "time;event\n1250,5;1\n980,25;0\n77;1\n"
ROWS = CLEAN.removeprefix("time,event\n")

UNTIDY = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Prüfung\n" + CLEAN).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned by spaces": "# time   event\n 1250.5  1\n 980.25  0\n     77  1\n",
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "comma in a name": SEMICOLONS.replace("time", "Time, h"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "thousands points": SEMICOLONS.replace("1250", "1.250"),
    "thousands spaces": SEMICOLONS.replace("1250", "1\u202f250"),
    "thousands apostrophes": CLEAN.replace("1250", "1'250"),
    "quoted decimal commas": 'time,event\n"1250,5",1\n"980,25",0\n77,1\n',
    "fullwidth digits": CLEAN.replace("77", "７７"),
    "exponent": CLEAN.replace("77", "7.7E+01"),
    "title": "Pump test, 2031\nRig,4\n\n" + CLEAN,
    "title like a name": "Failure times\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("0\n", "0\n\n , \n") + ",\n\n",
    "spaces and case": ' TIME , Event \n 1250.5 , 1\n "980.25" ,0\n77\xa0,1.0\n',
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "extra columns": 'id,event,note,time\n1,1,"cracked,\nbadly",1250.5\n2,0,,980.25\n#3,1,5" pin,77\n',
    "short rows": "time,event,note\n1250.5,1\n980.25,0,fine\n77,1\n",
    "row of units": "time,event\n(h),\n" + ROWS,
    "row of no units": "time,event\n-,[-]\n" + ROWS,
    "code fence": f"```csv\n{CLEAN}```\n",
    "units in cells": "time,event\n1250.5 h,1\n980.25h,0\n77 hours,1\n",
    "comment and rule": "time,event\n----,----\n" + ROWS + "# checked twice\n",
    "total": "id,time,event\na,1250.5,1\nb,980.25,0\nc,77,1\nTotal,2307.75,2\n",
    "footnote": CLEAN + "\nSource: the test log\n",
    "plus sign": "hours\n1250.5\n980.25+\n77\n",
    "bare with decimal commas": "Time, h\n1250,5\n>980,25\n77\n",
    "letters": "Hours to failure,State\n1250.5,F\n980.25,S\n77,f\n",
    "words": "cycles,Result\n1250.5,Failed\n980.25,run-out\n77,failure\n",
    "true and false": "FailureTime,is_failed\n1250.5,T\n980.25,F\n77,TRUE\n",
    "censored column": "time,censored\n1250.5,no\n980.25,yes\n77,no\n",
    "words in a censored column": "time,censored\n1250.5,failed\n980.25,censored\n77,failed\n",
    "two columns that agree": "time,event,censored\n1250.5,1,0\n980.25,0,1\n77,1,0\n",
    "state is a place": "time,state,failed\n1250.5,Ohio,1\n980.25,Utah,0\n77,Ohio,1\n",
    "key in the name": 'time,"status (1 = failed, 0 = running)"\n' + ROWS,
    "bounds": "lower,upper\n1250.5,1250.5\n980.25,inf\n77,77\n",
}


@pytest.mark.parametrize("content", UNTIDY.values(), ids=UNTIDY)
def test_same_lifetimes_as_the_clean_file(reading, content):
    data = reading(content).data
    assert (data.time.tolist(), data.event.tolist()) == ([1250.5, 980.25, 77], [1, 0, 1])


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("12.5\n30\n\n", [12.5, 30]),
        ("Seal wear\n12,5\n30,25\n", [12.5, 30.25]),
        ("Failure time\n1 200\n3 400\n", [1200, 3400]),
        ("950\n1 200\n", [950, 1200]),
        ("12 h\n30 h\n", [12, 30]),
        ("Failures\n12\n30\n", [12, 30]),
        ("1.234\n5.678\n", [1.234, 5.678]),
        ("1\n\n2\n\n3\n\n4\n", [1, 2, 3, 4]),
        ("id,time,operator\n1,12,A\n2,30,B\n3,31,A\n", [12, 30, 31]),
    ],
)
def test_times_alone_are_failures(reading, content, times):
    result = reading(content)
    assert result.data.time.tolist() == times
    assert result.data.failures == len(times)
    assert "No event column: every unit counts as failed." in result.account


def test_intervals_with_counts_and_entry(reading):
    data = reading("Lower (h),Upper (hours),Qty,Entry age\n0,10,4,2\n10,20,3,0\n20,,9,0\n").data
    assert data.time.tolist() == [0, 10, 20]
    assert data.upper.tolist() == [10, 20, float("inf")]
    assert (data.count.tolist(), data.entry.tolist()) == ([4, 3, 9], [2, 0, 0])


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("Time (h)\n5\n", "h"),
        ("life_days\n5\n", "days"),
        ("time,event\n[km],\n5,1\n", "km"),
        ("time,unit\n5,min\n6,minutes\n", "min"),
        ("time\n5\n", ""),
    ],
)
def test_time_unit(reading, content, unit):
    assert reading(content).time_unit == unit


def test_account_mentions_everything_left_out(reading):
    content = "Pumps\ngroup,Time (h),state,qty\na,5,F,2\n\nb,9,S,3\nTotal,14,,5\n"
    assert reading(content).account == [
        "Read 2 rows: 5 units, 2 failures, 3 censored.",
        "Columns used: time from 'Time (h)' in h, event from 'state' ('F' = failed; 'S' = censored), "
        "count from 'qty'.",
        "Columns ignored: 'group'.",
        "The 2 groups in 'group' are pooled; --terms group compares them, and --by group fits each apart.",
        "Skipped 1 line above the header, starting 'Pumps'.",
        "Skipped as not data: 'Total' (line 6).",
        "Skipped 1 empty row (line 4).",
    ]


def test_account_points_out_a_total_without_a_label(reading):
    assert "equals the total" in reading("5\n7\n11\n20\n43\n").account[-1]


def test_account_holds_no_control_characters(reading):
    assert all(line.isprintable() for line in reading("\x1b[2J\ntime (\x1bh),x\x1b[1m\n5,a\n").account)


def test_groups_keep_their_spelling_and_order(reading):
    result = reading("time,lot\n1,007\n2,NA\n3, 007\n4,7\n5,na\n6,é\n7,e\u0301\n", by="LOT")
    assert result.group_names == ["007", "NA", "7", "na", "é"]
    assert result.group_index.tolist() == [0, 1, 0, 2, 3, 4, 4]
    assert any("spelled alike" in line for line in result.account)


def test_a_stray_byte_or_no_break_space_does_not_split_a_group(reading):
    content = "time,lot\n1,é a\n2,é\xa0a\n".encode() + "3,é a\n".encode("cp1252")
    assert reading(content, by="lot").group_names == ["é a"]


def test_without_groups_there_is_one(reading):
    result = reading(CLEAN)
    assert (result.group_names, result.group_index.tolist()) == ([""], [0, 0, 0])


def test_code_page_is_stated_and_can_be_chosen(reading):
    content = "time,lot\n5,Юг\n".encode("cp1251")
    assert any("--encoding" in line for line in reading(content).account)
    assert reading(content, by="lot", encoding="cp1251").group_names == ["Юг"]
