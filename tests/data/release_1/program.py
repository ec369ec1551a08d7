"""A program for commit 699923d. Never edit it, nor `output.json`, which that release wrote."""

import inspect
import io
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

import weibull_jax as wj

jax.config.update("jax_enable_x64", True)


def log_error(estimate, truth):
    return jnp.log(estimate / truth) ** 2


def median_life(shape, scale):
    return scale * jnp.log(2) ** (1 / shape)


def near_exponential(shape, theta):
    return -2 * jnp.log(shape) ** 2 - jnp.log(shape * theta)


def numbers():
    key, found = jax.random.key(7), {}
    text = "time,event\n0.2,1\n0.45,1\n0.6,0\n0.8,1\n1.1,1\n1.25,1\n1.6,0\n1.9,1\n2.4,1\n3.3,1\n"
    data = wj.read(io.StringIO(text), time="time", event="event")
    fit = wj.mle(data)
    wald = fit.interval(wj.Quantile(p=0.1), 0.9, "wald")
    found["mle"] = [
        fit.shape,
        fit.scale,
        fit.theta,
        fit.log_likelihood,
        fit.estimate(median_life).se,
        wald.lower,
    ]

    prior = wj.Independent(shape=wj.Gamma(a=4, rate=2), theta=wj.InverseGamma(a=3, b=4))
    exact = wj.posterior(data, prior, wj.Quadrature(tolerance=1e-6))
    estimate, hpd = (
        exact.estimate(wj.Survival(t=1.0), wj.Linex(a=0.6)),
        exact.interval(wj.Shape(), kind="hpd"),
    )
    found["exact"] = [estimate.value, estimate.risk, hpd.lower, hpd.upper, prior.shape.a, prior.theta.b]
    found["approximate"] = [
        wj.posterior(data, near_exponential, method).estimate(wj.Shape(), log_error).value
        for method in (wj.Lindley(diagonal=True, coordinates="theta"), wj.Laplace())
    ]
    closed = wj.posterior(data, wj.ExtendedJeffreys(c=0.4), wj.ClosedForm(), known_shape=2.0)
    found["closed"] = [closed.estimate(wj.Theta(), wj.GeneralEntropy(c=1.0)).value, wj.MeanLife()(2.0, 3.0)]

    design = wj.Design(12, 1.5, censoring=wj.HybridTypeI(time=2.0, failures=9), theta=2.0)
    rule = wj.Estimator(wj.MLE(), known_shape=True)
    found["design"] = [design.n, design.shape, design.scale, design.theta, *wj.draw(design, key, 3).time]
    found["simulate"] = wj.simulate(rule, design, wj.Scale(), key=key, replications=4).value
    truths = wj.Independent(shape=wj.Uniform(low=1, high=2), scale=wj.LogNormal(mu=0, sigma=0.2))
    found["risk"] = [
        wj.bayes_risk(rule, design, wj.Scale(), log_error, truths=truths, key=key, replications=50)
    ]

    frame = (
        wj.Study(
            grid={
                "n": [8, 12],
                "shape": 1.5,
                "theta": 2.0,
                "censoring": ["Complete", wj.RandomCensoring(fraction=0.2)],
            },
            estimators=[
                wj.Estimator(wj.MLE()),
                {"method": "Lindley", "prior": "Jeffreys", "known_shape": 1.5},
            ],
            baseline=wj.Estimator(wj.MLE()),
            measures=["bias", wj.Precautionary()],
            replications=200,
            seed=3,
        )
        .run()
        .frame
    )
    found["study"] = frame[["n", "scale", "known_shape", "value", "mcse", "used", "difference"]].to_numpy(
        float
    )
    found["fit"] = (
        wj.fit(data, method="MLE", level=0.9).frame[["estimate", "se", "lower", "upper"]].to_numpy()
    )
    return {name: np.asarray(values, float).ravel().tolist() for name, values in found.items()}, list(frame)


def arguments():
    """Return the name and kind of each argument of each public name, and of the public methods of classes."""
    public = {name: getattr(wj, name) for name in wj.__all__ if name not in ("__version__", "InputError")}
    for owner in ("Study", "Results", "Fit", "Lifetimes"):
        members = inspect.getmembers(public[owner], inspect.isroutine)
        public |= {f"{owner}.{name}": member for name, member in members if not name.startswith("_")}
    return {
        name: [f"{each.name} {each.kind.name}" for each in inspect.signature(value).parameters.values()]
        for name, value in public.items()
        if callable(value) and name != "Fit"
    }


if __name__ == "__main__":
    json.dump(
        dict(zip(("numbers", "columns", "arguments"), (*numbers(), arguments()), strict=True)), sys.stdout
    )
