"""What a user would write instead: draw 50 lifetimes and fit them, again and again."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

N, SHAPE, SCALE = 50, 1.2, 1.5


def numpy_job(replications: int = 400_000, batch: int = 1000) -> int:
    """Hand-derived, vectorised Newton steps on the profile likelihood."""
    rng = np.random.default_rng(1)
    for _ in range(replications // batch):
        y = np.log(rng.standard_exponential((N, batch))) / SHAPE + np.log(SCALE)
        centre = y.mean(0)
        y -= centre
        shape = 1.2825 / y.std(0)
        for _ in range(4):
            e = np.exp(shape * y)
            total, ey = e.sum(0), e * y
            mean = ey.sum(0) / total
            variance = (ey * y).sum(0) / total - mean**2
            shape += (1 / shape - mean) / (1 / shape**2 + variance)
        np.exp(centre + np.log(np.exp(shape * y).mean(0)) / shape)
    return replications


def scipy_job(replications: int = 300) -> int:
    from scipy.stats import weibull_min

    rng = np.random.default_rng(1)
    for _ in range(replications):
        weibull_min.fit(SCALE * rng.weibull(SHAPE, N), floc=0)
    return replications


def microseconds(job: Callable[[], int]) -> float:
    job()  # imports and compilation are not counted
    start = time.perf_counter()
    count = job()
    return (time.perf_counter() - start) * 1e6 / count


def c_limit() -> float | None:
    """Return the microseconds of hand-vectorised C on two threads, or None if it cannot be built here."""
    if not shutil.which("gcc"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "limit", Path(__file__).with_name("limit.c")
        flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fopenmp"]
        if subprocess.run(["gcc", *flags, source, "-lmvec", "-lm", "-o", program]).returncode:
            return None
        return min(float(subprocess.check_output([program]).split()[0]) for _ in range(3))


def nuts(replications: int = 20) -> tuple[float, float]:
    """Return the seconds and effective draws of a NumPyro NUTS run of 500 + 1,000 draws, compiled once."""
    import jax
    import numpyro
    import numpyro.distributions as dist
    from numpyro.diagnostics import effective_sample_size

    def model(x: jax.Array) -> None:
        shape = numpyro.sample("shape", dist.Gamma(1.68, 3.01))
        scale = numpyro.sample("scale", dist.Gamma(3.38, 0.53))
        numpyro.sample("x", dist.Weibull(scale, shape), obs=x)

    @jax.jit
    def sample(key: jax.Array, x: jax.Array) -> dict[str, jax.Array]:
        kernel = numpyro.infer.NUTS(model)
        mcmc = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
        mcmc.run(key, x)
        return mcmc.get_samples(group_by_chain=True)

    samples = SCALE * np.random.default_rng(1).weibull(SHAPE, (replications, N))
    jax.block_until_ready(sample(jax.random.key(0), samples[0]))
    start = time.perf_counter()
    runs = [jax.device_get(sample(jax.random.key(i), x)) for i, x in enumerate(samples)]
    seconds = (time.perf_counter() - start) / replications
    return seconds, float(np.mean([min(map(effective_sample_size, run.values())) for run in runs]))
