"""Run a traced program through NumPy, an operation at a time, so that a small job waits for no compiler.

Compiling an operation takes as long as interpreting it several hundred times, and one fit runs most of its
programs only a few times. So within `interpreting()` each program has an *allowance* of work, under half of
what compiling it would cost, and is compiled only when that runs out. Work is counted and not timed, so the
same job always gives the same digits.

It is the trace that runs, so no likelihood or method is written twice.
"""

import inspect
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from weibull_jax.runtime.numpy_operations import ELEMENTWISE, UNCHANGING, WHOLE, Array, filled_out
from weibull_jax.tracing.primitives import CALLS, Kind, bodies, operation, unwrapped
from weibull_jax.tracing.programs import evaluated

# Work is counted in elements of arrays. A call of NumPy costs as much as this many, whatever its size.
_CALL = 1000
# Settings that leave an operation's values as they are.
_HINTS = frozenset(
    ("sharding", "out_sharding", "weak_type", "precision", "unique_indices", "indices_are_sorted")
)
_PARTIAL_READS = "slice", "dynamic_slice", "gather"
# Within `interpreting`: its `runs`, and the work that each program has done.
_LEDGER: ContextVar[tuple[int, dict["Interpreted", float]]] = ContextVar("ledger", default=(0, {}))


@contextmanager
def interpreting(runs: int = 250) -> Iterator[None]:
    """Interpret stages on a CPU, each until it has done the work of so many `runs` on small arrays."""
    token = _LEDGER.set((runs, {}))
    try:
        yield
    finally:
        _LEDGER.reset(token)


def allowed_runs() -> int:
    """Return the `runs` of the `interpreting` in force, or 0."""
    return _LEDGER.get()[0]


class NeedsCompiling(Exception):
    """A program has an operation that NumPy lacks, or has used up its allowance."""


class Interpreted:
    """A traced function of arrays. It can be pickled, so a later run need not trace it again."""

    def __init__(self, traced: Any) -> None:
        self.structure, self.block = traced.out_tree, None
        with suppress(NeedsCompiling):
            self.block = _Block(traced.jaxpr)

    def is_within(self, runs: int) -> bool:
        """Say whether it can be run and, on any arguments, does no more work than so many small runs."""
        return self.block is not None and self.block.most_work <= runs * _CALL * self.block.length

    def run(self, arguments: list[Array], charge: Callable[[float], None] = lambda work: None) -> Any:
        assert self.block is not None
        with np.errstate(all="ignore"):
            results = self.block(charge, *map(np.asarray, arguments))
        return jax.tree.unflatten(self.structure, list(map(np.asarray, results)))

    def run_on_allowance(self, arguments: list[Array]) -> Any:
        if self.block is None:
            raise NeedsCompiling
        runs, spent = _LEDGER.get()
        allowance = runs * _CALL * self.block.length

        def charge(work: float) -> None:
            spent[self] = spent.get(self, 0.0) + work
            if spent[self] > allowance:
                raise NeedsCompiling

        return self.run(arguments, charge)


class _Step(NamedTuple):
    """An operation, the places in a table of its inputs and its result, and its work."""

    function: Callable[..., Any]
    inputs: Sequence[int]
    result: int
    work: int


class _Value(NamedTuple):
    """An array's place in the table, and the shape that it has in the trace.

    A broadcast is put off until some operation needs it. Till then the array has the smaller shape `held`.
    """

    place: int
    shape: tuple[int, ...]
    held: tuple[int, ...]


class _Block:
    """A program with its calls written out, as steps on a table of arrays. A loop or branch holds others.

    The table starts with the function that charges for work, then the arguments, then the constants.
    `work` is that of its own steps. `length` and `most_work` count the blocks within it too.
    """

    def __init__(self, program: Any) -> None:
        writer = _Writer()
        inputs = [writer.new(v.aval.shape) for v in unwrapped(program).invars]
        self.results = [writer.whole(value) for value in writer.called(program, inputs)]
        self.table = writer.table[1 + len(inputs) :]
        # Working backwards drops what no result needs, and shows where each array is last read.
        needed, steps = set(self.results), []
        self.work = _CALL
        for step in reversed(writer.steps):
            if step.result in needed:
                steps.append((step.function, step.inputs, step.result, tuple(set(step.inputs) - needed)))
                needed.update(step.inputs)
                self.work += step.work
        self.steps = steps[::-1]
        self.length: int = 1 + len(steps) + sum(block.length for block, _ in writer.blocks)
        self.most_work: float = self.work + sum(turns * block.most_work for block, turns in writer.blocks)

    def __call__(self, charge: Callable[[float], None], *arguments: Array) -> list[Array]:
        charge(self.work)
        table: list[Any] = [charge, *arguments, *self.table]
        read = table.__getitem__
        for function, inputs, result, finished in self.steps:
            table[result] = function(*map(read, inputs))
            for place in finished:
                table[place] = None
        return list(map(read, self.results))


class _Writer:
    """Turns equations into the steps of one block."""

    def __init__(self) -> None:
        self.table: list[Any] = [None]
        self.steps: list[_Step] = []
        self.blocks: list[tuple[_Block, float]] = []  # each with the most turns that it may take

    def new(self, shape: tuple[int, ...], content: Any = None) -> _Value:
        self.table.append(content)
        return _Value(len(self.table) - 1, shape, shape)

    def called(self, program: Any, inputs: Sequence[_Value]) -> list[_Value]:
        own = unwrapped(program)
        constants = list(map(self._value, getattr(program, "consts", []), own.constvars))
        return list(map(self._value, evaluated(own, constants, inputs, self._apply), own.outvars))

    def whole(self, value: _Value) -> int:
        if value.held == value.shape:
            return value.place
        return self._step(partial(filled_out, shape=value.shape), [value.place], value.shape).place

    def _value(self, value: Any, variable: Any) -> _Value:
        """Give a constant a place."""
        if isinstance(value, _Value):
            return value
        return self.new(variable.aval.shape, np.asarray(value, _type(variable))[()])

    def _step(self, function: Callable[..., Any], inputs: Sequence[int], shape: Any, work: int = 0) -> _Value:
        result = self.new(shape)
        self.steps.append(_Step(function, inputs, result.place, _CALL + max(work, math.prod(shape))))
        return result

    def _apply(self, equation: Any, given: list[Any]) -> list[_Value]:
        name, kind = equation.primitive.name, operation(equation).kind
        inputs, shapes = (
            list(map(self._value, given, equation.invars)),
            [v.aval.shape for v in equation.outvars],
        )
        types = {_type(v) for v in (*equation.invars, *equation.outvars)}
        if kind in CALLS:
            return self.called(bodies(equation)[0], inputs)
        if name == "pow" and len(types) > 1:  # NumPy would widen the result
            raise NeedsCompiling
        if name in ("reduce_max", "reduce_min") and 0 in inputs[0].shape:  # NumPy would refuse
            raise NeedsCompiling
        if name in UNCHANGING or (name == "convert_element_type" and len(types) == 1):
            return inputs
        if name == "broadcast_in_dim":
            return [self._broadcast(inputs[0], shapes[0], equation.params["broadcast_dimensions"])]
        if name in ELEMENTWISE:
            held = np.broadcast_shapes(*(value.held for value in inputs))
            function = _with_settings(ELEMENTWISE[name], equation)
            return [self._step(function, [value.place for value in inputs], held)._replace(shape=shapes[0])]
        places, work = list(map(self.whole, inputs)), 0
        if name in WHOLE:
            function = _with_settings(WHOLE[name], equation)
            work = 0 if name in _PARTIAL_READS else sum(math.prod(each.shape) for each in inputs)
        else:
            function, places = self._control(equation), [0, *places]
        if not equation.primitive.multiple_results:
            return [self._step(function, places, shapes[0], work)]
        results = self._step(function, places, (), work).place
        return [
            self._step(operator.itemgetter(i), [results], ())._replace(shape=shape, held=shape)
            for i, shape in enumerate(shapes)
        ]

    def _broadcast(self, value: _Value, shape: tuple[int, ...], axes: Sequence[int]) -> _Value:
        """Only add the new axes, of length 1. A scalar needs none."""
        if list(axes) != sorted(axes):
            raise NeedsCompiling
        if value.held and len(axes) < len(shape):
            by = tuple(slice(None) if axis in axes else None for axis in range(len(shape)))
            held = tuple(value.held[axes.index(axis)] if axis in axes else 1 for axis in range(len(shape)))
            value = self._step(operator.itemgetter(by), [value.place], ())._replace(held=held)
        return value._replace(shape=shape)

    def _control(self, equation: Any) -> Callable[..., list[Array]]:
        """Return the function that runs a loop or a choice of branches."""
        kind, settings = operation(equation).kind, equation.params
        if kind is Kind.BRANCHES:
            return partial(_branch, list(map(self._block, settings["branches"])))
        if equation.primitive.name == "while":
            test, body = (self._block(settings[key], math.inf) for key in ("cond_jaxpr", "body_jaxpr"))
            return partial(_while, test, body, settings["cond_nconsts"], settings["body_nconsts"])
        if kind is not Kind.SCAN or not settings["length"]:
            raise NeedsCompiling
        # What is scanned or stacked has one more axis than the body sees.
        body = unwrapped(settings["jaxpr"])
        unscanned, carried = (
            sum(a.aval.shape == b.aval.shape for a, b in zip(outer, inner, strict=True))
            for outer, inner in ((equation.invars, body.invars), (equation.outvars, body.outvars))
        )
        turns = range(settings["length"])[:: -1 if settings["reverse"] else 1]
        return partial(_scan, self._block(settings["jaxpr"], len(turns)), turns, unscanned - carried, carried)

    def _block(self, program: Any, turns: float = 1) -> _Block:
        self.blocks.append((block := _Block(program), turns))
        return block


def _type(variable: Any) -> np.dtype:
    dtype = getattr(variable.aval, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biuf":  # such as a random key
        raise NeedsCompiling
    return dtype


def _with_settings(function: Callable[..., Any], equation: Any) -> Callable[..., Any]:
    settings = {
        key: value for key, value in equation.params.items() if value is not None and key not in _HINTS
    }
    if settings and not settings.keys() <= _keywords(function):
        raise NeedsCompiling
    return partial(function, **settings) if settings else function


@cache
def _keywords(function: Callable[..., Any]) -> set[str]:
    return set() if isinstance(function, np.ufunc) else set(inspect.getfullargspec(function).kwonlyargs)


def _branch(branches: list[_Block], charge: Any, which: Array, *arguments: Array) -> list[Array]:
    return branches[int(which)](charge, *arguments)


def _while(
    test: _Block, body: _Block, for_test: int, for_body: int, charge: Any, *arguments: Array
) -> list[Array]:
    """Under `vmap` the test may be an array. Then the lanes that have finished keep their state."""
    state = list(arguments[for_test + for_body :])
    while (is_going := test(charge, *arguments[:for_test], *state)[0]).any():
        after = body(charge, *arguments[for_test : for_test + for_body], *state)
        if is_going.all():
            state = after
        else:
            state = [np.where(is_going.T, new.T, old.T).T for new, old in zip(after, state, strict=True)]
    return state


def _scan(
    body: _Block, turns: range, fixed: int, carried: int, charge: Any, *arguments: Array
) -> list[Array]:
    # A deposit, which is returned if it can be paid. So a long loop goes to the compiler before it starts.
    charge(deposit := len(turns) * body.work)
    charge(-deposit)
    state, outputs = list(arguments[fixed : fixed + carried]), []
    for turn in turns:
        results = body(charge, *arguments[:fixed], *state, *(x[turn] for x in arguments[fixed + carried :]))
        state = results[:carried]
        outputs.append(results[carried:])
    return [*state, *(np.stack(each[:: turns.step]) for each in zip(*outputs, strict=True))]
