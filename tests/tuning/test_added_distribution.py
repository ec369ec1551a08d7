"""Prior distributions added as the manual says: `log_density` of log x, and `bulk`."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj
from weibull_jax.model.distributions import Distribution


class LogLogistic(Distribution):
    mu: float
    power: float

    def log_density(self, log_x):
        z = self.power * (log_x - self.mu)
        return jnp.log(self.power) + z - 2 * jnp.logaddexp(0.0, z)

    def bulk(self):
        return self.mu, 1.8 / self.power


class Shifted(wj.LogNormal):
    def log_density(self, log_x):
        return super().log_density(log_x - 1)


def test_elicitation_moves_every_parameter_even_through_zero_and_far_away():
    right = stats.fisk(5.0, scale=2e-4)
    statements = [wj.Statement(None, right.ppf(p), p, wj.Scale()) for p in (0.1, 0.7)]
    found = wj.elicit(wj.Independent(scale=LogLogistic(1.0, 2.0)), statements, known_shape=2.0)
    assert found.status == "ok"
    np.testing.assert_allclose(jax.tree.leaves(found.prior), [math.log(2e-4), 5.0], rtol=1e-4)


@pytest.mark.parametrize("scale", [LogLogistic(1.0, 2.0), Shifted(0.0, 1.0)], ids=repr)
def test_truths_are_refused_and_never_drawn_from_a_parent_class(scale):
    rule, design = wj.Estimator(wj.MLE()), wj.Design(10, 1.0, 1.0)
    options = {"truths": wj.Independent(scale=scale), "key": jax.random.key(0), "replications": 10}
    with pytest.raises(wj.InputError, match="cannot be drawn from .* only from Gamma"):
        wj.bayes_risk(rule, design, wj.Scale(), wj.SquaredError(), **options)
