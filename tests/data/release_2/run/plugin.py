import jax.numpy as jnp

import weibull_jax as wj


def lomax(t, power):
    return -power * jnp.log1p(t)


def shrunk(data):
    fit = wj.mle(data)
    return {"shape": 0.9 * fit.shape, "scale": fit.scale}
