"""Whether the value crosses the target again, away from the root that was found."""

from itertools import pairwise

import numpy as np

from sacli.core.answers import Outcome
from sacli.solving.line import FEWEST, Line

SHARE = 0.025  # of the budget
POINTS = 11  # evenly spaced, the ends included


def draws_for(budget: int) -> int:
    """0 if each point would get too few to show anything."""
    return int(SHARE * budget) if SHARE * budget >= POINTS * FEWEST else 0


def warnings(line: Line, root: Outcome, budget: int) -> list[str]:
    """Where other parameters are free, only an excess at the known worst case says anything of the bound."""
    name, space = line.name, line.examiner.space
    x, safe, holds = float(root.theta[line.place]), *map(root.columns.get, (f"safe_{name}", "holds_from"))
    evenly = np.linspace(space.window[0][0, line.axis], space.window[1][0, line.axis], POINTS)
    places = np.unique([line.snapped(own, line.width) for own in evenly])
    places = places[(places < x) | (places > (holds if isinstance(holds, int) else x))]  # dips have been told already
    line.cases = [root.theta]
    readings = [line.at(place, budget // POINTS) for place in places]
    clear = [(own.x, own.least > 0) for own in readings if own.least > 0 or own.most < 0]
    if space.dimension > 1:
        centre = x if not isinstance(safe, int | float) else safe
        below, above = ([at for at, over in clear if over and way * (at - centre) > 0] for way in (-1, 1))
        again = (
            [tuple(sorted([centre, max(below[-1], above[0], key=lambda at: abs(at - x))]))] if below and above else []
        )
    else:
        again = [(a, b) for (a, over), (b, then) in pairwise(clear) if (over == then) == (a < x < b)]
    if not again:
        return []
    first, last = min(again, key=lambda ends: min(abs(end - x) for end in ends))
    return [
        f"the box holds a second root, between {name} = {first:.6g} and {last:.6g}: "
        f"narrow the range of {name} to the one that you want"
    ]
