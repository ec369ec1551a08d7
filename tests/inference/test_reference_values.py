"""Estimates, risks and intervals that were computed apart, from 40-digit derivatives and dense grids."""

import csv
from functools import cache

import jax
import numpy as np
import pytest
from samples import DATA

import weibull_jax as wj
from weibull_jax.vocabulary.parser import parse_all

with (DATA / "simulated_thirty_posterior.csv").open() as file:
    ROWS = list(csv.DictReader(file))
THIRTY = wj.Lifetimes(*np.loadtxt(DATA / "simulated_thirty.csv", delimiter=",", skiprows=1, unpack=True))


def parse(text, kind):
    (term,) = parse_all(text, kind)
    return term


@cache
def posterior(method, prior):
    return wj.posterior(THIRTY, parse(prior, "prior"), parse(method, "method"), key=jax.random.key(3))


def named(row):
    return " ".join(list(row.values())[:4])


@pytest.mark.parametrize("row", ROWS, ids=named)
def test_reference_row(row):
    found, target = posterior(row["method"], row["prior"]), parse(row["target"], "target")
    estimate = found.estimate(target, parse(row["loss"], "loss"))
    assert estimate.status == "ok"
    assert estimate.value == pytest.approx(float(row["estimate"]), rel=1e-7)
    if row["risk"]:
        assert estimate.risk == pytest.approx(float(row["risk"]), rel=1e-7)
    if row["lower"]:
        interval = found.interval(target)
        np.testing.assert_allclose(
            [interval.lower, interval.upper], [float(row["lower"]), float(row["upper"])], 1e-7
        )


@pytest.mark.parametrize(
    "row", [row for row in ROWS if row["method"] == "Quadrature()" and row["target"] == "Shape()"], ids=named
)
def test_gibbs_agrees_within_its_monte_carlo_error(row):
    estimate = posterior("Gibbs(draws=20000)", row["prior"]).estimate(wj.Shape(), parse(row["loss"], "loss"))
    assert estimate.status == "ok"
    assert abs(estimate.value - float(row["estimate"])) < 4 * estimate.error < 0.02 * estimate.value
