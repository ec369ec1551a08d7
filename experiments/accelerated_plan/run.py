"""Find the large-sample optimum accelerated test, and then tune the simulated risk itself."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import weibull_jax as wj
from experiments.shared.page import command, page, table
from experiments.shared.workspace import Workspace, run_from_command_line

USE, HOTTEST, DAYS, SHAPE, ENERGY = 50.0, 120.0, 183.0, 1.667, 0.726
FAMILY = wj.families.Regression(wj.families.Weibull(), "arrhenius(temperature)")
B10 = wj.At(wj.Quantile(0.1), temperature=USE)
BLANK = math.log(100) ** 2  # what a test with no estimate is charged
SIZES, SHARES = (30, 100, 300), (0.6, 0.7, 0.8)


def log_scale(temperature: Any) -> Any:
    """At use, one unit in a thousand fails within the length of the test."""
    at_use = math.log(DAYS) - math.log(-math.log(0.999)) / SHAPE
    return at_use + ENERGY * 11604.518 * (1 / (temperature + 273.15) - 1 / (USE + 273.15))


TRUTH = {"intercept": log_scale(math.inf), "arrhenius_temperature": ENERGY, "shape": SHAPE}
TRUE_B10 = math.exp(log_scale(USE)) * (-math.log(0.9)) ** (1 / SHAPE)


def design(n: int, cool_units: Any, temperature: Any) -> wj.Design:
    groups = [wj.Group(cool_units, temperature=temperature), wj.Group(n - cool_units, temperature=HOTTEST)]
    return wj.Design(family=FAMILY, parameters=TRUTH, groups=groups, censoring=wj.TypeI(time=DAYS))


def large_sample_optimum() -> tuple[float, float, float]:
    """Return the lower temperature, its share of the units, and n times the variance of log B10."""

    @jax.jit
    def variance(values: dict, key: jax.Array) -> tuple:
        return wj.information(design(1, values["share"], values["temperature"])).variance(
            B10
        ) / TRUE_B10**2, []

    bounds = {"temperature": (USE, HOTTEST), "share": (0, 1)}
    best = wj.tune(variance, {"temperature": 85.0, "share": 0.5}, bounds=bounds, key=jax.random.key(0))
    return float(best.values["temperature"]), float(best.values["share"]), float(best.after.value)


def chance_of_blank(n: int, cool_units: int, temperature: Any) -> Any:
    """A test has no MLE if either temperature gives no failure."""
    cool, hot = (
        jnp.exp(-units * jnp.exp(SHAPE * (math.log(DAYS) - log_scale(level))))
        for units, level in ((cool_units, temperature), (n - cool_units, HOTTEST))
    )
    return cool + hot - cool * hot


def log_error(estimate: jax.Array, truth: jax.Array) -> jax.Array:
    return jnp.minimum(jnp.log(estimate / truth) ** 2, BLANK)


def tuned_plan(n: int, share: float, start: float, replications: int, steps: int, fresh: int) -> dict:
    """Tune the lower temperature, and judge it and the `start` on fresh samples."""
    units, rule = round(share * n), wj.Estimator(wj.MLE())

    def cost(values: dict, key: jax.Array) -> tuple:
        test = design(n, units, values["temperature"])
        error, details = wj.risk(rule, test, B10, log_error, key=key, replications=replications, has_aux=True)
        blank = chance_of_blank(n, units, values["temperature"])
        return (1 - blank) * error + blank * BLANK, details

    bounds = {"temperature": (start - 10, start + 15)}
    tuned = wj.tune(cost, {"temperature": start}, bounds=bounds, key=jax.random.key(1), steps=steps)
    temperature = float(tuned.values["temperature"])
    row = {"n": n, "units": units, "temperature": temperature, "status": tuned.status}
    for name, level in (("start", start), ("tuned", temperature)):
        test, key = design(n, units, level), jax.random.key(2)
        found = wj.simulate(rule, test, B10, key=key, replications=fresh).value
        errors = np.nan_to_num(log_error(found, TRUE_B10), nan=BLANK)
        row |= {name: errors.mean(), f"{name}_mcse": errors.std() / math.sqrt(len(errors))}
        row[f"{name}_blank"] = np.isnan(found).mean()
    return row


def run(
    workspace: Workspace,
    sizes: tuple[int, ...] = SIZES,
    shares: tuple[float, ...] = SHARES,
    tests_a_unit: int = 30,  # a gradient through the chance of failing is noisier, the more units there are
    steps: int = 40,
    fresh: int = 200_000,
) -> tuple[tuple[float, float, float], pd.DataFrame]:
    optimum = temperature, share, variance = large_sample_optimum()
    plans = workspace.stored(
        "plans",
        lambda: pd.DataFrame(
            [
                tuned_plan(n, each, temperature, tests_a_unit * n, steps, fresh)
                for n in sizes
                for each in shares
            ]
        ),
    )
    rows, excess = [], []
    for n, own in plans.groupby("n"):
        textbook, best = own.loc[abs(own["units"] - share * n).idxmin()], own.loc[own["tuned"].idxmin()]
        excess.append(f"{textbook['start'] / best['tuned'] - 1:.1%} at n = {n}")
        rows += [
            [n, "in theory", "", f"{variance / n:.3f}", "", ""],
            [n, "textbook", f"{textbook['units']} at {temperature:.1f} °C", *_judged(textbook, "start"), ""],
            [n, "tuned", f"{best['units']} at {best['temperature']:.1f} °C", *_judged(best, "tuned")]
            + [f"`{best['status']}`"],
        ]
    workspace.write(
        page(
            "The best accelerated test",
            "accelerated_plan.run",
            f"Units are tested for {DAYS:.0f} days, some at {HOTTEST:.0f} °C and the rest at a lower "
            f"temperature, to estimate B10 life at {USE:.0f} °C. Lives are Weibull with shape {SHAPE}, and "
            f"follow Arrhenius's law with {ENERGY} eV. At use, 0.1% would fail in the length of the test. "
            "These planning values are those of an example by Meeker and Escobar.",
            "## In large samples",
            "`wj.tune` follows the gradient of `wj.information(design).variance(B10)`. It puts "
            f"{share:.1%} of the units at {temperature:.2f} °C, where the variance of log B10 is "
            f"{variance:.2f} / n. That is the textbook plan.",
            "## In a real test",
            "The risk is the mean squared error of the MLE of log B10. A test in which one temperature "
            "gives no failure has no MLE. It is charged as an error of a factor of 100, and no test is "
            f"charged more. With {', '.join(f'{each:.0%}' for each in shares)} of the units at the lower "
            f"temperature, `wj.tune` follows the gradient of `wj.risk` in that temperature, for {steps} "
            f"steps of {tests_a_unit} n tests. The best of those plans is shown. Each risk is from "
            f"{fresh:,} fresh tests, ± one standard error.",
            table(["n", "plan", "the cooler units", "risk", "no estimate", "tuning"], rows),
            f"The textbook plan's risk exceeds the tuned plan's by {', '.join(excess)}. "
            "Theory assumes many failures at each temperature. With few, "
            "a warmer test is the safer, though it must extrapolate further. How much warmer depends on "
            "the charge for a test with no estimate.",
            "Where the two risks differ by little more than their errors, the textbook plan is already about "
            "as good as any. The gradient is then mostly noise, which `wj.tune` reports as `not-converged`.",
            command("accelerated_plan"),
        )
    )
    return optimum, plans


def _judged(plan: pd.Series, name: str) -> list[str]:
    return [f"{plan[name]:.3f} ± {plan[f'{name}_mcse']:.3f}", f"{plan[f'{name}_blank']:.2%}"]


if __name__ == "__main__":
    run_from_command_line({"accelerated_plan": run})
