import jax
import numpy as np
import pytest

from weibull_jax.numerics.sorting import quickly_in_order


@pytest.mark.parametrize("rows", [1, 2, 5, 50, 129])
def test_the_network_sorts_as_numpy_does(rows):
    first, second = np.random.default_rng(rows).integers(0, 9, (2, 200, rows)).astype(float)
    first[first == 8] = np.inf
    expected = np.take_along_axis(np.array([first, second]), np.lexsort((second, first))[None], -1)
    np.testing.assert_array_equal(jax.vmap(quickly_in_order)((first, second)), expected)
    np.testing.assert_array_equal(jax.vmap(quickly_in_order)((first,)), expected[:1])
