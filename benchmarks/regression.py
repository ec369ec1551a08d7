"""A Weibull regression beside R's survreg: in a study, from an empty cache, and on one large sample."""

import shutil
import subprocess
import time
from functools import partial

import jax
import numpy as np

import weibull_jax as wj
from benchmarks import by_hand
from benchmarks.everyday import seconds, waits_for
from benchmarks.families import python
from benchmarks.shared import HERE, job, microseconds

LOOP = """
library(survival); set.seed(1)
x <- log(rep(c(26, 32, 38), each = 20))
one <- function(i) {
  t <- rweibull(60, 1.5, exp(20 - 5 * x)); end <- ave(t, x, FUN = function(own) sort(own)[14])
  coef(survreg(Surv(pmin(t, end), t <= end) ~ x))
}
invisible(one(0)); cat(system.time(sapply(1:1000, one))[["elapsed"]] / 1000, "")
x <- matrix(rnorm(5e5), ncol = 5); t <- rweibull(1e5, 1.5, exp(x %*% (1:5 / 10)))
cat(system.time(survreg(Surv(pmin(t, 1.5), t < 1.5) ~ x))[["elapsed"]])
"""


def survreg() -> list[float]:
    """Return the seconds for each fit of the study, and for the large one. They are NaN without survreg."""
    printed = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", LOOP], capture_output=True).stdout
    return list(map(float, printed.split())) if printed else [np.nan, np.nan]


def large_fit() -> float:
    random = np.random.default_rng(1)
    x = random.normal(size=(5, 100_000))
    lives = np.exp(np.arange(1, 6) / 10 @ x) * random.weibull(1.5, x.shape[1])
    data = wj.Lifetimes(np.minimum(lives, 1.5), lives < 1.5, covariates=dict(zip("abcde", x, strict=True)))
    family = wj.families.Regression(wj.families.Weibull(), "a + b + c + d + e")
    for _ in range(2):  # the first compiles
        began = time.perf_counter()
        with jax.enable_x64(True):
            assert wj.mle(data, family=family).status == "ok"
    return time.perf_counter() - began


def main() -> None:
    unit, (each, large) = seconds(partial(python, by_hand.__file__, "paper"))[0], survreg()
    print(f"T = {unit:.1f} s; survreg takes {1e3 * each:.2f} ms a fit")
    cold, warm, results, memory = waits_for(HERE / "accelerated.toml")
    print(f"accelerated.toml from an empty cache: {cold:.0f} s, {cold / unit:.1f} T, {memory:.0f} MiB")
    print(f"again: {warm:.1f} s; survreg's MLEs alone: {each * results.run['replications']['total']:.1f} s")
    flags = "--terms", "arrhenius(temperature)", "--at", "temperature=130"
    cold = seconds(
        partial(python, "-m", "weibull_jax", "fit", HERE.parent / "examples" / "motorettes.csv", *flags)
    )[0]
    print(f"a first default fit: {cold:.0f} s, {cold / unit:.1f} T")
    exact = {"method": "Quadrature", "prior": "Reference"}
    for label, rule, measures, count in (
        ("MLE", {"method": "MLE"}, "mse", 200_000),
        ("exact posterior means", exact, "mse", 5000),
        ("exact intervals", exact, "coverage", 2000),
    ):
        cost = microseconds(job("accelerated", estimators=rule, measures=measures, replications=count).run())
        print(f"{label}: {cost:,.1f} µs, {1e6 * each / cost:,.1f} times survreg's rate")
    print(f"100,000 rows and five covariates: {large_fit():.2f} s, and {large:.2f} s for survreg")
