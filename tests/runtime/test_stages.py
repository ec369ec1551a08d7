"""Stages, and the cache that keeps them."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj
from weibull_jax.model.targets import as_target
from weibull_jax.runtime import cache, stages
from weibull_jax.runtime.batches import where_needed
from weibull_jax.runtime.lanes import Lanes, using
from weibull_jax.tracing.inputs import as_float64

traces = []


def target_at(shape, *, target):
    traces.append(target)
    return target(shape, 3.0)


def run_afresh(target):
    """Run as a new process would, with nothing in memory. Return the value and whether it was traced."""
    traces.clear()

    def fresh(shape, *, target):
        return target_at(shape, target=target)

    return float(stages.stage(fresh)(np.float64(2), target=as_float64(as_target(target)))), bool(traces)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("WEIBULL_JAX_CACHE", str(tmp_path))
    return lambda: list(tmp_path.glob("programs/*"))


def test_a_stored_program_needs_no_tracing_and_takes_new_numbers(stored):
    assert run_afresh(wj.Hazard(3.0)) == (pytest.approx(2 / 3), True)
    assert run_afresh(wj.Hazard(6.0)) == (pytest.approx(4 / 3), False)
    assert run_afresh(wj.Survival(3.0)) == (pytest.approx(np.exp(-1)), True)
    assert len(stored()) == 2


def test_a_stored_program_gives_arrays_of_the_usual_type(stored):
    def doubled():
        return stages.stage(lambda x: 2 * x)(np.ones(3))

    compiled, loaded = doubled(), doubled()
    assert len(stored()) == 1
    assert jax.typeof(loaded) == jax.typeof(compiled)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:900], lambda data: data[:-9] + b"x" * 9]
)
def test_a_damaged_program_is_compiled_again_once(stored, damage):
    run_afresh(wj.Scale())
    (file,) = stored()
    file.write_bytes(damage(file.read_bytes()))
    assert run_afresh(wj.Scale()) == (pytest.approx(3), True)
    assert run_afresh(wj.Scale()) == (pytest.approx(3), False)


def test_a_users_function_is_stored_under_what_it_computes(stored):
    settings = {"factor": 1.0}

    def product(shape, scale):
        return settings["factor"] * shape * scale

    assert run_afresh(product) == (pytest.approx(6), True)
    assert run_afresh(product) == (pytest.approx(6), False)
    settings["factor"] = 1 + 1e-12
    assert run_afresh(product) == (pytest.approx(6 + 6e-12, rel=1e-14, abs=0), True)


def test_a_users_class_is_never_stored(stored):
    class Mine(wj.Scale):
        pass

    assert run_afresh(Mine())[0] == pytest.approx(3)
    assert stored() == []


def test_the_cache_drops_its_oldest_entry_and_no_file_of_anyone_elses(stored, monkeypatch):
    run_afresh(wj.Hazard(3.0))
    (first,) = stored()
    others = [first.with_name(name) for name in ("thesis.pdf", "0123456789abcdef" * 4)]
    for file in others:
        file.write_bytes(b"\x80" * 2 * first.stat().st_size)
        os.utime(file, (0, 0))
    os.utime(first, (1, 1))
    monkeypatch.setattr(cache, "MOST_BYTES", 1.6 * first.stat().st_size)
    run_afresh(wj.Survival(3.0))
    assert not first.exists() and all(file.exists() for file in others)
    assert run_afresh(wj.Survival(3.0))[1] is False


def test_a_folder_that_others_can_write_is_not_used(stored, capsys):
    run_afresh(wj.Scale())
    stored()[0].parent.chmod(0o777)
    assert run_afresh(wj.Scale()) == (pytest.approx(3), True)
    assert "others can write" in capsys.readouterr().err


def test_entries_are_named_by_the_source_as_it_was_imported(stored, monkeypatch):
    run_afresh(wj.Scale())
    cache._environment.cache_clear()
    monkeypatch.setattr(cache, "_source_digest", lambda: "changed on disk")
    assert run_afresh(wj.Scale())[1] is False


def test_stages_run_if_jax_cannot_store_them(stored, monkeypatch):
    monkeypatch.setattr(cache, "_CAN_STORE", False)
    assert run_afresh(wj.Scale())[0] == pytest.approx(3)
    assert stored() == []


def test_a_batch_in_passes_equals_one_sample_at_a_time():
    mean = stages.stage(lambda x, *, power: jnp.mean(x**power))
    rows = np.random.default_rng(0).random((2048, 300))
    with using(Lanes(2048, 1500)):
        found = mean(rows, power=np.float64(1.5))
    np.testing.assert_allclose(found[:1500], (rows[:1500] ** 1.5).mean(1), rtol=1e-13)


def test_work_is_done_only_where_it_is_needed():
    asked = []

    def compute(x, shared, questions):
        asked.append(questions)
        return [x * question for question in questions]

    x, none = np.arange(64.0), np.zeros(64, bool)
    with using(Lanes(64, 64)):
        odd, untouched = where_needed(compute, x, None, [10, 20], [x % 2 == 1, none], [x, -x], 2**15)
    np.testing.assert_array_equal(odd, np.where(x % 2, 10 * x, x))
    np.testing.assert_array_equal(untouched, -x)
    assert asked == [[10]] * 4
