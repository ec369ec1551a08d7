"""The probe serves a function of many parameters."""

import jax.numpy as jnp
import pytest

from weibull_jax.model.roughness import _parameter_lines, roughness
from weibull_jax.tracing.user_function import UserFunction

NAMES = tuple("abcdefghijkl")


def test_its_lines_are_all_combinations_for_four_parameters_and_grow_no_faster_than_their_number():
    assert [len(_parameter_lines(NAMES[:count])) for count in (2, 4, 12)] == [2 * 4, 4 * 4**3, 12 * 64]


@pytest.mark.parametrize(
    ("rough", "expected"),
    [
        (lambda p: jnp.where((p["b"] > 50) & (p["g"] < 1), p["l"] > 3, 0.0), (True, True)),
        (lambda p: jnp.abs(p["l"] - p["a"]), (False, True)),
        (lambda p: jnp.abs(p["l"] + p["a"]), (False, False)),
    ],
    ids=["a jump in one region", "a corner", "no corner among positive values"],
)
def test_twelve_parameters(rough, expected):
    found = roughness(UserFunction.of(lambda **p: rough(p) - sum(map(jnp.log, p.values())), NAMES))
    assert (found.jump, found.is_rough) == expected
