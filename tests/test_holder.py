"""Hölder's bound is true at every point of a tile, for any event, when the corners' chances are exact."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sacli.certify import holder
from sacli.certify.families import FAMILIES
from sacli.certify.null_space import NullSpace
from sacli.certify.tiles import Tile, Tiling
from sacli.core.declaration import Entry
from tests.helpers import model, normal, oracle_of

CELLS = 12  # of each parameter's sufficient statistic
RANGES = {"binomial": [0, 1], "normal": [-1, 1], "poisson": [0, 1.2], "exponential": [0.2, 4]}


def cell_chances(family, theta):
    """(n, CELLS), for an amount of 11."""
    theta, k = np.asarray(theta)[:, None], np.arange(CELLS - 1)
    below = {
        "binomial": lambda: stats.binom.cdf(k, 11, theta),
        "normal": lambda: stats.norm.cdf((k - 5) / 4, theta, 11**-0.5),
        "poisson": lambda: stats.poisson.cdf(k, 11 * theta),
        "exponential": lambda: stats.gamma.cdf(1.4**k * 2, 11, scale=1 / theta),
    }[family]()
    return np.diff(below, prepend=0, append=1)


def space_of(families, constraints=(), breaks=()):
    box = {name: RANGES[family] for name, family in zip("ab", families, strict=True)}
    space = oracle_of(model("x + a + b", x=normal()), box=box, constraints=list(constraints)).space
    return NullSpace(Tiling.of(space), tuple(Entry(at, own, breaks, lambda _: 11.0) for at, own in enumerate(families)))


def assert_bounded(space, families, seed, tangents):
    """Returns the log of each tile's bound over its greatest chance."""
    rng = np.random.default_rng(seed)
    event = rng.random((CELLS, CELLS)) < rng.choice([0.02, 0.2, 0.7])

    def chance(points):
        first, second = (cell_chances(family, points[:, axis]) for axis, family in enumerate(families))
        return np.maximum(((first @ event) * second).sum(1), 1e-9)

    tiles, slack = space.pieces, []
    for _ in range(8):
        tiles = space.halves(tiles, rng.integers(2, size=len(tiles.low)))
        tiles = tiles.take(space.may_hold(tiles))
        tiles = tiles.take(rng.permutation(len(tiles.low))[:3])
        corners = holder.corners_of(tiles)
        found = holder.peaks(space, tiles, np.log(chance(corners.reshape(-1, 2))).reshape(-1, 4), tangents)
        for low, high, bound in zip(tiles.low, tiles.high, found.logs, strict=True):
            points = space.between(Tile(low, high), np.array(list(product(np.linspace(0, 1, 9), repeat=2))))
            points = np.concatenate([points, space.inside(points)])
            points = points[space.holds(points) & Tile(low, high).holds(points)]
            slack += [bound - np.log(chance(points).max())] if len(points) else []
    assert min(slack) > -1e-6
    return slack


pairs = st.tuples(st.sampled_from(list(FAMILIES)), st.sampled_from(list(FAMILIES)))


@given(pairs, st.integers(0, 10_000), st.sampled_from([3, 9]))
def test_no_point_of_a_tile_passes_its_bound(families, seed, tangents):
    assert_bounded(space_of(families), families, seed, tangents)


@pytest.mark.parametrize("constraint", ["a <= b", "a + 2 * b >= 1.3", "b = 0.3 + a / 2", "a^2 + b^2 <= 0.8"])
@pytest.mark.parametrize("families", [("binomial", "binomial"), ("poisson", "normal"), ("binomial", "exponential")])
def test_no_point_that_meets_the_constraints_does(families, constraint):
    space = space_of(families, [constraint])
    for seed in range(8):
        assert_bounded(space, families, seed, 5)


def test_a_level_tile_of_w_standard_errors_adds_an_eighth_of_w_squared():
    space, width = space_of(("normal", "normal")), 0.5 / np.sqrt(11)
    found = holder.peaks(space, Tile(np.zeros((1, 2)), np.array([[width, 2 * width]])), np.zeros((1, 4)), 9)
    assert found.logs == pytest.approx((0.5**2 + 1) / 8)


@pytest.mark.parametrize("name", FAMILIES)
def test_one_unit_of_the_standard_scale_is_one_standard_error(name):
    family, theta = FAMILIES[name](37.0), np.array(0.3)
    assert family.divergence(theta, family.from_standard(family.standard(theta) + 0.01)) == pytest.approx(
        5e-5, rel=0.01
    )


def test_a_break_is_a_piece_of_its_own_and_the_others_keep_a_hair_from_it():
    space = space_of(("binomial", "binomial"), breaks=(0.2,))
    sides = np.unique(np.column_stack([space.pieces.low[:, 0], space.pieces.high[:, 0]]), axis=0)
    assert len(space.pieces.low) == 9 and sides == pytest.approx(np.array([[0, 0.2], [0.2, 0.2], [0.2, 1]]), abs=1e-6)
    assert sides[0, 1] < 0.2 < sides[2, 0] and 0 < space.sliver < 1e-6
