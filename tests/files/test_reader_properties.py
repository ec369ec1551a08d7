import io

from hypothesis import given, settings
from hypothesis import strategies as st

from weibull_jax.errors import InputError
from weibull_jax.files.reader import read, read_groups

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)
rows = st.lists(st.tuples(st.floats(1e-9, 1e12), st.booleans()), min_size=1, max_size=8)
PIECES = [
    *("time", "event", "lower", "upper", "count", "status", "Total", "h", "NaN", "F", "S", "é"),
    *("0", "1", "12", "1.5", "234", "e9", *',,;\t \n\n\n"+-.#(='),
]


@seeded
@given(
    rows,
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), ("\t", ","), ("|", "."), (" ", ".")]),
    st.sampled_from([("event", "0", "1"), ("STATE", "S", "F"), ("censored", "yes", "no")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Prüfung 7, rig B\n\n"]),
    st.sampled_from([1, -1]),
)
def test_any_dialect_gives_back_the_exact_numbers(rows, marks, codes, encoding, title, order):
    separator, decimal = marks
    lines = [("hours", codes[0])] + [
        (repr(time).replace(".", decimal), codes[1 + failed]) for time, failed in rows
    ]
    text = title + "\r\n".join(separator.join(line[::order]) for line in lines)
    data = read(io.BytesIO(text.encode(encoding)), decimal=decimal)
    assert list(zip(data.time.tolist(), data.event.tolist(), strict=True)) == rows


@seeded
@given(
    st.lists(st.integers(1, 10**7), min_size=1, max_size=5),
    st.sampled_from([",", ".", " "]),
    st.integers(0, 3),
)
def test_a_separator_of_thousands_is_read_rightly_or_called_ambiguous(numbers, thousands, places):
    written = [f"{number / 10**places:,.{places}f}" for number in numbers]
    marks = str.maketrans({",": thousands, ".": "," if thousands == "." else "."})
    text = "time;event\n" + "".join(f"{cell.translate(marks)};1\n" for cell in written)
    try:
        assert read(io.StringIO(text)).time.tolist() == [float(cell.replace(",", "")) for cell in written]
    except InputError as error:
        assert "ambiguous" in str(error)


@seeded
@given(
    st.sampled_from(["", "time\n", "time,event\n", "lower;upper\n"]),
    st.lists(st.sampled_from(PIECES), max_size=14),
)
def test_any_text_gives_lifetimes_or_an_input_error(header, pieces):
    try:
        result = read_groups(io.StringIO(header + "".join(pieces)))
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert len(result.group_index) == len(result.data.time) > 0
