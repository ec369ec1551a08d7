"""The examples in the README and the manual run, and print what the pages say that they print.

A page's blocks run in order, in one namespace and one folder. A block with the title of a file is saved as
that file, and a block titled "Output" is what the one before it printed, with ... for any text.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.model.status import STATUSES
from weibull_jax.simulation.measures import MEASURES
from weibull_jax.vocabulary.words import WORDS

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SLOW = {"extending.md", "families.md", "models.md", "recipes.md", "tuning.md", "tutorial-engineer.md"}


def blocks(page):
    fence = r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```'
    return re.findall(fence, page.read_text(encoding="utf-8"), re.S | re.M)


def commands(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("weibull-jax ")]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if blocks(page)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "110")
    names, printed = {}, ""
    for language, title, text in blocks(page):
        if title == "Output":
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.OutputChecker().check_output(text, printed, flags), f"It printed:\n{printed}"
        elif title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for arguments in commands(text):
                assert main(arguments) == 0, arguments
        printed = capsys.readouterr().out


def test_the_vocabulary_lists_every_word():
    text = (ROOT / "docs/vocabulary.md").read_text(encoding="utf-8")
    families = "".join((ROOT / "docs" / page).read_text("utf-8") for page in ("families.md", "models.md"))
    words = [word for kind, words in WORDS.items() if kind != "family" for word in words]
    assert [word for word in words if f"`{word}(" not in text] == []
    assert [word for word in (*MEASURES, *STATUSES) if f"`{word}`" not in text] == []
    assert [word for word in wj.families.__all__ if f"`{word}(" not in families] == []


def test_a_table_takes_under_thirty_lines():
    code = [text for language, _, text in blocks(ROOT / "docs/tutorial-estimator.md") if language == "python"]
    assert len("".join(code).splitlines()) < 30
