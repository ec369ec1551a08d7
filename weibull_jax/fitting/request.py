"""What a fit is asked for, with the defaults filled in and every combination checked."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from weibull_jax.decision.losses import AbsoluteError, BaseLoss, SquaredError
from weibull_jax.errors import InputError
from weibull_jax.estimation import checked_shape
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.families.weibull.priors import ExtendedJeffreys
from weibull_jax.inference.method import DataKind, Method
from weibull_jax.inference.mle import MLE
from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.targets import MeanLife, Quantile, Scale, Shape, Target
from weibull_jax.numerics.checks import number, whole
from weibull_jax.vocabulary.parser import Plugins, parse_all


@dataclass(frozen=True)
class Rule:
    """A method under one prior, and the losses to apply. The MLE has no prior, and the one loss None."""

    method: Method
    prior: Prior | None = None
    losses: tuple[BaseLoss | None, ...] = (None,)

    @classmethod
    def median(cls, prior: Prior) -> "Rule":
        return cls(Quadrature(), prior, (AbsoluteError(),))


# With a known shape, its quantiles are the classical chi-square bounds, which need no failure.
ZERO_FAILURE_RULE = Rule.median(ExtendedJeffreys(1))


@dataclass(frozen=True)
class Request:
    rules: tuple[Rule, ...]
    targets: tuple[Target, ...]
    known_shape: float | None
    level: float
    seed: int
    has_default_rules: bool
    horizons: tuple[float, ...] = ()  # the further use that each forecast covers

    @classmethod
    def of(
        cls,
        *,
        method: Any,
        prior: Any,
        loss: Any,
        target: Any,
        known_shape: Any,
        level: Any,
        seed: Any,
        plugins: Plugins,
        forecast: Any = None,
    ) -> "Request":
        def terms(given: Any, kind: str) -> list[Any]:
            return [] if given is None else parse_all(given, kind, plugins)

        methods = terms(method, "method") or [MLE(), Quadrature()]
        priors, losses = terms(prior, "prior"), terms(loss, "loss")
        if (priors or losses) and not any(each.is_bayesian for each in methods):
            raise InputError(
                f"{methods[0]!r} takes no {'prior' if priors else 'loss'}. "
                "Add a Bayesian method such as Quadrature(), or leave the method out."
            )
        targets = terms(target, "target") or [Shape(), Scale(), Quantile(0.1), MeanLife()]
        for term in (*priors, *losses, *targets):
            _refuse_arrays(term, repr(term))
        request = cls(
            tuple(rule for each in methods for rule in _rules(each, priors, losses)),
            tuple(targets),
            None if known_shape is None else number(checked_shape(known_shape), "known_shape"),
            number(level, "level", "probability"),
            whole(seed, "seed", 0, 2**63 - 1),
            method is None and not priors and not losses,
            ()
            if forecast is None
            else tuple(number(x, "forecast", "positive") for x in np.ravel(forecast).tolist()),
        )
        request.check(DataKind())
        return request

    def check(self, kind: DataKind) -> None:
        space = Weibull().space(() if self.known_shape is None else ("shape",))
        for rule in self.rules:
            rule.method.check(space, rule.prior, kind)
            for loss in filter(None, rule.losses):
                rule.method.check_loss(loss)

    def asking(self, rules: list[Rule], targets: list[Target]) -> "Request":
        return replace(self, rules=tuple(rules), targets=tuple(targets), has_default_rules=False)

    def about(self, targets: list[Target]) -> "Request":
        return replace(self, targets=tuple(targets))

    @property
    def all_rules(self) -> tuple[Rule, ...]:
        return (*self.rules, ZERO_FAILURE_RULE) if self.bounds_zero_failures else self.rules

    @property
    def bounds_zero_failures(self) -> bool:
        """Whether a group with no failure also gets `ZERO_FAILURE_RULE`, as the defaults give it nothing."""
        return self.has_default_rules and self.known_shape is not None


def _rules(method: Method, priors: list[Prior], losses: list[BaseLoss]) -> list[Rule]:
    if not method.is_bayesian:
        return [Rule(method)]
    default = SquaredError() if method.is_expansion else AbsoluteError()
    return [Rule(method, prior, tuple(losses or [default])) for prior in priors or [Reference()]]


def _refuse_arrays(given: Any, name: str) -> None:
    if any(np.ndim(leaf) for leaf in jax.tree.leaves(given)):
        raise InputError(f"{name} must hold single numbers here, not a list of them.")
