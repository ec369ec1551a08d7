import jax.numpy as jnp


def power_lindley(t, a, b):
    return jnp.log1p(b * t**a / (1 + b)) - b * t**a
