"""An expression's event, read as gates over margins, and the pieces that importance sampling is built from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from sacli.core.gates import Gate
from sacli.measure.rare.proposal import Proposal
from sacli.numerics.polytopes import nearest_points
from tests.helpers import assert_mean, model, normal, oracle_of

VARIABLES = {"a": normal(), "b": normal(), "v": normal(size=4), "c": {"distribution": "bernoulli", "p": 0.4, "size": 3}}
NUMBERS = st.recursive(
    st.sampled_from(["a", "b", "v[0]", "v[3]", "max(v)", "min(v)", "sum(v)", "0.5"]),
    lambda inner: st.one_of(
        st.builds(str.format, st.sampled_from(["abs({})", "-({})", "3 * ({})", "exp({})"]), inner),
        st.builds(str.format, st.sampled_from(["max({}, {})", "min({}, {})", "({} + {})", "({} - {})"]), inner, inner),
    ),
    max_leaves=4,
)
FLAGS = st.recursive(
    st.one_of(
        st.builds("({} {} b / 7 + 0.3)".format, NUMBERS, st.sampled_from(["<", ">", "<=", ">="])),
        st.sampled_from(
            ["any(v > 1)", "all(v < 1)", "(sum(v > 0) >= 3)", "(sum(c) < 2)", "c[0]", "(c[1] + c[2] == 1)"]
        ),
    ),
    lambda inner: st.one_of(
        st.builds("(not {})".format, inner),
        st.builds(str.format, st.sampled_from(["({} and {})", "({} or {})", "({} * {})"]), inner, inner),
        st.builds("where({}, {}, {})".format, inner, inner, inner),
    ),
    max_leaves=4,
)


def outcomes(quantity):
    driven = oracle_of(model(quantity, **VARIABLES)).simulator.driven
    values, margins = driven.outcomes(
        np.empty((1, 0)), np.random.default_rng(0).normal(size=(1, 300, driven.dimension))
    )
    return values[0] != 0, margins[0], driven.gate


@given(FLAGS)
def test_the_gate_is_passed_exactly_on_the_event(flag):
    hits, margins, gate = outcomes(f"{flag} or a > 2.5")
    assert hits.all() if gate is None else ((gate.margin(margins) > 0) == hits).all()


@pytest.mark.parametrize("quantity", ["a * (a > 1)", "max(a - 1, 0)", "sum(max(v - 1, 0))", "where(a > 1, b^2, 0)"])
def test_a_loss_is_an_event_where_it_is_not_zero(quantity):
    hits, margins, gate = outcomes(quantity)
    assert ((gate.margin(margins) > 0) == hits).all()


@pytest.mark.parametrize(
    ("quantity", "ways"),
    [("a > 3 or b > 3", 2), ("a > 3 and b > 3", 1), ("abs(a) > 3", 2), ("max(abs(v)) > 3", 8), ("sum(v > 2) >= 2", 6)],
)
def test_every_way_is_listed(quantity, ways):
    _, margins, gate = outcomes(quantity)
    assert len(gate.all_ways(margins.shape[1], 100)) == ways


@given(st.lists(st.integers(1, 4), min_size=2, max_size=6), st.floats(0.05, 1), st.integers(0, 1000))
def test_a_weighted_gate_is_passed_when_one_of_its_ways_is(weights, share, seed):
    gate = Gate(share * sum(weights), tuple(range(len(weights))), (), np.array(weights, float))
    margins = np.random.default_rng(seed).normal(size=(50, len(weights)))
    passed = (margins > 0) @ weights >= gate.need
    by_ways = ((margins[:, None] > 0) | ~gate.all_ways(len(weights), 100)).all(2).any(1)
    assert (by_ways == passed).all() and ((gate.margin(margins) > 0) == passed).all()


@given(st.integers(0, 1000))
def test_the_nearest_point_of_a_polytope_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    normals, offsets = np.linalg.qr(rng.normal(size=(5, 3)))[0].T + 0.15 * rng.normal(size=(3, 5)), rng.normal(1, 2, 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    faces = optimize.LinearConstraint(normals, offsets)
    solved = optimize.minimize(lambda x: x @ x, np.zeros(5), constraints=faces, method="SLSQP", tol=1e-12)
    assert nearest_points(normals[None], offsets[None])[0] == pytest.approx(solved.x, abs=0.01)


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 1000))
def test_a_proposals_weights_restore_the_noise(dimension, regions, seed):
    rng = np.random.default_rng(seed)
    proposal = Proposal.around(rng.normal(size=(regions, dimension)))
    noise, log_weights = proposal.sample(64, rng, 200)
    terms = np.exp(log_weights)[:, None] * np.stack([np.ones(len(noise)), noise[:, 0] > 0], 1)
    assert_mean(terms.reshape(200, 64, 2).mean(1), [1, 0.5])
