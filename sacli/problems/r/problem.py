"""The `r` problem."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Facts
from sacli.problems.r.session import Session, read_reply
from sacli.problems.simulators.failures import OnFailure, show_first_failure
from sacli.problems.simulators.jobs import Caller, Evidence, Failure, Job, Terms, Verdict
from sacli.problems.simulators.problem import SimulatorProblem
from sacli.problems.simulators.programs import BEAT_SHARE
from sacli.problems.simulators.seeding import at_other_seed, judge_by_draws

TRACE_SECONDS = 10.0  # beyond problem.timeout, for the driver's own search of a seed's stream


class RProblem(SimulatorProblem):
    noun = "an R function"

    def __init__(self, parameters: Parameters, session: Session, on_failure: OnFailure, timeout: float | None) -> None:
        super().__init__(parameters, on_failure, timeout)
        self._session, self.facts = session, Facts(checksums=session.files.checksums)

    def _callers(self, terms: Terms) -> list[Caller]:
        return [_RCaller(self._session, terms)]


class _RCaller(Caller):
    on_seeding = (
        "Use R's own generator, which sacli seeds, and do not call set.seed",
        "Remove set.seed from the function: sacli seeds R before each call",
    )

    def __init__(self, session: Session, terms: Terms) -> None:
        self._session, self.name, self.terms = session, session.name, terms
        self.one_by_one = not session.vectorised
        self.seeds_set: list[int] = []
        if session.vectorised:
            self.job_sizes = (8, 1000)

    def __call__(self, job: Job) -> Array:
        draws, _, seeds = self._ask("draw", job).partition(";")
        self.seeds_set += [int(seed) for seed in seeds.split(",") if seed]
        numbers = draws.replace("NA", "nan").split(",")
        return self.complete(np.array(numbers, dtype=float).reshape(job.size, -1), job, "NA, NaN or NULL")

    def examine(self, seen: Evidence, job: Job) -> Verdict:
        """A fixed seed leaves R's generator in one state, whatever seed the call began with.

        One that only some draws reach leaves it somewhere in that seed's own stream.
        """
        verdict, small = judge_by_draws(self, seen, job), job._replace(size=1 if self.one_by_one else job.size)
        reseeds = self._ask("state", small) == self._ask("state", at_other_seed(small))
        if seen.fixed_seed is not None:
            reseeds = reseeds or self._ask("trace", job, seen.fixed_seed) == "TRUE"
        return Verdict(verdict.repeats, verdict.ignores_seed or reseeds)

    def _ask(self, action: str, job: Job, traced: int = 0) -> str:
        terms, where = self.terms, self.at(job)
        counts = job.short_seed, job.size, terms.components, int(terms.lenient)
        beat = BEAT_SHARE * (terms.timeout or 0.0)
        request = " ".join((action, *map(str, counts), *(float(x).hex() for x in (beat, traced, *job.theta))))
        timeout = terms.timeout and terms.timeout + (TRACE_SECONDS if action == "trace" else 0)
        kind, numbers, text = self._session.ask(request, read_reply, timeout, where)
        if kind == "wrong":
            raise SimulationError(f"{self._session.file}: {self.name} returned {text} {where}")
        if kind == "unfilled":
            argument, _, text = text.partition("\n")
            raise SimulationError(f"{text} {where}\n{self._session.advice(argument)}")
        if kind == "error":
            raise Failure(f"{text} {where}")
        if text:
            show_first_failure(f"{text} {where}")
        return numbers
