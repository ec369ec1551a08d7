import math

import numpy as np
import pytest

from weibull_jax.numerics.digits import concise, distinct, plus_minus, rounded


@pytest.mark.parametrize(
    ("value", "error", "short", "long"),
    [
        (0.123456, 0.0043, "0.123(4)", "0.123 ± 0.004"),
        (0.123456, 0.0013, "0.1235(13)", "0.1235 ± 0.0013"),
        (0.123456, 0.00097, "0.1235(10)", "0.1235 ± 0.0010"),
        (12.345, 1.3, "12.3(1.3)", "12.3 ± 1.3"),
        (1333.3, 640, "1300(600)", "1300 ± 600"),
        (-0.0001, 0.004, "0.000(4)", "0.000 ± 0.004"),
        (1.234e-7, 4e-9, "1.23(4)e-7", "(1.23 ± 0.04)e-7"),
        (-1.234e300, 4e298, "-1.23(4)e300", "(-1.23 ± 0.04)e300"),
        (0.123456, math.nan, "0.12346", "0.12346"),
        (1.2, 1e-17, "1.2", "1.2"),
        (0.0, 0.0, "0", "0"),
        (math.inf, math.nan, "inf", "inf"),
        (math.nan, math.nan, "n/a", "n/a"),
    ],
)
def test_digits_follow_the_error(value, error, short, long):
    assert (concise(value, error), plus_minus(value, error)) == (short, long)


def test_rounding_moves_a_value_by_little_beside_its_error():
    random = np.random.default_rng(1)
    for value in random.normal(size=500) * 10.0 ** random.uniform(-200, 200, 500):
        error = abs(value) * 10 ** random.uniform(-8, 3)
        number = rounded(value, error)
        assert abs(float(number.value + number.suffix) - value) < 0.17 * error
        assert float(number.error + number.suffix) == pytest.approx(error, rel=0.17, abs=0)


def test_close_numbers_get_different_labels():
    assert distinct([1_000_000, 0.1 + 0.2]) == ["1000000", "0.3"]
    assert distinct([1.0000001, 1.0000002]) == ["1.0000001", "1.0000002"]
