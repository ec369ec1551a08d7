"""An unused column beside what was read, and what else it may mean."""

from typing import NamedTuple

from weibull_jax.files.cells import plain_name
from weibull_jax.files.columns.event_codes import first_codes
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows
from weibull_jax.files.tables.table import Column


class Ambiguity(NamedTuple):
    is_strong: bool
    suspicion: str  # follows the column's name
    advice: str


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
