"""A bound with nothing tuned: survey the box, race the best basins, refine the winner."""

import numpy as np

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.search.neighbours import best_neighbour
from sacli.search.optimum import modelled, pooled, tails

FAR_AND_MOVING = 100  # widths from the start: a search this far out and still speeding has found no floor
FAR = 1e8  # widths from the start: no answer this far out is meant


def minimum(oracle: Oracle) -> int:
    return max(40 * oracle.space.dimension + 110, 8 * oracle.simulator.chains)


def search(oracle: Oracle) -> Answer:
    integer = bool(oracle.space.integer.any())
    reserve = oracle.remaining // 4 if integer else 0
    rest = oracle.allowing(oracle.remaining - reserve)
    if tails.suits(rest):
        answer = tails.refine(rest, [rest.space.start[0]])
    else:
        answer = pooled.search(rest) if pooled.suits(rest) else modelled.search(rest)
    if integer:
        answer.point = best_neighbour(oracle, answer.point, oracle.remaining)
    _warn_if_unbounded(oracle, answer)
    return answer


def _warn_if_unbounded(oracle: Oracle, answer: Answer) -> None:
    space = oracle.space
    open_ended = ~np.isfinite(space.high[0] - space.low[0]) & (not space.informed)
    distance = np.abs(answer.point - space.start[0]) / space.width[0]
    if (distance[open_ended] > (FAR_AND_MOVING if answer.stop == modelled.MOVING else FAR)).any():
        answer.warnings.append(
            "the search ran off along an open end, so there may be no bound: give the box finite ends"
        )
