"""The place at which a bound meets the target.

1. A plain root, with the other parameters at their start, gives a first place.
2. Small visits travel from there. Each finds the worst case afresh, so it may move with the answer.
3. Two large visits settle the worst case, and a small search checks that it still holds at their root. The rest
   of the draws place the root against it.
4. The true worst case can only be worse, so the interval reaches further on that side.
"""

import numpy as np

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.search.optimum import automatic as optimum
from sacli.search.roots import automatic, tails, whole
from sacli.search.roots.locate import Place
from sacli.search.roots.report import Evidence, conclude
from sacli.search.worst_case.bound import Bound, Reading, Visit
from sacli.search.worst_case.travel import Route

NOTE = "Newton steps on the bound, with the worst case sought afresh at each"
SMALL = 0.025  # of the budget: the first root, and each small visit
LEAST_FOR_RARE = 12_000  # in a visit, to aim a proposal for the search and another for the reading
TRAVEL = 0.45  # of what is left: the most that small visits may take
LARGE = (0.12, 0.55)  # of what is left, for each large visit
CHECK, REVISIT = 0.08, 0.35  # of what is left: to see that the worst case holds at the root, and if it does not
LAST_LOOK = 0.25  # of what is left: for the worst case at a whole root that was not visited
FEWEST_VISITS = 8  # that the budget must pay for
EXACT = 1e-9  # of a whole number: a root this little above one is a tie with it


def minimum(oracle: Oracle) -> int:
    return FEWEST_VISITS * _least_visit(oracle)


def _least_visit(oracle: Oracle) -> int:
    return 2 * optimum.minimum(oracle)


def search(oracle: Oracle, axis: int, side: str) -> Answer:
    bound = Bound(oracle, axis, 1.0 if side == "lower" else -1.0)
    least = min(LEAST_FOR_RARE, oracle.remaining // FEWEST_VISITS) if bound.rare else _least_visit(oracle)
    small = max(int(SMALL * oracle.remaining), least)
    x, radius = _first_place(bound, small)
    while True:
        route = Route(bound.line.space)
        x, radius = _travel(oracle, bound, route, x, radius, small)
        for share in LARGE:
            visit = bound.visit(x, radius, max(int(share * oracle.remaining), least))
            reading = visit.reading
            x, radius = route.snap(reading.root) if reading.sloped else x, reading.radius
        # A large search may find a worst case that the small ones missed, and so move the root far.
        if abs(x - reading.x) <= max(radius, float(oracle.space.integer[axis])) or oracle.remaining < 6 * small:
            break
    check = max(int(CHECK * oracle.remaining), least)
    if x != reading.x and 2 * (check + least) <= oracle.remaining and bound.is_overturned(reading, x, check):
        visit = bound.visit(x, radius, max(int(REVISIT * oracle.remaining), least))
        x = route.snap(visit.reading.root) if visit.reading.sloped else x
    return _finish(oracle, bound, visit, route, x)


def _first_place(bound: Bound, budget: int) -> tuple[float, float]:
    """And a distance for the first probes."""
    line, width = bound.line.allowing(budget), bound.line.space.width[0, 0]
    if not bound.rare:
        place, slope = automatic.approach(line, budget * 2 // 3)
        return float(place.point[0]), float(slope.next_radii[0])
    answer = tails.search(line) if tails.suits(line) else None
    x = float((answer.point if answer else line.space.start[0])[0])
    return x, min(width / 32, abs(x) / 16 or width)


def _travel(oracle: Oracle, bound: Bound, route: Route, x: float, radius: float, cost: int) -> tuple[float, float]:
    floor, arrived = (1 - TRAVEL) * oracle.remaining, False
    while not arrived and oracle.remaining - cost >= floor:
        reading = bound.visit(x, radius, cost).reading
        x, arrived = route.after(reading)
        low, high = route.bracket or (-np.inf, np.inf)
        radius = min(reading.radius, (high - low) / 2)
    return x, radius


def _finish(oracle: Oracle, bound: Bound, visit: Visit, route: Route, x: float) -> Answer:
    integer, near = bool(bound.line.space.integer[0]), visit.reading
    reserve = int(LAST_LOOK * oracle.remaining) if integer else 0
    last = bound.read_again(near, x, oracle.remaining - reserve)
    root = _root(bound, last, route)
    shortfall = visit.shortfall
    if root.interval is not None:
        decisive = last.x if integer else root.point[0]
        shortfall += abs(near.curvature) * (decisive - near.x) ** 2  # the worst case was sought a little way off
        _allow_for(-bound.sign * shortfall / last.slope, root)
    if integer:
        root.point = root.point - EXACT
        root.interval = root.interval and (root.interval[0] - EXACT, root.interval[1] - EXACT)
        root = whole.settle(bound.line.allowing(0), root, float(np.sign(last.slope)))
    point = bound.moved(last.point, root.point[0])
    if integer and root.point[0] != near.x and reserve >= _least_visit(oracle):
        point, _ = bound.worst_case(root.point[0], reserve)
    answer = Answer(point, root.stop, [*root.warnings, *visit.search.warnings], NOTE, weighted=bound.rare)
    answer.search_error, name = visit.search.search_error, oracle.space.axis_name(bound.axis)
    answer.miss_error = root.miss_error
    if root.neighbour is not None:
        answer.neighbour = bound.moved(last.point, root.neighbour[0])
    if root.covariance is not None:
        answer.columns[f"se_{name}"] = float(np.sqrt(root.covariance[0, 0]))
    if root.interval is not None:
        answer.columns.update({f"low_{name}": float(root.interval[0][0]), f"high_{name}": float(root.interval[1][0])})
    return answer


def _root(bound: Bound, last: Reading, route: Route) -> Answer:
    """Along the axis alone, against the worst case found."""
    line, centre = bound.line, np.array([last.x])
    relative_error = last.slope_error / abs(last.slope) if last.slope else np.inf
    radii = np.array([max(last.radius, float(line.space.integer[0]))])
    miss, noise, slope = np.array([last.miss]), np.array([[last.noise**2]]), np.array([[last.slope]])
    evidence = Evidence(centre, miss, noise, slope, relative_error, radii)
    answer = Answer(line.space.project(evidence.root[None])[0] if last.sloped else centre)
    first, final = (pick(route.readings or [last], key=lambda reading: reading.x) for pick in (min, max))
    place = Place(centre, radii, float(np.sign(final.miss - first.miss)), route.bracket is not None)
    return conclude(line, evidence, answer, place)


def _allow_for(shift: float, root: Answer) -> None:
    """Stretches the interval by how far a worse case, if the search missed one, could move the root."""
    assert root.interval is not None
    low, high = root.interval
    root.interval = low + min(shift, 0.0), high + max(shift, 0.0)
