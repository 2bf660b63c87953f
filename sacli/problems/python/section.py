"""The config keys of the `python` problem."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema

from sacli.errors import Fault, InputError, under
from sacli.notation.scalars import to_text
from sacli.problems.problem import Problem
from sacli.problems.section import Setting
from sacli.problems.simulators.section import SimulatorKind


def _reference(value: Any) -> Any:
    return value if callable(value) else to_text(value)


Reference = Annotated[str | Callable[..., Any], BeforeValidator(_reference), WithJsonSchema({"type": "string"})]


class Python(SimulatorKind):
    """Your own simulator, in Python. This runs your code."""

    kind: Literal["python"]
    function: Reference
    """`file.py:name` or `package.module:name`."""
    gradient: Reference | None = None
    """A function of the same form that returns unbiased draws of the gradient."""

    def build(self, setting: Setting) -> Problem:
        from sacli.problems.python.loading import UserFunction
        from sacli.problems.python.problem import PythonProblem

        parameters, folder = setting.parameters(), setting.folder / (self.folder or "")
        functions = {}
        with under("problem"):
            if self.gradient is not None and self.on_failure != "stop":
                message = "a gradient does not allow for draws that fail. Remove problem.gradient, or this key."
                raise InputError(Fault(message, ("on_failure",)))
            for role, reference in (("function", self.function), ("gradient", self.gradient)):
                if reference is not None:
                    with under(role):
                        functions[role] = UserFunction(reference, folder)
            return PythonProblem(parameters, functions, self.args, self.on_failure, self.timeout)
