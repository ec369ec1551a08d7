import shutil
import subprocess

import numpy as np
import pytest
from report.frames import AWKWARD, EXACT, LINDLEY, LINEX, MANY, MLE, by_n, contest, study

from weibull_jax.errors import InputError
from weibull_jax.report.labelled import labelled
from weibull_jax.report.overview import overview
from weibull_jax.report.overview_formats import latex_overview
from weibull_jax.report.tables import table


def header(markdown):
    return next(line for line in markdown.splitlines() if line.startswith("|")).strip("| ").split(" | ")


def test_estimators_stand_side_by_side_unless_they_are_many():
    assert header(table(study())) == ["shape", "n", "MLE", "Lindley, SquaredError", "Lindley, Linex(0.6)"]
    assert header(table(study(MANY))) == ["shape", "estimator", "n = 10", "n = 25", "n = 100"]


def test_theta_stands_in_for_scale_on_request():
    assert header(table(study(scale=[1, 2]), rows=["theta", "n"]))[:4] == ["shape", "theta", "n", "MLE"]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (None, None),
        ("n", None),
        ("estimator", None),
        (None, ["shape", "n"]),
        ("loss", "method"),
        (None, "prior"),
        (["theta", "scale"], ["target", "measure"]),
        ("known_shape", "censoring"),
        ([], []),
    ],
)
def test_every_layout_shows_every_result_once(rows, columns):
    frame = study([MLE, LINDLEY, LINEX, EXACT], scale=[1, 2], targets=["a", "b"], measures=["mean", "mse"])
    frame = frame.assign(value=1000.0 + np.arange(len(frame)), mcse=5.0)
    text = table(frame, rows=rows, columns=columns)
    assert all(text.count(f"{value:.0f} ± 5") == 1 for value in frame["value"])


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        ("markdown", "| **1.000 ± 0.010** | *1.010 ± 0.010* | 2.000 ± 0.010 <sup>f</sup> |"),
        ("latex", r"$\mathbf{1.000(10)}$ & $\mathit{1.010(10)}$ & $2.000(10)$\textsuperscript{f} \\"),
        ("html", "<strong>1.000 ± 0.010</strong></td><td><em>1.010 ± 0.010</em></td><td>2.000 ± 0.010<sup>f"),
    ],
)
def test_marks_in_each_format(format, expected):
    text = table(contest([1.0, 1.01, 2.0], failed=[0, 0, 3]), format=format)
    assert expected in text
    assert "C: 3 of 10,003 in 1 cell" in text


def test_names_are_spelled_freely():
    frame = study(targets=["Shape()", "Survival(1.0)"], measures=["bias", "mse"])
    assert table(frame, "MSE", target="survival(1)").count(" of Survival(1.0)") == 1
    assert "Survival" not in table(frame, target="shape")


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"measure": "mes"}, "Did you mean mse"),
        ({"target": "Shap"}, r"Did you mean Shape\(\)"),
        ({"rows": ["estimators"]}, "Did you mean estimator"),
        ({"format": "tex"}, "Did you mean latex"),
        ({"rows": "n", "columns": "n"}, "both"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_choices(choice, message):
    with pytest.raises(InputError, match=message):
        table(study(), **choice)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path):
    awkward = study([MLE, ("[a]", "*b", AWKWARD), ("Lindley()", AWKWARD[:20], "}")], targets=[AWKWARD])
    tables = [
        latex_overview(overview(labelled(awkward.assign(failed=500)), 0.95)),
        table(by_n(estimators=MANY[:8]), format="latex"),
        table(awkward, format="latex"),
        table(awkward, rows="method", columns=["shape", "n"], format="latex"),
        table(study(MANY), format="latex"),
        table(study(MANY), columns="estimator", format="latex"),
        table(contest([1e-9, 1.01e-9, np.nan, np.inf, -3e8], 1e-11), format="latex"),
    ]
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "tables.tex").write_text("\n".join([preamble, *tables, r"\end{document}"]), encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "tables.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout


def test_a_wide_latex_table_has_panels_before_it_has_parts():
    frame = study(n=[10, 25], censoring=["Complete()", "HybridTypeII(time=1.25, failures=8)"], baseline=False)
    text = table(frame, rows=["shape", "estimator"], columns="n", format="latex")
    assert "(part" not in text
    panels = text.split(r"\multicolumn{3}{@{}l}{")[1:]
    assert len(panels) == 4 and all(panel.count("MLE") == 1 for panel in panels)
    assert panels[1].startswith("censoring Complete, shape = 1.2}")
    assert "Lindley, SquaredError & $\\mathbf{0.1440(14)}$" in panels[1]  # 1.2^2 / 10


def test_a_wide_table_is_split_between_estimators():
    frame = study(n=[10], shape=[0.8], measures=["bias", "mse", "mae", "rmse"])
    text = table(frame, rows="n", columns=["estimator", "measure"], format="latex")
    assert text.count(r"\multicolumn{4}{c}") == 3 == text.count("(part ")


def test_a_measure_that_does_not_apply_is_named():
    frame = contest([0.9, np.nan], measure="coverage", note=["", "does not apply to this method"])
    assert "B: coverage does not apply to this method." in table(frame)
