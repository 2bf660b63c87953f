"""The words, the digits and the page."""

import base64
import html
import re
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sacli
from sacli.report.digits import limits, supported
from sacli.report.grid import span
from sacli.report.style import DPI, WIDTH, rendered, short
from tests.helpers import CONFIGS, cli, model, normal, write


def said(problem, **keys):
    result = sacli.run({"problem": problem, "seed": 1, "budget": 20_000, **keys}, workers=1)
    return " ".join(repr(result).splitlines()), result.to_markdown()


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(1e-4, 1e4))
def test_rounding_stays_within_the_error_and_widens_an_interval(value, half):
    text = supported(value, value - half, value + half)
    assert abs(float(text) - value) <= 1.6 * half
    if abs(value) > 3 * half and not 0.5 < value < 1 and "." in text:
        assert 10.0 ** Decimal(text).as_tuple().exponent >= half / 5.1
    low, high = map(float, limits(value - half, value + half).split(" to "))
    assert value - 5 / 3 * half <= low <= value - half and value + half <= high <= value + 5 / 3 * half


@pytest.mark.parametrize(
    ("value", "half", "text"),
    [
        (0.03946, 4.4e-5, "0.0395"),
        (0.2, 0.001, "0.200"),
        (0.8049, 0.004, "0.805"),
        (3812.4, 14, "3810"),
        (0.99996, 3e-5, "0.99996"),
        (3.679e-15, 1e-16, "3.7e-15"),
    ],
)
def test_digits(value, half, text):
    assert supported(value, value - half, value + half) == text


def test_bounds_that_were_sought_in_different_ways_are_told_apart(here):
    said = " ".join(cli("run", CONFIGS / "bounds.yaml", "--set", "explain=false").stderr.split())
    assert "for the lower bound used design points" in said and "for the upper bound used points spread" in said


def test_the_answer_comes_first_and_the_page_has_the_config_as_written(here):
    done = cli("run", CONFIGS / "resistance.yaml", "--set", "budget=2e4", "--out", "out")
    printed = " ".join(done.stdout.split())
    opening = r"P\(load > strength\) lies between 0\.003[78]\d? and 0\.0(39|40)\d?; it is highest at "
    assert re.match(opening + r"strength.mean = 190 and load.mean = 110, both at the ends of their ranges\.", printed)
    assert "Narrow load.mean first" in printed and not re.search(r"\bM\b", done.stdout + done.stderr)
    page = html.unescape(Path("out/report.html").read_text())
    assert (CONFIGS / "resistance.yaml").read_text().strip() in page and "budget: 20000" in page
    assert str(CONFIGS) not in page and not re.search(r'(src|href)="(?!data:)', page)


def test_a_parameter_that_hardly_matters_is_given_no_value():
    words, tables = said(model("X + 0.001 * b", X=normal("a")), box={"a": [0, 1], "b": [0, 1]})
    assert "At both bounds, it hardly depends on b." in words and "b = " not in words and "hardly matters" in tables


def test_a_single_run_has_no_coverage_and_an_inner_optimum_few_digits():
    keys = {"goal": "lower", "box": {"a": [-3, 4]}, "truth": {"a": 0, "value": 1}}
    words, tables = said(model("X^2", X=normal("a")), **keys)
    assert re.match(r"The mean of X\^2 is lowest at a = -?0\.\d{1,3}, where it is ", words)
    assert "error" in tables and "coverage" not in tables and "RMSE" not in tables
    assert "coverage" in said(model("X^2", X=normal("a")), **keys, replications=2, budget=2000)[1]


def test_a_root_names_its_target():
    words, _ = said(model("X <= x", X=normal()), goal="root", target=0.5, box={"x": [-3, 4]})
    assert words.startswith("P(X <= x) equals 0.5 at x = ")
    words, _ = said(model("X <= x", X=normal()), goal="root", target=0.5, box={"x": [3, 4]})
    assert words.startswith("No root was found")


def test_labels_in_any_script_reach_the_page_as_text(here):
    config = """
        problem:
          kind: model
          variables:
            荷重: {distribution: normal, mean: 0 to 1, sd: 1 to 2}
          quantity: 荷重 > 2
        budget: 4000
    """
    sacli.run(write("c.yaml", config), seed=1, workers=1, out="out")
    drawings = re.findall(r'svg\+xml;base64,([^"]+)', html.unescape(Path("out/report.html").read_text("utf-8")))
    assert len(drawings) == 3 and all("荷重" in html.unescape(base64.b64decode(d).decode()) for d in drawings)


SMALL = {"simulations": 1000, "evaluation": 1000}
SHIFTS = {"sweep": {"shift": [0, 1]}}


def test_a_comparison_names_each_measure_and_its_assumption(here):
    config = """
        problem: {kind: model, variables: {x: {distribution: normal, mean: 0 to 1}}, quantity: x}
        goal: upper
        method: evaluate
        compare: [{label: a, measure: median}, {label: b, measure: {tail_mean: 0.9}}]
        """
    done = cli("run", write("two.yaml", config))
    assert "median" in done.stdout and "mean above the 0.9 quantile" in done.stdout
    assert "This assumes that x is normal" in done.stderr


def test_a_sweep_says_which_assumption_it_made():
    sentences, _ = said(model("x + shift > 1", x=normal("0 to 1")), budget=SMALL, method="grid", **SHIFTS)
    assert "This assumes that x is normal" in sentences


@pytest.mark.parametrize("sweep", [{}, SHIFTS], ids=["plain", "swept"])
def test_a_band_among_other_measures_has_a_table_of_its_own(sweep):
    rows = [{"label": "middle", "measure": "median"}, {"label": "whole", "measure": "cdf"}]
    problem = model("x + shift" if sweep else "x", x=normal("0 to 1"))
    sentences, tables = said(problem, budget={"simulations": 5000, "evaluation": 2000}, compare=rows, **sweep)
    assert "Quantiles, read from the band: whole" in tables and "Median of x" in tables
    assert "undetermined" not in tables and "mean of" not in sentences


def two_arms(formula="cured ~ treated", **keys):
    """Odds of 3 to 9 and of 10 to 2, so that their ratio is 15."""
    data = write("arms.csv", "treated,cured,n\n0,3,12\n1,10,12\n")
    return {"kind": "logistic", "data": str(data), "formula": formula, "trials": "n", "statistic": "profile", **keys}


def test_a_fit_opens_with_its_odds_ratio(here):
    words, tables = said(two_arms(), goal="fit")
    assert re.match(r"The odds ratio is 15 for treated \(95% interval [12]\.\d+ to \d+\)\.", words)
    assert "The interval excludes 1 for treated." in words and tables.count("| odds ratio") == 1


def test_a_fit_of_the_intercept_alone_opens_with_that(here):
    words, _ = said(two_arms("cured ~ 1"), goal="fit")
    assert words.startswith("The coefficient is 0.167 for Intercept (") and "The interval includes 0." in words


def test_an_assertion_has_the_same_digits_in_words_as_in_the_table(here):
    problem = two_arms(assertions=["treated = 1"])
    words, tables = said(problem, budget={"simulations": 5000, "evaluation": 1000})
    figure = re.search(r"has upper probability (0\.\d\d):", words)[1]
    assert re.search(rf"\| +{figure} \|", tables)


@pytest.mark.parametrize("correlation", [[], [["x", "y", 0.5]]], ids=["independent", "correlated"])
def test_an_envelope_is_advised_only_where_it_is_allowed(correlation):
    problem = {**model("x + y > 1", x=normal("0 to 1"), y=normal()), "correlation": correlation}
    words, _ = said(problem, budget=SMALL, method="grid", explain=False)
    assert "This assumes that x is normal: only the parameters are uncertain." in words
    assert ("`envelope: true`" in words) == (not correlation)


def test_a_root_is_offered_its_curve_and_no_interval_to_narrow():
    problem = {"kind": "python", "function": lambda theta, size, rng: rng.normal(theta["a"], 1, size)}
    result = sacli.run({"problem": problem, "goal": "root", "box": {"a": [-1, 2]}, "budget": 2000}, seed=1, workers=1)
    assert "for the curve around the root, add `explain: true`" in result.notes


def test_the_page_keeps_a_small_number_on_one_line_and_escapes_the_rest(here):
    sacli.run({"problem": model("x < -5", x=normal()), "explain": False}, seed=1, workers=1, out="out")
    page = Path("out/report.html").read_text("utf-8")
    assert re.search(r'<p>P\(x &lt; -5\) is <span class="number">2\.8\d*e-7</span>', page)


def drawn(monkeypatch, config):
    """The figures of a run, once they are laid out."""
    figures = []

    def keep(figure):
        figures.append(figure)
        return rendered(figure)

    monkeypatch.setattr("sacli.report.plots.rendered", keep)
    sacli.run(config, seed=1, workers=1, out="out")
    return figures


def assert_fits_a_phone(figure):
    assert figure.get_figwidth() == WIDTH
    figure.set_dpi(DPI)  # letters are fitted to the pixels, so their widths depend on it
    drawing = figure.get_tightbbox()
    labels = [axes.xaxis.label.get_window_extent().x1 / figure.dpi for axes in figure.axes if axes.get_visible()]
    assert drawing.x0 >= 0 and drawing.y0 >= 0 and max(drawing.x1, *labels) <= WIDTH


def test_the_pictures_of_a_bound_fit_a_phone_whatever_its_names(here, monkeypatch):
    problem = model("compressive_strength_of_core > 2", compressive_strength_of_core=normal("0 to 1", "1 to 2"))
    for figure in drawn(monkeypatch, {"problem": problem, "budget": 4000}):
        assert_fits_a_phone(figure)


def test_the_pictures_of_a_fit_fit_a_phone(here, monkeypatch):
    for figure in drawn(monkeypatch, {"problem": two_arms(), "goal": "fit", "budget": 20_000}):
        assert_fits_a_phone(figure)


def test_a_sweep_fits_a_phone(here, monkeypatch):
    sweep = {"shift": [0, 1, 2, 3, 4, 5], "spread": [1, 2, 3, 4, 5]}
    (figure,) = drawn(
        monkeypatch, {"problem": model("x > shift", x=normal(0, "spread")), "sweep": sweep, "budget": SMALL}
    )
    assert_fits_a_phone(figure)


@pytest.mark.parametrize(("mean", "shaded"), [(0, False), ("0 to 1", True)])
def test_a_sweep_speaks_of_a_band_only_if_it_has_one(here, mean, shaded):
    config = {"problem": model("x > shift", x=normal(mean)), "budget": SMALL, **SHIFTS}
    sacli.run(config, seed=1, workers=1, out="out")
    assert ("is shaded" in Path("out/report.html").read_text("utf-8")) == shaded


def test_a_long_name_keeps_its_end():
    assert short("compressive_strength_of_core.mean", 28) == "compressive_strength…re.mean"


def test_a_one_sided_interval_has_no_more_digits_than_a_wide_one():
    assert (span(0.83861, float("inf")), span(0.83861, 200.0)) == ("0.839 to inf", "0.839 to 200")
