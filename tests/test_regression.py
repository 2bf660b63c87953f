"""Families, weights, R's formulas and the table of ratios, against statsmodels, patsy and enumeration."""

import json
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import sacli
from benchmarks.enumeration import Case, random_case
from sacli.core.abilities import Simulator
from sacli.core.oracle import Oracle
from sacli.core.space import Space
from sacli.measure import plain
from sacli.planning.plan import plan
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.dataset import Dataset
from sacli.problems.logistic.families import FAMILIES
from sacli.problems.logistic.likelihood import Likelihood
from sacli.problems.logistic.pool import Pool
from sacli.problems.problem import Question
from tests.helpers import SIGMAS, assert_value, frame, refusal, row, shared

pytestmark = pytest.mark.usefixtures("here")
GLANCE = {"method": "evaluate", "budget": {"evaluation": 50}}


def study():
    rng = np.random.default_rng(0)
    x, t, g = rng.uniform(1, 4, 30).round(2), rng.integers(200, 900, 30), np.resize(list("abc"), 30)
    dead = rng.binomial(10, special.expit(x - 2.5))
    counts = {"dead": dead, "alive": 10 - dead, "y": dead // 5 > 0, "cases": rng.poisson(t * x / 500)}
    return pd.DataFrame({"x": x, "Dose (mg)": x, "t": t, "g": g, "w": rng.integers(4, size=30), **counts}).astype(
        {"y": int}
    )


def regression(formula, table=None, **keys):
    (study() if table is None else pd.DataFrame(table)).to_csv("d.csv", index=False)
    return {"kind": "regression", "data": "d.csv", "formula": formula, **keys}


def built(problem):
    return plan([{"problem": problem}], {}, 1)[0].arms[0].problem


def fitted(problem):
    return np.array(list(built(problem).facts.tables[0].rows.values()))[:, :2]


@pytest.mark.parametrize(
    ("ours", "keys", "theirs"),
    [
        ("cbind(dead, alive) ~ x", {}, "dead + alive ~ x"),
        ("cbind(dead, 10 - dead) ~ x", {}, "dead + alive ~ x"),
        ("dead + alive ~ x", {}, "dead + alive ~ x"),
        ("dead ~ x", {"trials": 10}, "dead + alive ~ x"),
        ('y ~ relevel(g, ref="b")', {}, 'y ~ C(g, Treatment("b"))'),
        ("y ~ relevel(factor(g), 'c')", {}, 'y ~ C(g, Treatment("c"))'),
        ('y ~ C(g, Treatment("b"))', {}, 'y ~ C(g, Treatment("b"))'),
        ('y ~ C(g, Treatment(reference="b"))', {}, 'y ~ C(g, Treatment("b"))'),
        ("y ~ factor(w, levels=3:0)", {}, "y ~ C(w, Treatment(3))"),
        ("y ~ factor(w, levels = c(2, 0:1, 3))", {}, "y ~ C(w, Treatment(2))"),
        ("y ~ factor(w, 5:0)", {}, "y ~ C(w, Treatment(3))"),
        ('y ~ factor(g, levels=c("b", "a", "c", "d"))', {}, 'y ~ C(g, Treatment("b"))'),
        ('y ~ Q("Dose (mg)") + np.log(Q("t"))', {}, "y ~ x + np.log(t)"),
        ("y ~ relevel(g, ref=2)", {}, 'y ~ C(g, Treatment("b"))'),
        ("dead >= 5 ~ as.numeric(x)", {}, "y ~ x"),
        ("y ~ poly(x, 2, raw=TRUE)", {}, "y ~ x + I(x**2)"),
        ("y ~ (poly(x, 2, raw=T) + w)^2", {}, "y ~ x + I(x**2) + w + x:w + I(x**2):w"),
    ],
)
def test_formulas_as_r_and_patsy_users_type_them(ours, keys, theirs):
    fit = smf.glm(theirs, study(), family=sm.families.Binomial()).fit(tol=1e-12)
    assert fitted(regression(ours, **keys)) == pytest.approx(np.column_stack([fit.params, fit.bse]), rel=1e-4)


def test_a_polynomial_is_orthogonal_as_in_r():
    """On three evenly spaced values those are (−1, 0, 1) and (1, −2, 1), scaled to unit length."""
    table = {"x": [1, 2, 3], "y": [2, 3, 8]}
    basis = np.column_stack([[1, 1, 1], np.array([-1, 0, 1]) / 2**0.5, np.array([1, -2, 1]) / 6**0.5])
    problem = regression("y ~ poly(x, 2)", table, trials=10)
    assert basis @ fitted(problem)[:, 0] == pytest.approx(special.logit([0.2, 0.3, 0.8]))
    assert built(problem).assertions == ("x_poly1 = 0", "x_poly2 = 0", "poly(x,2) = 0")
    rows = frame({**problem, "assertions": ["poly(x, 2)2 = 0", "x_poly2 = 0", "poly(x, 2) = 0"]}, **GLANCE)
    assert rows.lr_p[0] == rows.lr_p[1] != rows.lr_p[2]


@pytest.mark.parametrize(("response", "family"), [("y", "Binomial"), ("cases", "Poisson")])
def test_offsets_weights_and_whole_factors_match_statsmodels(response, family):
    data = study()
    problem = regression(f"{response} ~ g + x + offset(log(t))", family=family, weights="w")
    long = data.loc[data.index.repeat(data.w)]
    full, null = (
        smf.glm(f"{response} ~ {terms}", long, family=getattr(sm.families, family)(), offset=np.log(long.t)).fit(
            tol=1e-12
        )
        for terms in ("g + x", "x")
    )
    assert fitted(problem) == pytest.approx(np.column_stack([full.params, full.bse]), rel=1e-4)
    assert f"{len(long)} responses; the maximised log likelihood is {full.llf:.4f}" in built(problem).facts.notes
    rows = frame(problem, **GLANCE)
    assert list(rows.assertion) == ["g_b = 0", "g_c = 0", "x = 0", "g = 0"]
    assert rows.lr_p[3] == pytest.approx(stats.chi2.sf(2 * (full.llf - null.llf), 2), rel=1e-4)


@pytest.mark.parametrize("scale", [1, 1e7])
def test_large_counts_follow_the_large_sample_tail(scale):
    table = {"x": range(4), "y": np.round(1000 * scale + np.sqrt(scale) * np.array([-40, 10, 0, 45]))}
    result = row(regression("y ~ x", table, family="poisson", statistic="profile"), budget=5000)
    assert_value(result, result.lr_p + 0.001, 0.002)


def test_a_frequency_table():
    table = {"exposed": [0, 0, 1, 1], "ill": [0, 1, 0, 1], "n": [18, 2, 7, 11]}
    assert fitted(regression("ill ~ exposed", table, weights="n"))[1, 0] == pytest.approx(np.log(18 * 11 / (2 * 7)))
    assert "write weights: n" in built(regression("ill ~ exposed", table, trials="n")).facts.warnings[0]
    rare = {"dose": [1, 2, 3, 4], "ill": [0, 1, 0, 1], "n": [18, 12, 17, 11]}
    assert not built(regression("ill ~ dose", rare, trials="n")).facts.warnings


@pytest.mark.parametrize(
    ("formula", "keys", "words"),
    [
        ("y ~ g", {"weights": "x"}, "d.csv:2: the weight 2.91 is not a whole number"),
        ("y ~ g", {"assertions": "g_a = 0"}, '"a" is the baseline of g'),
        ("y ~ g", {"trials": 2.5}, "a whole number above 0"),
        ("dead ~ g", {"trials": 3}, "impossible"),
        ("cbind(dead, alive) ~ g", {"trials": 10}, "Remove one"),
        ("dead / t ~ g", {}, "cbind(successes, failures)"),
        ("x ~ g", {"family": "poisson"}, "is not a count"),
        ("cases ~ g", {"family": "poisson", "trials": "t"}, "offset(log(exposure))"),
        ("cases ~ g + offset(t)", {"family": "poisson"}, "log scale"),
        ("cases ~ g + offset(log(w))", {"family": "poisson"}, "is not finite"),
        ("y ~ g * offset(x)", {}, "on its own"),
        ("y ~ g - offset(x)", {}, "on its own"),
        ("y ~ poly(x)", {}, "write poly(x, 2)"),
        ("y ~ poly(w, 4)", {}, "more than 4 different values"),
        ("y ~ relevel(factor(w), ref=2)", {}, 'ref="1" or ref="2"'),
        ("cases ~ g", {"family": "poisson", "exposure": "t"}, "Add offset(log(exposure))"),
        ("y ~ cut(x, 3)", {}, "I(x > 30)"),
        ("y ~ as.numeric(g)", {}, "must hold numbers"),
        ('y ~ factor(g, levels=c("b", "a"))', {}, 'does not list "c"'),
        ("y ~ factor(w, levels=3:1)", {}, 'does not list "0"'),
        ("y ~ factor(g, levels=rev(unique(g)))", {}, "rev() cannot give the levels"),
        ("y ~ factor(w, ordered=TRUE)", {}, "ordered is not offered"),
        ("y ~ scale(x, scale=FALSE)", {}, "center(x) only centres"),
        ("y ~ x %in% g", {}, "write g/x"),
        ("y ~ C(g, Sum)", {}, "not offered"),
        ("y ~ x + (1 | g)", {}, "random effects"),
    ],
)
def test_refusals_name_the_fix(formula, keys, words):
    assert words in refusal(regression(formula, **keys))


def test_a_power_that_does_nothing_is_a_warning():
    assert "x^2 means just x" in built(regression("y ~ x + x^2")).facts.warnings[0]
    assert not built(regression("y ~ (x + w)^2 + I(x^2)")).facts.warnings


@settings(max_examples=25)
@given(n=st.integers(3, 20), q=st.integers(1, 3), level=st.floats(-2, 4), seed=st.integers(0, 999))
def test_screening_never_changes_a_poisson_answer(n, q, level, seed):
    rng = np.random.default_rng(seed)
    x, offset, theta = rng.normal(size=(n, q)), level + rng.normal(size=n), rng.normal(size=q) / 2
    y = rng.poisson(np.exp(x @ theta + offset), (8, n))

    def gain(counts):
        def loss(at):
            means = np.exp(x @ at + offset)
            return means.sum() - counts @ x @ at, (means - counts) @ x

        return loss(theta)[0] - optimize.minimize(loss, theta, jac=True, method="BFGS", tol=1e-10).fun

    gains, likelihood = np.array(list(map(gain, y))), Likelihood(x, np.ones(n), FAMILIES["poisson"], offset)
    chances, found = likelihood.chances((likelihood.to_beta @ theta)[None])[0], (y @ x @ likelihood.to_theta)[None]
    for threshold in (gains - 1e-4, gains + 1e-4, 0.7 * gains - 1e-4, 1.3 * gains + 1e-4):
        assert ((likelihood.gains(chances, found, threshold)[0, :, 0] >= threshold) == (gains >= threshold)).all()
    lower, upper = likelihood.gains(chances, found, 0.0, steps=0)[0, :, :2].T
    assert (lower - 1e-6 <= gains).all() and (gains <= upper + 1e-6).all()


def test_the_joint_poisson_contour_matches_enumeration():
    """With a coefficient for each of two groups, the fitted means are the counts."""
    y, exposure = np.array([1, 7]), np.array([2.0, 3.0])
    every = np.array([y, *product(range(40), repeat=2)])

    def contour(rate):
        logs = stats.poisson.logpmf(every, rate * exposure).sum(1)
        ratios = stats.poisson.logpmf(every, every).sum(1) - logs
        return np.exp(logs[1:]) @ (ratios[1:] >= ratios[0] - 1e-7)

    problem = regression("y ~ x + offset(log(t))", {"x": [0, 1], "y": y, "t": exposure}, family="poisson")
    assert_value(row({**problem, "assertions": "x = 0 and Intercept = 0"}, budget=20_000), contour(1))
    assert_value(row(problem, budget=50_000), max(map(contour, np.linspace(0.5, 3.5, 601))))


@pytest.mark.parametrize(
    ("kind", "seed"), [("single trials", 13), ("single trials", 2014), ("groups", 3), ("groups", 6), ("counts", 4)]
)
def test_the_profile_search_matches_enumeration(here, kind, seed):
    """Among these are a narrow peak on the edge of the confidence set, a thin separation, and a tail of 4e-5."""
    case = random_case(kind, seed)
    assert_value(row(case.problem(here), budget=60_000), case.upper())


def test_the_profile_search_finds_a_narrow_peak_beside_a_broad_one():
    """Spector and Mazzeo's grades. The broad peak is at 0.105; the narrow one is simulated here, with plain fits."""
    table, rng, draws = sm.datasets.spector.load_pandas().data, np.random.default_rng(0), 6000
    case = Case(sm.add_constant(table[["GPA", "TUCE", "PSI"]].values), table.GRADE.values, np.ones(32))
    null = case.x[:, :-1]
    eta = null @ [-28.5, 8.45, 0.056]
    assert case.fit(null, case.y[None])[0] - case.heights(eta, case.y) < stats.chi2.isf(0.001, 3) / 2
    every = np.vstack([case.y, rng.random((draws, 32)) < special.expit(eta)])
    ratios = case.fit(case.x, every)[0] - case.fit(null, every)[0]
    tail = np.mean(ratios[1:] >= ratios[0] - 1e-7)
    problem = regression("GRADE ~ GPA + TUCE + PSI", table, statistic="profile", assertions="PSI = 0")
    found = frame(problem, budget={"simulations": 50_000, "evaluation": 10_000}, replications=6)
    assert (found.value_high >= tail - 2 * np.sqrt(tail * (1 - tail) / draws)).all()


@pytest.mark.parametrize(("kind", "stride"), [("single trials", 1), ("counts", 1), ("groups", 3)])
def test_pooled_draws_give_the_tail_and_its_slope_between_their_points(here, kind, stride):
    case, rng = random_case(kind, 5), np.random.default_rng(0)
    simulator, space = built(case.problem(here)).pose(Question("upper", "", range(1), 0))
    tilted, likelihood = simulator.draw, simulator.draw.likelihood
    thetas = space.parameters(rng.normal(0, 0.7, (1, 9, space.dimension)))[0]
    pool, between = Pool(likelihood), thetas.mean(0)
    pool.stride = stride
    for theta in thetas:
        pool.add(tilted.batch(likelihood.to_beta @ theta, 3000, rng))
        value, variance, gradient = (part[0] for part in pool.tails(between[None] @ likelihood.to_beta.T))
    assert abs(value - case.tail(between[:-1])) <= SIGMAS * np.sqrt(variance)
    slope = optimize.approx_fprime(between[:-1], case.tail)
    information = likelihood.to_beta.T @ likelihood.information(likelihood.to_beta @ between) @ likelihood.to_beta
    errors = np.sqrt(2 * variance * np.diag(information)[:-1])  # extreme draws scatter more than usual ones
    assert (np.abs((gradient @ likelihood.to_beta)[:-1] - slope) <= SIGMAS * errors).all()


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_thin_separation_reaches_its_supremum(family, gap):
    """Every row can be fitted exactly in the limit, so the supremum is the saturated model's.

    The information is gap² times the likelihood still to gain, and below 1e-14 it is lost in rounding.
    """
    x = np.array([-3, -1.7, -0.4, -gap, 0, 0.6, 1.1, 2.9])[: 8 if family == "binomial" else 5]
    y = (x >= 0).astype(float)
    likelihood = Likelihood(np.column_stack([np.ones(len(x)), x]), np.ones(len(x)), FAMILIES[family])
    height = likelihood.maximise((y @ likelihood.design)[None])[0][0]
    assert height == pytest.approx(0 if family == "binomial" else -1, abs=max(1e-7, 1e-14 / gap**2))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_far_constraint_is_fitted_under_separation(family):
    """Holding a coefficient at its estimate costs nothing, and on the way there the others' scores are 0."""
    rng = np.random.default_rng(0)
    for _ in range(30):
        x = np.column_stack([np.ones(25), rng.normal(50, 10, (25, 2))])
        risk = x @ rng.normal(size=3)
        y = (risk >= (np.median(risk) if family == "binomial" else risk.max())).astype(float)
        likelihood = Likelihood(x, np.ones(25), FAMILIES[family], totals=y)
        dataset = Dataset.fit(likelihood, likelihood.merge(y))
        for axis, share in product(range(3), (1, 0.5, 0.1)):
            drop, beta = dataset.drop(Region.fixing(3, [axis], share * dataset.theta[axis]))
            means = (special.expit if family == "binomial" else np.exp)(x @ likelihood.to_theta @ beta)
            assert np.delete(x / x.max(0), axis, 1).T @ (y - means) == pytest.approx(0, abs=1e-3)
            assert share < 1 or drop < 1e-6


def test_a_whole_factors_profile_tail_matches_enumeration():
    y, every = np.array([1, 3, 6]), np.array(list(product(range(9), repeat=3)))

    def ratio(counts):
        fits = (counts / 8, counts.mean(-1, keepdims=True) / 8)
        return np.subtract(*(stats.binom.logpmf(counts, 8, p).sum(-1) for p in fits))

    grid = np.linspace(0.01, 0.99, 981)
    heights = stats.binom.logpmf(y.sum(), 24, grid)
    extreme = every[ratio(every) >= ratio(y) - 1e-7]
    inside = grid[heights >= heights.max() - stats.chi2.isf(0.001, 1) / 2]
    truth = max(stats.binom.pmf(extreme, 8, p).prod(1).sum() for p in inside) + 0.001
    problem = regression("y ~ g", {"g": list("abc"), "y": y}, trials=8, statistic="profile", assertions="g = 0")
    assert_value(row(problem, budget=60_000), truth)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_table_to_publish_under_separation(here, family):
    """With a coefficient for each group, Firth's estimate adds a half to every cell."""
    counts, keys = np.array([4, 0, 7]), {"trials": 10} if family == "binomial" else {}
    problem = regression("y ~ g", {"g": list("abc"), "y": counts}, family=family, statistic="profile", **keys)
    result = sacli.run({"problem": problem, "goal": "fit", "budget": 20_000, "seed": 1}, out="out", workers=1)
    found, ratio = result.rows[0], "odds_ratio" if keys else "rate_ratio"
    halves = np.log(counts + 0.5) - (np.log(10.5 - counts) if keys else 0)
    assert [found["firth_g_b"], found["firth_g_c"]] == pytest.approx(halves[1:] - halves[0], abs=1e-5)
    estimate, variance = (np.log(7 / 3 * 6 / 4), 1 / 7 + 1 / 3 + 1 / 6 + 1 / 4) if keys else (np.log(7 / 4), 11 / 28)
    assert found["wald_high_g_c"] == pytest.approx(estimate + stats.norm.isf(0.025) * variance**0.5, rel=1e-5)
    assert found[f"{ratio}_low_g_b"] == 0 == found[f"{ratio}_g_b"] and found["wald_low_g_b"] is None
    alone = frame(problem, budget=20_000).set_index("assertion")
    for term in ("g_b", "g_c", "g"):
        test = alone.loc[f"{term} = 0"]
        assert_value(
            test, found[f"upper_{term}"], SIGMAS * (found[f"upper_high_{term}"] - found[f"upper_low_{term}"]) / 3.92
        )
    assert all(words in result.to_markdown() for words in ("g (all)", "Wald's interval", "Firth's", ratio[:4]))
    assert (here / "out" / "forest.png").stat().st_size


def test_firths_estimate_on_the_endometrial_data():
    """Heinze and Schemper (2002)."""
    problem = {"kind": "logistic", "data": shared("endometrial.csv"), "formula": "HG ~ NV + PI + EH"}
    assert built(problem).facts.tables[0].rows["NV"][3] == pytest.approx(2.93, abs=0.005)


def test_the_joint_statistic_says_how_to_test_each_alone():
    said = {
        statistic: repr(sacli.run({"problem": regression("y ~ x + w", statistic=statistic), **GLANCE}, workers=1))
        for statistic in ("joint", "profile")
    }
    assert "all coefficients at once" in said["joint"] and "statistic: profile" in said["joint"]
    assert "at once" not in said["profile"]


def test_resuming_adds_a_factors_row_and_refuses_rows_from_other_data(here):
    config = {"problem": regression("y ~ g"), "seed": 1, **GLANCE}
    first = sacli.run(config, out="out", workers=1).rows
    (here / "out/.checkpoints/block-0-0-2-upper-0.json").unlink()
    assert sacli.run(config, out="out", workers=1, resume=True).rows == first
    block = here / "out/.checkpoints/block-0-0-0-upper-0.json"
    stored = json.loads(block.read_text())
    stored["records"][0]["lr_p"] /= 2
    block.write_text(json.dumps(stored))
    with pytest.raises(sacli.InputError, match="read the data differently"):
        sacli.run(config, out="out", workers=1, resume=True)
    assert json.loads(block.read_text()) == stored


@pytest.mark.parametrize("formula", ["dead / n ~ x", "share ~ x", "I(dead / n) ~ x"])
def test_proportions_weighted_by_their_totals(formula):
    table = {"x": [0, 1], "dead": [2, 11], "n": [17, 21], "share": [0.12, 0.52]}
    assert fitted(regression(formula, table, weights="n"))[1, 0] == pytest.approx(np.log(11 / 10 * 15 / 2))
    assert "need their totals" in refusal(regression(formula, table))
    assert "not a whole number of successes" in refusal(regression("share ~ x", {**table, "n": [4, 3]}, weights="n"))


def test_a_frequency_table_whose_counts_are_ignored_is_a_warning():
    table = {"exposed": [0, 0, 1, 1], "ill": ["no", "yes", "no", "yes"], "Freq": [18, 2, 7, 11]}
    assert "problem.weights to Freq" in built(regression("ill ~ exposed", table)).facts.warnings[0]
    assert not built(regression("ill ~ exposed", table, weights="Freq")).facts.warnings
    patients = {name: [*cells, *cells] for name, cells in table.items()}
    assert not built(regression("ill ~ exposed", patients)).facts.warnings


@pytest.mark.parametrize(
    ("term", "assertion", "ours"),
    [
        ("factor(g)", "factor(g)c = 0", "g_c = 0"),
        ("factor(g)", "factor(g) = 0", "g = 0"),
        ('relevel(g, ref = "b")', 'relevel(g, ref = "b")c = 0', "g_c = 0"),
        ('C(g, Treatment("b")) * x', 'C(g, Treatment("b"))[T.c]:x = 0', "g_c:x = 0"),
    ],
)
def test_assertions_may_use_the_names_that_r_and_patsy_print(term, assertion, ours):
    rows = frame(regression(f"y ~ {term}", assertions=[assertion, ours]), **GLANCE)
    assert rows.lr_p[0] == rows.lr_p[1] < 1


def test_a_close_call_in_the_table_shows_its_interval():
    """The likelihood ratio's p-value is 0.049 here, and the sample is large."""
    problem = regression("y ~ x", {"x": [0, 1], "y": [10_000, 10_280]}, family="poisson", statistic="profile")
    table = sacli.run({"problem": problem, "goal": "fit", "budget": 2000, "seed": 1}, workers=1).to_markdown()
    low, high = map(float, re.search(r"\| [\d.]+ \(([\d.]+) to ([\d.]+)\) \|", table).groups())
    assert low <= 0.05 < high


def test_exposures_given_as_weights_are_a_warning():
    table = {"x": [0, 1], "cases": [3, 8], "pyears": [100, 120], "count": [2, 3]}
    warnings = built(regression("cases ~ x", table, family="poisson", weights="pyears")).facts.warnings
    assert "offset(log(pyears))" in warnings[0]
    assert not built(regression("cases ~ x", table, family="poisson", weights="count")).facts.warnings


def test_totals_given_as_failures_are_a_warning():
    table = {"x": [0, 1], "dead": [2, 11], "n": [17, 21]}
    assert "cbind(dead, n - dead)" in built(regression("cbind(dead, n) ~ x", table)).facts.warnings[0]
    assert not built(regression("cbind(dead, n - dead) ~ x", table)).facts.warnings


@pytest.mark.parametrize("family", FAMILIES)
def test_overdispersion_is_a_warning_with_pearsons_statistic(family):
    """A weighted row counts as that many rows."""
    table = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": [0, 9, 2, 1, 12, 11], "w": [2, 1, 3, 1, 0, 2]})
    long = table.loc[table.index.repeat(table.w)]
    if family == "poisson":
        keys, fit = {"family": family}, smf.glm("y ~ x", long, family=sm.families.Poisson()).fit()
    else:
        keys, fit = {"trials": 12}, smf.glm("y + I(12 - y) ~ x", long, family=sm.families.Binomial()).fit()
    for rows, weights in ((long, {}), (table, {"weights": "w"})):
        (warning,) = built(regression("y ~ x", rows, **keys, **weights)).facts.warnings
        assert f"{fit.pearson_chi2:.1f} on {fit.df_resid} degrees" in warning


@pytest.mark.parametrize("mean", [0.1, 0.5, 20])
def test_true_poisson_counts_are_seldom_called_overdispersed(mean):
    rng, x, sets = np.random.default_rng(0), np.linspace(-1, 1, 30), 60
    tables = ({"x": x, "y": rng.poisson(mean * np.exp(x))} for _ in range(sets))
    said = [" ".join(built(regression("y ~ x", table, family="poisson")).facts.warnings) for table in tables]
    assert sum("Pearson" in text for text in said) <= stats.binom.isf(special.ndtr(-SIGMAS), sets, 0.01)


def test_one_large_bounded_draw_widens_the_interval_and_is_no_warning():
    """The upper limit for one event in 1000 draws is Clopper and Pearson's."""

    def draw(request):
        values = np.zeros((1, 1, request.size))
        values[..., 0] = 6
        return values

    space = Space.from_box(("x",), np.zeros(1), np.ones(1), np.zeros(1), np.zeros(1, bool), 1)
    oracle = Oracle(Simulator(draw, ceiling=6), space, 1000, np.random.default_rng(0))
    (found,) = plain.measure(oracle, np.zeros((1, 1)), 1000, None)
    assert not found.warnings
    assert found.high[0] >= 6 * stats.beta.ppf(0.975, 2, 999)
