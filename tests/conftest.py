import os
from pathlib import Path

import jax

# Tests share compiled programs with one another and with the commands they start, not with the user.
os.environ.setdefault("WEIBULL_JAX_CACHE", str(Path(__file__).parents[1] / "build" / "test-cache"))
os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)


def pytest_configure():
    from weibull_jax.numerics.cache import keep_programs_on_disk

    keep_programs_on_disk()
