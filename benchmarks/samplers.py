"""Gibbs() in a study beside NumPyro's NUTS, in effective draws a second; and Laplace()."""

import jax
import numpy as np

import weibull_jax as wj
from benchmarks import baselines
from benchmarks.shared import CELL, PROPER, job, microseconds


def main() -> None:
    from numpyro.diagnostics import effective_sample_size

    def timed(method: str, replications: int) -> float:
        study = job("quadrature", estimators={"method": method, "prior": PROPER}, replications=replications)
        return microseconds(study.run())

    prior = wj.Independent(shape=wj.Gamma(1.68, 3.01), scale=wj.Gamma(3.38, 0.53))
    sizes = []
    for key in jax.random.split(jax.random.key(0), 20):
        draws = wj.posterior(wj.draw(wj.Design(**CELL), key), prior, wj.Gibbs(), key=key).draws
        sizes.append(min(effective_sample_size(np.asarray(draws[name])) for name in ("shape", "scale")))
    each, (nuts_seconds, nuts_size) = timed("Gibbs", 4000), baselines.nuts()
    rate, nuts_rate = 1e6 * np.mean(sizes) / each, nuts_size / nuts_seconds
    print(f"NUTS: {1e3 * nuts_seconds:.0f} ms and {nuts_size:.0f} effective draws a run")
    print(f"Gibbs: {each / 1e3:.2f} ms and {np.mean(sizes):.0f} draws, {rate / nuts_rate:.0f} times NUTS")
    print(f"Laplace: {timed('Laplace', 200_000):.1f} us")
