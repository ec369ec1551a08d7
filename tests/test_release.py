"""A program for the first release keeps working. The tests of the study command open its run."""

import json
import runpy

import pytest
from pytest import approx
from samples import DATA

PROGRAM = runpy.run_path(str(DATA / "release_1" / "program.py"))
RELEASED = json.loads((DATA / "release_1" / "output.json").read_text())


def test_every_released_argument_keeps_its_name_and_its_place():
    now = PROGRAM["arguments"]()
    for name, released in RELEASED["arguments"].items():
        positional = [each for each in released if each.endswith("POSITIONAL_OR_KEYWORD")]
        assert now[name][: len(positional)] == positional, name
        if name != "Independent":  # it now takes any keyword
            assert set(released) <= set(now[name]), name


@pytest.mark.slow
def test_the_program_gives_the_released_numbers():
    numbers, columns = PROGRAM["numbers"]()
    assert columns[: len(RELEASED["columns"])] == RELEASED["columns"]
    for name, released in RELEASED["numbers"].items():
        assert numbers[name] == approx(released, rel=1e-6, nan_ok=True), name
