"""Whatever stops a run, the command says it in one line and keeps the checkpoint."""

import errno
import io
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest
from studies import write_study

from weibull_jax.cli.main import main
from weibull_jax.study import tasks

STUDY = """\
replications = 1000
targets = "Shape()"
measures = "bias"
grid = { n = 5, shape = 1.2, scale = 1.5 }
estimators = { method = "MLE()" }
"""
ON_THE_HOST = """\
import jax

def _look_up(estimate):
    raise KeyError("no such price")

def cost(estimate, truth):
    like = jax.ShapeDtypeStruct(estimate.shape, estimate.dtype)
    return jax.pure_callback(_PRICES[0], like, estimate, vmap_method="expand_dims")

_PRICES = [_look_up]
"""


def last_line(capsys):
    errors = capsys.readouterr().err
    assert "Traceback" not in errors
    assert errors.splitlines()[-1].startswith("weibull-jax: ")
    return errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "out of memory"),
        (jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: allocating 9 GiB\nBuffers:"), "out of memory"),
        (RuntimeError("first\nsecond"), "RuntimeError: first)"),
    ],
)
def test_a_failure_midway(tmp_path, capsys, monkeypatch, error, words):
    arguments, run_task = [*write_study(tmp_path, STUDY), "--chunk", "200"], tasks.run_task

    def fail_late(program, task):
        if task.start[0] >= 600:
            raise error
        return run_task(program, task)

    monkeypatch.setattr(tasks, "run_task", fail_late)
    assert main(arguments) == 1
    line = last_line(capsys)
    assert words in line and "Progress is saved" in line
    monkeypatch.undo()
    assert main(arguments) == 0
    assert "(600 more were stored)" in capsys.readouterr().err


def test_a_plugin_that_raises_in_compiled_code_is_named(tmp_path, capsys):
    assert main(write_study(tmp_path, STUDY.replace('"bias"', '"cost"'), ON_THE_HOST)) == 2
    line = last_line(capsys)
    assert "_look_up failed in" in line and "plugin.py, line 4 (KeyError: 'no such price')" in line
    jax.effects_barrier()  # as at exit, where it would raise the error again


@pytest.mark.parametrize(("code", "advice"), [(errno.EACCES, "close the file"), (errno.ENOSPC, "make room")])
def test_the_advice_fits_the_reason_for_a_failed_rename(tmp_path, capsys, monkeypatch, code, advice):
    replace = Path.replace

    def refuse(self, target):
        if Path(target).name == "results.csv":
            raise OSError(code, "refused")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refuse)
    assert main(write_study(tmp_path, STUDY)) == 1
    assert f"results.csv: refused. What was saved before is intact; {advice}" in last_line(capsys)
    assert (tmp_path / "out/checkpoint.npz").exists()


def test_redirected_csv_is_utf_8_in_any_locale(tmp_path, monkeypatch):
    rows = [f"{time},{town}" for town in ("Łódź", "Zürich") for time in (3, 5, 8, 13)]
    (tmp_path / "data.csv").write_text("\n".join(["time,town", *rows]), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding="cp1252"))
    options = ["--by", "town", "--method", "MLE", "--target", "Shape", "--format", "csv"]
    assert main(["fit", str(tmp_path / "data.csv"), *options]) == 0
    assert set(pd.read_csv(io.BytesIO(written.getvalue())).iloc[:, 0]) == {"Łódź", "Zürich"}
