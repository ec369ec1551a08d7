"""The fixed rules against the adaptive one."""

from collections import Counter

import jax
import numpy as np
import pytest
from samples import gammas

import weibull_jax as wj
from weibull_jax.families.weibull.likelihood import WeibullLikelihood
from weibull_jax.families.weibull.rules.adaptive import AdaptiveRule
from weibull_jax.inference.likelihood import Attempt
from weibull_jax.inference.quadrature import table
from weibull_jax.inference.quadrature.method import Quadrature

COUNT, N = 24, 48
PLANS = [wj.TypeII(failures=count) for count in (2, 3, 5, 12, 40)] + [wj.TypeI(fraction=0.8)]


@pytest.mark.slow
def test_where_a_fixed_rule_says_ok_it_is_within_its_tolerance(monkeypatch):
    rng, used, compared, lost = np.random.default_rng(11), Counter(), 0, 0
    by_rule, in_table = Quadrature._by_rule, table._estimates

    def counted(self, rule, *arguments):
        used[rule if self.tolerance == 1e-6 else None] += 1
        return by_rule(self, rule, *arguments)

    def tabled(*own, rule, **shared):
        used[rule] += 1
        return in_table(*own, rule=rule, **shared)

    def estimates(tolerance, prior, loss, design, target, seed):
        rule = wj.Estimator(wj.Quadrature(tolerance=tolerance), prior, loss)
        return wj.simulate(rule, design, target, key=jax.random.key(seed), replications=COUNT)

    monkeypatch.setattr(Quadrature, "_by_rule", counted)
    monkeypatch.setattr(table, "_estimates", tabled)
    for seed, plan in enumerate(PLANS * 3):
        unit, shape = 10 ** rng.uniform(-6, 6), rng.uniform(0.5, 4)
        targets = [
            wj.Shape(),
            wj.Scale(),
            wj.Survival(unit),
            wj.Hazard(unit),
            wj.Quantile(0.1),
            wj.MeanLife(),
        ]
        prior = (
            wj.Reference()
            if (seed + seed // len(PLANS)) % 2 == 0
            else gammas(*rng.uniform(1, 4, 3), 2 / unit)
        )
        loss = [wj.SquaredError(), wj.GeneralEntropy(1.0), wj.AbsoluteError()][seed // len(PLANS)]
        for target in rng.choice(targets, 2, replace=False):
            case = prior, loss, wj.Design(N, shape, unit, plan), target, seed
            found = estimates(1e-6, *case)
            with monkeypatch.context() as only:
                only.setattr(
                    WeibullLikelihood, "rules", lambda *_: [Attempt(AdaptiveRule.for_tolerance(1e-8))]
                )
                slow = estimates(1e-8, *case)
            both = (found.status == "ok") & (slow.status == "ok")
            np.testing.assert_allclose(found.value[both], slow.value[both], rtol=1e-6, err_msg=str(case))
            lost += (slow.status == "ok").sum() - both.sum()
            compared += both.sum()
    assert compared > 15 * COUNT
    assert lost < 0.01 * compared
    assert any(isinstance(rule, AdaptiveRule) for rule in used)
    assert sum(not isinstance(rule, AdaptiveRule | None) for rule in used) >= 4
