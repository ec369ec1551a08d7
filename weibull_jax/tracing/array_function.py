"""A user's function of arrays, such as a plan or an estimator, as it was traced for inputs of one shape.

It is a `UserFunction` whose inputs need not be single numbers, and whose result may be any pytree.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.tracing.user_function import Code, UserFunction, traced_afresh


class ArrayCode(Code):
    """`shapes` holds each input's shape and type, where `float` is the precision in use."""

    def __init__(self, source: Callable[..., Any], shapes: tuple[Any, ...]) -> None:
        super().__init__(source, len(shapes))
        self.shapes = shapes
        self.result: Any = None  # with the shape of each array in its place

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayCode, (self.source, self.shapes)


class ArrayFunction(UserFunction):
    code: ArrayCode = static()

    @classmethod
    def traced(
        cls, source: Callable[..., Any], shapes: tuple[Any, ...], only_values: bool = False
    ) -> "ArrayFunction":
        """Trace the function for inputs of these shapes.

        `only_values` promises that it is never differentiated, so its digest can ignore custom derivatives.
        """
        code = ArrayCode(source, shapes)
        example = (jax.ShapeDtypeStruct(shape, jnp.result_type(kind)) for shape, kind in shapes)
        program, code.result = traced_afresh(source, *example)
        return cls(code, code.record(program, jax.tree.structure(code.result), only_values))

    def frozen(self) -> "ArrayFunction":
        return self.traced(self.code.source, self.code.shapes)

    def __call__(self, *arrays: Real) -> Any:
        return self.result_of(self.leaves(*arrays))

    def leaves(self, *arrays: Real) -> list[Real]:
        """Run the trace, and return its results as a flat list. `result_of` puts them back together."""
        inputs = (jnp.asarray(x, v.aval.dtype) for x, v in zip(arrays, self.code.program.invars, strict=True))
        return jax.core.eval_jaxpr(self.code.program, self.constants, *inputs)

    def result_of(self, leaves: list[Real]) -> Any:
        return jax.tree.unflatten(jax.tree.structure(self.code.result), leaves)
