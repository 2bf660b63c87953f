"""A region from constraints, or the reason why they leave nothing to search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.region import Region
from sacli.errors import Fault, InputError, quoted
from sacli.problems.constraints import shape
from sacli.problems.constraints.reading import Clause
from sacli.problems.constraints.system import Frame, System, system_of

WHOLE_TRIALS = 5000  # points that are rounded, in the search for whole numbers inside


def region_of(texts: Sequence[str], clauses: Sequence[Clause], frame: Frame) -> tuple[Region, Array]:
    """The region, and the (2, k) ends of the smallest box around it."""
    system, inside = _inside(clauses, frame)
    if system is None or inside.depth < -shape.THIN:
        raise _conflict(texts, clauses, frame, -shape.THIN, "leave no point of the box. Loosen one, or widen the box.")
    leaders, whole = system.leaders, frame.whole[system.leaders]
    if len(leaders) and inside.depth <= shape.THIN and not whole.all():
        fix = "leave only a point or an edge of the box. Loosen one, or fix what cannot vary with `=` or in the box."
        raise _conflict(texts, clauses, frame, shape.THIN, fix)
    order = np.append(leaders, system.followers.places)
    region = Region(
        frame.places[leaders],
        system.faces,
        replace(system.followers, places=frame.places[system.followers.places]),
        np.array([frame.low, frame.high])[:, order],
        np.zeros(len(leaders), bool),
        inside.point,
        np.diag(frame.width[leaders]) / 3.5,
    )
    if not len(leaders):
        return region, np.empty((2, 0))
    low, high = (end[leaders] for end in frame.window)
    region = replace(shape.rounded(region), convex=shape.is_convex(region, low, high))
    ends = shape.extent(region)
    if whole.any():
        region = _on_whole_numbers(region, whole)
        ends = np.where(whole, [np.ceil(ends[0] - 1e-6), np.floor(ends[1] + 1e-6)], ends)
    return region, ends


def _inside(clauses: Sequence[Clause], frame: Frame) -> tuple[System | None, shape.Deepest]:
    if (system := system_of(clauses, frame)) is None:
        return None, shape.Deepest(np.empty(0), -np.inf)
    return system, shape.deepest(system.faces, *(end[system.leaders] for end in frame.window))


def _conflict(texts: Sequence[str], clauses: Sequence[Clause], frame: Frame, depth: float, what: str) -> InputError:
    """Names a smallest set of constraints that leaves no more `depth` than this."""
    needed = list(range(len(texts)))
    for number in range(len(texts)):
        rest = [other for other in needed if other != number]
        if rest and _inside([clause for clause in clauses if clause.number in rest], frame)[1].depth <= depth:
            needed = rest
    named = " and ".join(quoted(texts[number]) for number in needed)
    if len(needed) == 1:
        what = what.replace("leave", "leaves").replace(" one,", " it,").replace("them", "it")
    return InputError(Fault(f"{named} {'together ' if len(needed) > 1 else ''}{what}", ("constraints", needed[-1])))


def _on_whole_numbers(region: Region, whole: Array) -> Region:
    trials = np.concatenate([region.centre[None], region.sample(WHOLE_TRIALS, np.random.default_rng(0))])
    trials = np.where(whole, trials.round(), trials)
    trials = trials[region.holds(trials)]
    if not len(trials):
        message = "no whole numbers were found that meet them all. Loosen one, or widen the box."
        raise InputError(Fault(message, ("constraints",)))
    nearest = np.linalg.norm((trials - region.centre) / region.width, axis=1).argmin()
    return replace(region, whole=whole, centre=trials[nearest])
