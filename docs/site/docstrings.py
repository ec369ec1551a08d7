"""Fit the package's docstrings and signatures to the reference."""

import re
from typing import Any

import griffe


class ForReaders(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:  # only under the plural does Griffe read the lines as code
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.M)

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """The annotations are internal aliases, and the docstrings say more."""
        func.returns = None
        for parameter in func.parameters:
            parameter.annotation = None
