import io
import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from weibull_jax.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
FANS = EXAMPLES / "generator_fans.csv"


@pytest.fixture
def fit(capsys):
    def run(*arguments):
        code = main(["fit", *map(str, arguments)])
        return code, *capsys.readouterr()

    return run


def test_the_summary_gives_the_answer_and_then_how_the_file_was_read(fit):
    code, out, err = fit(FANS)
    assert (code, err) == (0, "")
    answer, reading = (" ".join(part.split()) for part in out.split("\n\n")[:2])  # long paths wrap
    assert answer.startswith("B10 life is 3,140 (95%: 1,420 to 5,660).")
    assert re.match(r"Read 70 rows .* 12 failures, 58 censored", reading)
    assert re.search(r"shape +1\.0584 ", out)  # as SAS publishes it
    assert "lower 95%" in out


def test_csv_keeps_messages_off_standard_output(fit):
    code, out, err = fit(FANS, "--format", "csv", "--method", "mle", "--target", "scale")
    (row,) = pd.read_csv(io.StringIO(out)).to_dict("records")
    assert row["estimate"] == pytest.approx(26296.8, abs=0.05)
    assert code == 0
    assert err.startswith("Read 70 rows")


def test_json_by_group_with_a_plot(fit, tmp_path):
    file = EXAMPLES / "insulating_fluid.csv"
    code, out, _ = fit(file, "--by", "group", "--format", "json", "--plot", tmp_path / "a.svg")
    document = json.loads(out, parse_constant=pytest.fail)
    assert [each["units"] for each in document["fits"]] == [3, 11, 19, 8]
    assert (code, len(document["estimates"])) == (0, 32)
    assert (tmp_path / "a.svg").exists()


def test_the_report_is_written_though_the_reader_of_the_output_has_gone(fit, tmp_path, monkeypatch):
    def gone(text):
        raise BrokenPipeError

    monkeypatch.setattr("sys.stdout.write", gone)
    assert fit(FANS, "--method", "MLE", "--report", tmp_path / "fans.html")[0] == 0
    assert "1.0584" in (tmp_path / "fans.html").read_text(encoding="utf-8")


def test_the_report_holds_the_forecast(fit, tmp_path):
    code, out, _ = fit(FANS, "--method", "MLE", "--forecast", 1000, "--report", tmp_path / "fans.html")
    page = (tmp_path / "fans.html").read_text(encoding="utf-8")
    assert code == 0
    assert all(words in page for words in ("Weibull fit of generator_fans.csv", "1.0584", "<h2>Forecast"))
    assert "58 units still running" in out


@pytest.mark.parametrize("events", ["0,0,0", "0,0,1"])
def test_the_advice_for_few_failures_works(fit, tmp_path, events):
    file = tmp_path / "few.csv"
    file.write_text("time,event\n100,{}\n200,{}\n300,{}\n".format(*events.split(",")))
    code, out, _ = fit(file)
    assert code == 1
    advice = re.findall(r'--known-shape \d|--prior "[^"]*"', out)
    assert len(advice) == 2
    for flags in advice:
        assert fit(file, *shlex.split(flags), "--target", "Scale")[0] == 0


def test_a_plugins_function_is_a_target(fit, tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text("def doubled(shape):\n    return 2 * shape\n")
    _, out, _ = fit(FANS, "--plugin", plugin, "--target", "doubled", "--method", "MLE(wald)")
    assert re.search(r"doubled +2\.1169 ", out)


def test_families_repeat_and_share_out_what_is_known(fit, tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text("def constant(t, rate):\n    return -rate * t\n")
    flags = "--family Weibull --family constant --known shape=1 --method MLE(wald) --target Hazard(5)"
    code, out, _ = fit(FANS, "--plugin", plugin, "--format", "csv", *flags.split())
    rows = pd.read_csv(io.StringIO(out))
    assert (code, rows.columns[-1], list(rows["family"])) == (0, "family", ["Weibull()", "constant"])
    assert list(rows["estimate"]) == pytest.approx([12 / pd.read_csv(FANS)["time"].sum()] * 2, rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "Laplace", "--loss", "Pinball(0.1)"], "cannot serve"),
        (["--prior", "Jefreys"], "Did you mean Jeffreys"),
        (["--family", "LogNorml"], "Did you mean LogNormal"),
        (["--known", "shape"], "a name and a number"),
        (["--known", "shape=1", "--known-shape", "2"], "given twice"),
        (["--plot", "a.gif"], ".png, .svg or .pdf"),
        (["--plot-kind", "hazard"], "--plot FILE"),
        (["--report", "a.pdf"], ".html or .htm"),
        (["--forecast", "-5"], "forecast must be a positive number"),
        (["--time", "age"], "age"),
    ],
)
def test_bad_input_exits_2(fit, arguments, message):
    code, out, err = fit(FANS, *arguments)
    assert (code, out) == (2, "")
    assert message in err
