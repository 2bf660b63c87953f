"""Whether the value crosses the target again, away from the root that was found."""

from itertools import pairwise

import numpy as np

from sacli.core.answers import Outcome
from sacli.numerics.points import cover_points
from sacli.solving.line import FEWEST, Line

SHARE = 0.025  # of the budget
POINTS = 11  # evenly spaced, the ends included
OTHER_CASES = 9  # of the other parameters, at which a doubtful place is read


def draws_for(budget: int) -> int:
    """0 if each point would get too few to show anything."""
    return int(SHARE * budget) if SHARE * budget >= POINTS * FEWEST else 0


def warnings(line: Line, root: Outcome, budget: int) -> list[str]:
    name, space = line.name, line.examiner.space
    x, steady = float(root.theta[line.place]), root.columns.get("holds_from")
    evenly = np.linspace(space.window[0][0, line.axis], space.window[1][0, line.axis], POINTS)
    places = np.unique([line.snapped(own, line.width) for own in evenly])
    places = places[(places < x) | (places > (steady if isinstance(steady, int) else x))]  # dips have been told already
    size, line.cases = budget // (POINTS + (OTHER_CASES if space.dimension > 1 else 0)), [root.theta]
    if size < line.examiner.fewest and not line.is_chance:  # a mean that rests on rare values needs aimed draws
        return []
    clear = [own for place in places if (own := line.at(place, size)).least > 0 or own.most < 0]
    clear = [own for own in clear if own.least < own.most or root.low == root.high]  # equal draws may hide rare ones
    again = [(a, b) for a, b in pairwise(clear) if ((a.least > 0) == (b.least > 0)) == (a.x < x < b.x)]
    if space.dimension > 1:  # a place that seems safe proves nothing, so some place must be seen to be unsafe
        again = [(a, b) for a, b in again if max(a.least, b.least) > 0]
    if not again:
        return []
    ends = min(again, key=lambda pair: min(abs(end.x - x) for end in pair))
    if space.dimension > 1 and (safest := min(ends, key=lambda end: end.most)).most < 0:
        beyond = [own.x for own in clear if own.most < 0 and (own.x - x) * (safest.x - x) > 0]
        if not _is_safe_elsewhere(line, root, max(beyond, key=lambda own: abs(own - x)), size):
            return []
    first, last = ends[0].x, ends[1].x
    holds = "holds" if space.dimension == 1 else "seems to hold"
    return [
        f"the box {holds} a second root, between {name} = {first:.6g} and {last:.6g}: "
        f"narrow the range of {name} to the one that you want"
    ]


def _is_safe_elsewhere(line: Line, root: Outcome, x: float, size: int) -> bool:
    """The worst case may move with the parameter, so a place must seem safe at other points of the set too."""
    others = line.examiner.space.without(line.name, root.theta)
    low, high = others.window
    spread = low + (high - low) * cover_points(OTHER_CASES - 2, others.dimension, np.random.default_rng(0))
    line.cases = list(others.parameters(others.snap(np.vstack([low, high, spread]))[None])[0])
    return line.at(x, OTHER_CASES * size).most < 0
