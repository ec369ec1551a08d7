"""Check the user's choices, and make a `Request` for each family.

A prior, method or target may suit only some of the families. It is then left out of the others, with a note,
and is refused only if it suits none.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from weibull_jax.decision.losses import AbsoluteError, BaseLoss, SquaredError
from weibull_jax.errors import InputError, suggestion
from weibull_jax.estimation import checked_shape, known_values, merged_known
from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.compound import LimitedFailure, Mixture
from weibull_jax.files.cells import listed
from weibull_jax.fitting.conditions import Condition, of_use, placed
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.request import Procedure, Request, exact_method
from weibull_jax.inference.method import DataKind, Method
from weibull_jax.inference.mle import MLE
from weibull_jax.model.priors import MadePrior, Prior, Reference
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import MeanLife, Quantile, Target, parameter_target
from weibull_jax.numerics.checks import number, whole
from weibull_jax.vocabulary.parser import Plugins, parse_all


@dataclass(frozen=True)
class Choices:
    """An empty list leaves the choice to each family's default."""

    families: list[BaseFamily]
    known: list[dict[str, float]]  # for each family
    methods: list[Method]
    priors: list[Prior]
    losses: list[BaseLoss]
    targets: list[Target]
    level: float
    seed: int
    horizons: tuple[float, ...]
    warranty: float
    at: list[Condition]

    @classmethod
    def of(
        cls,
        families: list[BaseFamily],
        terms: Mapping[str, Any],
        plugins: Plugins,
        *,
        known: Any,
        known_shape: Any,
        level: Any,
        seed: Any,
        forecast: Any,
        warranty: Any,
        at: list[Condition],
    ) -> "Choices":
        """`terms` holds what was given as the method, prior, loss and target."""
        methods, priors, losses, targets = (
            [] if terms[kind] is None else parse_all(terms[kind], kind, plugins)
            for kind in ("method", "prior", "loss", "target")
        )
        _check_families(families, methods)
        if methods and (priors or losses) and not any(each.is_bayesian for each in methods):
            raise InputError(
                f"{methods[0]!r} takes no {'prior' if priors else 'loss'}. "
                "Add a Bayesian method such as Quadrature(), or leave the method out."
            )
        for term in (*priors, *losses, *targets):
            if not isinstance(term, MadePrior) and any(np.ndim(leaf) for leaf in jax.tree.leaves(term)):
                raise InputError(f"{term!r} must hold single numbers here, not a list of them.")
        for method in (each for each in methods if each.is_bayesian):
            for loss in losses:
                method.check_loss(loss)
        warranty = math.inf if warranty is None else number(warranty, "warranty", "positive")
        horizons = [warranty] * (warranty < math.inf) if forecast is None else np.ravel(forecast).tolist()
        return cls(
            families,
            _known_of_each(families, merged_known(known, checked_shape(known_shape))),
            methods,
            priors,
            losses,
            targets,
            number(level, "level", "probability"),
            whole(seed, "seed", 0, 2**63 - 1),
            tuple(number(each, "forecast", "positive") for each in horizons),
            warranty,
            at,
        )

    def requests(self, groups: Groups) -> tuple[list[Request], list[str]]:
        """Return each family's request, and a note on what was left out. Refuse what serves no family."""
        spaces = [family.space(tuple(known)) for family, known in zip(self.families, self.known, strict=True)]
        sharing, kind = _Sharing(spaces), DataKind.of(groups.data)
        uses = {
            space.family: of_use(family, self.at) for space, family in zip(spaces, self.families, strict=True)
        }
        targets = sharing.among(self.targets, lambda target, space: placed(target, space, uses[space.family]))

        def check_prior(prior: Prior, space: ParameterSpace) -> None:
            space.check_prior(made(prior))

        def made(prior: Any) -> Any:
            """A prior that is made from the data names its parameters only once it is made."""
            return prior.made(groups.as_read(0), None)[0] if isinstance(prior, MadePrior) else prior

        priors = sharing.among(self.priors, check_prior)
        estimators = [self._estimators(*each) for each in zip(self.families, spaces, priors, strict=True)]
        estimators = sharing.each_own(
            estimators,
            lambda estimator, space: estimator.method.check(space, made(estimator.prior), kind),
            self._subject,
        )
        are_default = not (self.methods or self.priors or self.losses)
        requests = [
            Request(
                family,
                known,
                tuple(own_estimators),
                tuple(
                    each
                    for target in (
                        own_targets if self.targets else _default_targets(family, uses[repr(family)])
                    )
                    for each in placed(target, family.space(), uses[repr(family)])
                ),
                self.level,
                self.seed,
                are_default,
                self.horizons,
                self.warranty,
                uses[repr(family)],
            )
            for family, known, own_estimators, own_targets in zip(
                self.families, self.known, estimators, targets, strict=True
            )
        ]
        return requests, sharing.notes

    def _estimators(self, family: BaseFamily, space: ParameterSpace, priors: list[Prior]) -> list[Procedure]:
        # A mixture's part may be empty, so under the default prior its posterior is always improper.
        estimators, has_posterior = [], bool(priors or self.losses) or not isinstance(family, Mixture)
        for method in self.methods or [MLE(), *[exact_method(space)] * has_posterior]:
            if not method.is_bayesian:
                estimators.append(Procedure(method))
                continue
            losses = self.losses or [SquaredError() if method.is_expansion else AbsoluteError()]
            estimators += [Procedure(method, prior, tuple(losses)) for prior in priors or [Reference()]]
        return estimators

    def _subject(self, estimator: Procedure) -> str:
        names_prior = len(self.priors) > 1 and bool(estimator.prior)
        return repr(estimator.method) + f" under {estimator.prior!r}" * names_prior


class _Sharing:
    """Gives each family the choices that pass its check."""

    def __init__(self, spaces: list[ParameterSpace]) -> None:
        self.spaces = spaces
        self.notes: list[str] = []

    def among(self, terms: list[Any], check: Callable[[Any, ParameterSpace], Any]) -> list[list[Any]]:
        return self.each_own([terms] * len(self.spaces), check, repr)

    def each_own(
        self,
        offered: list[list[Any]],
        check: Callable[[Any, ParameterSpace], Any],
        subject: Callable[[Any], str],
    ) -> list[list[Any]]:
        kept: list[list[Any]] = [[] for _ in self.spaces]
        refusals: dict[str, dict[str, InputError]] = {}
        for space, terms, own in zip(self.spaces, offered, kept, strict=True):
            for term in terms:
                if error := _refusal(partial(check, term, space)):
                    refusals.setdefault(subject(term), {})[space.family] = error
                else:
                    own.append(term)
        served = {subject(term) for own in kept for term in own}
        for name, errors in refusals.items():
            if name not in served:
                reasons = list(dict.fromkeys(map(str, errors.values())))
                opening = f"{name} serves none of the families. " * (len(reasons) > 1)
                raise InputError(opening + " ".join(reasons))
            self.notes.append(f"{name} does not apply to {listed(errors)}, and is left out there.")
        return kept


def _refusal(check: Callable[[], Any]) -> InputError | None:
    try:
        check()
    except InputError as error:
        return error
    return None


def _default_targets(family: BaseFamily, uses: tuple[Condition, ...]) -> Iterable[Target]:
    """Return the parameters, B10 life and the mean life.

    Where some units never fail, both lives are left out: the mean is infinite, and B10 may be too.
    Under several modes the mean is slow to integrate, so the median stands in.
    """
    has_lives = (uses or not family.covariates) and not is_limited(family)
    lives = [Quantile(0.1), Quantile(0.5) if family.modes else MeanLife()]
    return *map(parameter_target, family.names), *(lives if has_lives else [])


def is_limited(family: Any) -> bool:
    """Say whether the family has a share of units that never fail."""
    return family is not None and (isinstance(family, LimitedFailure) or is_limited(family.base))


def _check_families(families: list[BaseFamily], methods: list[Method]) -> None:
    names = [repr(family) for family in families]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"the family {name} is given twice. Each family needs a name of its own.")
    # A user's estimator returns parameters by name, which would pass for any family's of the same names.
    for method in (each for each in methods if isinstance(each, FunctionMethod) and len(families) > 1):
        raise InputError(
            f"the estimator {method!r} is not told which family to fit, so it cannot serve several. "
            "Give only the family that it was written for."
        )


def _known_of_each(families: list[BaseFamily], known: dict[str, Any]) -> list[dict[str, float]]:
    names = list(dict.fromkeys(name for family in families for name in family.names))
    for name in (name for name in known if name not in names):
        raise InputError(
            f"{name} is given as known, but the parameters of {listed(map(repr, families))} are "
            f"{', '.join(names)}. {suggestion(str(name), names)}"
        )
    shared = [{name: known[name] for name in family.names if name in known} for family in families]
    return [
        {name: number(value, f"the known {name}") for name, value in known_values(family, own, None).items()}
        for family, own in zip(families, shared, strict=True)
    ]
