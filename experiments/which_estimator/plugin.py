"""The bias-corrected MLE, the two targets on the log scale, and a prior."""

import jax
import jax.numpy as jnp

import weibull_jax as wj


def corrected(data: wj.Lifetimes) -> dict[str, jax.Array]:
    """Shrink the MLE of the shape to remove its bias, then fit the scale again."""
    r, n = data.failures, data.units
    shape = wj.mle(data).shape * (r - 2) / (r - 0.68 * (r / n) ** 2)
    return {"shape": shape, "scale": wj.mle(data, known_shape=shape).scale}


def log_shape(shape: jax.Array) -> jax.Array:
    return jnp.log(shape)


def log_b10(shape: jax.Array, scale: jax.Array) -> jax.Array:
    return jnp.log(scale) + jnp.log(-jnp.log(0.9)) / shape


def tilted(shape: jax.Array, scale: jax.Array) -> jax.Array:
    """The log density of the reference prior times shape^2."""
    return jnp.log(shape) - jnp.log(scale)
