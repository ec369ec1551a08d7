"""Parse the vocabulary's text into small trees. Python's parser reads it, but it is never evaluated.

A *range* is `linspace(first, last, count)` or `geomspace(...)`. As an argument it multiplies out, so that
"Linex(linspace(1, 2, 3))" gives three trees. Within a list it only adds its values to that list.
"""

import ast
import itertools
import math
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import real, whole

MAX_LENGTH = 100_000
MAX_DEPTH = 16
MAX_VALUES = 100_000  # that one expression's ranges may expand to

# In these words a range stands for one list of values, and does not multiply out.
TAKE_LISTS = (
    "progressivetypeii",
    "progressivehybrid",
    "adaptiveprogressive",
    "progressivefirstfailure",
    "inspections",
    "progressiveinspections",
)
_RANGES: dict[str, Any] = {"linspace": np.linspace, "geomspace": np.geomspace}
_TYPOGRAPHY = str.maketrans("“”„‘’−–", '"""\'\'--')


class Call(NamedTuple):
    """A name, with any arguments: numbers, booleans, text, lists and other calls."""

    name: str
    arguments: tuple[Any, ...] = ()
    keywords: tuple[tuple[str, Any], ...] = ()


def read_syntax(text: str) -> list[Any]:
    """Return the trees that the text stands for: one for each combination of its ranges."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    text = " ".join(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).split())
    if max(itertools.accumulate((c in "([{") - (c in ")]}") for c in text), default=0) > MAX_DEPTH:
        raise InputError(f"brackets are nested too deeply; the limit is {MAX_DEPTH}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _expand(ast.parse(text, mode="eval").body, text)
    except (SyntaxError, RecursionError, MemoryError, UnicodeError):
        raise InputError(
            f"cannot read {_shown(text)}. Write a name and its arguments, such as Linex(0.6)."
        ) from None


def _expand(node: ast.expr, text: str) -> list[Any]:
    """Return every value that a node stands for. There are several only if it holds a range."""
    match node:
        case ast.Constant(value=bool() | int() | float() | str() as value):
            return [value]
        case ast.UnaryOp(
            op=ast.USub() | ast.UAdd() as sign, operand=ast.Constant(value=int() | float() as value)
        ):
            return [-value if isinstance(sign, ast.USub) else value]
        case ast.Name(id=name):
            return [{"true": True, "false": False, "inf": math.inf}.get(name.lower(), Call(name))]
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [list(values) for values in _combinations(items, text)]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords) if all(
            k.arg for k in keywords
        ):
            names, count = [str(keyword.arg) for keyword in keywords], len(arguments)
            parts = [*arguments, *(keyword.value for keyword in keywords)]
            if name.lower() in TAKE_LISTS:
                choices = [tuple(_whole_list(part, text) for part in parts)]
            else:
                choices = _combinations(parts, text, _argument)
            calls = [
                Call(name, values[:count], tuple(zip(names, values[count:], strict=True)))
                for values in choices
            ]
            return [value for call in calls for value in _range(call)] if name.lower() in _RANGES else calls
    part = ast.get_source_segment(text, node) or text
    raise InputError(
        f"cannot read {_shown(part)}: only names, numbers and lists are allowed, with no arithmetic."
    )


def _argument(node: ast.expr, text: str) -> list[Any]:
    """Return an argument's values. A list is one value, and a range is several."""
    is_list = isinstance(node, ast.List | ast.Tuple | ast.BinOp)
    return [_whole_list(node, text)] if is_list else _expand(node, text)


def _whole_list(node: ast.expr, text: str) -> Any:
    """Return a node as one value, in which lists may be joined and repeated: [10] + [0] * 9."""
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [value for item in items for value in _item(item, text)]
        case ast.BinOp(op=ast.Add() | ast.Mult() as operation, left=left, right=right):
            first, second = _whole_list(left, text), _whole_list(right, text)
            if isinstance(operation, ast.Add) and isinstance(first, list) and isinstance(second, list):
                return _short(first + second, 1)
            items, copies = (first, second) if isinstance(first, list) else (second, first)
            if isinstance(operation, ast.Mult) and isinstance(items, list):
                return _short(items, whole(copies, "The number of repeats", 0, MAX_VALUES))
    values = _expand(node, text)
    return values if isinstance(node, ast.Call) else values[0]


def _item(node: ast.expr, text: str) -> list[Any]:
    match node:
        case ast.BinOp(
            op=ast.Mult() | ast.Pow(), left=ast.Constant(value=value), right=ast.Constant(value=copies)
        ):
            raise InputError(
                f"cannot read {_shown(ast.get_source_segment(text, node) or text)}: Python would work it "
                f"out as one number. Repeat a list instead, as in [10] + [{value!r}] * {copies!r}."
            )
    return _expand(node, text)


def _short(items: list[Any], copies: int) -> list[Any]:
    if len(items) * copies > MAX_VALUES:
        raise InputError(f"the list has more than the limit of {MAX_VALUES:,} values.")
    return items * copies


def _combinations(
    nodes: list[ast.expr], text: str, read: Callable[..., list[Any]] = _expand
) -> list[tuple[Any, ...]]:
    choices, count = [], 1
    for node in nodes:
        choices.append(read(node, text))
        count *= len(choices[-1])
        if count > MAX_VALUES:
            raise InputError(
                f"the ranges in {_shown(text)} give more than the limit of {MAX_VALUES:,} values."
            )
    return list(itertools.product(*choices))


def _range(call: Call) -> list[float]:
    name = call.name.lower()
    if (
        len(call.arguments) != 3
        or call.keywords
        or not all(isinstance(x, int | float) for x in call.arguments)
    ):
        raise InputError(f"{name} takes three numbers: {name}(first, last, count).")
    domain = "positive" if name == "geomspace" else "finite"
    first, last = (real(end, f"Each end of {name}", domain) for end in call.arguments[:2])
    values = _RANGES[name](first, last, whole(call.arguments[2], f"{name}'s count", 1, MAX_VALUES))
    noise = 0.0 if name == "geomspace" else 1e-14 * math.fabs(last - first)
    # Round, so that labels show 0.3 and not 0.30000000000000004.
    return [float(f"{value:.12g}") if abs(value) > noise else 0.0 for value in values]


def _shown(text: str) -> str:
    return repr(text if len(text) < 80 else text[:77] + "...")
