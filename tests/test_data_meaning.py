"""Tables that are easy to misread. With one factor, each coefficient is a log odds ratio of the table's cells."""

from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit

from sacli.data.computed import column_values
from sacli.data.design import read_design
from sacli.data.notes import Decisive
from sacli.data.table import Source
from sacli.errors import InputError
from sacli.planning.plan import plan
from sacli.problems.coefficients import Coefficients
from tests.helpers import cli, write

pytestmark = pytest.mark.usefixtures("here")


def design(text, formula, success=None, **options):
    extras = {"trials": "n"} if "n" in text.partition("\n")[0].split(",") else {}
    return read_design(Source(Path(write("d.csv", text)), **options), formula, success, extras)


def counts(*levels):
    """Level i has i + 1 events in 10 trials."""
    return "g,y,n\n" + "".join(f"{level},{i + 1},10\n" for i, level in enumerate(levels))


def estimates(text, formula, **keys):
    problem = {"kind": "logistic", "data": write("d.csv", text), "formula": formula, **keys}
    table = plan([{"problem": problem}], {}, 1)[0].arms[0].problem.facts.tables[0]
    return {name: figures[0] for name, figures in table.rows.items()}


def said(found):
    return " ".join(note for note in found.notes if isinstance(note, Decisive))


def coefficients(found):
    return Coefficients(found.names, found.spellings, found.dropped, found.baselines)


@pytest.mark.parametrize(
    "levels",
    [
        ("BB", "Bb", "bb"),
        ("AA", "aa"),
        ("AABB", "AaBb", "aabb"),
        ("A", "a"),
        ("T", "t"),
        ("MM", "mM"),
        ("F", "N", "T", "Y"),
        ("F", "N"),
        ("1.1", "1.10", "1.2", "1.20"),
        ("01", "1"),
        ("1234567890123456788", "1234567890123456789"),
    ],
    ids="-".join,
)
def test_levels_that_look_alike_stay_apart(levels):
    truth = {f"g_{level}": logit((i + 2) / 10) - logit(0.1) for i, level in enumerate(levels[1:])}
    found = estimates(counts(*levels), "y ~ C(g)", trials="n")
    assert found == pytest.approx({"Intercept": logit(0.1), **truth})
    assert "problem.spellings to merge" in said(design(counts(*levels), "y ~ C(g)"))
    assert len(design(counts(*levels), "y ~ C(g)", spellings="merge").names) < len(levels)


@pytest.mark.parametrize(
    "levels",
    [
        ("female", "Male", "male", "MALE"),
        ("F", "M", "m"),
        ("Boston", "New York", "new  york"),
        ("Adams", "McDonald", "mcdonald"),
        ("no", "Y", "yes", "TRUE"),
        ("0", "1", "1.0"),
    ],
    ids="-".join,
)
def test_spellings_of_one_level_are_merged_aloud_and_can_be_kept_apart(levels):
    merged = design(counts(*levels), "y ~ C(g)")
    assert merged.matrix[:, 1:].ravel().tolist() == [0] + [1] * (len(levels) - 1)
    assert "problem.spellings to exact" in said(merged)
    for rule in ("exact", {"G": "exact"}):
        assert len(estimates(counts(*levels), "y ~ C(g)", trials="n", spellings=rule)) == len(levels)


def test_a_word_for_missing_can_be_a_level():
    assert '"Na" was read as missing' in said(design(counts("Ca", "K", "Na"), "y ~ g"))
    assert design(counts("Ca", "K", "Na", "NA"), "y ~ g", spellings="exact").names == ["Intercept", "g_K", "g_Na"]


def test_levels_are_chosen_by_their_exact_spelling():
    text = counts("AA", "Aa", "aa")
    assert design(text, "y ~ 1", where='g == "aa"').successes.tolist() == [3]
    assert design(text, "y ~ 1", where="g in [AA, Aa]").successes.tolist() == [1, 2]
    assert design(text, "y ~ C(g, ref=aa)").names == ["Intercept", "g_AA", "g_Aa"]
    assert design(counts("1.1", "1.10"), "y ~ 1", where='g == "1.10"').successes.tolist() == [2]
    with pytest.raises(InputError, match="could be any of"):
        design(text, "y ~ 1", where='g == "aA"')
    named = coefficients(design(text, "y ~ g"))
    assert [named.position(typed) for typed in ("g_Aa", "g_aa", "g[T.aa]")] == [1, 2, 2]
    for typed, words in (("g_AA", "is the baseline of g"), ("g_aA", "not a coefficient")):
        with pytest.raises(InputError, match=words):
            named.position(typed)


@pytest.mark.parametrize("formula", ["y ~ C(g):x", "y ~ g:x", "y ~ g * x", "y ~ g - 1", "y ~ g + g:x"])
def test_yes_and_no_fit_as_any_other_labels(formula):
    def matrix(*labels):
        return design("y,x,g\n" + "".join(f"{i % 2},{i},{labels[i % 3 > 0]}\n" for i in range(9)), formula).matrix

    assert matrix("no", "yes").tolist() == matrix("a", "b").tolist()


def test_a_yes_or_no_column_names_its_coefficient():
    found = design(counts("no", "yes"), "y ~ C(g)")
    assert found.names == ["Intercept", "g"] and coefficients(found).position("g_yes") == 1


@pytest.mark.parametrize(
    ("event", "other"),
    [
        ("event", "no event"),
        ("event", "event-free"),
        ("admitted", "not admitted"),
        ("affected", "Unaffected"),
        ("responder", "non-responder"),
        ("died", "did not die"),
        ("death", "none"),
        ("AE", "w/o AE"),
        ("symptomatic", "asymptomatic"),
        ("ER+", "ER-"),
        ("cancer", "control"),
        ("ja", "nein"),
        ("present", "absent"),
        ("dead", "alive"),
        ("2", "1"),
    ],
)
def test_the_event_counts_as_one_and_the_guess_is_shown(event, other):
    text = f"x,y\n1,{other}\n2,{event}\n3,{other}\n"
    found = design(text, "y ~ x")
    assert found.successes.tolist() == [0, 1, 0] and f'"{event}" counts as 1' in said(found)
    chosen = design(text, "y ~ x", other)
    assert chosen.successes.tolist() == [1, 0, 1] and not said(chosen)


ROWS = "a,f,1,10\na,m,3,12\nb,f,4,11\nb,m,9,14\n"


@pytest.mark.parametrize(
    "rows",
    [
        ROWS + "Total,,17,47\n",
        "All,All,17,47\n" + ROWS,
        ROWS + ",,17,47\n",
        ROWS.replace("b,f", "a Total,,4,22\nb,f") + "b Total,,13,25\nGrand Total,,17,47\n",
        ROWS + "a,Total,4,22\nb,Total,13,25\nTotal,f,5,21\nTotal,m,12,26\nTotal,Total,17,47\n",
    ],
    ids=["below", "above", "no label", "subtotals", "margins"],
)
def test_rows_of_totals_are_left_out(rows):
    found = design("g,sex,y,n\n" + rows, "y ~ sex")
    assert found.trials.tolist() == [10, 12, 11, 14] and "of totals" in said(found)


def test_totals_beside_numbers_rates_and_where():
    text = "dose,y,n,rate\n1,1,10,10\n2,3,10,30\n4,8,10,80\nTotal,12,30,40\n"
    assert design(text, "y ~ dose").trials.sum() == 30
    assert design(text, "y ~ dose", where="dose > 1").trials.sum() == 20
    assert design(text, "y ~ 1", where='dose != "Total"').trials.sum() == 30
    assert design(text, "y ~ 1", where='dose == "Total"').trials.tolist() == [30]
    assert column_values(Source(Path(write("d.csv", text))), "y")[0].tolist() == [1, 3, 8]


def test_a_level_called_total_is_kept():
    found = design("g,y,n\npartial,1,10\nsubtotal,2,10\ntotal,3,10\n", "y ~ g")
    assert found.trials.sum() == 30 and "kept as data" in said(found)
    assert len(design("g,y\npartial,1\npartial,0\ntotal,1\npartial,0\ntotal,0\n", "y ~ g").trials) == 5


@pytest.mark.parametrize("rows", ["Total,,18,47\n" + ROWS, ROWS + "Total,,18,47\n"], ids=["above", "below"])
def test_a_total_that_does_not_add_up_is_kept_aloud(rows):
    found = design("g,sex,y,n\n" + rows, "y ~ g")
    assert found.trials.sum() == 94 and "may be a total" in said(found)


def test_a_total_of_fractions_may_be_rounded():
    text = "g,y,years\na,3,100.4\nb,8,120.3\nc,4,80.4\nTotal,15,{}\n"
    for total, kept in ((301, 15), (310, 30)):
        source = Source(Path(write("d.csv", text.format(total))))
        assert read_design(source, "y ~ g + offset(log(years))", None, {}, counts=True).successes.sum() == kept


def test_a_closing_mean_is_pointed_out():
    assert "may be a summary" in said(design(counts("a", "b", "Mean"), "y ~ g"))
    assert not said(design(counts("poor", "average", "good", "average"), "y ~ g"))


def test_a_repeated_header_is_no_data():
    found = design("g,y\na,1\nb,0\ng,y\na,0\nb,1\n", "y ~ g")
    assert found.names == ["Intercept", "g_b"] and found.successes.tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("values", "noted"),
    [((23, 61, 999), True), ((0, 1, -9), True), ((0, 1, "99.0"), True), ((23, 61, 99), False), ((1, 2, 9), False)],
)
def test_a_code_for_a_missing_value_is_pointed_out(values, noted):
    for formula in ("y ~ g", "y ~ I(g^2)"):
        assert ("stands for a missing value" in said(design(counts(*values), formula))) == noted
    assert not said(design(counts(*values), "y ~ g", where=f"g != {values[-1]}"))


def test_codes_that_are_one_number_are_compared_aloud():
    found = design(counts("1.1", "1.10", "1.2"), "y ~ 1", where="g == 1.10")
    assert found.successes.tolist() == [1, 2] and "same number" in said(found)
    assert not said(design(counts("1", "1.0", "2"), "y ~ 1", where="g == 1"))


def test_a_hidden_sheet_is_read_only_on_request(here):
    book = openpyxl.Workbook()
    book.active.title, book.active.sheet_state = "old", "hidden"
    for sheet, size in ((book.active, 3), (book.create_sheet("new"), 5)):
        for line in (["x", "y"], *([i, i % 2] for i in range(size))):
            sheet.append(line)
    book.active = 1
    book.save("d.xlsx")
    found = read_design(Source(here / "d.xlsx"), "y ~ x", None, {})
    assert len(found.trials) == 5 and 'sheet "new"' in said(found)
    assert len(read_design(Source(here / "d.xlsx", sheet="old"), "y ~ x", None, {}).trials) == 3


def test_names_keep_the_signs_of_their_levels():
    found = design(counts("A+", "A-", "B+", "B-"), "y ~ g")
    assert found.names == ["Intercept", "g_Aminus", "g_Bplus", "g_Bminus"]
    assert [coefficients(found).position(typed) for typed in ("g_A", "g_A-", "g[T.B-]")] == [1, 1, 3]
    assert design(counts(-2, -1, 1), "y ~ C(g)").names[1:] == ["g_minus1", "g_1"]
    assert design(counts("a", "b 1-5", "c≤5", "c≥5"), "y ~ g").names[1:] == ["g_b_1_5", "g_cle5", "g_cge5"]


@given(levels=st.lists(st.text("aAbB1+-*≤ _", min_size=1, max_size=3).map("x{}x".format), min_size=2, max_size=6))
def test_each_exact_level_has_a_name_that_finds_it(levels):
    found = design(counts(*levels), "y ~ C(g) - 1", spellings="exact")
    assert len(found.names) == len(set(levels)) and (found.matrix.sum(1) == 1).all()
    assert [coefficients(found).position(name) for name in found.names] == list(range(len(found.names)))


def test_a_column_name_that_could_mean_two_is_refused():
    with pytest.raises(InputError, match="several columns"):
        design("CD4+,CD4-,y\n1,2,0\n2,1,1\n3,3,0\n", "y ~ CD4")


@pytest.mark.parametrize("other", ["nonsmoker", "non smoker", "Non_smoker.", "nón-smoker", "<b>non-smoker</b>"])
def test_levels_that_differ_only_in_ornament_are_pointed_out(other):
    found = design(counts("smoker", "non-smoker", other), "y ~ g")
    assert len(found.names) == 3
    assert "look alike" in said(found)


@pytest.mark.parametrize("levels", [("A+", "A-", "A"), ("v1.5", "v15"), ("1-2", "12", "a"), ("<5", "5+", ">5")])
def test_signs_and_numbers_are_no_ornament(levels):
    assert "look alike" not in said(design(counts(*levels), "y ~ C(g)"))


def test_numbers_with_units_are_levels_aloud():
    assert "holds units" in said(design(counts("1 mg", "2 mg", "10 mg"), "y ~ g"))


def test_a_config_pasted_with_its_fence_and_loose_accents():
    write("d.csv", "größe,y\n1,0\n2,1\n3,0\n4,1\n")
    keys = "kind: logistic, data: d.csv, formula: y ~ NAME, where: NAME > 1, assertions: NAME > 0"
    write("c.yaml", "```yaml\nproblem: {" + keys.replace("NAME", "gro\u0308ße") + "}\n```\n")
    assert plan([Path("c.yaml")], {})[0].arms[0].problem.names == ("Intercept", "größe")


def test_guesses_show_under_quiet():
    write("d.csv", "sex,y\nMale,event\nmale,no event\nfemale,event\nfemale,no event\n")
    write("c.yaml", "problem: {kind: logistic, data: d.csv, formula: y ~ sex}\nseed: 1")
    lines = cli("run", "c.yaml", "--quiet", "--workers", 1).stderr.splitlines()
    assert len(lines) == 2 and "merged" in lines[0] and '"event" counts as 1' in lines[1]
