"""The grid of a study: the designs at which its estimators are compared.

A *cell* is one design: a family, its true parameters, a sample size and a plan. The user gives one or more
*tables* of values. In a table every combination is a cell, and several tables give their union, with repeats
dropped. A cell's *place* is its index in the whole grid.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from weibull_jax.errors import InputError, at
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.user import RESERVED
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.numerics.checks import real, whole
from weibull_jax.simulation.design import Design, matched_to_groups
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring
from weibull_jax.simulation.plans.groups import Group, Grouped, schema_of
from weibull_jax.study.keys import distinct, listed, table
from weibull_jax.vocabulary.parser import Plugins, parse_all, parse_groups
from weibull_jax.vocabulary.syntax import read_syntax

MAX_CELLS = 1_000_000


class Product(NamedTuple):
    """One family's part of a table, with its parameters' values as given. The last axis varies fastest.

    If it has `groups`, each n is the total of one list of them.
    """

    family: BaseFamily
    n: list[int]
    values: dict[str, list[float]]
    plans: list[Censoring]
    groups: list[tuple[Group, ...]]

    @property
    def group_labels(self) -> list[str]:
        return [repr(list(each)) for each in self.groups]

    def design(self, size: int, plan: Censoring, parameters: dict[str, Any]) -> Design:
        groups = self.groups[size] if self.groups else None
        return Design(self.n[size], censoring=plan, family=self.family, parameters=parameters, groups=groups)

    @property
    def axes(self) -> tuple[int, int, int]:
        """The numbers of sample sizes, of combinations of parameters, and of plans."""
        return len(self.n), math.prod(map(len, self.values.values())), len(self.plans)

    def truths(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Return every combination of the parameters: as given, and by the family's own names."""
        axes = np.meshgrid(*self.values.values(), indexing="ij")
        given = {name: axis.ravel() for name, axis in zip(self.values, axes, strict=True)}
        return given, self.family.true_parameters(given)

    def columns(self) -> dict[str, np.ndarray]:
        (given, own), (n, truth, plan) = self.truths(), (index.ravel() for index in np.indices(self.axes))
        own = self.family.in_columns(own, given)
        return {
            "n": np.array(self.n)[n],
            "censoring": np.array([repr(each) for each in self.plans], dtype=object)[plan],
            "family": np.full(len(n), repr(self.family), dtype=object),
            **({"groups": np.array(self.group_labels, dtype=object)[n]} if self.groups else {}),
            **{name: values[truth] for name, values in (own | given).items()},
        }

    def describe(self) -> dict[str, Any]:
        family = {} if self.family == Weibull() else {"family": repr(self.family)}
        sizes = {"groups": self.group_labels} if self.groups else {"n": self.n}
        return {**family, **sizes, **self.values, "censoring": [repr(plan) for plan in self.plans]}


class Series(NamedTuple):
    """The cells that differ only in their true parameters: the first one's design, and their places."""

    design: Design
    places: np.ndarray


@dataclass(frozen=True)
class Grid:
    products: list[Product]

    @classmethod
    def of(cls, given: Any, top_keys: tuple[str, ...], plugins: Plugins) -> "Grid":
        with at("grid"):
            tables = listed(given)
        places = ["grid"] if len(tables) == 1 else [f"grid[{i + 1}]" for i in range(len(tables))]
        grid = cls(
            [
                each
                for pair in zip(tables, places, strict=True)
                for each in _products(*pair, top_keys, plugins)
            ]
        )
        _check_size(grid.products, "grid")
        with at("grid"):
            distinct(map(repr, set(grid.families)))
            distinct(map(repr, {plan for product in grid.products for plan in product.plans}))
        return grid

    @property
    def families(self) -> list[BaseFamily]:
        return list(dict.fromkeys(product.family for product in self.products))

    def __len__(self) -> int:
        return len(self.columns["n"])

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each cell's n, censoring, family and parameters. One that its family lacks is NaN."""
        parts = [product.columns() for product in self.products]
        return {
            name: np.concatenate(
                [
                    part.get(name, np.full(len(part["n"]), "" if name == "groups" else np.nan))
                    for part in parts
                ]
            )[self._is_first]
            for name in dict.fromkeys(["shape", "scale", "theta", *itertools.chain(*parts)])
        }

    @cached_property
    def series(self) -> list[Series]:
        places, found = np.where(self._is_first, np.cumsum(self._is_first) - 1, -1), []
        for product in self.products:
            own, places = np.split(places, [math.prod(product.axes)])
            first = {name: values[0] for name, values in product.truths()[1].items()}
            for i, (j, plan) in itertools.product(range(len(product.n)), enumerate(product.plans)):
                if ((some := own.reshape(product.axes)[i, :, j]) >= 0).any():
                    found.append(
                        Series(
                            product.design(i, plan, first),
                            some[some >= 0],
                        )
                    )
        return found

    def describe(self) -> Any:
        described = [product.describe() for product in self.products]
        return described[0] if len(described) == 1 else described

    @cached_property
    def _is_first(self) -> np.ndarray:
        """Which of all the tables' cells were in no earlier table."""
        if len(self.products) == 1:
            return np.ones(math.prod(self.products[0].axes), bool)
        firsts: dict[Any, int] = {}
        count = itertools.count()
        for product in self.products:
            columns = product.columns()
            for cell in zip(
                *(
                    columns[name].tolist()
                    for name in (
                        "family",
                        "groups" if product.groups else "n",
                        "censoring",
                        *product.family.names,
                    )
                ),
                strict=True,
            ):
                firsts.setdefault(cell, next(count))
        return np.isin(np.arange(next(count)), list(firsts.values()))


def _products(given: Any, place: str, top_keys: tuple[str, ...], plugins: Plugins) -> list[Product]:
    with at(f"{place}.groups"):
        groups = _groups(given, plugins)
    with at(f"{place}.family"):
        named = given.get("family") if isinstance(given, Mapping) else None
        families = [Weibull()] if named is None else parse_all(listed(named), "family", plugins)
        distinct(map(repr, families))
        families = [matched_to_groups(family, groups[0] if groups else ()) for family in families]
        for family in families:
            for name in (RESERVED | ({"groups"} if groups else set())).intersection(family.names):
                raise InputError(
                    f"{family!r} has a parameter {name}, a name that studies use. Rename that covariate."
                )
    names = [family.space().spellings for family in families]
    required = [
        name for family in families for name in family.names if name not in family.space().aliases.values()
    ]
    with at(place):
        allowed = ("n", *dict.fromkeys(itertools.chain(*names)), "censoring", "family", "groups")
        keys = table(given, allowed, (*["n"] * (not groups), *required), top_keys)
    with at(f"{place}.censoring"):
        plans = parse_all(listed(keys.get("censoring", "Complete()")), "censoring", plugins)
        distinct(map(repr, plans))
    sizes = [sum(group.n for group in each) for each in groups] or _numbers(keys, "n", place, None)
    products = []
    for family, own in zip(families, names, strict=True):
        values = {name: _numbers(keys, name, place, family) for name in own if name in keys}
        products.append(Product(family, sizes, values, plans, groups))
    _check_size(products, place)
    with at(place):
        for product in products:
            product.truths()
    with at(f"{place}.censoring"):
        for plan, size in itertools.product(plans, groups or sizes):
            Grouped.of(size, plan) if isinstance(size, tuple) else plan.for_size(size)  # type: ignore[arg-type]
    return products


def _groups(given: Any, plugins: Plugins) -> list[tuple[Group, ...]]:
    if not isinstance(given, Mapping) or "groups" not in given:
        return []
    if "n" in given:
        if "group(" not in repr(given["groups"]).lower():  # then it is a family's parameter of that name
            return []
        raise InputError("the groups give their own sizes, so leave n out.")
    found = parse_groups(given["groups"], plugins)
    distinct(repr(list(each)) for each in found)
    for other in (each for each in found if schema_of(each) != schema_of(found[0])):
        raise InputError(f"{list(other)} must have the same covariates and levels as {list(found[0])}.")
    return found


def _check_size(products: list[Product], place: str) -> None:
    if (cells := sum(math.prod(product.axes) for product in products)) > MAX_CELLS:
        raise InputError(f"{place}: it has {cells:,} cells; the limit is {MAX_CELLS:,}.")


def _numbers(keys: dict[str, Any], key: str, place: str, family: BaseFamily | None) -> list[Any]:
    """Return the checked values of one of the family's parameters or, given no family, of n."""

    def checked(value: Any) -> Any:
        if family is None:
            return whole(value, "n", 1, MAX_UNITS)
        is_positive = family.is_positive(key)
        return real(value, key, "positive") if is_positive else family.checked({key: value}, "the grid")[key]

    values: list[Any] = []
    with at(f"{place}.{key}"):
        for item in listed(keys[key]):
            found = read_syntax(item) if isinstance(item, str) else [item]
            if not all(np.isscalar(value) for value in found):
                raise InputError(f'expected numbers, or a range such as "linspace(1, 2, 5)", not {item!r}.')
            if key == "n" and len(found) > 1:
                found = list(dict.fromkeys(round(value) for value in found))
            values += map(checked, found)
            if len(values) > MAX_CELLS:
                raise InputError(f"it has more than the limit of {MAX_CELLS:,} values.")
        distinct(values)
    return values
