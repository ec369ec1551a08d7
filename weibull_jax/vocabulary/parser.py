"""From text such as "Linex(0.6)" to the object. Letter case is free, and empty brackets may be left out."""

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
from weibull_jax.simulation.plans.user import as_censoring
from weibull_jax.vocabulary.probe import check_traceable
from weibull_jax.vocabulary.syntax import TAKE_LISTS, Call, read_syntax
from weibull_jax.vocabulary.words import RESERVED_WORDS, WORDS

Plugins = Mapping[str, Any]
_COERCIONS: dict[str, Callable[[Any], Any]] = {
    "method": as_method,
    "prior": as_prior,
    "target": as_target,
    "loss": as_loss,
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
        [_build(tree, kind, plugins or {}, also) for tree in read_syntax(given)]
        if isinstance(given, str)
        else [given]
    )
    terms = [_COERCIONS[kind](one) for one in found]
    for term in terms:
        check_traceable(term)
    return terms


@dataclass(frozen=True)
class NamedFunction:
    """A plug-in's function under the name, and with the keywords, that the text gave it."""

    function: Callable[..., Any]
    name: str
    keywords: tuple[tuple[str, Any], ...]

    @property
    def __name__(self) -> str:
        arguments = ", ".join(f"{name}={_spelled(value)}" for name, value in self.keywords)
        return f"{self.name}({arguments})" if arguments else self.name

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(partial(self.function, **dict(self.keywords)))

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **{**named, **dict(self.keywords)})


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spelled, value))}]"
    return f'"{value}"' if isinstance(value, str) else repr(value)


def _build(tree: Any, kind: str, plugins: Plugins, also: Iterable[str] = ()) -> Any:
    if isinstance(tree, list):
        raise InputError(f"give each {kind} apart: in its own quotes in a list, or with its own flag.")
    if not isinstance(tree, Call):
        raise InputError(f"{tree!r} is not a {kind}. {suggestion('', WORDS[kind])}")
    word, own = _spelling(tree.name, WORDS[kind]), _spelling(tree.name, plugins)
    if word is not None and (own is None or word.lower() in RESERVED_WORDS or tree.name == word != own):
        return _construct(WORDS[kind][word], tree)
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


def _construct(word: Callable[..., Any], call: Call) -> Any:
    signature = inspect.signature(word)
    names = list(signature.parameters)
    if word.__name__ == "Independent":  # it takes any parameter's name
        names = [*FIRST_NAMES, *(name for name, _ in call.keywords if name.lower() not in FIRST_NAMES)]

    def argument(value: Any) -> Any:
        if isinstance(value, list) and word.__name__.lower() not in (*TAKE_LISTS, "lifetest"):
            raise InputError(f"each argument of {word.__name__} is one number. For several, repeat the term.")
        if not isinstance(value, Call):
            return value
        if word.__name__ == "Independent":
            return _build(value, "distribution", {})
        if word.__name__ == "LifeTest":
            return _build(value, "removal scheme", {})
        return _plain(value, word.__name__)

    keywords = {name: argument(value) for name, value in _keywords(call, word.__name__, names)}
    try:
        signature.bind(*call.arguments, **keywords)
    except TypeError as error:
        usage = ", ".join(n if p.default is p.empty else f"{n}=..." for n, p in signature.parameters.items())
        usage = "shape=..., scale=..." if word.__name__ == "Independent" else usage
        raise InputError(f"wrong arguments for {word.__name__}({usage}): {error}.") from None
    return word(*map(argument, call.arguments), **keywords)


def _plain(value: Any, owner: str) -> Any:
    """Return an argument with its bare words as text, and its lists as tuples, which cannot change."""
    if isinstance(value, list):
        return tuple(_plain(item, owner) for item in value)
    if isinstance(value, Call) and (value.arguments or value.keywords):
        raise InputError(f"{owner} cannot take {value.name}(...) as an argument.")
    return value.name if isinstance(value, Call) else value


def _from_plugin(given: Any, name: str, call: Call) -> Any:
    function = given.function.code.source if isinstance(given, Loss | Family) else given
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
    spelled: dict[str, Any] = {}
    for keyword, value in call.keywords:
        name = _spelling(keyword, names)
        if name is None:
            raise InputError(f"{owner} has no argument {keyword!r}. {suggestion(keyword, names)}")
        if name in spelled:
            raise InputError(f"{owner} got its {name} twice.")
        spelled[name] = value
    return tuple(spelled.items())


def _spelling(word: str, names: Iterable[str]) -> str | None:
    matches = [name for name in names if name.lower() == word.lower()]
    return word if word in matches else next(iter(matches), None)
