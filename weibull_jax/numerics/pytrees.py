"""Immutable records that JAX can trace, batch and differentiate.

A *pytree* is a nest of tuples, lists, dicts or registered classes. JAX takes it apart into its *leaves*, the
numbers, and its *structure*, which is everything else. A compiled program depends on the structure and on the
leaves' shapes. So a prior or a loss whose numbers are leaves never recompiles for a new value.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

# Each of these may be a Python scalar, a NumPy array or a JAX array, since JAX swaps them freely. So a type
# checker cannot tell them apart, but a reader can. Status codes are `Codes`, in model/status.py.
Real = Any  # floating-point numbers
Whole = Any  # integers: counts and indices
Mask = Any  # true or false
T = TypeVar("T")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that shapes the compiled program instead of flowing through it."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Module:
    """Base class: every subclass is a frozen dataclass and a pytree."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False, init="__init__" not in vars(cls))(cls)
        fixed = [field.name for field in dataclasses.fields(cls) if field.metadata.get("static")]
        leaves = [field.name for field in dataclasses.fields(cls) if field.name not in fixed]

        def flatten(module: Module) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), vars(module)[name]) for name in leaves]
            return children, tuple(vars(module)[name] for name in fixed)

        def flatten_quickly(module: Module) -> tuple[list[Any], tuple[Any, ...]]:
            value = module.__dict__.__getitem__
            return list(map(value, leaves)), tuple(map(value, fixed))

        def unflatten(statics: tuple[Any, ...], children: Iterable[Any]) -> Module:
            # No validation: JAX rebuilds modules around gradients and placeholders.
            module = object.__new__(cls)
            module.__dict__.update(zip(fixed + leaves, [*statics, *children], strict=True))
            return module

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten, flatten_quickly)

    def _set(self, **values: Any) -> None:
        """Store checked fields during construction."""
        vars(self).update(values)

    def _with(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, unchecked."""
        module = object.__new__(type(self))
        vars(module).update(vars(self), **changes)
        return module

    def __repr__(self) -> str:
        fields = (f"{field.name}={getattr(self, field.name)!r}" for field in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(fields)})"


class Spec(Module):
    """A prior, loss, target or other term that users write.

    It prints as it is spelled in Python, study files and flags, and is compared by that text and its
    structure.
    """

    _labelled_by_keyword: ClassVar[bool] = False

    def __repr__(self) -> str:
        arguments = []
        for field in dataclasses.fields(self):
            text = spelled(getattr(self, field.name))
            if field.default is dataclasses.MISSING or text != spelled(field.default):
                arguments.append(f"{field.name}={text}" if self._labelled_by_keyword else text)
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        return jax.tree.structure(self) == jax.tree.structure(other) and repr(self) == repr(other)  # type: ignore[operator]

    def __hash__(self) -> int:
        return hash(repr(self))


class OneOf(Module):
    """One of several things, chosen by a number, so that one compiled program serves them all.

    `kinds` holds one of each kind, as `kind_of` tells them. The `chosen` one has the numbers that count.
    """

    kinds: list[Any]
    chosen: Whole

    @classmethod
    def of(cls, one: Any) -> "OneOf":
        return cls([one], np.int32(0))

    @classmethod
    def each_of(cls, things: Sequence[Any]) -> list["OneOf"]:
        """Return each thing as one of them all. The results have one structure."""
        own = list(map(kind_of, things))
        kinds = dict(zip(own, things, strict=True))
        return [
            cls(list((kinds | {key: thing}).values()), np.int32(list(kinds).index(key)))
            for key, thing in zip(own, things, strict=True)
        ]

    def apply(self, f: Callable[[Any], T]) -> T:
        """Return f of the chosen one. All kinds are compiled, but only that one runs."""
        return jax.lax.switch(self.chosen, [partial(f, kind) for kind in self.kinds])


def kind_of(tree: Any) -> Hashable:
    """Return a key that is the same for pytrees that differ only in their numbers, and so share code."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(getattr(leaf, "shape", ()) for leaf in leaves)


def spelled(value: Any) -> str:
    """Return an argument as a study file writes it."""
    if isinstance(value, jax.core.Tracer):
        return "..."
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled, value))}]"
    return f'"{value}"' if isinstance(value, str) else repr(value)


def function_name(function: Callable[..., Any]) -> str:
    """Return the label of a user's function."""
    while hasattr(function, "func"):
        function = function.func
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def stack(modules: Sequence[T]) -> T:
    """Stack pytrees of one structure along a new first axis, on the host."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *modules)


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Return the items in lists that share a key, in the order in which the keys first come."""
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def choose(condition: Mask, chosen: Any, other: Any) -> Any:
    """Return `jnp.where` of two pytrees, leaf by leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)
