"""One family fitted to every group: its estimates, forecasts and checks, and what to say of them."""

from functools import cached_property, partial

import numpy as np
import pandas as pd

from weibull_jax.files.reader import Reading
from weibull_jax.fitting import findings
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.forecast import forecast_table
from weibull_jax.fitting.goodness import Check, check_fit
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.plot_choices import MOST_GROUPS
from weibull_jax.fitting.ranking import criteria
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.summary import Block, estimate_tables, forecast_blocks
from weibull_jax.model.status import status_word
from weibull_jax.runtime.threads import side_by_side


class FamilyFit:
    def __init__(self, groups: Groups, request: Request, reading: Reading) -> None:
        self.groups, self.request, self._reading = groups, request, reading
        self.name = repr(request.family)
        self.estimation = Estimation(groups, request.family, request.known)
        self.table = self.estimation.table(request)
        self._forecasts = forecast_table(self.estimation, request) if request.horizons else None

    @property
    def rows(self) -> list[pd.DataFrame]:
        """The estimates and the forecasts."""
        parts = (self.table, self._forecasts)
        return [part.assign(family=self.name) for part in parts if part is not None]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each group, whose position is the `index`."""
        groups, free = self.groups, len(self.request.space.free)
        log_likelihood = self.estimation.log_likelihood
        return pd.DataFrame(
            {
                "index": np.arange(len(groups)),
                "group": groups.names,
                "units": _whole(groups.units),
                "failures": _whole(groups.failures),
                "log_likelihood": log_likelihood,
                **criteria(log_likelihood, free, groups.units),
                "family": self.name,
                "free": free,
                "status": [status_word(cause) for cause in self.estimation.causes],
            }
        )

    @cached_property
    def checks(self) -> list[Check]:
        def check(group: int) -> Check:
            return check_fit(self.groups.rows(group), self.estimation.about_maximum(group), self.request.seed)

        count = len(self.groups)
        return [] if count > MOST_GROUPS else side_by_side([partial(check, group) for group in range(count)])

    def is_alarm(self, group: int) -> bool:
        return bool(self.checks) and findings.is_alarm(self.checks[group], self._checks_done)

    def warnings(self, grouped: bool) -> list[str]:
        misfits = [
            f"{name}: " * grouped + self._verdict(group)
            for group, name in enumerate(self.groups.names)
            if self.is_alarm(group)
        ]
        return [
            *misfits,
            *findings.status_warnings(self.table, self.request, grouped),
            *findings.few_failure_advice(self.groups, self.table, self.request, grouped),
        ]

    def notes(self) -> list[str]:
        table, request = self.table, self.request
        return findings.infinite_moments(table, request) + findings.infinite_means(table, request)

    def sections(self, group: int, repeat_alarms: bool) -> dict[str, list[Block]]:
        """Return what each section says of one group."""
        request, unit, is_age = self.request, self._reading.time_unit, self._reading.is_age
        rows, scores = self.table[self.table["index"] == group], self.scores.iloc[group]
        notes = findings.known_parameters(request) + findings.shape_meaning(rows, request, is_age)
        if self.is_alarm(group):
            model = "a Weibull" if request.is_of_default_family else self.name
            notes = [f"{note} That holds only if {model} fits: see the warning." for note in notes]
        shows_verdict = self.checks and (repeat_alarms or not self.is_alarm(group))
        sections: dict[str, list[Block]] = {
            "Estimates": [*estimate_tables(rows, request, unit, is_age), notes],
            "Check of fit": [
                findings.likelihood_line(scores["log_likelihood"], scores["aicc"])
                + ([self._verdict(group)] if shows_verdict else [])
            ],
        }
        if self._forecasts is not None:
            forecasts = self._forecasts[self._forecasts["index"] == group]
            sections["Forecast"] = forecast_blocks(forecasts, request.level, unit)
        return sections

    @cached_property
    def _checks_done(self) -> int:
        return sum(not check.obstacle for check in self.checks)

    def _verdict(self, group: int) -> str:
        return findings.check_verdict(
            self.checks[group], self._checks_done, self.request, self._reading.is_age
        )


def _whole(counts: np.ndarray) -> np.ndarray:
    return counts if np.any(counts % 1) or counts.max() > 2**53 else counts.astype(np.int64)
