import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import sacli
from sacli.problems.logistic.likelihood import Likelihood
from tests import oracles
from tests.helpers import SIGMAS, assert_rate, assert_value, frame, refusal, row, shared

X = np.array([-1.6, -1.2, -0.9, -0.4, -0.1, 0.0, 0.3, 0.5, 1.0, 1.4, 2.1])
Y = np.array([0, 0, 0, 0, 1, 0, 0, 1, 1, 1, 1.0])
DESIGN = np.column_stack([np.ones(11), X])
RESPONSES = oracles.all_responses(11)


def logistic(folder, formula="y ~ x", columns=None, **keys):
    columns = columns or {"x": X, "y": Y}
    np.savetxt(
        folder / "d.csv", np.column_stack(list(columns.values())), "%.12g", ",", header=",".join(columns), comments=""
    )
    return {"kind": "logistic", "data": str(folder / "d.csv"), "formula": formula, **keys}


@pytest.fixture(scope="module")
def peaks():
    return oracles.supremum(DESIGN, RESPONSES)


def exact_contour(theta, peaks, y=Y, sign=-1):
    logs = oracles.log_likelihood(DESIGN, RESPONSES, np.array(theta))
    ratios = peaks - logs
    return np.exp(logs) @ (ratios >= ratios[(y == RESPONSES).all(1)] + sign * 1e-7)


@settings(max_examples=40)
@given(n=st.integers(4, 40), q=st.integers(1, 4), size=st.floats(0, 6), grouped=st.booleans(), seed=st.integers(0, 999))
@example(n=34, q=2, size=2.0, grouped=False, seed=331)
def test_screening_never_changes_an_answer(n, q, size, grouped, seed):
    """Small samples and large coefficients make many of these separated."""
    rng = np.random.default_rng(seed)
    x, trials = rng.normal(size=(n, q)), rng.integers(1, 9, n) if grouped else np.ones(n, int)
    theta = size * rng.normal(size=q)
    y = rng.binomial(trials, special.expit(x @ theta), (60, n)).astype(float)
    gains = oracles.supremum(x, y, trials) - oracles.log_likelihood(x, y, theta, trials)
    likelihood = Likelihood(x, trials.astype(float))
    chances, found = likelihood.chances((likelihood.to_beta @ theta)[None])[0], (y @ x @ likelihood.to_theta)[None]
    assert likelihood.gains(chances, found, -1e300)[0, :, 0] == pytest.approx(gains, abs=2e-8)
    for threshold in (
        gains - 1e-6,
        gains + 1e-6,
        0.7 * gains - 1e-6,
        1.3 * gains + 1e-6,
        gains.mean() + 1e-3 + 0 * gains,
    ):
        assert ((likelihood.gains(chances, found, threshold)[0, :, 0] >= threshold) == (gains >= threshold)).all()


def test_fit_and_p_values_match_statsmodels(here):
    rng = np.random.default_rng(0)
    a, group = 1e4 + 300 * rng.normal(size=80), rng.integers(3, size=80)
    y = rng.random(80) < special.expit((a - 1e4) / 300 + group - 1)
    columns = {"a": a, "g": group, "y": y}
    result = sacli.run(
        {"problem": logistic(here, "y ~ log(a) * C(g)", columns, assertions=["g_2 = 0"]), "method": "evaluate"}
    )
    dummies = np.column_stack([group == 1, group == 2])
    x = np.column_stack(
        [
            np.ones(80),
            np.log(np.loadtxt("d.csv", delimiter=",", skiprows=1)[:, 0]),
            dummies,
            np.log(a)[:, None] * dummies,
        ]
    )
    full, null = (sm.GLM(y, matrix, sm.families.Binomial()).fit(tol=1e-12) for matrix in (x, np.delete(x, 3, 1)))
    assert [value for key, value in result.rows[0].items() if key.startswith("theta_")] == pytest.approx(
        np.insert(null.params, 3, 0), rel=1e-4
    )
    assert result.rows[0]["wald_p"] == pytest.approx(full.pvalues[3], rel=1e-4)
    assert result.rows[0]["lr_p"] == pytest.approx(stats.chi2.sf(2 * (full.llf - null.llf), 1), rel=1e-4)


@pytest.mark.parametrize("ties", ["include", "exclude"])
@pytest.mark.parametrize("theta", [(0.0, 0.0), (-0.5, 2.0), (1.0, 7.0)])
def test_contour_matches_enumeration(here, peaks, theta, ties):
    problem = logistic(here, assertions=[f"Intercept = {theta[0]} and x = {theta[1]}"], ties=ties)
    assert_value(row(problem), exact_contour(theta, peaks, sign=-1 if ties == "include" else 1))


@pytest.mark.parametrize("y", [Y, (X > 0.1) * 1.0], ids=["overlapping", "separated"])
def test_upper_and_lower_probability_match_enumeration(here, peaks, y):
    rows = frame(logistic(here, columns={"x": X, "y": y}, assertions=["x = 1", "x > 1"]))
    on_line = max(exact_contour((a, 1), peaks, y) for a in np.linspace(-3, 3, 601))
    assert_value(rows.iloc[0], on_line)
    below = max(exact_contour((a, b), peaks, y) for a in np.linspace(-2, 2, 201) for b in (0.9, 0.95, 1))
    assert rows.value[1] == 1 and rows.lower[0] == 0
    assert abs(1 - rows.lower[1] - below) < SIGMAS * (rows.lower_high[1] - rows.lower_low[1]) / 3.92
    both = frame(logistic(here, columns={"x": X, "y": y}, assertions=["x > 1"]), goal="bounds")
    assert_value(both.iloc[0], 1 - below)


@pytest.mark.parametrize("assertion", ["x = 0", "x <= 0"])
def test_profile_matches_enumeration(here, peaks, assertion):
    ratios = peaks - oracles.supremum(DESIGN[:, :1], RESPONSES)
    if "<" in assertion:  # the MLE's slope has the sign of the covariance of x and y
        ratios = ratios * (RESPONSES @ (X - X.mean()) > 0)
    extreme = ratios >= ratios[(Y == RESPONSES).all(1)] - 1e-7
    tails = [
        np.exp(oracles.log_likelihood(DESIGN, RESPONSES, np.array([a, 0]))) @ extreme for a in np.linspace(-4, 4, 401)
    ]
    problem = logistic(here, assertions=[assertion], statistic="profile")
    assert_value(row(problem, box={"Intercept": [-4, 4], "x": [-3, 9]}), max(tails))


def test_without_a_box_the_profile_adds_its_confidence_sets_miss(here):
    x = np.linspace(-1, 1, 60)
    problem = logistic(here, columns={"x": x, "y": x > 0}, statistic="profile")
    assert row(problem, budget=5000).value == 0.001


def test_plausibility_interval_ends_where_the_contour_is_five_percent(here, peaks):
    result = row(logistic(here), goal="fit")
    assert result.odds_ratio_x == pytest.approx(np.exp(sm.Logit(Y, DESIGN).fit(disp=0).params[1]), rel=1e-5)
    for end in (result.low_x, result.high_x):
        near = [
            max(exact_contour((a, b), peaks) for a in np.linspace(-6, 3, 181))
            for b in end + np.linspace(-1, 1, 5) * SIGMAS * result.mc_se_x
        ]
        assert min(near) < 0.05 < max(near)


def test_separation_is_named_and_gives_a_one_sided_interval(here):
    problem = logistic(here, "y ~ x + z", {"x": X, "z": X > 0.7, "y": Y})
    result = sacli.run({"problem": problem, "goal": "fit", "budget": 60_000, "seed": 1})
    assert "quasi-complete separation" in result.warnings[0] and "z (+∞)" in result.warnings[0]
    assert result.rows[0]["theta_z"] == result.rows[0]["high_z"] == np.inf > result.rows[0]["low_z"] > -np.inf


def test_aliased_and_constant_columns_are_named(here):
    problem = logistic(here, "y ~ x + twice + flat", {"x": X, "twice": 2 * X + 1, "flat": 0 * X + 3, "y": Y})
    warnings = " ".join(sacli.run({"problem": problem, "method": "evaluate"}).warnings)
    assert "twice is aliased with Intercept, x" in warnings and "flat is constant" in warnings
    assert "twice is aliased" in refusal({**problem, "assertions": ["twice = 0"]})


@pytest.mark.parametrize("scale", [1, 5000])
def test_grouped_data_follow_the_large_sample_contour(here, scale):
    n, y = scale * np.full(4, 400), scale * 200 + np.round(np.sqrt(scale) * np.array([-12, -3, 2, 14]))
    result = row(
        logistic(here, columns={"x": np.arange(4), "n": n, "y": y}, trials="n"),
        method="evaluate",
        budget={"evaluation": 20_000},
    )
    assert_value(result, stats.chi2.sf(stats.chi2.isf(result.lr_p, 1), 2), 0.005)


def test_the_answer_obeys_conditions_that_no_box_can_express(here):
    problem = logistic(here, assertions=["x < 0.5 and Intercept > 0.2 and x + Intercept < 0.6"])
    result = row(problem, budget=20_000)
    assert (
        result.theta_x <= 0.5
        and result.theta_Intercept >= 0.2
        and result.theta_x + result.theta_Intercept <= 0.6 + 1e-9
    )


def test_the_contour_at_the_truth_is_valid():
    problem = {"kind": "logistic", "design": {"levels": [0, 0.5, 1], "predictors": 3}, "coefficients": [-2, 0, 2]}
    rows = frame(
        {**problem, "assertions": ["x1 = -2 and x2 = 0 and x3 = 2"]}, budget={"evaluation": 500}, replications=400
    )
    assert_rate(rows.value > 0.2, 0.8)


@pytest.mark.parametrize(
    ("assertion", "words"),
    [
        ("x", "not an assertion"),
        ("x * x = 1", "linear"),
        ("z = 0", "not a coefficient"),
        ("x > 1 and x < 0", "contradict"),
        ("x > 1 and x <= 1", "contradict"),
        ("x = 0 or x = 1", "and"),
    ],
)
def test_bad_assertions(here, assertion, words):
    assert words in refusal(logistic(here, assertions=[assertion]))


PUBLIC = {
    "orings": ("Fail ~ Temperature", {"Intercept": 15.0429, "Temperature": -0.2322}, "Temperature = 0", 0.0249),
    "endometrial": ("HG ~ NV + PI + EH", {"NV": np.inf}, "NV = 0", 0.068),
    "birthwt": ("low ~ age + lwt + smoke + ht + ui", {}, "smoke = 0", 0.731),
    "mtcars": ("am ~ hp + wt", {"Intercept": 18.8663, "hp": 0.03626, "wt": -8.08348}, "hp = 0", 0.090),
    "pima": (
        "type ~ npreg + glu + bp + skin + bmi + ped + age",
        {"Intercept": -9.773, "ped": 1.8204},
        "ped = 0",
        0.457,
    ),
    "beetles": ("y ~ ldose", {"Intercept": -60.717, "ldose": 34.270}, "ldose = 0", 0),
    "titanic": (
        "survived ~ sex + age + passengerClass",
        {
            "Intercept": 3.5221,
            "sex_male": -2.4978,
            "age": -0.03439,
            "passengerClass_2nd": -1.2806,
            "passengerClass_3rd": -2.2897,
        },
        "sex[T.male] = 0",
        0,
    ),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_data(name):
    formula, fit, assertion, contour = PUBLIC[name]
    problem = {
        "kind": "logistic",
        "data": shared(f"{name}.csv"),
        "formula": formula,
        "trials": "n" if name == "beetles" else None,
    }
    found = row(problem, goal="fit", method="evaluate", budget={"evaluation": 100})
    assert {key: found[f"theta_{key}"] for key in fit} == pytest.approx(fit, rel=2e-4)
    # The published contour has three decimals, and its own error from 200,000 draws.
    slack = 0.0005 + SIGMAS * np.sqrt(contour * (1 - contour) / 200_000)
    assert_value(
        row({**problem, "assertions": [assertion]}, method="evaluate", budget={"evaluation": 50_000}), contour, slack
    )


def test_o_rings():
    problem = {"kind": "logistic", "data": shared("orings.csv"), "formula": "Fail ~ Temperature"}
    assert row(problem).value == pytest.approx(0.027, abs=0.003)
    assert row({**problem, "statistic": "profile"}, box={"Intercept": [-8, 8]}).value == pytest.approx(
        0.0367, abs=0.003
    )


def test_a_poor_start_does_not_hide_the_constrained_mle(here, peaks):
    result = row(logistic(here, assertions=["x = 1"]), start={"Intercept": 60}, budget=3000)
    assert result.value_high > exact_contour((-0.5, 1), peaks) / 2


def test_a_box_that_excludes_the_mle_is_a_warning(here):
    result = row(logistic(here, assertions=["x > 0"]), box={"Intercept": [1, 2]}, budget=3000)
    assert "excludes the MLE" in result.warnings and "lower" not in result
