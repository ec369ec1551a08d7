import json
import subprocess
import sys
import threading

import pytest
from samples import DATA
from studies import STUDY, assert_same, write_study

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.report import terminal
from weibull_jax.study import runner


def test_a_study_runs_and_reports(tmp_path, capsys):
    assert main([*write_study(tmp_path), "--seed", "2", "--replications", "1e3"]) == 0
    assert "no failures" in " ".join(capsys.readouterr().out.split())
    assert (
        (tmp_path / "out/results.csv")
        .read_text()
        .startswith(
            "n,shape,scale,theta,censoring,method,prior,loss,known_shape,target,measure,value,mcse,used,failed,"
            "warned,note,difference,difference_mcse,paired,family,fitted_family,assumes\n"
        )
    )
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert (run["format_version"], run["study"]["seed"], run["study"]["replications"]) == (1, 2, 1000)
    assert main(["report", str(tmp_path / "out"), "--rows", "estimator"]) == 0
    assert "cost(weight=2)" in (tmp_path / "out/report.html").read_text()


def test_a_log_hears_of_a_study_that_is_still_compiling(tmp_path, monkeypatch):
    lines, has_spoken, compile_all = [], threading.Event(), runner._compile

    def write(text, **_):
        lines.append(text)
        if "compiling" in text:
            has_spoken.set()

    def slowly(plan, progress, update):
        update("compiling", 0, 2)
        assert has_spoken.wait(600)
        compile_all(plan, progress, update)

    monkeypatch.setattr(runner, "_PAUSES", (0.01,))
    monkeypatch.setattr(runner, "_compile", slowly)
    monkeypatch.setattr(runner, "print", write, raising=False)
    assert main(write_study(tmp_path)) == 0
    assert any(line.startswith("After ") and line.endswith(" s: compiling, 0 of 2 parts.") for line in lines)


@pytest.mark.parametrize(("pause", "flags"), [(1e6, []), (0.001, ["--quiet"])])
def test_a_log_gets_no_progress_from_a_short_or_quiet_study(tmp_path, capsys, monkeypatch, pause, flags):
    monkeypatch.setattr(runner, "_PAUSES", (pause,))
    assert main([*write_study(tmp_path), *flags]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Ran 12,000 replications")


def test_long_tables_go_to_a_file(tmp_path, capsys, monkeypatch):
    arguments, tables = write_study(tmp_path), tmp_path / "out/tables.md"
    monkeypatch.setattr(terminal, "MOST_LINES", 10)
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert "Overall, by rmse" in printed and str(tables) in printed and "bias of" not in printed
    assert "no failures" in " ".join(printed.split())
    assert tables.read_text(encoding="utf-8").endswith(wj.Results.load(tables.parent).table())
    assert not (tmp_path / "out/plots").exists()

    tables.unlink()
    tables.mkdir()
    assert main(arguments) == 0
    printed = capsys.readouterr()
    assert f"cannot write {tables}" in printed.err and "full tables are in" not in printed.out
    assert len(wj.Results.load(tables.parent).frame) == 24


def test_tables_of_an_earlier_run_do_not_outlive_it(tmp_path):
    arguments, tables = write_study(tmp_path), tmp_path / "out/tables.md"
    assert main(arguments) == 0
    assert not tables.exists()
    tables.write_text("stale")
    assert main(arguments) == 0
    assert "bias of" in tables.read_text(encoding="utf-8")


def test_a_report_that_a_longer_run_outdates_is_pointed_out(tmp_path, capsys):
    arguments, page = write_study(tmp_path), tmp_path / "out/report.html"
    assert main([*arguments, "--replications", "100"]) == 0
    page.write_text("kept")
    assert main([*arguments, "--replications", "100"]) == 0
    assert "earlier run" not in capsys.readouterr().err
    assert main([*arguments, "--replications", "200"]) == 0
    assert "earlier run" in capsys.readouterr().err and page.read_text() == "kept"


@pytest.fixture
def nothing_compiles(monkeypatch):
    monkeypatch.setattr(runner, "_compile", lambda *_: pytest.fail("it began to compile"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("replications", "replicatons", ["replicatons", "Did you mean replications"]),
        ("shape =", "shap =", ["grid", "Did you mean shape"]),
        ("baseline = true", "seed = 3", ["estimators[1]", "Move it to the top"]),
        ("Lindley()", "Lindly()", ["estimators[2]", "method", "Did you mean Lindley"]),
        ('"bias"', '"bais"', ["measures", "Did you mean bias"]),
        ("Survival(1.0)", "Survival()", ["targets", "Survival(t, given"]),
        ("n = [5]", "n = [0]", ["grid.n", "at least 1"]),
        ("n = [5]", "n = [5.5]", ["grid.n", "whole number"]),
        ("n = [5]", "n = [5, 5]", ["grid.n", "twice"]),
        ("n = [5]", "n = []", ["grid.n", "empty"]),
        ("n = [5]", "n = [1e12]", ["grid.n", "at most 10,000,000"]),
        ("[0.8, 1.2]", "[true]", ["grid.shape", "positive"]),
        ("[0.8, 1.2]", "[nan]", ["grid.shape", "positive"]),
        ("scale = [1.5]", "scale = [1.5]\ntheta = [2]", ["grid", "exactly one of scale and theta"]),
        (
            "[0.8, 1.2]\nscale = [1.5]",
            '"linspace(1,2,9000)"\nscale = "linspace(1,2,9000)"',
            ["limit is 1,000,000"],
        ),
        ("TypeI(fraction=0.3)", "TypeII(failures=6)", ["grid.censoring", "more failures than"]),
        ("TypeI(fraction=0.3)", "ProgressiveTypeII(removals=[1, 1])", ["grid.censoring", "4 units"]),
        ("cost(weight=2)", "AbsoluteError()", ["estimators[2]", "kink"]),
        ("cost(weight=2)", "cost(wieght=2)", ["Did you mean weight"]),
        ("Lindley()", "ClosedForm()", ["estimators[2]", "known shape"]),
        ('prior = "Reference()"', "", ["needs a prior"]),
        ("baseline = true", 'prior = "Jeffreys"', ["takes no prior"]),
        ('prior = "Reference()"', 'prior = "Reference"\nbaseline = true', ["only one estimator"]),
        ("seed = 7", 'stop = {measure = "mse", relative_error = 0.1}', ["stop", "not among"]),
        ("TypeI(fraction=0.3)", "Inspections(times=[[1, 2], [3, 4]])", ["grid.censoring", "list of lists"]),
        ('"bias"', '"bias, mse"', ["measures", "own quotes"]),
        ("seed = 7", "stop = {measure = [], relative_error = 0.1}", ["stop", "one measure"]),
        ("seed = 7", "seed = ", ["not valid TOML", "line 2"]),
    ],
)
def test_a_mistake_exits_2_and_is_named(tmp_path, capsys, nothing_compiles, old, new, words):
    assert main(write_study(tmp_path, STUDY.replace(old, new))) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in ["study.toml", *words]), message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        ("x = 1\n1 / 0", "line 2"),
        ("import math\ndef cost(e, t, weight): return math.cosh(e - t)", "jax.numpy"),
        ("def linex(e, t): return e", "taken"),
    ],
)
def test_a_broken_plugin_is_named(tmp_path, capsys, nothing_compiles, plugin, words):
    assert main(write_study(tmp_path, plugin=plugin)) == 2
    assert words in capsys.readouterr().err


def test_an_absent_device_is_named(tmp_path, capsys, nothing_compiles):
    assert main([*write_study(tmp_path), "--device", "abacus"]) == 2
    assert "no 'abacus' device" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_dry_run_reads_a_file_saved_on_windows(tmp_path, capsys, nothing_compiles, encoding):
    arguments = write_study(tmp_path)[:-2]
    text = "# étude\n" + STUDY.replace("n = [5]", 'n = "linspace(5, 200, 40)"')
    (tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert main([*arguments, "--dry-run"]) == 0
    assert "cells: 160 " in (printed := " ".join(capsys.readouterr().out.split()))
    assert "compilations: 6 kinds" in printed and "cannot know" in printed


def test_a_dry_run_for_a_gpu_needs_none_and_guesses_no_time(tmp_path, capsys, nothing_compiles):
    assert main([*write_study(tmp_path)[:-2], "--dry-run", "--device", "gpu"]) == 0
    printed = capsys.readouterr().out
    assert "cells:" in printed and "time:" not in printed and "CPU threads" not in printed


@pytest.mark.parametrize(
    ("folder", "rows", "stored"),
    [("format_1", 24, 12_000), pytest.param("release_2/run", 30, 5000, marks=pytest.mark.slow)],
)
def test_a_released_run_opens_and_extends(tmp_path, folder, rows, stored):
    for path in (DATA / folder).glob("*.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    assert len(wj.Results.load(tmp_path).frame) == rows
    study = wj.Study.from_toml(tmp_path / "study.toml", plugins=tmp_path / "plugin.py", replications=4000)
    extended = study.run(tmp_path)
    assert extended.run["replications"]["resumed"] == stored
    assert_same(extended.frame, study.run().frame)


def test_help_and_version_need_no_jax():
    script = (
        "import sys; from weibull_jax.cli.main import build_parser as p; p(); sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    printed = subprocess.run(
        [sys.executable, "-m", "weibull_jax", "--version"], capture_output=True, text=True
    )
    assert printed.stdout == f"weibull-jax {wj.__version__}\n"
