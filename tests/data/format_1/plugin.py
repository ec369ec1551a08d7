import jax.numpy as jnp


def cost(estimate, truth, weight=1.0):
    return jnp.cosh(weight * (estimate - truth)) - 1
