"""The config keys of the `python` problem."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema

from sacli.errors import under
from sacli.notation.scalars import (
    Text,
    to_python,
    to_text,
)
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Problem
from sacli.problems.section import Kind, Setting


def _reference(value: Any) -> Any:
    return value if callable(value) else to_text(value)


Reference = Annotated[str | Callable[..., Any], BeforeValidator(_reference), WithJsonSchema({"type": "string"})]


class Python(Kind):
    """Your own simulator. This runs your code."""

    kind: Literal["python"]
    function: Reference
    """`file.py:name` or `package.module:name`."""
    args: Annotated[dict[str, Any], BeforeValidator(to_python)] = {}
    """Keyword arguments for the function."""
    gradient: Reference | None = None
    """A function of the same form that returns unbiased draws of the gradient."""
    folder: Text | None = None
    """Where files and modules are looked for first. Default: the config's folder."""

    def build(self, setting: Setting) -> Problem:
        from sacli.problems.python.loading import UserFunction
        from sacli.problems.python.problem import PythonProblem

        parameters, folder = Parameters(setting.box, setting.start), setting.folder / (self.folder or "")
        with under("problem"):
            with under("function"):
                function = UserFunction(self.function, folder)
            with under("gradient"):
                gradient = None if self.gradient is None else UserFunction(self.gradient, folder)
            return PythonProblem(parameters, function, gradient, self.args)
