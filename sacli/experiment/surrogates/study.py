"""One question's learning, in rounds. Each round's calls depend on the seed and the earlier rounds alone.

So the results are the same on any number of workers, and a study can go on from its log after any interruption.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator, SeedSequence
from scipy import special

from sacli.experiment.arms import Arm
from sacli.experiment.progress import Progress
from sacli.experiment.surrogates import choice
from sacli.experiment.surrogates.caller import Caller
from sacli.experiment.surrogates.focus import Focus, anywhere, foci
from sacli.experiment.surrogates.knowledge import Knowledge, shape_of, sign_matters
from sacli.experiment.surrogates.log import Call, CallLog
from sacli.numerics.points import cover_points
from sacli.problems.model.solver_problem import GO_ON, SolverProblem
from sacli.problems.model.solver_steps import PROBES, tried
from sacli.problems.solvers.function import FunctionSolver

STREAM = 5  # of the seed, beside those of data, search and measurement
WIDER, FURTHEST = 1.5, 3.5  # the scale of the first calls' noise, and its limit
FEWEST_FIRST = 4  # calls in the first round, however many are reused
MOST_REUSED = 400  # calls of one step, the nearest to this question; a fit's time grows as their cube
FOCI_A_ROUND, MOST_FOCI = 4, 24  # searches whose doubt is weighed in a round, and in all
DOUBT_SHARE = 0.6  # of a tolerance; the rest is for the search and the measurement
SETTLED = (
    0.01  # relative doubt at which a study that has had its cap's worth of calls, reused ones included, makes no more
)
LEAST_EACH, LEAST_MORE = 4, 30  # calls for each input, and more, before a small doubt is believed


def first_calls(inputs: int, cap: int) -> int:
    return min(2 * inputs + 6, max(cap // 2, min(cap, inputs + 2)))


@dataclass
class Study:
    """`arms` share their solvers. `question` is a digest of all that decides which calls are worth making."""

    question: str
    arms: Sequence[Arm]
    problems: list[SolverProblem]
    cap: int
    at_once: int
    progress: Progress
    calls: list[Call] = field(default_factory=list)
    made: int = 0

    def run(self, log: CallLog, caller: Caller) -> Knowledge:
        self.solvers = {name: self.problems[0].solvers[name] for name in self.problems[0].costly}
        self._seed, self.calls, self.made = log.recall(self.question, self.arms[0].seed, self.solvers)
        self._caller = caller
        number = max([1, *(call.round for call in self.calls)])  # the last may be unfinished, so it is chosen again
        if number == 1:
            self._learn(1, self._begin)
            number += 1
        elif not any(self._room(step, number) for step in self.solvers):
            number += 1
        while True:
            knowledge = self._learn(number - 1)
            if self._round(number, knowledge) == 0:
                return knowledge
            number += 1

    def _round(self, number: int, knowledge: Knowledge) -> int:
        """Returns how many calls the round has. With none, the study is over."""
        room = {step: self._room(step, number) for step in self.solvers}
        if any(room.values()):
            rng, before = self._rng(number), [call for call in self.calls if call.round < number]
            found = self._assess(knowledge, before, rng)
            for step in (step for step in room if room[step] and found):
                size = min(self.at_once, self.cap - sum(call.step == step and call.round > 0 for call in before))
                made = {call.key for call in before if call.step == step}
                self._make(step, choice.choose(step, found, knowledge, size, made, rng), number, room[step])
        return sum(call.round == number for call in self.calls)

    def _room(self, step: str, number: int) -> int:
        own = [call.round for call in self.calls if call.step == step and call.round]
        return max(0, min(self.cap - len(own), self.at_once - own.count(number)))

    def _assess(self, knowledge: Knowledge, calls: list[Call], rng: Generator) -> list[Focus]:
        """The foci for a round: some of those whose doubt is still too large."""
        counts = {step: sum(call.step == step for call in calls) for step in self.solvers}
        believed = all(n >= LEAST_EACH * len(self.solvers[s].inputs.labels) + LEAST_MORE for s, n in counts.items())
        had_cap = min(counts.values()) >= self.cap
        unmet: list[Focus] = []
        for searches, (arm, problem, goal) in enumerate(self._searches(rng), 1):
            tolerance, own = arm.settings.budget.tolerance, foci(arm, problem, goal, knowledge, rng)
            for focus in own:
                met = focus.doubt <= DOUBT_SHARE * tolerance if tolerance else had_cap and focus.relative <= SETTLED
                if not (met and believed):
                    unmet.append(focus)
            if unmet and searches >= FOCI_A_ROUND:
                break
        return unmet

    def _searches(self, rng: Generator) -> Iterator[tuple[Arm, SolverProblem, str]]:
        """In a random order. Of a long sweep, some points stand for the rest."""
        searches = [
            (arm, problem, goal)
            for arm, problem in zip(self.arms, self.problems, strict=True)
            for goal in (arm.goals[-1:] if arm.fixed and not problem.sided else arm.goals)
        ]
        kept = np.unique(np.linspace(0, len(searches) - 1, MOST_FOCI).round().astype(int))
        return (searches[at] for at in rng.permutation(kept))

    def _learn(self, number: int, begin: Callable[[str, Array], None] | None = None) -> Knowledge:
        """From the calls up to that round. `begin` is given each step's first inputs, to make its first calls."""
        knowledge, rng = Knowledge(), self._rng(0)
        size = max(PROBES, *(first_calls(len(solver.inputs.labels), self.cap) for solver in self.solvers.values()))
        values = self._spread_values(size, rng)
        for step, solver in self.problems[0].solvers.items():
            rows = knowledge.inputs(self.problems[0], step, values, size)
            rows = rows[np.isfinite(rows).all(1)]
            if step in self.solvers:
                if begin:
                    begin(step, rows)
                calls = self._ordered(step, number, rows)
                knowledge.shapes[step] = shape_of(step, calls)
            elif self.problems[0].awaits(step):
                assert isinstance(solver, FunctionSolver)
                knowledge.direct[step], output = tried(solver, rows)
                knowledge.shapes[step] = output.shape
            self.problems = [problem.with_shapes(knowledge.shapes) for problem in self.problems]
            if step in self.solvers:
                knowledge.learn(step, calls, any(self._sign_matters(step, calls)))
        return knowledge

    def _sign_matters(self, step: str, calls: list[Call]) -> Iterator[bool]:
        for arm, problem, _ in self._searches(rng := self._rng(0)):
            values = problem.values_at(anywhere(arm, 1, rng)[0], rng.standard_normal((PROBES, problem.noise_size)))
            yield sign_matters(problem.margins, step, calls, values)

    def _spread_values(self, size: int, rng: Generator) -> dict[str, Array]:
        """Draws from across the box and the sweep, with wider noise than the variables' own."""
        problem = self.problems[0]
        inputs = max(len(solver.inputs.labels) for solver in self.solvers.values())
        first = first_calls(inputs, self.cap)
        cube = np.vstack([cover_points(first, problem.noise_size, rng), rng.random((size - first, problem.noise_size))])
        noise = (WIDER * special.ndtri(cube)).clip(-FURTHEST, FURTHEST)
        alike = [arm for arm, other in zip(self.arms, self.problems, strict=True) if other.names == problem.names]
        chosen = [alike[at] for at in np.unique(np.linspace(0, len(alike) - 1, size).round().astype(int))]
        theta = np.stack([anywhere(arm, size, rng) for arm in chosen])[np.arange(size) % len(chosen), np.arange(size)]
        return problem.values_at(theta, noise)

    def _begin(self, step: str, rows: Array) -> None:
        wanted = first_calls(len(self.solvers[step].inputs.labels), self.cap)
        reused = sum(call.step == step and call.round == 0 for call in self.calls)
        size = min(wanted, max(wanted - reused, FEWEST_FIRST))
        self._make(step, rows[:size], 1, size - sum(call.step == step and call.round == 1 for call in self.calls))

    def _make(self, step: str, rows: Array, number: int, room: int) -> None:
        made = {call.key for call in self.calls if call.step == step}
        new = [np.array(key) for key in dict.fromkeys(map(tuple, rows.tolist())) if key not in made][: max(room, 0)]
        hint = f"\n{GO_ON}" if self.problems[0].is_event else ""
        for call in self._caller.make(self.solvers[step], new, f"{self.question}-{self._seed}", number, hint):
            self.calls.append(call)
            self.made += 1
            spent = sum(call.round > 0 for call in self.calls)
            self.progress.learning = f"{spent} of at most {self.cap * len(self.solvers)} calls made"

    def _ordered(self, step: str, number: int, usual: Array) -> list[Call]:
        """By round. Within one, the order must owe nothing to which call ended first, nor to where it lies."""
        calls = sorted(
            (c for c in self.calls if c.step == step and c.round <= number), key=lambda c: (c.round, hash(c.key))
        )
        reused = [call for call in calls if not call.round]
        if len(reused) > MOST_REUSED:
            distances = [np.sum(((call.row - usual.mean(0)) / (usual.std(0) + 1e-300)) ** 2) for call in reused]
            reused = [reused[at] for at in np.sort(np.argsort(distances, kind="stable")[:MOST_REUSED])]
        return reused + [call for call in calls if call.round]

    def _rng(self, number: int) -> Generator:
        return np.random.default_rng(SeedSequence(self._seed, spawn_key=(STREAM, number)))
