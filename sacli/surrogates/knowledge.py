"""What the calls so far say of each solver, and the models that put that in its place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from scipy import optimize, special

from sacli import limits
from sacli.core.abilities import SimulationError
from sacli.core.confidence import Confidence
from sacli.expressions.evaluate import values_of
from sacli.expressions.node import Expression, Shape
from sacli.expressions.spans import Span, span_of
from sacli.expressions.typed import constant
from sacli.numerics.emulator import Emulator
from sacli.numerics.gaussian_process import squared_distances
from sacli.problems.model.problem import ModelProblem
from sacli.problems.model.solver_problem import SolverProblem
from sacli.problems.model.solver_steps import input_rows
from sacli.problems.solvers.callees import Direct, Prediction, Surrogate, Unlearnt
from sacli.surrogates.calls import Call
from sacli.surrogates.classifier import Classifier

REACH = 2.0  # standard deviations, taken at every input at once, so that no error is counted on to cancel another
FEWEST_CALLS = 3  # with an output, from which anything can be fitted
NEAR_ZERO = 1e-9  # of an output's usual size
STRAY = -0.5  # a failed call that the others put below this, on the labels' scale of ±1, lies in no region of failure
NEIGHBOURS = 3  # the nearest calls; if one of those failed too, the two may mark an edge
INNER = 0.75  # of the calls, the nearest to their middle; a lone failure further out may be where a region begins


@dataclass(frozen=True)
class Source:
    """One number that is in doubt: an element of a step's output, or whether the step fails."""

    step: str
    of_failure: bool
    element: int = 0


Reaches = Mapping[Source, float]


class Knowledge:
    """Steps are learnt in order, since one's inputs may be another's outputs."""

    def __init__(self, confidence: Confidence) -> None:
        self._confidence = confidence
        self.shapes: dict[str, Shape] = {}
        self.surrogates: dict[tuple[str, bool], Surrogate] = {}
        self.direct: dict[str, Direct] = {}  # cheap functions of costly outputs, which could not be tried before
        self.left_out: dict[str, Array] = {}  # each output as computed, and as the other calls predict it
        self.reach = REACH * confidence.widening
        self.stray_share = 0.0  # of the calls: failures that come by chance, wherever the inputs lie
        self.most_strays = 0.0  # Clopper and Pearson's upper limit on their chance

    def learn(self, step: str, labels: Sequence[str], calls: Sequence[Call], sign_matters: bool) -> None:
        good = [(call.row, call.output) for call in calls if call.output is not None]
        rows, outputs = np.array([row for row, _ in good]), np.array([output.ravel() for _, output in good])
        self.surrogates[step, False] = Surrogate([Emulator(rows, column, sign_matters) for column in outputs.T])
        for label, emulator, column in zip(labels, self.surrogates[step, False].emulators, outputs.T, strict=True):
            predicted = emulator.output.back(emulator.output.forward(column) - emulator.left_out_errors())
            self.left_out[label] = np.array([column, predicted])
        if len(good) < len(calls):
            self._learn_failures(
                step, np.array([call.row for call in calls]), np.array([c.output is None for c in calls])
            )

    def _learn_failures(self, step: str, rows: Array, failed: Array) -> None:
        """A regression on the labels shows the strays. The other failures lie in regions, whose edge is learnt."""
        labels = np.where(failed, 1.0, -1.0)
        rough = Emulator(rows, labels)
        expected = rough.output.back(rough.output.forward(labels) - rough.left_out_errors())
        from_middle = (rough.seen_inputs**2).sum(1)
        stray = failed & (expected < STRAY) & (from_middle < np.quantile(from_middle, INNER))
        neighbours = np.argsort(squared_distances(rough.scaled_inputs, rough.scaled_inputs), axis=1, kind="stable")
        stray &= ~failed[neighbours[:, 1 : 1 + NEIGHBOURS]].any(1)
        if stray.sum() == 1 and not _is_among(rough.seen_inputs[stray][0], rough.seen_inputs[~failed]):
            stray[:] = False  # it may be the first sight of a region
        if count := int(stray.sum()):
            self.stray_share += count / len(rows)
            self.most_strays += float(special.betaincinv(count + 1, len(rows) - count, 1 - self._confidence.tail))
        if (inside := failed & ~stray).any():
            self.surrogates[step, True] = Surrogate([Classifier(rows, inside)])

    @property
    def sources(self) -> dict[Source, Emulator]:
        return {
            Source(step, of_failure, element): emulator
            for (step, of_failure), surrogate in self.surrogates.items()
            for element, emulator in enumerate(surrogate.emulators)
        }

    def span(self, problem: SolverProblem, goal: str, reaches: Reaches | float | None = None) -> Span:
        """Of the quantity, with every source, or those named, this many standard deviations from its mean."""
        failing = self._failing(problem)
        return problem.spans(goal, failing, lambda node: self._doubt(node, self.reach if reaches is None else reaches))

    def models(self, problem: SolverProblem, goal: str) -> list[ModelProblem]:
        """Of the low end, the middle and the high end. The middle is explained, so its steps keep their names."""
        low, middle, high = self.span(problem, goal)
        names = problem.step_names(goal, self._failing(problem), middle)
        return [problem.with_quantity(low), problem.with_quantity(middle, names), problem.with_quantity(high)]

    def _failing(self, problem: SolverProblem) -> dict[str, bool]:
        return {step: (step, True) in self.surrogates for step in problem.costly}

    def coherence(self, problem: SolverProblem, values: Mapping[str, Array], count: int) -> float:
        """Over these draws, the standard deviation of the quantity's mean, as a share of that if all erred alike."""
        found = [0.0]
        for source, emulator in self.sources.items():
            span = self.span(problem, "upper", {source: 1.0})
            with np.errstate(all="ignore"):
                gaps = np.nan_to_num(np.broadcast_to(np.subtract(*values_of([span.high, span.low], values)), count))
            covariance = emulator.covariance(np.nan_to_num(self.inputs(problem, source.step, values, count)))
            weights = gaps / np.sqrt(np.maximum(covariance.diagonal(), 0) + emulator.nugget)
            variance = max(weights @ covariance @ weights, 0) + emulator.nugget * weights @ weights
            found.append(float(np.sqrt(variance) / gaps.sum()) if gaps.sum() > 0 else 0.0)
        return max(found)

    def inputs(self, problem: SolverProblem, step: str, values: Mapping[str, Array], count: int) -> Array:
        """The rows that a step's solver would be given at these draws."""
        args = [span_of(arg, lambda node: self._doubt(node, 0.0)).middle for arg in problem.nodes[step].args]
        return input_rows(args, values, count)

    def _doubt(self, node: Expression, reaches: Reaches | float) -> Span:
        callee = node.detail
        if not isinstance(callee, Unlearnt):
            return Span.exactly(replace(node, detail=self.direct.get(callee.solver.name, callee)))
        surrogate = self.surrogates[callee.solver.name, callee.of_failure]
        sources = [Source(callee.solver.name, callee.of_failure, at) for at in range(len(surrogate.emulators))]
        own = np.array([reaches if isinstance(reaches, float) else reaches.get(source, 0.0) for source in sources])
        low, middle, high = (
            replace(node, detail=Prediction(surrogate, side * own, callee.name)) for side in (-1, 0, 1)
        )
        return Span(low, middle, high) if own.any() else Span.exactly(middle)


def _is_among(point: Array, others: Array) -> bool:
    """Whether it lies in their convex hull."""
    sums = np.vstack([others.T, np.ones(len(others))])
    return bool(optimize.linprog(np.zeros(len(others)), A_eq=sums, b_eq=np.append(point, 1)).success)


def shape_of(step: str, calls: Sequence[Call]) -> Shape:
    """Raises SimulationError if the outputs cannot be learnt."""
    shapes = {call.output.shape for call in calls if call.output is not None}
    if (good := sum(call.output is not None for call in calls)) < FEWEST_CALLS:
        failure = next((f" For one: {call.failure}" for call in calls if call.failure), "")
        raise SimulationError(f"only {good} of the {len(calls)} calls of {step} gave a result.{failure}")
    if len(shapes) > 1:
        raise SimulationError(f"the step {step} returned vectors of different lengths.")
    if np.prod(shape := shapes.pop()) > limits.SURROGATE_OUTPUTS:
        raise SimulationError(
            f"the step {step} returned {shape[0]} numbers, but a surrogate's limit is {limits.SURROGATE_OUTPUTS}. "
            "Return only those that the quantity needs."
        )
    return shape


def sign_matters(margins: Sequence[Expression], step: str, calls: Sequence[Call], values: Mapping[str, Array]) -> bool:
    """Whether a margin turns on the sign of the step's output. A log scale would rule one sign out unseen."""
    usual = np.median([call.output for call in calls if call.output is not None], 0)

    def passed(output: Array) -> list[Array]:
        def given(node: Expression) -> Span:
            own = node.detail.solver.name == step
            return Span.exactly(constant(output) if own else constant(np.ones(node.shape)))

        with np.errstate(all="ignore"):
            return [np.asarray(m) > 0 for m in values_of([span_of(m, given).middle for m in margins], values)]

    return not all(map(np.array_equal, passed(NEAR_ZERO * usual), passed(-NEAR_ZERO * usual)))
