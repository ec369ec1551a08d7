"""`help(wj.X)` has an example for every public name, and it gives what it shows."""

import doctest

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import weibull_jax as wj

PUBLIC = {name: getattr(wj, name) for name in wj.__all__ if name not in ("__version__", "families")}
PUBLIC |= {f"families.{name}": getattr(wj.families, name) for name in wj.families.__all__}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name):
    names = {"wj": wj, "jax": jax, "jnp": jnp, "pd": pd}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
