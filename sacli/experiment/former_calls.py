"""Calls that release 0.2.0 logged. It could misread an output, cut a number short, or miss a failure or an edit.

So a few of them are made again, and the rest are built on only if those agree. The repeats are logged like any call,
which makes the check free from then on.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy import ndarray as Array

from sacli.experiment.caller import Caller
from sacli.problems.solvers.function import FunctionSolver
from sacli.problems.solvers.solver import UserSolver
from sacli.store.call_log import REPEATABLE, CallLog

REPEATS = "repeats"  # in place of a study's name
OUTERMOST = 2  # calls that are repeated, beside those with the lowest and the highest output


def adopt_former_calls(solver: UserSolver, log: CallLog, caller: Caller, tell: Callable[[str], None]) -> bool:
    """Returns whether they now count as this solver's."""
    former = log.logged(solver.name, solver, solver.former_key) if solver.former_key != solver.key else []
    if not (calls := [(call.row, call.output) for call in former if call.output is not None]):
        return not former
    if log.finished and not log.has_own(solver.key):
        log.freeze()  # its rows stand, and its calls stay marked as unchecked
    elif isinstance(solver, FunctionSolver) and len(solver.checksums) <= 1:
        pass  # no number was written or read, and no files could be swapped
    elif _repeats_agree(calls, solver, log, caller):
        tell(
            f"{solver.name}: calls that release 0.2.0 logged are reused, since up to {2 + OUTERMOST} repeats of them agree"
        )
    else:
        tell(
            f"{solver.name}: calls that release 0.2.0 logged give other outputs now, so they are not reused. "
            "Results that rest on them may be wrong"
        )
        return False
    log.rename(solver.former_key, solver.key)
    return True


def _repeats_agree(calls: Sequence[tuple[Array, Array]], solver: UserSolver, log: CallLog, caller: Caller) -> bool:
    if len({output.shape for _, output in calls}) > 1:
        return False
    rows, outputs = np.array([row for row, _ in calls]), np.array([output.ravel() for _, output in calls])
    distances = (((rows - rows.mean(0)) / (rows.std(0) + 1e-100)) ** 2).sum(1)
    known = {call.key: call for call in log.logged(solver.name, solver, solver.key)}
    for at in dict.fromkeys([outputs[:, 0].argmin(), outputs[:, 0].argmax(), *distances.argsort()[-OUTERMOST:]]):
        key = tuple(rows[at].tolist())
        (again,) = [known[key]] if key in known else caller.make(solver, [rows[at]], REPEATS, 1, "")
        if again.output is None or again.output.size != outputs.shape[1]:
            return False
        if (np.abs(again.output - outputs[at]) > REPEATABLE * np.ptp(outputs, axis=0)).any():
            return False
    return True
