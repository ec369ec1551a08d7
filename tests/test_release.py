"""Each release's program keeps working. The tests of the study command open their stored runs."""

import json
import runpy

import pytest
from pytest import approx
from samples import DATA


@pytest.fixture(params=["release_1", "release_2"])
def release(request):
    folder = DATA / request.param
    return runpy.run_path(str(folder / "program.py")), json.loads((folder / "output.json").read_text())


def test_every_released_argument_keeps_its_name_and_its_place(release):
    program, output = release
    now = program["arguments"]()
    for name, released in output["arguments"].items():
        positional = [each for each in released if each.endswith("POSITIONAL_OR_KEYWORD")]
        assert now[name][: len(positional)] == positional, name
        if name != "Independent":  # it now takes any keyword
            assert set(released) <= set(now[name]), name


@pytest.mark.slow
def test_the_program_gives_the_released_numbers(release):
    program, output = release
    numbers, columns = program["numbers"]()
    assert columns[: len(output["columns"])] == output["columns"]
    for name, released in output["numbers"].items():
        assert numbers[name] == approx(released, rel=1e-6, nan_ok=True), name
