"""Several families on one sample: their order by AICc, and whether the data can tell them apart."""

from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.fitting.distances import NAMES, RESAMPLES
from weibull_jax.fitting.summary import Block, SummaryTable
from weibull_jax.fitting.wording import joined

# Burnham and Anderson's (2002) rules of thumb for a difference in AICc.
_NO_DIFFERENCE, _DECISIVE = 2.0, 10.0


def criteria(log_likelihood: np.ndarray, free: int, units: np.ndarray) -> dict[str, np.ndarray]:
    """Return AIC, AICc, BIC and HQIC, with the number of units as the sample size."""
    spare = np.where(units > free + 1, units - free - 1, np.nan)
    return {
        "aic": 2 * free - 2 * log_likelihood,
        "hqic": 2 * free * np.log(np.log(np.where(units > 1, units, np.nan))) - 2 * log_likelihood,
        "aicc": 2 * free * units / spare - 2 * log_likelihood,
        "bic": free * np.log(np.where(units > 0, units, np.nan)) - 2 * log_likelihood,
    }


def ranked(scores: pd.DataFrame) -> pd.DataFrame:
    """Return one group's families from the best to the worst, and last those with no AICc."""
    return scores.sort_values("aicc", kind="stable").assign(behind=scores["aicc"] - scores["aicc"].min())


def ranking_blocks(scores: pd.DataFrame) -> list[Block]:
    """`scores` has a row for each family, as in `Fit.comparison`, with `is_alarm`. It may lack p-values."""
    scores = ranked(scores)
    rows = [
        ["family", "rank", "parameters", "log-likelihood", "AICc", "above best", "AIC", "BIC", "HQIC", ""]
    ]
    for rank, row in enumerate(scores.to_dict("records"), start=1):
        numbers = (row[name] for name in ("log_likelihood", "aicc", "behind", "aic", "bic", "hqic"))
        cells = ["-" if np.isnan(value) else f"{value:.3f}" for value in numbers]
        if np.isnan(row["aicc"]):
            place, remark = "-", row["status"] if np.isnan(row["log_likelihood"]) else "too few units"
        else:
            place, remark = str(rank), "fits poorly" if row["is_alarm"] else ""
        rows.append([row["family"], place, str(row["free"]), *cells, remark])
    return [
        SummaryTable("Families by AICc: the lowest is best", rows),
        _verdict(scores),
        *_distance_tables(scores),
    ]


def _distance_tables(scores: pd.DataFrame) -> list[SummaryTable]:
    def cell(row: Any, name: str) -> str:
        p = row.get(f"{name}_p", np.nan)
        return "-" if np.isnan(row[name]) else f"{row[name]:.4f}" + f" ({p:.3f})" * (not np.isnan(p))

    header = ["family", "Kolmogorov-Smirnov", "Cramér-von Mises", "Anderson-Darling"]
    rows = [[row["family"], *(cell(row, name) for name in NAMES)] for row in scores.to_dict("records")]
    title = "Distances from the data" + (
        f", with p-values from {RESAMPLES} refitted samples of each family"
        if "ks_p" in scores
        else ". For p-values, give --report or --format latex"
    )
    return [SummaryTable(title, [header, *rows])] if scores["ks"].notna().any() else []


def _verdict(scores: pd.DataFrame) -> list[str]:
    rivals, unranked = scores[scores["aicc"].notna()], scores[scores["aicc"].isna()]
    if rivals.empty:
        return ["No family has an AICc, so none can be ranked."]
    best, behind = rivals["family"].iloc[0], rivals["behind"]
    close = rivals["family"][behind < _NO_DIFFERENCE]
    possible = rivals["family"][(behind >= _NO_DIFFERENCE) & (behind < _DECISIVE)]
    if len(close) > 1:
        sentences = [
            f"The data cannot tell {joined(close)} apart: their AICc differ by less than "
            f"{_NO_DIFFERENCE:g}. They may still disagree beyond the data, so compare the estimates you need."
        ]
    elif len(rivals) > 1:
        sentences = [f"{best} fits best, by {behind.iloc[1]:.1f} in AICc."]
    else:
        sentences = [f"Only {best} has an AICc, so there is nothing to compare it with."]
    if len(possible):
        sentences.append(
            f"The data give less support to {joined(possible)}, but only a difference of about "
            f"{_DECISIVE:g} rules a family out."
        )
    if rivals["is_alarm"].iloc[0]:
        sentences.append(f"Even {best} fails the check of fit.")
    if len(lacking := unranked["family"][unranked["log_likelihood"].isna()]):
        sentences.append(
            f"No maximum of the likelihood was found for {joined(lacking)}, so no rank is given. "
            "That does not show a poor fit."
        )
    return [" ".join(sentences)]
