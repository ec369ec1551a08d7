"""The numbers behind one group's answer, computed only once someone reads the summary.

The *lead* is the first estimator that gave an estimate. Whatever the sentences and the tables need beyond the
fit's own rows is asked of that one estimator, so that they agree with each other.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.families.compound import CompetingRisks
from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.fitting.conditions import Condition, rows_under, typical, under
from weibull_jax.fitting.estimates import Estimation, term_labels
from weibull_jax.fitting.ratio_tests import RatioTest, ratio_tests
from weibull_jax.fitting.request import Procedure, Request
from weibull_jax.fitting.wording import Words
from weibull_jax.model.conditional import At, Conditional, Ratio
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Quantile, Target
from weibull_jax.numerics.pytrees import Real, static

B10, MEDIAN = Quantile(0.1), Quantile(0.5)


class _B10Without(Conditional):
    """B10 life, if one mode were designed out."""

    mode: str = static()

    def resolved_in(self, space: Any) -> Target:
        return self

    def link(self, point: Any) -> Real:
        return B10.link(FamilyPoint(CompetingRisks.without(point.family, self.mode), point.values))


class Lead:
    """`estimator` is None if none gave an estimate. Lives are reported at each condition in `places`."""

    def __init__(
        self, estimation: Estimation, request: Request, group: int, table: pd.DataFrame, words: Words
    ) -> None:
        self.estimation, self.request, self.group, self.words = estimation, request, group, words
        self.family, self.rows = request.family, estimation.groups.rows(group)
        self.estimator, self._table = _first_with_estimate(request, table)
        self.places = request.conditions if self.family.covariates else ({},)

    @property
    def gives_distribution(self) -> bool:
        """A user's function may answer only for the targets that it was written for."""
        return self.estimator is not None and not isinstance(self.estimator.method, FunctionMethod)

    @property
    def only_bounds(self) -> bool:
        return self.estimator in self.request.zero_failure_estimators

    @cached_property
    def maximum(self) -> Point | None:
        fit = self.estimation.about_maximum(self.group)
        return None if fit is None else fit.base

    @cached_property
    def tests(self) -> list[RatioTest]:
        return [] if self.maximum is None else ratio_tests(self.estimation, self.request, self.group)

    def estimates(self, targets: Sequence[Target]) -> pd.DataFrame:
        """Return a row for each target. Those that are new are computed together, and kept."""
        assert self.estimator is not None
        if missing := [target for target in targets if repr(target) not in self._table.index]:
            found = self.estimation.table(self.request.asking([self.estimator], missing), only=self.group)
            self._table = pd.concat([self._table, found.set_index("target")])
        return self._table[~self._table.index.duplicated()].loc[list(map(repr, targets))]

    def row(self, target: Target) -> pd.Series:
        return self.estimates([target]).iloc[0]

    def said(self, target: Target, unit: str | None = None) -> str | None:
        """Return a target's estimate and bounds as text, or None if it has no estimate."""
        row = self.row(target)
        if np.isnan(row["estimate"]):
            return None
        return self.words.with_bounds(row, self.words.unit_of(target) if unit is None else unit)

    def failures(self, condition: Condition) -> float:
        rows = rows_under(self.rows, condition)
        return np.nan if rows is None else rows.failures

    def level_ratios(self, factor: str) -> dict[tuple[str, str], Ratio]:
        """Return each level's median life over the first level's, with the rest as in the first use."""
        first, *others = self.rows.levels[factor]
        rest = self.places[0] if self.places else typical(self.rows, self.family)
        return {(level, first): Ratio(MEDIAN, **{**rest, factor: [level, first]}) for level in others}

    def removals(self, place: Condition) -> list[Target]:
        """Return B10 life with each mode removed in turn."""
        modes = self.family.modes
        if len(modes) == 2:  # the other is then alone, which is quicker
            return [At(B10, **place, mode=other) for other in modes[::-1]]
        return [under(_B10Without(mode), place) for mode in modes]


def _first_with_estimate(request: Request, table: pd.DataFrame) -> tuple[Procedure | None, pd.DataFrame]:
    """Return the first method, prior and loss that gave an estimate, and its rows by target."""
    for estimator in request.all_estimators:
        labels = term_labels((estimator.method, estimator.prior, estimator.losses[0])).tolist()
        rows = table[(table[["method", "prior", "loss"]] == labels).all(axis=1)]
        if rows["estimate"].notna().any():
            first = Procedure(estimator.method, estimator.prior, estimator.losses[:1])
            return first, rows.set_index("target")
    return None, table
