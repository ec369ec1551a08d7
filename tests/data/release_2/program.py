"""A program for commit 6e7df74. Never edit it, nor `output.json` and `run/`, which that release wrote."""

import inspect
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

import weibull_jax as wj

jax.config.update("jax_enable_x64", True)
TIMES = [0.2, 0.45, 0.6, 0.8, 1.1, 1.25, 1.6, 1.9, 2.4, 3.3]


def chen(t, a, b):
    return -a * jnp.expm1(t**b)


def shrunk(data):
    fit = wj.mle(data)
    return {"shape": 0.9 * fit.shape, "scale": fit.scale}


def twice_the_third(times):
    return wj.Lifetimes(jnp.minimum(times, 2 * times[2]), event=times <= 2 * times[2])


def numbers():
    key, found, data = jax.random.key(7), {}, wj.Lifetimes(TIMES, [1] * 8 + [0, 1])
    fit = wj.mle(data, family=wj.Family(chen, bounds={"b": (0, 5)}))
    bounds = fit.interval(wj.Quantile(0.1))
    found["mle"] = [fit.parameters["a"], fit.estimate(wj.Parameter("b")).se, bounds.lower, bounds.upper]
    bounds = wj.mle(data).interval(wj.Shape(), kind="bootstrap-t", key=key)
    found["bootstrap"] = [bounds.lower, bounds.upper]

    prior = wj.Independent(mu=wj.Normal(0, 2))
    exact = wj.posterior(data, prior, family=wj.families.LogNormal(), known={"sigma": 1.0})
    ahead = exact.predict(level=0.9, order=2, of=5)
    found["exact"] = [exact.cdf(wj.Parameter("mu"), 0.2).value, ahead.lower, exact.log_marginal_likelihood]

    plans = [
        wj.ProgressiveHybrid([2, 0, 1, 3], time=1.0),
        wj.AdaptiveProgressive([2, 0, 1, 3], time=0.3),
        wj.ProgressiveFirstFailure([2, 0, 1, 3], group_size=2),
        wj.ProgressiveInspections([0.5, 1.0, 2.0], [0.2, 0.2, 1.0]),
        wj.Records(),
        twice_the_third,
    ]
    for i, plan in enumerate(plans):
        design = wj.Design(10, 1.5, rate=0.8, censoring=plan)
        found[f"plan {i}"] = wj.simulate(
            wj.Estimator(wj.MLE()), design, wj.Rate(), key=key, replications=3
        ).value

    design, options = wj.Design(10, 1.5, theta=2.0), {"key": key, "replications": 50}
    truths, rule = wj.Independent(shape=wj.Uniform(1, 2)), wj.Estimator(shrunk)
    found["risk"] = [
        wj.bayes_risk(rule, design, wj.Scale(), wj.SquaredError(), truths=truths, **options),
        wj.risk(wj.Estimator(wj.MLE(interval="wald")), design, wj.Shape(), "width", level=0.9, **options),
    ]
    methods = ["RankRegression", "LeastSquares", "MaximumSpacing", "MLE(wald)"]
    result = wj.fit(data, family=["Weibull", "LogLogistic"], method=methods, target="Quantile(0.1)")
    found["fit"] = result.frame[["estimate", "lower"]].to_numpy()
    found["ranking"] = result.groups[["log_likelihood", "aicc", "bic"]].to_numpy()
    numbers = {name: np.asarray(values, float).ravel().tolist() for name, values in found.items()}
    return numbers, list(result.frame)


def arguments():
    """Return the name and kind of each argument of each public name, and of the public methods of classes."""
    public = {name: getattr(wj, name) for name in wj.__all__ if name not in ("__version__", "InputError")}
    public |= {f"families.{name}": getattr(wj.families, name) for name in wj.families.__all__}
    for owner in ("Study", "Results", "Fit", "Lifetimes"):
        members = inspect.getmembers(public[owner], inspect.isroutine)
        public |= {f"{owner}.{name}": member for name, member in members if not name.startswith("_")}
    handed = ("Fit", "Posterior", "MaximumLikelihood", "Estimate", "Interval")  # users never construct these
    return {
        name: [f"{each.name} {each.kind.name}" for each in inspect.signature(value).parameters.values()]
        for name, value in public.items()
        if callable(value) and name not in handed
    }


if __name__ == "__main__":
    parts = zip(("numbers", "columns", "arguments"), (*numbers(), arguments()), strict=True)
    json.dump(dict(parts), sys.stdout)
