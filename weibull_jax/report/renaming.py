"""The user's own names for the labels in a study's results."""

from collections.abc import Mapping

import pandas as pd

from weibull_jax.errors import InputError, suggestion
from weibull_jax.report.columns import FAMILY_COLUMNS, GROUPS

# Not the measures: their names say how they are ranked.
_RENAMED_COLUMNS = ["censoring", "method", "prior", "loss", "target", *FAMILY_COLUMNS, GROUPS]


def renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Replace whole labels. Each must occur, and those that differ must still differ."""
    keys = [key for key in _RENAMED_COLUMNS if key in frame]
    labels = {key: [label for label in frame[key].dropna().unique() if label] for key in keys}
    known = [label for some in labels.values() for label in some]
    for old in names:
        if old not in known:
            raise InputError(f"The results have no label '{old}'. {suggestion(str(old), known)}")
    for key, some in labels.items():
        if len({names.get(label, label) for label in some} - {""}) < len(some):
            raise InputError(f"Each {'assumption' if key == 'assumes' else key} needs a name of its own.")
    return frame.assign(**{key: frame[key].map(lambda label: names.get(label, label)) for key in labels})
