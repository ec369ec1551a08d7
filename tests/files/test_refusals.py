"""Bad or ambiguous files are refused with the cause, the place, and the flag that settles it."""

import re

import pytest

from weibull_jax.errors import InputError

# content, the flag in the message, the options that settle it, then the times and number of failures
AMBIGUOUS = [
    ("time,status\n5,1\n6,2\n7,2\n", "--failed", {"failed": 2}, [5, 6, 7], 2),
    ("time,censor\n5,1\n6,0\n7,0\n", "--failed", {"failed": "1"}, [5, 6, 7], 1),
    ("time,result\n5,1\n6,0\n7,0\n", "--failed", {"failed": 0}, [5, 6, 7], 2),
    ("time,status (0=failed)\n5,1\n6,0\n7,0\n", "--failed", {"failed": 0}, [5, 6, 7], 2),
    ("time,status (1 if censored)\n5,1\n6,0\n7,0\n", "--failed", {"failed": 0}, [5, 6, 7], 2),
    ("time,failed\n5,F\n6,F\n", "--failed", {"failed": "F"}, [5, 6], 2),
    ("time,status\n5,leak\n6,ok\n7,jam\n", "--failed", {"failed": ["leak", "jam"]}, [5, 6, 7], 2),
    ("time,failures\n5,3\n6,1\n", "--count", {"count": "failures"}, [5, 6], 4),
    ("time,failures,returns\n5,3,1.5\n6,4,0.5\n", "--count", {"count": "failures"}, [5, 6], 7),
    ("time,age\n5,50\n6,60\n", "--time", {"time": "age"}, [50, 60], 2),
    ("time,time\n5,50\n6,60\n", "--time", {"time": 2}, [50, 60], 2),
    ("time,lower,upper\n5,4,6\n", "--time", {"time": "time"}, [5], 1),
    ("Failure times\nvolts,wear\n26,5\n30,6\n", "--time", {"time": "wear"}, [5, 6], 2),
    ('time,event\n"1,234",1\n', "--decimal", {"decimal": "point"}, [1234], 1),
    ("time\n1,234\n987\n", "--decimal", {"decimal": "comma"}, [1.234, 987], 2),
    ("time;event\n1.234;1\n", "--decimal", {"decimal": ","}, [1234], 1),
    ("time\n1.234\n987\n", "--decimal", {"decimal": "."}, [1.234, 987], 2),
    ("12,5\n13,7\n", "--decimal", {"decimal": "comma"}, [12.5, 13.7], 2),
    ("hours\n12,1\n13,0\n", "--decimal", {"decimal": "comma"}, [12.1, 13], 2),
    ("12,1\n13,0\n", "--time", {"time": 1, "event": 2}, [12, 13], 1),
    ("time,d\n5,1\n6,0\n", "--event", {"event": "d"}, [5, 6], 1),
    ("time,flag\n5,1\n6,0\n7,0\n", "--censored", {"censored": "flag"}, [5, 6, 7], 2),
    ("time,Zustand\n5,defekt\n6,heil\n7,heil\n", "--all-failed", {"all_failed": True}, [5, 6, 7], 3),
    ("time,note\n5,\n6,unit still running\n", "--event", {"event": "note", "failed": ""}, [5, 6], 1),
    ("time,event,censored\n5,1,1\n", "--event", {"event": "event"}, [5], 1),
    ("time,event,n\n5,1,3\n6,0,8\n", "--count", {"count": "n"}, [5, 6], 3),
    ("time,event,weight\n5,1,70\n6,0,81\n", "--ignore", {"ignore": "weight"}, [5, 6], 1),
    ("start,time,event\n2,5,1\n", "--entry", {"entry": "start"}, [5], 1),
    ("26kV,30kV\n5,6\n", "--time", {"time": "30kV"}, [6], 1),
    ("time\n5\n\n6\n", "--skip-empty-rows", {"skip_empty_rows": True}, [5, 6], 2),
]


@pytest.mark.parametrize(("content", "flag", "options", "times", "failures"), AMBIGUOUS)
def test_the_flag_in_the_message_settles_the_ambiguity(reading, content, flag, options, times, failures):
    with pytest.raises(InputError, match=f"{flag}.*In Python: .*{flag[2:].replace('-', '_')}="):
        reading(content)
    data = reading(content, **options).data
    assert (data.time.tolist(), data.failures) == (times, failures)


BAD = [
    ("time,event\n5,1\n6,1\n0,1\n", "row 3 (line 4 of the file): a failure time of zero"),
    ("Title\n\ntime,event\n5,1\n\n-6,1\n", "row 2 (line 6 of the file): the time is negative"),
    ('time,event,note\n5,1,"a\nb"\n,1,\n', "row 2 (line 4 of the file): the time is missing"),
    ("time,state\n,S\n5,F\n", "row 1 (line 2 of the file): the time is missing"),
    ("5\n\n6\n", "row 2 (line 2 of the file): the time is missing"),
    ("time\n\n5\n6\n", "row 1 (line 2 of the file): the time is missing"),
    ("5\nNaN\n6\n", "row 2 (line 2 of the file): the time is missing"),
    ("NaN\n5\n6\n", "row 1 (line 1 of the file): the time is missing"),
    ("1O.5\n5\n6\n", "'1O.5' in column 1 is not a number"),
    ("time\n5\ninf\n", "infinite"),
    ("time\n5\n1e999\n", "too large"),
    ("id,time\na,120 S\n", "not a number"),
    ("event time\n1 120\n0 340\n", "a time and an event"),
    ("time\n1_000\n", "not a number"),
    ("time\n10²\n", "not a number"),
    ("time\n1.2.3\n", "not a number"),
    ("time,event\n2031-04-05,1\n", "is a date"),
    ("time,event\n05.04.2031,1\n", "is a date"),
    ("time,event\n12:30,1\n", "clock time"),
    ("time;event\n1.5;1\n2,5;1\n", "Use one decimal mark"),
    ("time\n5 h\n6 min\n", "Use one unit"),
    ("time\n5\n6 min\n", "Use one unit"),
    ("time,unit\n5,h\n6,days\n", "several units"),
    ("time (h),entry (days)\n50,1\n", "different units"),
    ("time,event\n5,1\n6,\n", "row 2 (line 3 of the file): the event is missing"),
    ("time,event\n5,1\n6\n", "row 2 (line 3 of the file): the event is missing"),
    ("time,event\n5,failed\n6,faild\n", "row 2 (line 3 of the file): 'faild' is not a known event code"),
    ("time,event\n5+,1\n", "the event says failed"),
    ("time,count\n5,2+\n", "marks a running time"),
    ("time,count\n5,\n", "the count is missing"),
    ("time,left censored\n5,1\n", "lower,upper"),
    ("time,event\n5,1\n6,5,1\n", "row 2 (line 3 of the file): there are more cells"),
    ("lower,upper\n1,2\n1,234,\n", "more cells"),
    ("lower,upper\n1,2\n3\n", "the row ends before 'upper'"),
    ("lower,upper\n1,#N/A\n", "spreadsheet error"),
    ("lower,upper,event\n1,,1\n", "the upper bound is missing"),
    ("lower,upper,event\n1,2,0\n", "marked as censored"),
    ("lower,upper,status\n1,2,failed\n2,3,withdrawn\n", "not a known event code"),
    ("lower,count\n1,2\n", "no upper one"),
    ("time event lot\n5 1 a\n6 1\n7 0 b\n", "a cell is missing"),
    ('time,event,note\n5,1,"\n6,1,"\n7,1,\n', "line 2: a quotation mark"),
    ('time,event,note\n5,1,"worn\n6,1,\n', "line 2: a quotation mark"),
    ("lot,time\na,5\na Total,5\nb,6\n", "looks like a summary"),
    ("lot,time\na,5\nb,7\nAverage,6\n", "looks like a summary"),
    ("id,time\n1,5\n2,6\nTotal operating time:,11\n", "looks like a summary"),
    ("id,time,event\nunit a,5,F\n\nunit b,,F\n", "the time is missing"),
    ("time,type\n5,F\n6,R\n7,L\n", "may hold events"),
    ("time,mode\n5,1\n6,3\n7,0\n8,0\n", "may hold events"),
    ("time,event\n5,1\ntime,event\n6,1\n", "repeats the header"),
    ("4,1\ntime,event\n5,1\n", "above the header"),
    ("5,6,7\n", "each on its own line"),
    ("status\n1\n1\n", "no column is named like a time"),
    ("", "empty"),
    ("time,event\n", "no rows of data"),
    ('{"time": [5]}', "JSON"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
    (b"\xd0\xcf\x11\xe0", ".xls"),
    (b"PK\x03\x04cut short", "damaged"),
    (b"\xef\xbb\xbftime\n5\n\xff\n", "line 3 is not valid utf-8"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=range(len(BAD)))
def test_bad_data_are_refused(reading, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        reading(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "tme"}, "no column 'tme' for --time. The columns are 'time', 'censored', 'lot'"),
        ({"time": [5, 6]}, "not its values"),
        ({"time": "time", "count": 1}, "both --time and --count"),
        ({"time": 1, "lower": 1}, "not both"),
        ({"event": "censored"}, "opposite"),
        ({"failed": 2}, "does not occur"),
        ({"all_failed": True}, "against --all-failed"),
        ({"all_failed": True, "failed": 1}, "cannot be combined"),
        ({"decimal": "dot"}, "point or comma"),
        ({"decimal": "comma"}, "does not have a decimal comma"),
        ({"encoding": "runes"}, "unknown --encoding"),
        ({"sheet": 1}, "only to .xlsx"),
        ({"by": "lot"}, "row 2 (line 3 of the file): the group is missing"),
    ],
)
def test_options_that_do_not_fit_are_refused(reading, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        reading("time,censored,lot\n5.5,0,a\n6,1,\n", **options)
