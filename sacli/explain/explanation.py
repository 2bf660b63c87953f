"""Which answers are explained, and on how many draws."""

import sys
from collections import defaultdict
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from sacli.core.abilities import SimulationError
from sacli.core.oracle import BudgetExceeded, Oracle
from sacli.explain.domain import Domain
from sacli.explain.gauge import NO_CAP, Anchor, Gauge
from sacli.explain.influence import SIGNS, Influence, influences
from sacli.explain.learning import Learning, learning
from sacli.explain.modes import Mode, modes
from sacli.explain.profiles import Resolution, landmarks, profile, with_flat_marked
from sacli.measure.figures import figure_of
from sacli.planning.groups import Group, Profile

if TYPE_CHECKING:
    from sacli.surrogates.study import Study

STREAM = 7  # of the seed, apart from those of data, search, measurement and surrogates
SHARE = 0.35  # of the run's draws
CHEAP = 300_000  # draws, or the run's if fewer: on shared noise, this many cost less than starting the program
FOR_PROFILES = 0.4  # of the draws
FEW_PARAMETERS = 4  # with more, a profile has fewer points, and a point is aimed at only if its draws prove thin


@dataclass
class Explanation:
    """Of the first replication of one row of a config, at one point of its sweep."""

    groups: dict[str, Group]  # by goal
    study: "Study | None" = None  # that learnt its costly solvers
    influences: list[Influence] = field(default_factory=list)
    modes: list[Mode] = field(default_factory=list)
    learning: Learning | None = None
    draws: int = 0
    failure: str = ""

    @property
    def profiles(self) -> list[Profile]:
        return [curve for group in self.groups.values() for curve in group.profiles]

    @property
    def last(self) -> Group:
        """The upper bound's, where there are two. The modes are those at its answer."""
        return list(self.groups.values())[-1]


def request_of(group: Group) -> bool | None:
    """The config's `explain`."""
    return next(row.config.explain for row in group.experiment.rows if row.label == group.label)


def explain(groups: list[Group], studies: "list[Study]") -> list[Explanation]:
    """Unasked, only a lone answer is explained, and only where that runs none of the user's code."""
    rows: dict[tuple[int, str], dict[str, Group]] = defaultdict(dict)
    for group in filter(can_explain, groups):
        rows[id(group.arm), group.label][group.goal] = group
    lone, found = len({(id(group.arm), group.label) for group in groups}) == 1, []
    for by_goal in rows.values():
        explanation = Explanation(by_goal)
        arm, asked = explanation.last.arm, request_of(explanation.last)
        explanation.study = next((study for study in studies if any(own is arm for own in study.arms)), None)
        if not all(np.isfinite(group.column("value")[0]) for group in by_goal.values()):
            continue  # draws cannot follow a mean to where it is infinite
        if asked or (asked is None and lone and arm.replications == 1 and not arm.problem.runs_user_code):
            with threadpool_limits(1), redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                try:
                    _fill(explanation)
                except (SimulationError, BudgetExceeded) as error:  # the answer stands without it
                    explanation.failure = str(error).partition("\n")[0].rstrip(".") or "its draws ran out"
            found.append(explanation)
    return found


def can_explain(group: Group) -> bool:
    arm, record = group.arm, group.records[0]
    one_number = group.goal in (*SIGNS, "root") and "value[0]" not in record and record["value"] is not None
    searched = arm.fixed or not arm.free or record["stop"] != "no search"
    return one_number and searched and arm.space is not None and arm.settings.projection is None


def _fill(explanation: Explanation) -> None:
    arm, groups = explanation.last.arm, explanation.groups
    assert arm.space is not None
    gauges = {goal: _gauge(group) for goal, group in groups.items()}
    last = list(gauges.values())[-1]
    if last.simulator.drifts:
        return
    if arm.free:
        domain = Domain(arm.space)
        spent = int(sum(group.column(key)[0] for group in groups.values() for key in ("simulations", "evaluations")))
        draws, few = max(int(SHARE * spent), min(spent, CHEAP)), len(domain.places) <= FEW_PARAMETERS
        lines, cheap = len(gauges) * len(domain.places), last.simulator.driven is not None
        resolution = Resolution.of(
            int(FOR_PROFILES * draws / max(lines, 1)), few, cheap and not arm.problem.runs_user_code
        )
        enclosed = "root" not in gauges and arm.uncertified is None and last.simulator.enclosure is not None
        values = [gauge.anchor.value for gauge in gauges.values()]
        for goal, gauge in gauges.items():
            value = gauge.anchor.value
            scale = min(value, 1 - value) if gauge.is_chance else float(np.ptp(values)) or abs(value)
            curves, marks = [], landmarks(gauge, domain, scale) if enclosed else {}
            for place in domain.places:
                solved = goal == "root" and arm.settings.solve_for in (None, arm.problem.names[place])
                local = (solved and not _is_rootless(groups[goal])) or not domain.is_finite(place)
                curves.append(profile(gauge, domain, goal, place, resolution, local, marks.get(place, np.empty(0))))
            groups[goal].profiles += with_flat_marked(curves, gauge, domain, resolution, arm.problem.facts.is_event)
        if "root" not in gauges:
            explanation.influences = influences(gauges, domain, int((1 - FOR_PROFILES) * draws), few, enclosed)
    explanation.draws = sum(gauge.spent for gauge in gauges.values())
    if last.is_chance:
        oracle = Oracle(last.simulator, last.oracle.space, NO_CAP, last.oracle.rng, confidence=arm.settings.confidence)
        explanation.modes = modes(oracle, last.anchor)
        explanation.draws += int(oracle.spent[0])
    if study := explanation.study:
        explanation.learning = learning(study, arm, {"upper": last} if arm.fixed and len(gauges) > 1 else gauges)


def _is_rootless(group: Group) -> bool:
    return group.records[0]["stop"] in ("not bracketed", "missed")


def _gauge(group: Group) -> Gauge:
    arm, names = group.arm, group.arm.problem.names
    simulator = arm.problem.pose(arm.question(group.goal, group.assertion, range(1)))[0]
    if simulator.for_goal:
        simulator = replace(simulator.for_goal(arm.settings.bound or group.goal), for_goal=simulator.for_goal)
    theta = np.array([group.column(f"theta_{name}")[0] for name in names])
    anchor = Anchor(theta, *(float(group.column(key)[0]) for key in ("value", "value_low", "value_high")))
    rng = np.random.default_rng(np.random.SeedSequence(arm.seed, spawn_key=(STREAM, arm.goals.index(group.goal))))
    return Gauge(
        simulator,
        names,
        figure_of(arm.settings.measure),
        anchor,
        rng,
        group.records[0].get("estimator"),
        group.confidence,
    )
