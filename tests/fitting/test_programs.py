import numpy as np
import pytest

import weibull_jax as wj
from weibull_jax.fitting import programs
from weibull_jax.model.targets import as_target

traces = []


def target_at(target, shape):
    traces.append(target)
    return target(shape, 3.0)


def run_afresh(target):
    """Run as a new process would, with nothing in memory. Return the value and whether it was traced."""
    traces.clear()

    def fresh(*arguments):
        return target_at(*arguments)

    return float(programs.run(fresh, target, np.float64(2))), bool(traces)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("WEIBULL_JAX_CACHE", str(tmp_path))
    return lambda: list(tmp_path.glob("fit/*"))


def test_a_stored_program_needs_no_tracing_and_takes_new_numbers(stored):
    assert run_afresh(wj.Hazard(3.0)) == (pytest.approx(2 / 3), True)
    assert run_afresh(wj.Hazard(6.0)) == (pytest.approx(4 / 3), False)
    assert run_afresh(wj.Survival(3.0)) == (pytest.approx(np.exp(-1)), True)
    assert len(stored()) == 2


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9] + b"x" * 9])
def test_a_damaged_program_is_compiled_again(stored, damage):
    run_afresh(wj.Scale())
    (file,) = stored()
    file.write_bytes(damage(file.read_bytes()))
    assert run_afresh(wj.Scale()) == (pytest.approx(3), True)


def test_a_users_function_or_class_is_never_stored(stored):
    class Mine(wj.Scale):
        pass

    assert run_afresh(as_target(lambda shape, scale: shape * scale))[0] == pytest.approx(6)
    assert run_afresh(Mine())[0] == pytest.approx(3)
    assert stored() == []
