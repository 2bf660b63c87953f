"""Clauses as faces in the parameters that still lead once the equalities are solved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli.core.region import Faces, Followers
from sacli.errors import Fault, InputError
from sacli.expressions.evaluate import values_of
from sacli.expressions.node import Expression
from sacli.problems.constraints.reading import Clause, smooth_parts

TRIALS = 200  # points at which a slack is tested for being linear
STRAIGHT = 1e-10  # of a slack's size: a smaller departure from its linear form is rounding
SAFETY = 1e-12  # likewise: an inequality is kept by this much, so that a user's own arithmetic finds it true
UNDEFINED = -1e100  # the slack where a constraint has no value


@dataclass(frozen=True)
class Frame:
    """The n free parameters that the constraints name. The others stay at `origin`."""

    places: Array
    low: Array
    high: Array
    whole: Array
    window: tuple[Array, Array]  # the box, with finite stand-ins for open ends
    origin: Array  # (p,)
    unpack: Callable[[Array], dict[str, Array]]

    @property
    def width(self) -> Array:
        return self.window[1] - self.window[0]

    def slacks(self, nodes: Sequence[Expression], points: Array) -> Array:
        """(count, elements) at (count, n) points."""
        theta = np.tile(self.origin, (len(points), 1))
        theta[:, self.places] = points
        with np.errstate(all="ignore"):
            values = values_of(nodes, self.unpack(theta))
        each = [np.broadcast_to(v, (len(points), *node.shape)) for node, v in zip(nodes, values, strict=True)]
        found = np.concatenate([part.reshape(len(points), prod(part.shape[1:])) for part in each], 1)
        return found if np.isfinite(found).all() else np.nan_to_num(found, nan=UNDEFINED).clip(UNDEFINED, -UNDEFINED)

    def trials(self) -> Array:
        return np.random.default_rng(0).uniform(*self.window, (TRIALS, len(self.places)))


@dataclass(frozen=True)
class System:
    leaders: Array  # positions in the frame
    followers: Followers  # likewise
    faces: Faces


def system_of(clauses: Sequence[Clause], frame: Frame) -> System | None:
    """None if the equalities contradict each other."""
    equalities = [_equality(clause, frame) for clause in clauses if clause.equality]
    solved = _solved(np.concatenate([np.empty((0, len(frame.places) + 1)), *equalities]), frame)
    if solved is None:
        return None
    leaders, followers = solved
    basis, shift = np.eye(len(frame.places))[leaders], np.zeros(len(frame.places))
    basis[:, followers.places], shift[followers.places] = followers.weights, followers.constants
    flat, curved = [_ends(frame)], []
    for slack in (part for clause in clauses if not clause.equality for part in _parts(clause.slack, frame)):
        if (rows := _linear_form(slack, frame)) is None:
            curved.append(slack)
        else:
            continuous = np.abs(rows[:, :-1]) * ~frame.whole  # whole numbers add up exactly
            rows[:, -1] -= SAFETY * continuous @ frame.width
            flat.append(rows)
    rows = np.concatenate(flat)
    bent = partial(_curved_slacks, frame, curved, basis, shift) if curved else None
    normals, offsets = rows[:, :-1] @ basis.T, rows[:, -1] + rows[:, :-1] @ shift
    # A face that the equalities meet exactly, as w = 0 does an end of w's range, takes no room away.
    rounding = STRAIGHT * np.abs(rows[:, :-1]) @ frame.width
    met = (np.abs(normals) @ frame.width[leaders] <= rounding) & (offsets >= -rounding)
    normals[met], offsets[met] = 0.0, 1.0
    return System(leaders, followers, Faces(normals, offsets, bent))


def _curved_slacks(frame: Frame, nodes: Sequence[Expression], basis: Array, shift: Array, points: Array) -> Array:
    return frame.slacks(nodes, points @ basis + shift)


def _ends(frame: Frame) -> Array:
    identity = np.eye(len(frame.places))
    rows = np.concatenate([np.column_stack([identity, -frame.low]), np.column_stack([-identity, frame.high])])
    return rows[np.isfinite(rows[:, -1])]


def _parts(slack: Expression, frame: Frame) -> list[Expression]:
    """Branches rest on guesses about signs, so they replace a slack only if they agree with it."""
    parts, trials = smooth_parts(slack), frame.trials()
    agree = np.allclose(frame.slacks(parts, trials).min(1), frame.slacks([slack], trials).min(1))
    return parts if agree else [slack]


def _linear_form(slack: Expression, frame: Frame) -> Array | None:
    """A row for each element: its coefficients, then its constant. None if the slack is not linear."""
    count, trials = len(frame.places), frame.trials()
    steps = 2 ** np.ceil(np.log2(frame.width))  # powers of 2 leave plain coefficients exact
    at_zero, *along = frame.slacks([slack], np.concatenate([np.zeros((1, count)), np.diag(steps)]))
    coefficients = (np.reshape(along, (count, len(at_zero))) - at_zero) / steps[:, None]
    size = np.abs(at_zero) + np.abs(trials) @ np.abs(coefficients)
    misses = np.abs(frame.slacks([slack], trials) - at_zero - trials @ coefficients)
    defined = size.max() < -UNDEFINED / 2
    return np.column_stack([coefficients.T, at_zero]) if defined and (misses <= STRAIGHT * size).all() else None


def _equality(clause: Clause, frame: Frame) -> Array:
    if (rows := _linear_form(clause.slack, frame)) is None:
        message = "an equality must be linear. Solve it for one parameter, and put that expression in its place."
        raise InputError(Fault(message, ("constraints", clause.number)))
    return rows


def _solved(rows: Array, frame: Frame) -> tuple[Array, Followers] | None:
    """By Gauss and Jordan's elimination. Whole numbers follow only if nothing else can."""
    scales, pivots = np.append(frame.width, 1.0), {}
    sizes = np.abs(rows * scales).max(1, initial=0.0)
    for at, row in enumerate(rows):
        weights = np.abs(row * scales)
        usable = weights[:-1] > STRAIGHT * sizes[at]
        if not usable.any():
            if weights[-1] > STRAIGHT * sizes[at]:
                return None
            continue
        if (usable & ~frame.whole).any():
            place = np.argsort(weights[:-1] * ~frame.whole, kind="stable")[-1]
        else:
            place = np.argmin(np.where(usable, np.abs(row[:-1]), np.inf))
        sizes[at], pivots[int(place)] = sizes[at] / abs(row[place]), at
        row /= row[place]
        others = np.arange(len(rows)) != at
        rows[others] -= np.outer(rows[others, place], row)
    places = np.array(list(pivots), int)
    leaders, solved = np.setdiff1d(np.arange(len(frame.places)), places), -rows[list(pivots.values())]
    followers = Followers(places, solved[:, leaders].T, solved[:, -1])
    terms = np.vstack([followers.weights, followers.constants])[:, frame.whole[places]]
    if (terms % 1).any() or terms[:-1][~frame.whole[leaders]].any():
        message = "an equality among whole numbers must give one of them as a whole sum of the others, as a + 2*b = 9."
        raise InputError(Fault(message, ("constraints",)))
    return leaders, followers
