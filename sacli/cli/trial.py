"""What `sacli check` says of a model's solvers, and with `--try`, what one call of each gave."""

from dataclasses import asdict
from typing import Any

from sacli.cli.progress import duration
from sacli.core.abilities import SimulationError
from sacli.errors import InputError, RunError, listed
from sacli.planning.arms import Arm
from sacli.problems.model.solver_problem import SolverProblem
from sacli.problems.problem import Trial
from sacli.report.grid import number

OWN_SECONDS = 0.15  # that sacli itself usually takes for each call of a costly solver
FIGURES = 10  # of a number that was read, so that none of a solver's are hidden


def costs(arm: Arm) -> list[str]:
    often = f"at most {arm.call_cap:,} times, {arm.calls_at_once} in a round"
    lines = []
    for step in arm.problem.costly:
        assert isinstance(arm.problem, SolverProblem)
        lines.append(f"{step} is called {often}; the simulations are of its surrogate.")
        if files := arm.problem.solvers[step].rests_on:
            lines.append(
                f"Its calls are reused until one of these changes: {listed(files)}. List any others in `files`."
            )
    return lines


def try_solvers(arm: Arm, simulations: int) -> tuple[list[dict[str, Any]], list[str]]:
    """Each call as plain data, and as sentences."""
    try:
        trials = arm.problem.trials()
    except SimulationError as error:
        raise RunError(str(error)) from None
    except InputError as error:
        raise InputError(*(f"with what the solver returned, problem.{fault}" for fault in error.faults)) from None
    data, lines = [], []
    for trial in trials:
        costly = trial.step in arm.problem.costly
        seconds = arm.call_cap * (trial.seconds + OWN_SECONDS) if costly else simulations * trial.seconds
        data.append({**asdict(trial), "estimated_seconds": seconds})
        lines += _told(trial)
        if costly:
            lines.append(f"{arm.call_cap:,} calls would take about {duration(seconds)} on one worker.")
        else:
            lines.append(
                f"Called for each draw, it would take up to {duration(seconds)} on one worker. "
                "For a surrogate, set budget.calls."
            )
    return data, lines or ["No step of `define` calls a solver, so there is nothing to try."]


def _told(trial: Trial) -> list[str]:
    inputs = listed((f"{name} = {number(value, 6)}" for name, value in trial.inputs.items()), 30)
    outputs = trial.output if isinstance(trial.output, list) else [trial.output]
    shown = [f"{value:.{FIGURES}g}" for value in outputs]
    named = listed(f"{trial.step}.{name} = {value}" for name, value in zip(trial.names, shown, strict=False))
    lines = [
        f"One call, at {inputs}, took {trial.seconds:.2g} s and gave {named or f'{trial.step} = {listed(shown)}'}."
    ]
    subjects = [f"{trial.step}.{name}" for name in trial.names] or ["That"]
    for subject, line in zip(subjects, trial.source.splitlines(), strict=False):
        lines.append(f"{subject} was read from the line: {line[:200]}")
    if trial.stderr:
        lines += ["Its stderr ended with:", *(f"  {line}" for line in trial.stderr.splitlines())]
        lines.append("If that shows a failure, give the step a `fails_if` that matches it.")
    return lines
