import jax.numpy as jnp


def step_stress(t, shape, low, high, change=0.6):
    """The scale is `low` at the low stress and `high` after the change, and exposure accumulates."""
    return -((jnp.minimum(t, change) / low + jnp.maximum(t - change, 0) / high) ** shape)
