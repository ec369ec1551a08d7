"""The columns of a study's results, shared by the code that writes them and the code that shows them."""

from typing import Any

CELL_COLUMNS = ("n", "shape", "scale", "theta", "censoring")
ESTIMATOR_COLUMNS = ("method", "prior", "loss", "known_shape")
KEY_COLUMNS = (*CELL_COLUMNS, *ESTIMATOR_COLUMNS, "target", "measure")
VALUE_COLUMNS = ("value", "mcse", "used", "failed", "warned", "note")
RESULT_COLUMNS = (*KEY_COLUMNS, *VALUE_COLUMNS)
# Present only in a study with a baseline, and empty on the baseline's own rows.
BASELINE_COLUMNS = ("difference", "difference_mcse", "paired")
# These come last, and older results lack them. Between the first two lies a column for each new parameter.
FAMILY_COLUMNS = ("family", "fitted_family", "assumes")
GROUPS = "groups"  # the very last, in a study that has them
TEXT_COLUMNS = ("censoring", "method", "prior", "loss", "target", "measure", "note", *FAMILY_COLUMNS)

NOTE_SEPARATOR = "; "
# A row whose note holds this phrase is flagged, and never marked as best or tied.
FEW_CARRY = "a few replications carry this measure"
NOT_APPLICABLE = "does not apply to this method"
SET_ASIDE = "undefined (set aside: fewer than min_failures)"  # follows their number
INFINITE_MOMENT = "the posterior moment is infinite in theory, so this is the value of the posterior's bulk"


def has_groups(frame: Any) -> bool:
    """Say whether results have a column of groups, and not only a parameter of that name."""
    names = list(frame.columns)
    return GROUPS in names and "assumes" not in names[names.index(GROUPS) :]
