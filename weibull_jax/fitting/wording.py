"""Targets, conditions and numbers in plain words: `Quantile(0.1)` is "B10 life", and 13612.4 is "13,600"."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from weibull_jax.families.base import BaseFamily
from weibull_jax.families.user import Family
from weibull_jax.model.conditional import At, Incidence, Outlives, Ratio
from weibull_jax.model.targets import FunctionTarget, Hazard, MeanLife, Quantile, Survival, Target, Theta


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def rounded(value: float, digits: int) -> str:
    if math.isnan(value):
        return "-"
    short = f"{value:#.{digits}g}".rstrip(".")
    return f"{float(short):.0f}" if 10**digits <= abs(float(short)) < 1e7 else short


def spoken(*values: float) -> list[str]:
    """Return numbers to three digits, or to as many more as tell them apart, with commas for thousands."""

    def text(value: float, digits: int) -> str:
        short = rounded(value, digits).replace("inf", "infinity")
        return f"{int(short):,}" if short.lstrip("-").isdigit() else short

    span = max(values) - min(values)
    digits = math.ceil(math.log10(max(map(abs, values)) / span) + 1) if 0 < span < math.inf else 3
    return [text(value, min(max(digits, 3), 12)) for value in values]


def in_one_cell(row: Any) -> str:
    """Return a row of estimates as "13,600 (9,400 to 17,300)"."""
    if math.isnan(row["estimate"]):
        return row["status"]
    value, *ends = spoken(
        row["estimate"], *([] if math.isnan(row["lower"]) else [row["lower"], row["upper"]])
    )
    return value + f" ({' to '.join(ends)})" * bool(ends) + f" {row['status']}" * (row["status"] != "ok")


def joined(words: Any) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def p_value(p: float) -> str:
    return f"p = {p:.2g}" if p > 0.0011 else "p is 0.001 or less"


def sentence(text: str) -> str:
    """Add a capital and a full stop. The text must not start with a name whose case matters."""
    return f"{text[0].upper()}{text[1:]}."


def is_in_time(target: Target, family: BaseFamily) -> bool:
    """Say whether a target is a parameter in the unit of time. In a user's family, that is not known."""
    plain = target.form
    name = "" if isinstance(plain, FunctionTarget) else (plain.reads or ("",))[0]
    return bool(re.fullmatch(r"(\w+_)?(scale|location)(_\d+)?", name)) and not isinstance(family, Family)


class Words(NamedTuple):
    """One fit's wording. `unit` is that of the values, and `is_age` is false for strengths or speeds."""

    family: BaseFamily
    level: float
    unit: str
    is_age: bool
    covariate_units: Mapping[str, str]

    def setting(self, name: str, value: Any) -> str:
        return (
            value if isinstance(value, str) else f"{value:.6g} {self.covariate_units.get(name, '')}".strip()
        )

    def condition(self, condition: Mapping[str, Any]) -> str:
        return self._settings({name: x for name, x in condition.items() if name != "mode"})

    def where(self, condition: Mapping[str, Any]) -> str:
        """Return " at volts = 20", or nothing if the condition has no covariate."""
        return f" at {text}" if (text := self.condition(condition)) else ""

    @property
    def unit_and_level(self) -> str:
        """The end of a table's title."""
        unit = f" in {self.unit}" if self.unit else ""
        return f"{unit}, with {percent(self.level)} bounds"

    def name(self, target: Target) -> str:
        life = " life" * self.is_age
        match target:
            case At():
                alone = f" from {target.condition.mode} alone" if target.condition.mode else ""
                return self.name(target.target) + alone + self.where(target.condition.covariates)
            case Ratio():
                first, second = (
                    self._settings(each.condition.values) for each in (target.first, target.second)
                )
                return f"{self.name(target.first.target)} at {first}, over that at {second}"
            case Outlives():
                first, second = (self._settings(each.values) for each in (target.first, target.second))
                return (
                    f"chance that one of {first} {'outlives' if self.is_age else 'exceeds'} one of {second}"
                )
            case Incidence():
                return f"chance of {target.mode} by {self._age(target.t)}"
            case Quantile():
                if target.p == 0.5:
                    return f"median{life}"
                return f"B{100 * target.p:.10g} life" if self.is_age else f"{percent(target.p)} point"
            case MeanLife():
                return f"mean{life}"
            case Survival():
                since = "" if target.given is None else f", from {self._age(target.given)}"
                return f"{'survival to' if self.is_age else 'share above'} {self._age(target.t)}{since}"
            case Hazard():
                return f"{'failure rate' if self.is_age else 'hazard'} at {self._age(target.t)}"
        return repr(target) if isinstance(target, FunctionTarget) or not target.reads else target.reads[0]

    def unit_of(self, target: Target) -> str:
        plain = target.form
        if isinstance(plain, Quantile | MeanLife) or is_in_time(target, self.family):
            return self.unit
        pattern = "1/({})" if isinstance(plain, Hazard) else "({})^shape" if isinstance(plain, Theta) else ""
        return re.sub(r"\((\w+)\)", r"\1", pattern.format(self.unit)) if self.unit else ""

    def with_bounds(self, row: Any, unit: str = "") -> str:
        """Return a row of estimates as "13,600 km (95%: 9,400 to 17,300)"."""
        if math.isnan(row["lower"]):
            value, bounds = spoken(row["estimate"])[0], []
        else:
            value, lower, upper = spoken(row["estimate"], row["lower"], row["upper"])
            bounds = [f"{percent(self.level)}: {lower} to {upper}"]
        remarks = "; ".join([*bounds, *[row["status"]] * (row["status"] != "ok")])
        return f"{value} {unit}".strip() + f" ({remarks})" * bool(remarks)

    def _age(self, age: float) -> str:
        return f"{age:.10g} {self.unit}".strip()

    def _settings(self, condition: Mapping[str, Any]) -> str:
        return ", ".join(f"{name} = {self.setting(name, x)}" for name, x in condition.items())
