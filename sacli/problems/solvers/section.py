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

_ONLY_FOR = {"vectorized": "function", **dict.fromkeys(("template", "read", "output", "fails_if"), "command")}


def _pattern(value: Any) -> str:
    text = "".join(value) if isinstance(value, str) and value else to_text(value)
    try:
        re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        example = r"'gain\s*=\s*(\S+)'"
        raise ValueError(f"this is not a regular expression ({error}). Write one such as {example}.") from None
    return text


def _failure_pattern(value: Any) -> str:
    if isinstance(value, list):
        raise ValueError("give one pattern, with | between its choices, as in 'diverged|singular'.")
    if re.search(pattern := _pattern(value), ""):
        raise ValueError("this matches even an empty text, so every call would fail. Remove a stray | or *.")
    return pattern


def _patterns(value: Any) -> str | dict[str, str]:
    if not isinstance(value, dict):
        return _pattern(value)
    if not value:
        raise ValueError(r"name an output and its pattern, as in {sag: 'sag\s*=\s*(\S+)'}.")
    found = {}
    for name, text in value.items():
        if not (name := str(name)).isidentifier():
            raise ValueError(
                f"{quoted(name)} cannot name an output. Use letters, digits and _, and begin with a letter."
            )
        try:
            found[name] = _pattern(text)
        except ValueError as error:
            raise ValueError(f"for {name}, {error}") from None
        if re.compile(found[name]).groups > 1:
            raise ValueError(f"{name} has several groups, but is one number. Write the others as (?:...).")
    return found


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
    read: Annotated[str | dict[str, str], BeforeValidator(_patterns)] | None = None
    """A regular expression whose group is the number, or one for each named output. Default: the last number."""
    fails_if: Annotated[str, BeforeValidator(_failure_pattern)] | None = None
    """A regular expression that, in stdout, stderr or `output`, makes the call a failure whatever its exit code."""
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
