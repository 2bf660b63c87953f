"""`certify` for simulators: limits that hold, declarations that are checked, and a page to submit."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sacli
from benchmarks import designs
from benchmarks.designs import DESIGNS, binomial
from tests.helpers import CONFIGS, SIGMAS, cli, command, frame, model, needs_r, normal, python, read_csv, refusal, row

SURPRISE = stats.norm.sf(SIGMAS)
Z_TEST, WALD = DESIGNS[:2]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_a_limit_is_tight_and_its_interval_ends_at_it(design):
    result, truth = row(design.config, budget=1_000_000), design.truth()
    sign, error = (
        (1, result.value - result.value_low) if result.goal == "upper" else (-1, result.value_high - result.value)
    )
    assert -error < sign * (result.certified_limit - truth) < 0.3 * min(truth, 1 - truth)
    assert result.certified_limit in (result.value_low, result.value_high) and result.simulations <= 1_000_000
    assert result.certificate == "declared" and not result.warnings


def test_limits_fail_no_more_often_than_their_level_allows():
    """The tiles' own limits are judged, before the interval widens them. With no allowance, half would fail."""
    failures, runs, budget = 0, 30, {"simulations": 30_000, "evaluation": 2}
    for design in (Z_TEST, DESIGNS[3], DESIGNS[4]):
        for seed in range(runs):
            tiles = (
                sacli.run({**design.config, "budget": budget}, seed=seed, workers=1)._report.groups[0].exhibits["tiles"]
            )
            lower = design.config["goal"] == "lower"
            failures += tiles[:, -1].min() > design.truth() if lower else tiles[:, -1].max() < design.truth()
    assert stats.binom.sf(failures - 1, 3 * runs, 0.025) > SURPRISE


def test_a_tolerance_asks_for_a_tightness():
    result = row(WALD.config, budget={"tolerance": 0.004})
    assert result.stop == "tolerance" and result.certified_limit - result.value <= 0.004 and result.simulations < 10**7
    assert "not the 0.0001 asked for" in row(WALD.config, budget={"tolerance": 1e-4, "simulations": 50_000}).warnings


def only_at_a_half(theta, size, rng):
    return (np.abs(rng.binomial(50, theta["p"], size) - 25) > 7) & (theta["p"] == 0.5)


def test_a_point_null_is_seen_at_its_break():
    result = row(python(only_at_a_half), goal="upper", box={"p": [0.1, 0.9]}, certify={"p": binomial(50, breaks=0.5)})
    assert result.theta_p == 0.5 and result.certified_limit == pytest.approx(2 * stats.binom.cdf(17, 50, 0.5), rel=0.1)


def with_a_null(theta, size, rng):
    return (rng.binomial(20, theta["p"], size) > 7) & (theta["p"] <= 0.2)


def many_trials(theta, size, rng):
    return np.abs(rng.binomial(400, theta["p"], size) - 130) < 4


@pytest.mark.parametrize("simulator", [with_a_null, many_trials], ids=["a missing break", "too few trials"])
def test_a_declaration_that_the_draws_contradict_gets_no_limit(simulator):
    result = row(python(simulator), goal="upper", box={"p": [0.05, 0.7]}, certify={"p": binomial(20)})
    assert result.certified_limit is None and "contradict `certify`" in result.warnings


def with_a_fixed_seed(theta):
    return np.random.default_rng(42).binomial(30, theta["p"]) >= 9


def test_a_simulator_that_ignores_its_seed_gets_no_limit():
    keys = {"goal": "upper", "box": {"p": [0.1, 0.4]}, "certify": {"p": binomial(30)}, "budget": 3000}
    result = row(python(with_a_fixed_seed), **keys)
    assert result.certified_limit is None and result.warnings


def test_a_budget_too_small_for_a_wide_set_gives_a_loose_limit_or_none():
    config = {**DESIGNS[2].config, "certify": {"p": binomial(500), "q": binomial(500)}, "budget": 36_000}
    result = row(config)
    assert "cannot cover" in result.warnings if result.certified_limit is None else result.certificate_stop == "budget"


def often_fails(theta, size, rng):
    return np.where(rng.random(size) < 0.1, np.nan, designs.z_test(theta, size, rng))


@pytest.mark.parametrize("on_failure", ["skip", 0])
def test_failed_draws_count_against_the_user_in_each_bound(on_failure):
    config = {**Z_TEST.config, "problem": python(often_fails, on_failure=on_failure), "box": {"mu": [0.2, 0.3]}}
    lower, upper = frame(config, goal="bounds", budget=100_000).itertuples()
    assert lower.certified_limit == pytest.approx(0.9 * stats.norm.cdf(0.04), abs=0.015)
    assert upper.certified_limit == pytest.approx(0.1 + 0.9 * stats.norm.cdf(1.04), abs=0.015)
    assert "same seed" not in lower.warnings + upper.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"certify": True}, "say how each free parameter enters"),
        ({"certify": {}}, "certify: p is free"),
        ({"certify": {"P": binomial(60)}}, 'certify.P: "P" is not a parameter'),
        ({"certify": {"p": {"family": "binomal", "n": 3}}}, 'Did you mean "binomial"'),
        ({"certify": {"p": {"family": "normal", "n": 3}}}, "needs `sd`"),
        ({"certify": {"p": binomial(60, sd=1)}}, "Remove `sd`"),
        ({"certify": {"p": binomial(0)}}, "certify.p.n: found 0"),
        ({"certify": {"p": binomial("60 * p")}}, "cannot depend on p"),
        ({"certify": {"p": {"family": "exponential", "n": 3}}}, "a rate above 0"),
        ({"box": {"p": [0, 1.5]}}, "a chance, from 0 to 1"),
        ({"box": {"p": {"low": 0, "high": 1, "size": 40}}}, "the limit is 6"),
        ({"measure": {"quantile": 0.5}}, "the chance of an event"),
        ({"goal": "root", "target": 0.03}, "add `solve_for` and `bound`"),
        ({"certify": {"p": binomial(60, breaks=[20])}}, "certify.p.breaks: found 20"),
        ({"certify": {"p": {"family": "normal", "n": 1, "sd": 1e-200}}}, "certify.p.sd: found"),
        ({"certify": {"p": {"family": "normal", "n": 1, "sd": 1e-6}}}, "standard errors wide"),
        ({"budget": 100}, "`certify` needs at least"),
        ({"problem": model("x > p", x=normal())}, "write `certify: true`"),
        ({"problem": python(lambda theta, size, rng: rng.binomial(3, theta["p"], size))}, "must be 0 or 1"),
    ],
)
def test_a_declaration_that_cannot_be_right_is_refused(keys, message):
    assert message in refusal(WALD.config, **keys)


def test_the_amount_of_data_may_be_a_formula_of_a_swept_name():
    def z_test(theta, size, rng):
        return np.abs(rng.normal(theta["mu"] * np.sqrt(2 * theta["n"]), 1, size) - 3) < 0.1

    certify = {"mu": {"family": "normal", "n": "2 * n", "sd": 1}}
    rows = frame(
        python(z_test), goal="upper", box={"mu": [0, 1]}, sweep={"n": [8, 800]}, certify=certify, budget=200_000
    )
    assert rows.certified_limit.to_numpy() == pytest.approx(2 * stats.norm.cdf(0.1) - 1, rel=0.1)


def test_the_page_has_the_limit_the_assumption_and_the_curve(here):
    shutil.copytree(CONFIGS, "configs")
    done = cli("run", "configs/type-one-error.yaml", "--out", "out")
    page, (result,) = Path("out/report.html").read_text(), read_csv("out/results.csv")
    for text in (
        "Wherever in these ranges",
        "at most 100 Bernoulli trials",
        "worst case found",
        "simulations, in all",
        "seed",
    ):
        assert text in " ".join(done.stdout.split()) and text in page
    assert "the budget should certify about" in " ".join(done.stderr.split()) and Path("out/guarantee.png").exists()
    tiles = read_csv("out/tiles.csv")
    assert max(float(tile["certified_limit"]) for tile in tiles) <= float(result["certified_limit"])
    assert sum(float(tile["high_p"]) - float(tile["low_p"]) for tile in tiles) == pytest.approx(0.55)
    cli("run", "configs/type-one-error.yaml", "--out", "two", "--workers", 2)
    cli("run", "configs/type-one-error.yaml", "--out", "out", "--resume")
    assert read_csv("two/results.csv") == read_csv("out/results.csv") == [result] and read_csv("out/tiles.csv") == tiles


@pytest.mark.parametrize("design", [WALD, DESIGNS[2]], ids=["a curve", "a map"])
def test_any_simulator_of_one_or_two_parameters_shows_what_was_seen(design):
    result = sacli.run({**design.config, "certify": False}, seed=1, out="plain")
    assert Path("plain/seen.png").exists() and "could not be drawn" not in repr(result)
    result = sacli.run({**design.config, "budget": 100_000}, seed=1, out="certified")
    assert Path("certified/guarantee.png").exists() and "could not be drawn" not in repr(result)


def test_a_command_is_certified():
    problem = command('answer([sum(random.random() < theta["p"] for _ in range(5)) >= 3 for _ in range(size)])')
    result = row(problem, goal="upper", box={"p": [0, 0.4]}, certify={"p": binomial(5)}, budget=20_000)
    assert result.certified_limit == pytest.approx(stats.binom.sf(2, 5, 0.4), rel=0.1)


@needs_r
def test_the_recipe_in_r_agrees_with_that_in_python():
    overrides = {"problem.kind": "r", "problem.function": "interim.R:rejects", "box.p": [0.3, 0.35]}
    in_r = sacli.run(CONFIGS / "type-one-error.yaml", overrides=overrides, workers=1).rows[0]
    in_python = sacli.run(CONFIGS / "type-one-error.yaml", overrides={"box.p": [0.3, 0.35]}, workers=1).rows[0]
    assert in_r["certified_limit"] == pytest.approx(in_python["certified_limit"], rel=0.1)
