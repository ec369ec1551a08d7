"""Routines: users' functions of a whole sample, such as an estimator, run as stages.

A routine is traced only once the shapes of its sample are known. Under the caller's `grad` it is watched too.
If a number that is being differentiated reaches a *step* in the user's own lines, such as a comparison, the
gradient misses that jump, and we warn.
"""

import os
import uuid
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.runtime.batches import is_abstract
from weibull_jax.runtime.lanes import current_lanes, using
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing import primitives
from weibull_jax.tracing.array_function import ArrayFunction
from weibull_jax.tracing.explained import explained
from weibull_jax.tracing.primitives import JAX_FOLDER
from weibull_jax.tracing.programs import applied, evaluated, stepping_inputs
from weibull_jax.tracing.user_function import Code, UserFunction, traced_afresh

_OURS = f"{Path(__file__).parents[1]}{os.sep}"


class TracedClosure(InputError):
    """A routine closes over the caller's traced numbers. That shows only once it is run."""


class _Traces(Code):
    """A routine's code, with a trace for each shape of sample that it has met."""

    def __init__(self, source: Callable[..., Any], arguments: tuple[str, ...]) -> None:
        super().__init__(source, arguments)
        self.traces: dict[Any, ArrayFunction] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Traces, (self.source, self.arguments)


class Routine(UserFunction):
    code: _Traces = static()

    @classmethod
    def asking(cls, source: Callable[..., Any], names: tuple[str, ...]) -> "Routine":
        """Return the routine of a function that asks for these arguments by name."""
        return cls(_Traces(source, names))

    @property
    def names(self) -> tuple[str, ...]:
        return self.code.arguments  # type: ignore[return-value]

    def frozen(self) -> "Routine":
        fresh = self.asking(self.code.source, self.names)
        # There is no trace to hash yet, so no two frozen copies may be taken for the same.
        fresh.code.digest = uuid.uuid4().hex
        return fresh

    def run(
        self, role: str, finish: Callable[[Any], Any], own: Mapping[str, Any], shared: Mapping[str, Any]
    ) -> Any:
        """Return `finish` of the function's result, for one sample or for the batch in use.

        It gets what it asks for among the samples' `own` and what they share. A `key` comes as a stream.
        It always runs in double precision, which the public functions that it may call insist on.
        """
        asked, shared = ({name: part[name] for name in self.names if name in part} for part in (own, shared))
        leaves, structure = jax.tree.flatten(asked or own)  # a stage needs some array of each sample

        def call(*leaves: Real) -> Any:
            given = jax.tree.unflatten(structure, leaves) if asked else {}
            given |= {"key": given["key"].key()} if "key" in given else {}
            with using(None), explained(self.code.source, role):
                return finish(self.code.source(**given, **shared))

        if is_abstract(leaves, shared):
            return _watched(call, leaves, f"the {role} {self!r}")
        lanes = current_lanes()
        shapes = tuple(
            (jnp.shape(x)[lanes is not None :], float if jnp.result_type(x).kind == "f" else x.dtype)
            for x in leaves
        )
        # Two functions may share a name, so the text of what is shared is not enough.
        key, traces = (structure, shapes, repr(shared), jax.tree.structure(shared)), self.code.traces
        function = traces[key] = traces.get(key) or ArrayFunction.traced(call, shapes, only_values=True)
        if function.captured:
            if lanes is not None:
                raise TracedClosure(
                    f"the {role} {self!r} uses a number that JAX is tracing, which no study can. Use wj.risk."
                )
            return function(*leaves)
        with using(lanes and lanes._replace(single_precision=False)):
            return function.result_of(_run(leaves, function=function))


def _watched(call: Callable[..., Any], leaves: list[Real], name: str) -> Any:
    """Make the call, and warn if a derivative reaches a step in the function's own lines."""
    traced, shapes = traced_afresh(call, *leaves)
    noticed = jax.custom_jvp(lambda x: x)

    @noticed.defjvp
    def warn(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
        warnings.warn(
            f"{name} compares numbers that move. If its result jumps there, as after a pre-test, this "
            "gradient is biased: smooth the step with jax.nn.sigmoid. Write a mere corner with jnp.maximum.",
            stacklevel=1,
        )
        return primals[0], tangents[0]

    def apply(equation: Any, inputs: list[Any]) -> list[Any]:
        steps = stepping_inputs(equation, _is_ours)
        inputs = [noticed(x) if is_stepped else x for x, is_stepped in zip(inputs, steps, strict=True)]
        return applied(equation, inputs)

    return jax.tree.unflatten(
        jax.tree.structure(shapes), evaluated(traced.jaxpr, traced.consts, leaves, apply)
    )


def _is_ours(equation: Any) -> bool:
    """Say whether this package wrote the line, as when a user's function reads a fit's scale."""
    files = (frame.file_name for frame in equation.source_info.traceback.frames)
    file = next((file for file in files if not file.startswith(JAX_FOLDER)), "")
    return file.startswith(_OURS) and file != primitives.__file__  # which only spells out others' operations


@stage
def _run(leaves: list[Real], *, function: ArrayFunction) -> list[Real]:
    return function.leaves(*leaves)
