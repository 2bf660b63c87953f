"""One question's learning, in rounds. Each round's calls depend on the seed and the earlier rounds alone.

So the results are the same on any number of workers, and a study can go on from its log after any interruption.
"""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator, SeedSequence
from scipy import special

from sacli.expressions.node import Shape
from sacli.numerics.points import cover_points
from sacli.planning.arms import Arm
from sacli.problems.model.solver_problem import SolverProblem
from sacli.problems.model.solver_steps import PROBES, tried
from sacli.problems.solvers.function import FunctionSolver
from sacli.surrogates import choice
from sacli.surrogates.calls import Call, CallMaker, EarlierCalls
from sacli.surrogates.focus import Focus, Search
from sacli.surrogates.knowledge import REACH, Knowledge, shape_of, sign_matters

STREAM = 5  # of the seed, beside those of data, search and measurement
WIDER, FURTHEST = 1.5, 3.5  # the scale of the first calls' noise, and its limit
FEWEST_FIRST = 4  # calls in the first round, however many are reused
MOST_REUSED = 400  # calls of one step, the nearest to this question; a fit's time grows as their cube
FOCI_A_ROUND, MOST_FOCI = 4, 24  # searches whose doubt is weighed in a round, and in all
SEARCH_EVERY = 4  # rounds; a search costs more than all else in a round, and its answer moves slowly
MILESTONES = (1, 3, 7)  # rounds after which the report shows what was known
UNSURE = 0.9  # relative doubt at which the lowest model has all but no event, and so no telling lowest point
# In a smooth mean, errors of both signs cancel. The reach is then this many times what the surrogate itself would ask.
CAUTION, LEAST_REACH = 2.0, 0.4
COHERENCE_POINTS, COHERENCE_DRAWS = 6, 200
DOUBT_SHARE = 0.6  # of a tolerance; the rest is for the search and the measurement
SETTLED = 0.01  # relative doubt at which to stop, once the reused calls and the new ones add up to the cap
LEAST_EACH, LEAST_MORE = 4, 30  # calls for each input, and more, before a small doubt is believed


def first_calls(inputs: int, cap: int) -> int:
    return min(2 * inputs + 6, max(cap // 2, min(cap, inputs + 2)))


class Study:
    """The arms share their solvers. `question` is a digest of all that decides which calls are worth making."""

    def __init__(
        self, question: str, members: Sequence[tuple[Arm, SolverProblem]], log: EarlierCalls, caller: CallMaker
    ) -> None:
        self.arms, self.problems = [arm for arm, _ in members], [problem for _, problem in members]
        self.solvers = {name: self.problems[0].solvers[name] for name in self.problems[0].costly}
        self._cap, self._at_once, self._caller = self.arms[0].call_cap, self.arms[0].calls_at_once, caller
        self._seed, self.calls = log.recall(question, self.arms[0].seed, self.solvers)
        self.disputed = [name for name, solver in self.solvers.items() if solver.key in log.disputed]
        self._over = log.frozen  # whatever today's surrogate would make of its doubt
        self.made = 0  # by this run
        self.changed: set[str] = set()  # files that its calls may have read, and that changed meanwhile
        self._name = f"{question}-{self._seed}"
        self._known: dict[int, Knowledge] = {}  # by the last round that it rests on
        self._answers: dict[tuple[int, int, bool], Array] = {}

    def run(self) -> Knowledge:
        number = max([1, *(call.round for call in self.calls)])  # the last may be unfinished, so it is chosen again
        if number == 1:
            self._known[1], number = self._learn(1, begin=True), 2
        while any(call.round == number for call in self.calls) if self._over else self._round(number):
            number += 1
        return self._knowledge(number - 1)

    def milestones(self) -> list[tuple[int, Knowledge]]:
        """Once it has run: the calls so far, and what they said, after a few of the rounds. The last is the end."""
        last = max([1, *(call.round for call in self.calls)])
        rounds = [*(number for number in MILESTONES if number < last), last]
        return [(sum(call.round <= number for call in self.calls), self._knowledge(number)) for number in rounds]

    def _round(self, number: int) -> bool:
        """Returns whether the round has any calls. If not, the study is over."""
        before = [call for call in self.calls if call.round < number]
        if steps := [step for step in self.solvers if self._room(step, number)]:
            knowledge, rng = self._knowledge(number - 1), self._rng(number)
            searched = number - 1 - (number - 2) % SEARCH_EVERY
            foci = self._unsettled(number - 1, searched, rng)
            if not foci and searched < number - 1:  # the answers may have moved since
                foci = self._unsettled(number - 1, number - 1, rng)
            for step in steps if foci else ():
                own = [call for call in before if call.step == step]
                size = min(self._at_once, self._cap - sum(call.round > 0 for call in own))
                rows = choice.choose(step, foci, knowledge, size, {call.key for call in own}, self._rng(number, step))
                self._make(step, rows, number, self._room(step, number))
        return any(call.round == number for call in self.calls)

    def _room(self, step: str, number: int) -> int:
        own = [call.round for call in self.calls if call.step == step and call.round]
        return max(0, min(self._cap - len(own), self._at_once - own.count(number)))

    def _unsettled(self, known: int, searched: int, rng: Generator) -> list[Focus]:
        """Some of the foci whose doubt is too large after the round `known`, at the answers of the round `searched`."""
        counts = {step: sum(c.step == step and c.round <= known for c in self.calls) for step in self.solvers}
        believed = all(n >= LEAST_EACH * len(self.solvers[s].inputs.labels) + LEAST_MORE for s, n in counts.items())
        had_cap, knowledge, searches = min(counts.values()) >= self._cap, self._knowledge(known), self._searches()
        unsettled: list[Focus] = []
        for looked, at in enumerate(self._rng(searched, "order").permutation(len(searches)).tolist(), 1):
            search, tolerance = searches[at], searches[at].arm.settings.budget.tolerance
            foci = [search.focus(knowledge, self._answer(searched, at, hopeful=True), rng)]
            if search.goal == "lower" and search.arm.free and foci[0].relative > UNSURE:
                foci.append(search.focus(knowledge, self._answer(searched, at, hopeful=False), rng))
            for focus in foci:
                met = focus.doubt <= DOUBT_SHARE * tolerance if tolerance else had_cap and focus.relative <= SETTLED
                if not (met and believed):
                    unsettled.append(focus)
            if unsettled and looked >= FOCI_A_ROUND:
                break
        return unsettled

    def _searches(self) -> list[Search]:
        """Of a long sweep, some points stand for the rest."""
        searches = [
            Search(arm, problem, goal)
            for arm, problem in zip(self.arms, self.problems, strict=True)
            for goal in (arm.goals[-1:] if arm.fixed else arm.goals)
        ]
        return [searches[at] for at in np.unique(np.linspace(0, len(searches) - 1, MOST_FOCI).round().astype(int))]

    def _answer(self, number: int, at: int, hopeful: bool) -> Array:
        if (key := (number, at, hopeful)) not in self._answers:
            knowledge = self._knowledge(number)
            self._answers[key] = self._searches()[at].answer(knowledge, hopeful, self._rng(number, f"answer {at}"))
        return self._answers[key]

    def _knowledge(self, number: int) -> Knowledge:
        if number not in self._known:
            wanted = {*MILESTONES, *range(number - SEARCH_EVERY + 1, max([number, *self._known]) + 1)}
            self._known = {earlier: kept for earlier, kept in self._known.items() if earlier in wanted}
            self._known[number] = self._learn(number)
        return self._known[number]

    def _learn(self, number: int, begin: bool = False) -> Knowledge:
        """From the calls up to that round. With `begin`, each step's first calls are made when its turn comes."""
        knowledge = Knowledge(max((arm.settings.confidence for arm in self.arms), key=lambda own: own.level))
        values, size = self._spread_values()
        for step, solver in self.problems[0].solvers.items():
            rows = knowledge.inputs(self.problems[0], step, values, size)
            rows = rows[np.isfinite(rows).all(1)]
            if step in self.solvers:
                if begin:
                    self._begin(step, rows)
                calls = self._ordered(step, number, rows)
                self._reshape(knowledge, step, shape_of(step, calls))
                knowledge.learn(
                    step, solver.labels(step, knowledge.shapes[step]), calls, self._sign_matters(step, calls)
                )
            elif self.problems[0].awaits(step):
                assert isinstance(solver, FunctionSolver)
                knowledge.direct[step], output = tried(solver, rows)
                self._reshape(knowledge, step, output.shape)
        of_means = all(arm.settings.measure.kind == "mean" for arm in self.arms)
        if of_means and all(problem.averages_errors for problem in self.problems):
            knowledge.reach *= float(np.clip(CAUTION * self._coherence(knowledge), LEAST_REACH / REACH, 1))
        return knowledge

    def _coherence(self, knowledge: Knowledge) -> float:
        """The most at a few points of the box."""
        rng, searches, found = self._rng(0, "coherence"), self._searches(), []
        for search in (searches[at] for at in rng.integers(len(searches), size=COHERENCE_POINTS)):
            noise = rng.standard_normal((COHERENCE_DRAWS, search.problem.noise_size))
            values = search.problem.values_at(search.anywhere(1, rng), noise)
            found.append(knowledge.coherence(search.problem, values, len(noise)))
        return max(found)

    def _reshape(self, knowledge: Knowledge, step: str, shape: Shape) -> None:
        knowledge.shapes[step] = shape
        self.problems = [problem.with_shapes(knowledge.shapes) for problem in self.problems]

    def _sign_matters(self, step: str, calls: list[Call]) -> bool:
        rng = self._rng(0, "sign")
        for search in self._searches():
            noise = rng.standard_normal((PROBES, search.problem.noise_size))
            if sign_matters(
                search.problem.margins, step, calls, search.problem.values_at(search.anywhere(PROBES, rng), noise)
            ):
                return True
        return False

    def _spread_values(self) -> tuple[dict[str, Array], int]:
        """Draws from across the box and the sweep, with wider noise than the variables' own; and their number."""
        problem, rng = self.problems[0], self._rng(0)
        first = max(first_calls(len(solver.inputs.labels), self._cap) for solver in self.solvers.values())
        size = max(first, PROBES)
        cube = np.vstack([cover_points(first, problem.noise_size, rng), rng.random((size - first, problem.noise_size))])
        noise = (WIDER * special.ndtri(cube)).clip(-FURTHEST, FURTHEST)
        choices = np.array([s.anywhere(size, rng) for s in self._searches() if s.problem.names == problem.names])
        return problem.values_at(choices[rng.integers(len(choices), size=size), np.arange(size)], noise), size

    def _begin(self, step: str, rows: Array) -> None:
        wanted = first_calls(len(self.solvers[step].inputs.labels), self._cap)
        reused = sum(call.step == step and call.round == 0 for call in self.calls)
        size = min(wanted, max(wanted - reused, FEWEST_FIRST))
        self._make(step, rows[:size], 1, size - sum(call.step == step and call.round == 1 for call in self.calls))

    def _make(self, step: str, rows: Array, number: int, room: int) -> None:
        made = {call.key for call in self.calls if call.step == step}
        new = [np.array(key) for key in dict.fromkeys(map(tuple, rows.tolist())) if key not in made][: max(room, 0)]
        hint = self.problems[0].way_on([goal for arm in self.arms for goal in arm.goals])
        for call in self._caller.make(self.solvers[step], new, self._name, number, hint):
            self.calls.append(call)
            self.made += 1
            self.changed.update(call.changed)
            self._caller.show(sum(call.round > 0 for call in self.calls), self._cap * len(self.solvers))

    def _ordered(self, step: str, number: int, usual: Array) -> list[Call]:
        """By round. Within one, the order must owe nothing to which call ended first, nor to where it lies."""
        calls = [call for call in self.calls if call.step == step and call.round <= number]
        calls.sort(key=lambda call: (call.round, zlib.crc32(call.row.tobytes()), call.key))
        reused = [call for call in calls if not call.round]
        if len(reused) > MOST_REUSED:
            distances = [np.sum(((call.row - usual.mean(0)) / (usual.std(0) + 1e-100)) ** 2) for call in reused]
            reused = [reused[at] for at in np.sort(np.argsort(distances, kind="stable")[:MOST_REUSED])]
        return reused + [call for call in calls if call.round]

    def _rng(self, number: int, purpose: str = "") -> Generator:
        return np.random.default_rng(SeedSequence(self._seed, spawn_key=(STREAM, number, zlib.crc32(purpose.encode()))))
