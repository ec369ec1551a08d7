"""Errors of survival and hazard at each sample's own times, which a study's fixed targets cannot give."""

import itertools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import weibull_jax as wj

TIMES = 10  # units come in random order, so the first few give the same mean as all of them
GIBBS_SHARE = 0.1  # of the study's replications
_PRIORS = {"Jeffreys()": 0.5, "ExtendedJeffreys(1.5)": 1.5, "ExtendedJeffreys(3.0)": 3.0}
_METHODS = {
    "MLE": wj.MLE(),
    "diagonal Lindley": wj.Lindley(diagonal=True, coordinates="theta"),
    "Gibbs": wj.Gibbs(draws=600, warmup=50, chains=2),
}
_ANSWERS = list(itertools.product(["Survival(t)", "Hazard(t)"], ["mse", "mae"]))


def simulate(results: wj.Results, censoring: Any) -> pd.DataFrame:
    """Score the paper's estimators in a study's cells, with data drawn as described and with scale theta."""
    study, rows = results.run["study"], []
    key = jax.random.key(study["seed"])
    keys = ["n", "shape", "theta", "method", "prior", "loss"]
    wanted = results.frame.loc[results.frame["method"].isin(list(_METHODS)), keys].drop_duplicates()
    for labels in wanted.itertuples(index=False):
        n, shape, theta, method, prior, _ = labels
        truth = wj.Design(n=n, shape=shape, theta=theta, censoring=censoring)
        misdrawn = wj.Design(n=n, shape=shape, scale=theta, censoring=censoring)
        used = round(study["replications"] * (GIBBS_SHARE if method == "Gibbs" else 1))
        score = partial(
            _errors,
            _METHODS[method],
            wj.ExtendedJeffreys(_PRIORS[prior]) if prior else None,
            truth,
            key,
            used,
        )
        described = np.asarray(score(truth))
        readings = {"as described": described, "scale theta": described if theta == 1 else score(misdrawn)}
        for reading, errors in readings.items():
            for answer, losses in zip(_ANSWERS, np.asarray(errors).T, strict=True):
                rows.append((reading, *labels, *answer, losses.mean(), losses.std(ddof=1) / used**0.5, used))
    return pd.DataFrame(rows, columns=["reading", *keys, "target", "measure", "value", "mcse", "used"])


@partial(jax.jit, static_argnums=(0, 4))
def _errors(method: Any, prior: Any, truth: wj.Design, key: Any, count: int, drawn: wj.Design) -> jax.Array:
    """Return each replication's mean errors, in the order of _ANSWERS."""

    def one(replication: jax.Array) -> jax.Array:
        data = wj.draw(drawn, key, replication)
        chain_key = jax.random.fold_in(key, replication)
        fit = wj.mle(data) if prior is None else wj.posterior(data, prior, method, key=chain_key)

        def error(kind: Any, time: jax.Array) -> jax.Array:
            return fit.estimate(kind(time)).value - kind(time)(truth.shape, truth.scale)

        errors = [jax.vmap(partial(error, kind))(data.time[:TIMES]) for kind in (wj.Survival, wj.Hazard)]
        return jnp.stack([loss(some).mean() for some in errors for loss in (jnp.square, jnp.abs)])

    return jax.lax.map(one, jnp.arange(count), batch_size=50)
