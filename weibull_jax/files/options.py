"""The user's options for reading data, checked against each other.

A *role* is a use that one column can have, such as "time" or "event". Messages spell each option as its flag,
and `reader.py` adds the Python keyword.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from weibull_jax.errors import InputError, suggestion

ROLES = ("time", "lower", "upper", "event", "censored", "count", "entry", "mode", "by")
# The kinds that each flag of the form KIND=VALUE takes.
_KINDS = {
    "code": ("failed", "right", "left", "interval"),
    "tally": ("failed", "right", "left", "interval", "total", "at-risk", "remaining"),
    "stack": ("failed", "right", "left"),
}
_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read_groups`, checked against each other. `read` describes them."""

    time: str | int | None = None
    event: str | int | None = None
    censored: str | int | None = None
    count: str | int | None = None
    entry: str | int | None = None
    lower: str | int | None = None
    upper: str | int | None = None
    mode: str | int | None = None
    by: str | int | None = None
    covariates: Any = None
    censor_at: float | None = None
    ignore: Any = None
    failed: Any = None
    code: Any = None
    tally: Any = None
    stack: Any = None
    all_failed: bool = False
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_empty_rows: bool = False

    def __post_init__(self) -> None:
        for role in ROLES:
            if getattr(self, role) is not None and not _names_column(getattr(self, role)):
                raise InputError(f"--{role} takes the name or number of one column, not its values.")
        age = self.censor_at
        if age is not None and (isinstance(age, bool) or not (isinstance(age, Real) and 0 < age < np.inf)):
            raise InputError(f"--censor-at takes an age above zero, not {age!r}.")
        if self.decimal is not None and self.decimal not in _DECIMAL_MARKS:
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
        given = {*self.named, *filter(self.pairs, _KINDS)}
        given |= {"failed"} if self.failed_codes else set()
        given |= {"all-failed"} if self.all_failed else set()
        events = ("event", "censored", "failed", "code", "all-failed")
        for first, others in {
            "time": ("lower", "upper"),
            "event": ("censored",),
            "code": ("failed", "all-failed"),
            "tally": ("count", *events),
            "stack": ("time", "lower", "upper", "count", "entry", "tally", *events),
        }.items():
            if first in given and (second := next(filter(given.__contains__, others), None)):
                raise InputError(f"give --{first} or --{second}, not both.")
        if self.all_failed and (self.failed_codes or self.named.keys() & {"event", "censored"}):
            raise InputError("--all-failed cannot be combined with --event, --censored or --failed.")

    @property
    def named(self) -> dict[str, str]:
        """The column that the user named for each role."""
        return {role: str(getattr(self, role)) for role in ROLES if getattr(self, role) is not None}

    @property
    def covariate_columns(self) -> dict[str, str]:
        """The column that the user named for each covariate."""
        given = self.covariates
        if isinstance(given, Mapping) and all(map(_names_column, given.values())):
            return {str(name): str(column) for name, column in given.items()}
        names = (
            [] if given is None else [given] if isinstance(given, str) or not np.iterable(given) else given
        )
        if hasattr(given, "items") or not all(isinstance(name, str) for name in names):
            raise InputError('covariates takes names of columns, such as ["volts"] or {"volts": "U (kV)"}.')
        return {name: name for name in names}

    @property
    def columns(self) -> list[str]:
        """Every column that the user gave a use."""
        by_kind = [name for _, name in self.pairs("tally") + self.pairs("stack")]
        return [*self.named.values(), *self.covariate_columns.values(), *by_kind]

    @property
    def settles_events(self) -> bool:
        """Whether the user said that each row has one event."""
        by_column = self.named.keys() & {"event", "censored"}
        return bool(by_column or self.failed_codes or self.pairs("code") or self.all_failed)

    def pairs(self, flag: str) -> list[tuple[str, str]]:
        """Return the kind and the value of each use of a flag such as --tally right=Removed."""
        given = getattr(self, flag)
        if isinstance(given, Mapping):
            given = [f"{kind}={value}" for kind, values in given.items() for value in _texts(values)]
        pairs = []
        for text in _texts(given):
            kind, equals, value = text.partition("=")
            kind = kind.strip().lower().replace("_", "-")
            if not equals or kind not in _KINDS[flag]:
                raise InputError(
                    f"--{flag} takes KIND={'VALUE' if flag == 'code' else 'COLUMN'}, not {text!r}. "
                    + suggestion("" if not equals else kind, _KINDS[flag])
                )
            pairs.append((kind, value.strip()))
        return pairs

    @property
    def ignored(self) -> list[str]:
        return _texts(self.ignore)

    @property
    def failed_codes(self) -> list[str]:
        return _texts(self.failed)

    @property
    def decimal_mark(self) -> str | None:
        return None if self.decimal is None else _DECIMAL_MARKS[self.decimal]


def _names_column(given: Any) -> bool:
    return isinstance(given, str | int | np.integer) and not isinstance(given, bool)


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    return [str(given)] if np.isscalar(given) else [str(item) for item in given]
