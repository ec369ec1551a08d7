"""What each judge in `check.py` is given, and what it returns."""

from typing import NamedTuple

from weibull_jax.files.cells import plain_name
from weibull_jax.files.columns.event_codes import first_codes
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows
from weibull_jax.files.tables.table import Column


class Ambiguity(NamedTuple):
    is_strong: bool  # enough to refuse the file, and not just to warn
    suspicion: str  # follows the column's name
    advice: str  # what to do if the suspicion is right


class UnusedColumn(NamedTuple):
    column: Column
    roles: Roles
    rows: LifeRows
    has_events: bool  # whether a column or a flag says which units failed

    @property
    def name(self) -> str:
        return plain_name(self.column.name)

    @property
    def codes(self) -> set[str]:
        return first_codes(self.column, 1000)
