import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sacli.data.design import read_design
from sacli.data.table import Source, read_table
from sacli.errors import InputError
from sacli.problems.coefficients import Coefficients
from sacli.problems.logistic.assertions import parse_assertion
from tests.helpers import shared

HEADER = ["dose mg", "site", "on", "cured"]
ROWS = [
    ["0.5", "Zürich", "yes", "no"],
    ["1.25", "Bern", "no", "yes"],
    ["", "Bern", "no", "yes"],
    ["-2", "Zürich", "no", "no"],
    ["3.5", "Bern", "yes", "yes"],
    ["4", "Zürich", "yes", "yes"],
]
MATRIX = [[1, 0.5, 1, 1], [1, 1.25, 0, 0], [1, -2, 1, 0], [1, 3.5, 0, 1], [1, 4, 1, 1]]


def text(delimiter=",", cell=lambda c: c, header=HEADER, end="\n"):
    return end.join(delimiter.join(map(cell, line)) for line in (header, *ROWS)) + end


def design(folder, content, formula="cured ~ dose mg + site + on", success=None, **options):
    path = folder / "d.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_design(Source(path, **options), formula, success, {})


def swap(**words):
    return lambda cell: words.get(cell, cell)


SAVED = {
    "clean": text(),
    **{encoding: text(end="\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accents": text().replace("ü", "u\u0308"),
    "padded with NULs": text(cell=lambda c: c.replace("Bern", "Bern\0\0")),
    "old mac": text(end="\r"),
    "semicolons": text(";", lambda c: c.replace(".", ",")),
    "quoted decimal commas": text(cell=lambda c: '"' + c.replace(".", ",") + '"'),
    "tabs": text("\t"),
    "declared": "sep=;\n" + text(";"),
    "title": "Cured, by site\n\n" + text(),
    "title and gaps": "Cured by site,,,,,\n,,,,,\n" + "".join(f",{line},\n,,,,,\n" for line in text().splitlines()),
    "footer": text() + "Source: made up\n",
    "padded": text(cell=lambda c: f" {c}\xa0 "),
    "row names": "".join(f'"{i or ""}",{line}\n' for i, line in enumerate(text().splitlines())),
    "row names, no heading": "".join(f"{i}," * bool(i) + line + "\n" for i, line in enumerate(text().splitlines())),
    **{f"missing {mark}": text(cell=lambda c, mark=mark: c or mark) for mark in ("NA", ".", "#N/A")},
    "Y/N": text(cell=swap(yes="Y", no="n")),
    "TRUE/FALSE": text(cell=swap(yes="TRUE", no="False")),
    "1/0": text(cell=swap(yes="1", no="0")),
    "minus sign": text(cell=lambda c: c.replace("-", "−")),
    "headings": text(header=["Dose_MG", "SITE", "On", "Cured"]),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(tmp_path, way):
    found = design(tmp_path, SAVED[way])
    assert found.matrix.tolist() == MATRIX and found.successes.tolist() == [0, 1, 0, 1, 1]
    assert found.names[2].lower() == "site_zürich"
    assert any("dropped 1 of 6 rows" in note for note in found.notes)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    sheet = book.create_sheet("trial")
    for line in (["A title"], [], HEADER, *([float(r[0]) if r[0] else None, r[1], r[2] == "yes", r[3]] for r in ROWS)):
        sheet.append(line)
    book.save(tmp_path / "d.xlsx")
    assert read_design(Source(tmp_path / "d.xlsx"), "cured ~ `dose mg` + site + on", None, {}).matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text().replace("3.5", "high"), 'd.csv:6: "high" in the column dose mg is not a number'),
        (text().replace("3.5", "3,5"), "d.csv:6: this row has 5 cells"),
        (text(";").replace("3.5", "3,5"), "d.csv:6.*decimal mark"),
        (text(cell=lambda c: '"1,250"' if c[:1].isdigit() else c), "decimals or thousands"),
        (text().replace("4,Zürich,yes,yes", "4,Zürich,yes,maybe"), "d.csv:7.*two values"),
        (
            text(header=["dose mg", "site", "on", "site"]).replace("site\n", "cured\n").replace("on,", "site,", 1),
            "several columns|no column",
        ),
        (text().replace("Bern", '"Bern', 1), "d.csv:3: a quotation mark"),
        (text(header=["dose", "place", "on", "cured"]), 'no column "mg"'),
        ("1,2\n3,4\n", "header"),
        ("", "no rows"),
        (text().encode() + "5,é".encode() + b"\xff,no,no\n", "d.csv:8: this line is not UTF-8"),
        (bytes(range(256)), "not text"),
    ],
    ids=range(12),
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        design(tmp_path, content)


def test_an_option_settles_the_decimal_mark(tmp_path):
    content = 'x,y\n"1,250",0\n"2,500",1\n3,1\n'
    assert design(tmp_path, content, "y ~ x - 1", decimal=",").matrix.ravel().tolist() == [1.25, 2.5, 3]
    assert design(tmp_path, content, "y ~ x - 1", decimal=".").matrix.ravel().tolist() == [1250, 2500, 3]


def test_text_is_never_a_silent_factor_with_many_levels(tmp_path):
    with pytest.raises(InputError, match="200 different values"):
        design(tmp_path, "x,y\n" + "".join(f"{i} kg,{i % 2}\n" for i in range(200)), "y ~ x")


def test_success_and_where(tmp_path):
    found = design(tmp_path, text(), "cured ~ dose_mg", "No", where="site in ['zürich'] and (on == yes or dose mg < 0)")
    assert found.successes.tolist() == [1, 1, 0] and found.matrix[:, 1].tolist() == [0.5, -2, 4]
    assert any('cured = "no" counts as 1' in note for note in found.notes)


def test_transforms_and_interactions(tmp_path):
    x, g = np.arange(1.0, 13), np.arange(12) % 3
    content = "x,g,y\n" + "".join(f"{a},{b},{int(a) % 2}\n" for a, b in zip(x, g, strict=True))
    found = design(tmp_path, content, "y ~ I((x + 1)^2) + log(x) + C(g, ref=2) + scale(x):C(g, ref=2) - 1")
    columns = dict(zip(found.names, found.matrix.T, strict=True))
    assert columns["I((x+1)^2)"] == pytest.approx((x + 1) ** 2) and columns["log(x)"] == pytest.approx(np.log(x))
    assert columns["scale(x):g_1"] == pytest.approx((x - x.mean()) / x.std(ddof=1) * (g == 1))
    coefficients = Coefficients(found.names, found.spellings, {})
    for position, name in enumerate(found.names):
        assert parse_assertion(f"2*{name} >= 1", coefficients).rows[0].argmax() == position
    assert len(parse_assertion("g = 0", coefficients).rows) == 3


@pytest.mark.parametrize(
    "formula",
    [
        "cured ~ {open('pwned', 'w')}",
        "cured ~ I(open('pwned', 'w'))",
        "cured ~ C(site, open('pwned', 'w'))",
        "cured ~ on.__class__",
        f"cured ~ ({' + '.join(f'I(on + {k})' for k in range(30))})^99",
    ],
)
def test_a_formula_cannot_run_code_or_explode(here, formula):
    with pytest.raises(InputError):
        design(here, text(), formula)
    assert not (here / "pwned").exists()


def test_csv_spectrum():
    paths = sorted(Path(shared("csv-spectrum"), "csvs").glob("*.csv"))
    for path in paths:
        table = read_table(Source(path))
        expected = json.loads((path.parent.parent / "json" / f"{path.stem}.json").read_bytes())
        assert [dict(zip(table.names, cells, strict=True)) for cells in table.cells] == expected, path.name
    assert paths


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def pieces(*words):
    return st.lists(st.sampled_from(words), max_size=30).map("".join)


@given(
    content=pieces(*',,;\t\n\n\r" .-01239', "x", "y", "NA", "yes", "1e999", "é").map(lambda s: "x,y\n" + s)
    | st.binary()
)
def test_any_file_gives_a_design_or_a_clear_error(folder, content):
    try:
        assert np.isfinite(design(folder, content, "y ~ x").matrix).all()
    except InputError as error:
        assert str(error)


@given(
    formula=pieces(
        *"+-*:/^().~`012 ,", "on", "site", "dose mg", "C(", "I(", "log(", "scale(", "poly(", "offset(", " + "
    ).map(lambda s: s[:22])
)
def test_any_formula_gives_a_design_or_a_clear_error(folder, formula):
    try:
        found = design(folder, text(), f"cured ~ {formula}")
        assert np.linalg.matrix_rank(found.matrix) == len(found.names)
    except InputError as error:
        assert str(error)


@given(
    left=pieces(*"ab+-*/^()[]012. ", "a:b", "1e999").map(lambda s: s[:8]),
    sign=st.sampled_from(["=", ">", "<=", "!=", "> 1 and a <"]),
    right=pieces(*"ab-01/").map(lambda s: s[:3]),
)
def test_any_assertion_gives_a_region_or_a_clear_error(left, sign, right):
    try:
        assert not parse_assertion(f"{left} {sign} {right}", Coefficients(["a", "b", "a:b"], {}, {})).is_empty()
    except InputError as error:
        assert str(error)
