import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation():
    """These programs run for a moment, and would take far longer to optimise."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
