"""One family fitted to every group: its estimates, forecasts and checks, and what to say of them."""

from functools import cached_property, partial

import numpy as np
import pandas as pd

from weibull_jax.files.reader import Reading
from weibull_jax.fitting import answer, answer_tables, findings
from weibull_jax.fitting.conditions import as_if_under, typical
from weibull_jax.fitting.distances import NAMES, distances, p_values
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.forecast import forecast_table
from weibull_jax.fitting.goodness import Check, check_fit
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.lead import Lead
from weibull_jax.fitting.plot_choices import MOST_GROUPS
from weibull_jax.fitting.ranking import criteria
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.summary import Block, estimate_tables, forecast_blocks
from weibull_jax.fitting.wording import Words
from weibull_jax.model.status import status_word
from weibull_jax.runtime.threads import side_by_side


class FamilyFit:
    def __init__(self, groups: Groups, request: Request, reading: Reading) -> None:
        self.groups, self.request, self._reading = groups, request, reading
        self.name = repr(request.family)
        self.words = Words(
            request.family, request.level, reading.time_unit, reading.is_age, reading.covariate_units
        )
        self._leads: dict[int, Lead] = {}
        self._p_values: dict[int, np.ndarray] = {}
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
            rows, fit = self.groups.rows(group), self.estimation.about_maximum(group)
            if fit is not None and (middle := typical(rows, self.request.family)):  # check its residuals
                rows, fit = as_if_under(rows, fit.base, middle), fit._with(base=fit.base.given(middle))
            return check_fit(rows, fit, self.request.seed)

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
            *(
                f"{name}: " * grouped + warning
                for group, name in enumerate(self.groups.names[:MOST_GROUPS])
                for warning in answer.doubts(self._lead(group))
            ),
            *findings.status_warnings(self.table, self.request, grouped),
            *findings.few_failure_advice(self.groups, self.table, self.request, grouped),
        ]

    def notes(self) -> list[str]:
        table, request = self.table, self.request
        return findings.infinite_moments(table, request) + findings.infinite_means(table, request)

    def _lead(self, group: int) -> Lead:
        if group not in self._leads:
            rows = self.table[self.table["index"] == group]
            self._leads[group] = Lead(self.estimation, self.request, group, rows, self.words)
        return self._leads[group]

    def opening(self, group: int) -> list[str]:
        """Return the answer's sentences, with what they rest on."""
        model = "a Weibull" if self.request.is_of_default_family else "the model"
        caution = [f"That holds only if {model} fits: see the warning."] * self.is_alarm(group)
        return [*answer.opening(self._lead(group)), *findings.known_parameters(self.request), *caution]

    def distances(self, group: int, with_p_values: bool) -> dict[str, float]:
        found = dict(zip(NAMES, distances(self.estimation, self.request, group), strict=True))
        if with_p_values and group not in self._p_values:
            self._p_values[group] = p_values(self.estimation, self.request, group)
        p = dict(zip(NAMES, self._p_values[group], strict=True)) if with_p_values else {}
        return found | {f"{name}_p": value for name, value in p.items()}

    def sections(self, group: int, repeat_alarms: bool, in_full: bool) -> dict[str, list[Block]]:
        """Return what each section says of one group. Only the best family is shown `in_full`."""
        request, scores = self.request, self.scores.iloc[group]
        rows = self.table[self.table["index"] == group]
        shows_verdict = self.checks and (repeat_alarms or not self.is_alarm(group))
        sections: dict[str, list[Block]] = {
            "Estimates": list(estimate_tables(rows, request, self.words)),
            **(answer_tables.sections(self._lead(group)) if in_full else {}),
            "Check of fit": [
                findings.likelihood_line(scores["log_likelihood"], scores["aicc"])
                + ([self._verdict(group)] if shows_verdict else [])
            ],
        }
        if self._forecasts is not None:
            forecasts = self._forecasts[self._forecasts["index"] == group]
            sections["Forecast"] = forecast_blocks(
                forecasts, request.level, self.words.unit, request.warranty
            )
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
