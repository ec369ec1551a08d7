"""How often each method gives a posterior variance that cannot be one."""

import pandas as pd

from experiments.shared.page import pivot, span

# A negative estimate is reported in the place of its negative risk.
_NEGATIVE = r"(\d+) unreliable \((?:negative risk|estimate outside)"


def shares(frame: pd.DataFrame) -> pd.DataFrame:
    """Add `share`: of the samples, those with a negative posterior variance or mean."""
    rows = frame.query("method != 'MLE' and loss == 'SquaredError()' and measure == 'mean'")
    counts = rows["note"].str.findall(_NEGATIVE).map(lambda found: sum(map(int, found)))
    return rows.assign(share=counts / (rows["used"] + rows["failed"]))


def share_table(rows: pd.DataFrame) -> str:
    rows = rows.assign(**{key: rows[key].str.removesuffix("()") for key in ("target", "prior")})
    spans = rows.groupby(["target", "prior", "n", "method"])["share"].agg(_percentages).reset_index()
    spans = spans.assign(column=spans["method"] + ", n = " + spans["n"].astype(str))
    spans = spans.sort_values(
        ["method", "n"], key=lambda keys: keys.map(str.lower) if keys.name == "method" else keys
    )
    return pivot(spans, ["target", "prior"], "column", "share")


def _percentages(values: pd.Series) -> str:
    return "0" if values.max() == 0 else "under 0.1%" if values.max() < 0.001 else span(values, ".1%")
