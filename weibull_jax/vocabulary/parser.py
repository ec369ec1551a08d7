"""Build terms from text such as "Linex(0.6)". Letter case is free, and empty brackets may be left out.

`syntax.py` turns the text into trees of `Call`. Each name is then looked up among the words of the kind that
is wanted (`words.py`) and the plug-ins' functions, and is called with its arguments.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from weibull_jax.decision.user_loss import Loss, as_loss
from weibull_jax.errors import InputError, suggestion
from weibull_jax.estimators.user import as_method
from weibull_jax.families.user import Family, as_family
from weibull_jax.model.priors import FIRST_NAMES, as_prior
from weibull_jax.model.targets import as_target
from weibull_jax.numerics.pytrees import spelled
from weibull_jax.simulation.outcomes import Discrepancy
from weibull_jax.simulation.plans.groups import Group, as_groups
from weibull_jax.simulation.plans.user import as_censoring
from weibull_jax.vocabulary.probe import check_traceable
from weibull_jax.vocabulary.syntax import TAKE_LISTS, Call, read_syntax
from weibull_jax.vocabulary.words import NESTED, RESERVED_WORDS, WORDS

Plugins = Mapping[str, Any]
_COERCIONS: dict[str, Callable[[Any], Any]] = {
    "method": as_method,
    "prior": as_prior,
    "target": as_target,
    "loss": as_loss,
    "measure": lambda given: Discrepancy.of(given) if Discrepancy.is_asked_by(given) else as_loss(given),
    "censoring": as_censoring,
    "family": as_family,
}


def parse_all(given: Any, kind: str, plugins: Plugins | None = None, also: Iterable[str] = ()) -> list[Any]:
    """Return the terms of one kind that text, an object, a function or a list of those stands for.

    `also` holds other valid names, to suggest.
    """
    if isinstance(given, list | tuple):
        return [term for part in given for term in parse_all(part, kind, plugins, also)]
    found = (
        [
            _build(tree, "loss" if kind == "measure" else kind, plugins or {}, also)
            for tree in read_syntax(given)
        ]
        if isinstance(given, str)
        else [given]
    )
    terms = [_COERCIONS[kind](one) for one in found]
    for term in terms:
        check_traceable(term)
    return terms


def parse_groups(given: Any, plugins: Plugins) -> list[tuple[Group, ...]]:
    """Return the lists of groups that text, one such list, or a list of either stands for."""

    def each_way(item: Any) -> list[Any]:
        if not isinstance(item, str):
            return [item]
        trees = read_syntax(item)
        return [
            [_build(part, "group", plugins) for part in (tree if isinstance(tree, list) else [tree])]
            for tree in trees
        ]

    items = (
        given if isinstance(given, list | tuple) and given and not isinstance(given[0], Group) else [given]
    )
    if len(items) > 1 and all(isinstance(item, str) and not item.lstrip().startswith("[") for item in items):
        raise InputError(
            'the groups of one design go in brackets within one pair of quotes: "[Group(...), Group(...)]".'
        )
    return [as_groups(groups) for item in items for groups in each_way(item)]


@dataclass(frozen=True)
class NamedFunction:
    """A plug-in's function under the name, and with the keywords, that the text gave it."""

    function: Callable[..., Any]
    name: str
    keywords: tuple[tuple[str, Any], ...]

    @property
    def __name__(self) -> str:
        arguments = ", ".join(f"{name}={spelled(value)}" for name, value in self.keywords)
        return f"{self.name}({arguments})" if arguments else self.name

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(partial(self.function, **dict(self.keywords)))

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **{**named, **dict(self.keywords)})


def _build(tree: Any, kind: str, plugins: Plugins, also: Iterable[str] = ()) -> Any:
    if isinstance(tree, list):
        raise InputError(f"give each {kind} apart: in its own quotes in a list, or with its own flag.")
    if not isinstance(tree, Call):
        raise InputError(f"{tree!r} is not a {kind}. {suggestion('', WORDS[kind])}")
    word, own = _spelling(tree.name, WORDS[kind]), _spelling(tree.name, plugins)
    if word is not None and (own is None or word.lower() in RESERVED_WORDS or tree.name == word != own):
        return _construct(WORDS[kind][word], tree, plugins)
    if own is not None:
        return _from_plugin(plugins[own], own, tree)
    for other, words in WORDS.items():
        if (name := _spelling(tree.name, words)) is not None:
            advice = (
                " Put it in Independent(shape=..., scale=...)."
                if (other, kind) == ("distribution", "prior")
                else ""
            )
            raise InputError(f"{name} is a {other}, not a {kind}.{advice}")
    advice = suggestion(tree.name, [*also, *WORDS[kind], *plugins])
    raise InputError(f"unknown {'measure' if also else kind} {tree.name!r}. {advice}")


def _construct(word: Callable[..., Any], call: Call, plugins: Plugins) -> Any:
    signature, owner = inspect.signature(word), word.__name__
    own = [
        name
        for name, each in signature.parameters.items()
        if each.kind is each.POSITIONAL_OR_KEYWORD or each.kind is each.KEYWORD_ONLY
    ]
    names = list(FIRST_NAMES) if owner == "Independent" else own
    if any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):  # any other name too
        names = [*names, *(name for name, _ in call.keywords if name.lower() not in names)]
    first, other = NESTED.get(owner, (None, None))

    def argument(value: Any, kind: str | None) -> Any:
        if isinstance(value, list) and owner.lower() not in (*TAKE_LISTS, "lifetest", "ratio", "outlives"):
            raise InputError(f"each argument of {owner} is one number. For several, repeat the term.")
        is_level = (
            owner == "Group" and kind == other and isinstance(value, Call) and value == Call(value.name)
        )
        if isinstance(value, Call) and kind and not is_level:
            return _build(value, kind, {} if kind in ("distribution", "removal scheme") else plugins)
        return list(_plain(value, owner)) if isinstance(value, list) else _plain(value, owner)

    keywords = {
        name: argument(value, first if name in own else other)
        for name, value in _keywords(call, owner, names)
    }
    try:
        signature.bind(*call.arguments, **keywords)
    except TypeError as error:
        usage = ", ".join(n if p.default is p.empty else f"{n}=..." for n, p in signature.parameters.items())
        usage = "shape=..., scale=..." if owner == "Independent" else usage
        raise InputError(f"wrong arguments for {owner}({usage}): {error}.") from None
    # A regression's terms may be one bare column.
    kinds = [None if owner == "Regression" and place else first for place in range(len(call.arguments))]
    return word(*map(argument, call.arguments, kinds), **keywords)


def _plain(value: Any, owner: str) -> Any:
    """Return an argument with its bare words as text, and its lists as tuples, which cannot change."""
    if isinstance(value, list):
        return tuple(_plain(item, owner) for item in value)
    if isinstance(value, Call) and (value.arguments or value.keywords):
        raise InputError(f"{owner} cannot take {value.name}(...) as an argument.")
    return value.name if isinstance(value, Call) else value


def _from_plugin(given: Any, name: str, call: Call) -> Any:
    function = (
        given.source
        if isinstance(given, Family)
        else given.function.code.source
        if isinstance(given, Loss)
        else given
    )
    is_term = type(function).__module__.startswith("weibull_jax.")
    if call.arguments or (is_term and call.keywords):
        raise InputError(
            f"{name} comes from a plug-in, and takes only its function's own keywords: {name}(key=value)."
        )
    if is_term:
        return given
    keywords = _keywords(call, name, list(inspect.signature(function).parameters))
    named = NamedFunction(function, name, tuple((key, _plain(value, name)) for key, value in keywords))
    if isinstance(given, Family):
        return given.of_function(named)
    return Loss(named, kink=given.kink) if isinstance(given, Loss) else named


def _keywords(call: Call, owner: str, names: list[str]) -> tuple[tuple[str, Any], ...]:
    found: dict[str, Any] = {}
    for keyword, value in call.keywords:
        name = _spelling(keyword, names)
        if name is None:
            raise InputError(f"{owner} has no argument {keyword!r}. {suggestion(keyword, names)}")
        if name in found:
            raise InputError(f"{owner} got its {name} twice.")
        found[name] = value
    return tuple(found.items())


def _spelling(word: str, names: Iterable[str]) -> str | None:
    matches = [name for name in names if name.lower() == word.lower()]
    return word if word in matches else next(iter(matches), None)
