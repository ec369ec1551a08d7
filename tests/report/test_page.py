import re

import numpy as np
import pytest
from report.frames import MLE, study

from weibull_jax.errors import InputError
from weibull_jax.report.page import write_report


def test_a_report_is_one_page_with_its_tables_and_plots(tmp_path):
    frame = study(shape=[1.2], targets=["../<b>"], measures=["mse", "coverage", "width"])
    frame.loc[frame["measure"] == "width", "value"] = np.nan
    run = {"study": {"replications": 10_000, "level": 0.9}, "device": {"kind": "<cpu>"}}
    paths = write_report(frame, run, tmp_path, rows=["estimator"])
    assert [path.relative_to(tmp_path).as_posix() for path in paths] == [
        "report.html",
        "tables.md",
        "tables.tex",
        "plots/mse-b.png",
        "plots/mse-b-ratio.png",
        "plots/coverage-b.png",
    ]
    page, markdown, latex = (path.read_text(encoding="utf-8") for path in paths[:3])
    assert re.findall(r'(?:src|href)="(?!#)(.{10})', page) == ["data:image"] * 3
    assert (
        page.count("<caption>") == latex.count(r"\caption") == markdown.count("| estimator | n = 10 |") == 3
    )
    for text, first_table in (
        (page, "<caption>"),
        (latex, r"\caption"),
        (markdown, "| estimator | n = 10 |"),
    ):
        assert text.index("Lindley, SquaredError wins") < text.index(first_table)
    assert "coverage nearest 0.9)" in page
    assert "<b>" not in page
    assert "kind &lt;cpu&gt;" in page


def test_a_very_large_table_is_cut_with_a_note(tmp_path):
    write_report(study([MLE], n=range(2, 6002), shape=[1]).assign(value=np.nan), {}, tmp_path)
    assert "Only the first 5,000 of 6,000 cells" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_a_bad_key_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="Did you mean shape"):
        write_report(study(), {}, tmp_path, columns=["shap"])
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write the report"):
        write_report(study(), {}, tmp_path / "file")
