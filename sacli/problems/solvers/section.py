"""The config keys of a step that calls a user's solver."""

import re
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from sacli.errors import quoted
from sacli.notation.scalars import Flag, Number, Text, choice, to_text, to_uncertain
from sacli.notation.section import Section
from sacli.problems.command.section import Words
from sacli.problems.python.section import Reference

_ONLY_FOR = {"vectorized": "function", "template": "command", "read": "command", "output": "command"}


def _pattern(value: Any) -> str:
    text = "".join(value) if isinstance(value, str) and value else to_text(value)
    try:
        re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        example = r"'gain\s*=\s*(\S+)'"
        raise ValueError(f"this is not a regular expression ({error}). Write one such as {example}.") from None
    return text


def _inside_working_folder(value: Any) -> str:
    path = PurePath(text := to_text(value))
    if path.is_absolute() or ".." in path.parts or "{folder}" in text:
        raise ValueError(f"{quoted(text)} lies outside the call's own folder, where calls would share it. Give a name.")
    return text


class SolverStep(Section):
    """A step that your own solver computes. This runs your code."""

    hints = {"vectorised": 'Did you mean "vectorized"?', "calls": "It belongs under `budget`."}

    function: Reference | None = None
    """`file.py:name`. It is called with the variables, parameters, constants and steps that its arguments name."""
    vectorized: Flag = False
    """Whether the function takes arrays, with one element for each draw."""
    command: Words | None = None
    """A program and its arguments, in which `{input}`, `{folder}` and `{NAME}` are replaced. No shell runs."""
    template: Text | None = None
    """A text file in which `{NAME}` and `{NAME:format}` are replaced. Each call finds it in its working folder."""
    read: Annotated[str, BeforeValidator(_pattern)] | None = None
    """A regular expression whose group is the number; the last match counts. Default: the last number."""
    output: Annotated[str, BeforeValidator(_inside_working_folder)] | None = None
    """The file of the working folder to read. Default: stdout."""
    files: Annotated[list[Text], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] = []
    """Other files that the solver reads. A change in one makes it a new solver, and a command gets copies."""
    folder: Text | None = None
    """Where the step's paths start. Default: the config's folder."""
    timeout: Annotated[Number, Field(gt=0, le=1e8)] | None = None
    """The seconds that one call may take."""
    on_failure: Annotated[str, choice(("stop", "bound"), "a way to treat a failed call")] = "stop"
    """`stop`, or `bound`: a call that fails counts against you in each bound."""

    @model_validator(mode="after")
    def _one_solver(self) -> "SolverStep":
        if (self.function is None) == (self.command is None):
            raise ValueError("give either `function` or `command`.")
        for key, owner in _ONLY_FOR.items():
            if key in self.model_fields_set and getattr(self, owner) is None:
                raise ValueError(f"`{key}` goes with `{owner}`. Remove it.")
        return self


def _step(value: Any) -> Any:
    return SolverStep.model_validate(value) if isinstance(value, dict) else to_uncertain(value)


Step = Annotated[
    str | list[Any] | SolverStep, BeforeValidator(_step, json_schema_input_type=str | float | list[Any] | SolverStep)
]
