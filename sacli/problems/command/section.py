"""The config keys of the `command` problem."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from sacli.errors import under
from sacli.notation.scalars import to_text
from sacli.problems.problem import Problem
from sacli.problems.section import Setting
from sacli.problems.simulators.section import SimulatorKind
from sacli.processes.commands import split


def _words(value: Any) -> list[str]:
    if isinstance(value, list):
        return split(["".join(word) if isinstance(word, str) else to_text(word) for word in value])
    return split(to_text(value))


Words = Annotated[list[str], BeforeValidator(_words, json_schema_input_type=str | list[str | float])]


class Command(SimulatorKind):
    """Your own simulator, as a program in any language. This runs your code."""

    kind: Literal["command"]
    command: Words
    """The program and its arguments: a list, or text that is split as a shell would split it. No shell runs."""

    runs_in_folder = True

    def build(self, setting: Setting) -> Problem:
        from sacli.problems.command.problem import CommandProblem

        parameters = setting.parameters()
        with under("problem"):
            folder = self.working_folder(setting)
            return CommandProblem(parameters, self.command, folder, self.args, self.on_failure, self.timeout)
