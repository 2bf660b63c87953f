"""A warning's advice, cut down to what this run's user can follow.

A search does not know which method called it. So a warning ends in all the remedies that may help, as
`what happened: this, that, or the other`, and those that name a key the method ignores are dropped here.
"""

import re

from sacli.core.answers import Outcome
from sacli.methods.registry import METHODS
from sacli.planning.arms import Arm

OPTIONS = {"step.scale": "step", "method.max_move": "max_move", "budget.batch": "batch"}  # as methods list them
_BEFORE_ADVICE = re.compile(r"(?<!method): ")
_BETWEEN_REMEDIES = re.compile(r", (?:or )?")


def followable(warning: str, arm: Arm, outcome: Outcome) -> str:
    *finding, advice = _BEFORE_ADVICE.split(warning)
    remedies = _BETWEEN_REMEDIES.split(advice)
    kept = [_reworded(remedy, arm, outcome) for remedy in remedies if _applies(remedy, arm)]
    if not finding or kept == remedies:
        return warning
    ways = ", or ".join(filter(None, [", ".join(kept[:-1]), *kept[-1:]]))
    return ": ".join(filter(None, [*finding, ways]))


def _applies(remedy: str, arm: Arm) -> bool:
    method = METHODS[arm.method]
    if "method: auto" in remedy:
        return arm.method != "auto"
    if remedy.endswith("under constraints"):
        return arm.problem.projectable
    return all(option in method.options for key, option in OPTIONS.items() if key in remedy)


def _reworded(remedy: str, arm: Arm, outcome: Outcome) -> str:
    """A larger cap buys nothing where something else ended the work."""
    tolerance = arm.settings.budget.tolerance
    if remedy == "raise budget.evaluation" and tolerance and outcome.high - outcome.low <= 2 * tolerance:
        return "remove budget.tolerance and raise budget.evaluation"
    if remedy == "raise budget.simulations" and arm.settings.stop and outcome.stop == "converged":
        return "remove method.stop"
    return remedy
