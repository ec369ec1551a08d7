"""A small network that estimates the log of B10, and its training."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import optax

import weibull_jax as wj

Weights = list[tuple[jax.Array, jax.Array]]

N, WIDTHS = 10, (32, 32)
PRIOR = wj.Independent(shape=wj.LogNormal(0.7, 0.4), scale=wj.LogNormal(0.0, 0.5))
DESIGN = wj.Design(n=N, shape=2.0, scale=1.0)  # a draw from the prior replaces this truth


def log_b10(shape: jax.Array, scale: jax.Array) -> jax.Array:
    return jnp.log(scale) + jnp.log(-jnp.log(0.9)) / shape


def initial_weights(key: jax.Array) -> Weights:
    sizes = list(pairwise((N + 1, *WIDTHS, 1)))
    return [
        (jax.random.normal(own, size) / size[0] ** 0.5, jnp.zeros(size[1]))
        for own, size in zip(jax.random.split(key, len(sizes)), sizes, strict=True)
    ]


def estimator(weights: Weights) -> Callable[[wj.Lifetimes], jax.Array]:
    def network(data: wj.Lifetimes) -> jax.Array:
        log_times = jnp.sort(jnp.log(data.time))
        centre = log_times.mean()
        layer = jnp.append(log_times - centre, centre)
        for matrix, offset in weights[:-1]:
            layer = jnp.tanh(layer @ matrix + offset)
        matrix, offset = weights[-1]
        return centre + (layer @ matrix + offset)[0]

    return network


def bayes_risk(rule: wj.Estimator, key: jax.Array, replications: int) -> tuple[jax.Array, Any]:
    """Return the mean squared error in log B10, and its details, with each truth drawn from the prior."""
    loss = wj.SquaredError()
    return wj.bayes_risk(
        rule, DESIGN, log_b10, loss, truths=PRIOR, key=key, replications=replications, has_aux=True
    )


def train(key: jax.Array, steps: int, replications: int) -> Iterator[Weights]:
    """Yield the weights after each step. Every step sees new samples."""
    optimiser = optax.adam(optax.cosine_decay_schedule(0.01, steps))

    def objective(weights: Weights, key: jax.Array) -> jax.Array:
        return bayes_risk(wj.Estimator(estimator(weights)), key, replications)[0]

    @jax.jit
    def step(weights: Weights, state: optax.OptState, key: jax.Array) -> tuple[Weights, optax.OptState]:
        updates, state = optimiser.update(jax.grad(objective)(weights, key), state)
        return optax.apply_updates(weights, updates), state

    first, *keys = jax.random.split(key, steps + 1)
    weights = initial_weights(first)
    state = optimiser.init(weights)
    for own in keys:
        weights, state = step(weights, state, own)
        yield weights
