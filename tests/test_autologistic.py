import numpy as np
import pytest
from scipy import optimize, special

import sacli
from sacli.problems.autologistic import samplers
from sacli.problems.autologistic.lattice import Lattice
from tests import oracles
from tests.helpers import CONFIGS, SIGMAS, assert_mean, refusal, row, shared

ROWS, COLUMNS = np.divmod(np.delete(np.arange(16), [3, 9]), 4)  # a corner and an inner cell are missing
COVARIATE = np.cos(2.0 * np.arange(14))
CELLS = np.array([1, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 1, 1, 1.0])
THETA = np.array([-0.8, 0.7, 0.5])


def exact_statistics(neighbours):
    states, pairs = oracles.lattice_states(ROWS, COLUMNS, neighbours == 8)
    return states, np.column_stack([states.sum(1), states @ COVARIATE, pairs])


def check_sampler(sampler, neighbours):
    field = samplers.Field(Lattice.of(ROWS, COLUMNS, neighbours), np.column_stack([np.ones(14), COVARIATE]), CELLS)
    draws = field.statistics(THETA, 96_000, np.random.default_rng(0), sampler, 800)
    exact = exact_statistics(neighbours)[1]
    chances = special.softmax(exact @ THETA)
    assert_mean(np.hstack([draws, draws**2]).reshape(60, -1, 6).mean(1), chances @ np.hstack([exact, exact**2]))


def problem(folder, rows=ROWS, columns=COLUMNS, cells=CELLS, covariate=COVARIATE, formula="y ~ w"):
    table = np.column_stack([rows, columns, covariate, cells])
    np.savetxt(folder / "d.csv", table, "%.15g", ",", header="r,c,w,y", comments="")
    return {"kind": "autologistic", "data": str(folder / "d.csv"), "formula": formula, "row": "r", "column": "c"}


@pytest.mark.parametrize("neighbours", [4, 8])
@pytest.mark.parametrize("sampler", ["gibbs", "metropolis-hastings"])
def test_samplers_match_enumeration(sampler, neighbours):
    check_sampler(sampler, neighbours)


def test_the_same_check_fails_for_a_wrong_sampler(monkeypatch):
    right = samplers.transition_table
    monkeypatch.setattr(samplers, "transition_table", lambda field, gamma, *rest: right(field, 0.95 * gamma, *rest))
    with pytest.raises(AssertionError):
        check_sampler("gibbs", 4)


@pytest.mark.parametrize(
    "method", ["monte-carlo-mle", "robbins-monro", {"kind": "auto", "sampler": "metropolis-hastings"}]
)
def test_fit_matches_the_exact_mle(here, method):
    states, exact = exact_statistics(4)
    excess = exact - exact[(states == CELLS).all(1)]
    best = optimize.minimize(lambda theta: special.logsumexp(excess @ theta), np.zeros(3), tol=1e-10).x
    errors = np.sqrt(np.diag(np.linalg.inv(np.cov(excess.T, aweights=special.softmax(excess @ best), ddof=0))))
    result = row(problem(here), method=method)
    # Monte Carlo errors come from 8 chains: Student's t with 7 degrees of freedom, at the tail of 4 sigmas.
    spread = special.stdtrit(7, special.ndtr(SIGMAS)) * result.filter(regex="^mc_se_").to_numpy(float)
    assert (np.abs(result.filter(regex="^theta_").to_numpy(float) - best) < spread).all()
    assert result.filter(regex="^se_").to_numpy(float) == pytest.approx(errors, rel=0.1)


def test_order_origin_and_units_change_nothing(here):
    order = np.random.default_rng(0).permutation(14)
    first = row(problem(here), budget=20_000)
    second = row(
        problem(here, ROWS[order] - 50, COLUMNS[order] + 1000, CELLS[order], 1e6 * COVARIATE[order]), budget=20_000
    )
    assert (second.theta_gamma, second.theta_w * 1e6, second.se_w * 1e6) == pytest.approx(
        (first.theta_gamma, first.theta_w, first.se_w), rel=1e-5
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"columns": np.append(COLUMNS[:-1], 2)}, "d.csv:15: two rows give the same cell"),
        ({"cells": 0 * CELLS}, "every cell of d.csv is 0"),
        ({"cells": 0 * CELLS + 1}, "every cell of d.csv is 1"),
        ({"cells": (ROWS + COLUMNS) % 2}, "edge of what is possible"),
        ({"cells": COVARIATE > 0.2}, "edge of what is possible"),
    ],
)
def test_lattices_that_cannot_be_fitted(here, change, words):
    assert words in refusal(problem(here, **change))


def test_a_degenerate_fit_is_named(here):
    """Two solid halves need a dependence at which the model only ever makes one colour."""
    rows, columns = np.divmod(np.arange(900), 30)
    cells = (columns < 15) ^ (np.random.default_rng(0).random(900) < 0.01)
    assert "degenerate" in row(problem(here, rows, columns, cells, rows, "y ~ 1"), budget=20_000).warnings


def test_the_synthetic_lattice_recovers_its_truth():
    result = sacli.run(CONFIGS / "lattice.yaml").to_frame().iloc[0]
    gaps = result.filter(regex="^theta_").to_numpy(float) - [-1.5, 0.8, 0.6]
    assert (np.abs(gaps) < SIGMAS * result.filter(regex="^se_").to_numpy(float)).all() and not result.warnings


def test_endive():
    result = row(
        {
            "kind": "autologistic",
            "data": shared("besag_endive.csv"),
            "formula": "disease ~ 1",
            "row": "row",
            "column": "col",
        }
    )
    assert (result.theta_Intercept, result.theta_gamma) == pytest.approx((-2.43273, 0.94), abs=0.02)
    assert (result.se_Intercept, result.se_gamma) == pytest.approx((0.091, 0.083), rel=0.1)
    assert (result.pseudo_Intercept, result.pseudo_gamma) == pytest.approx((-2.3619, 0.8424), abs=1e-4)


def test_hydrocotyle():
    keys = {"data": shared("hydrocotyle.csv"), "formula": "obs ~ altitude", "row": "Y", "column": "X"}
    result = row({"kind": "autologistic", **keys}, budget=40_000)
    assert result.stop == "converged" and result.low_gamma > 0 > result.high_altitude


def test_both_methods_agree_when_the_box_holds_a_parameter(here):
    first, second = (row(problem(here), method=m, box={"gamma": [2, 3]}) for m in ("monte-carlo-mle", "robbins-monro"))
    assert "holds gamma" in first.warnings and "holds gamma" in second.warnings
    error = np.hypot(first.mc_se_Intercept, second.mc_se_Intercept)
    assert abs(first.theta_Intercept - second.theta_Intercept) < special.stdtrit(7, special.ndtr(SIGMAS)) * error
