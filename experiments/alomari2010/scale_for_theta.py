"""The study behind the printed tables: data drawn with scale theta, and estimates scored against theta."""

import itertools

import jax
import numpy as np
import pandas as pd

import weibull_jax as wj

PRIORS = (wj.Jeffreys(), wj.ExtendedJeffreys(0.4), wj.ExtendedJeffreys(0.8))


def simulate(results: wj.Results) -> pd.DataFrame:
    """Repeat a study with that one change. A study file cannot say it, as it scores against the truth."""
    study = results.run["study"]
    rules = [("MLE", "", "", wj.Estimator(wj.MLE(), known_shape=True))] + [
        ("exact", repr(prior), "SquaredError()", wj.Estimator(wj.ClosedForm(), prior, known_shape=True))
        for prior in PRIORS
    ]
    cells = results.frame[["n", "shape", "theta"]].drop_duplicates().itertuples(index=False)
    key, used, rows = jax.random.key(study["seed"]), study["replications"], []
    for (n, shape, theta), (*labels, rule) in itertools.product(cells, rules):
        design = wj.Design(n=n, shape=shape, scale=theta)
        error = np.asarray(wj.simulate(rule, design, wj.Theta(), key=key, replications=used).value) - theta
        for measure, losses in (("mse", error**2), ("mpe", np.abs(error) / theta)):
            mcse = losses.std(ddof=1) / np.sqrt(used)
            rows.append((n, shape, theta, *labels, "Theta()", measure, losses.mean(), mcse, used))
    keys = ["n", "shape", "theta", "method", "prior", "loss", "target", "measure"]
    return pd.DataFrame(rows, columns=[*keys, "value", "mcse", "used"])
