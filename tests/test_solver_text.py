"""Numbers on their way into a solver's deck, and out of what it prints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sacli.problems.solvers import reading, template
from sacli.problems.solvers.braces import near_misses

NUMBERS = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300)


def last(text, pattern=None):
    return reading.read(text, pattern, "stdout")[0].tolist()


@given(NUMBERS)
@settings(derandomize=True, max_examples=300)
def test_a_number_survives_a_field_of_20_characters(number):
    assert float(template.filled("{x}", {"x": np.array(number)})[:20]) == pytest.approx(number, rel=1e-12, abs=0)
    assert float(template.filled("-{x}", {"x": np.abs(number)})[:20]) == pytest.approx(-abs(number), rel=1e-12, abs=0)


def test_a_format_that_is_too_long_is_found():
    assert template.too_long("{x:.17e} {x:.9e} {x:30.9e} {x:.25f} {x}", ["x"]) == ['"{x:.17e}"']


@pytest.mark.parametrize(
    "brace",
    [
        *("{B}", "{ b }", "{b:%5.2f}", "{b!r}", "{3*Rs}", "{rs / 2}", "{-Rs}", "{sqrt(Rs*b)}", "{2*Rs:.3e}"),
        *("{thicknes}", "{Thickness}", "{laod}", "${Rs}", "${B}", "{Rs*{k}}"),
    ],
)
def test_a_brace_that_nearly_names_a_variable_is_reported(brace):
    text = f"R1 {{Rs}} {{k}}\nR2 {brace}\n"
    (miss, *_) = near_misses(text, ["b", "Rs", "thickness", "load", "k"], ["Rs", "k"], "template")
    assert f'"{brace}" on line 2' in miss.message


@pytest.mark.parametrize(
    "text",
    [
        ".param Rs={Rs}\nR2 out 0 {3*Rs}\nR3 a b {RS}",
        "R2 out 0 {3*{Rs}} {{Rs}} {R2} {2*pi}",
        "awk -v x={b} 'BEGIN{print b+1} {s+=b} {print(b)} {b++}'",
        "B={b}; echo ${B} ${HOME} ${RS}",
        '{"b": {b}, "Rs": [1, 2]} dict({})',
    ],
)
def test_a_programs_own_braces_are_not(text):
    assert not list(near_misses(text, ["b", "Rs"], ["b", "Rs"], "template"))


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *(("1.0E+00-5.0E+00", -5), ("  1.000-5.250", -5.25), ("7-2.5E-03", -0.0025), ("1.50-100.25", -100.25)),
        *(("1.23-100", 1.23e-100), ("-0.1234+101", -1.234e100), ("1.0E+00-1.23-100", -1.23e-100)),
        *(("\x1b[32m-4.5\x1b[0m", -4.5), ("\x1b[1;31mpeak\x1b(B\x1b[m = 3\x1b[K\n", 3), ("10%\r100%\r2.5", 2.5)),
        *(("1.5,2.5", 2.5), ("3,0.25", 0.25), ("1, 45", 45), ("1.0E+00,2.0E+00", 2), ("[1.5, 7]", 7), ("1,2,3", 3)),
        *(("12.5mm", 12.5), ("150MPa", 150), ("3.3V", 3.3), ("9.8 m/s^2", 9.8), ("4m/s", 4), ("7 N/mm2", 7)),
        *(("peak.....5.5", 5.5), ("peak-5.0E+00", -5), ("It is 3.", 3), ("y = –2.5", -2.5), ("4 by v2.5", 4)),
        *(("*****\n2.5\n*****", 2.5), ("2.5\n*** done ***\n=====", 2.5), ("2.5\nstatus = ok\nWarnings:", 2.5)),
    ],
)
def test_the_last_number_is_read_rightly(text, number):
    assert last(text) == number


@pytest.mark.parametrize(
    "field",
    [
        *("1,45E+01", "-0,5", "1,234.5", "1,234,567", "1.234,5", "1'234.5", "1_000", "1,0E+00-5,0E+00"),
        *("4.7u", "4.7uF", "10k", "2Meg", "4k7", "15ms", "1.0E+001.5E+00", "1.2345.678", "190-210", "2031-01-05"),
        *("3/4", "1.5*10^-3", "1.5x10^3", "1.5×10³", "1.5E 03", "0x1F", "12:30", "5.0-", "(3+4j)", "T300.5"),
        *("*****", "*", "#####", "N/A", "-1.#IND", "NaN", "-Infinity", "-nan(ind)", "1e999"),
    ],
)
def test_any_other_field_is_refused_by_name(field):
    with pytest.raises(reading.Unreadable) as caught:
        last(f"step 3 peak = {field}\n")
    assert field.removesuffix("(ind)") in str(caught.value)


@pytest.mark.parametrize(
    "text", ["step 3\npeak = ****", "  3  ******", "3\n  ********", "3\npeak **** MPa", "3 peak ="]
)
def test_an_earlier_number_does_not_stand_in_for_a_missing_one(text):
    with pytest.raises(reading.Unreadable, match="missing"):
        last(text)


@given(NUMBERS, NUMBERS, st.sampled_from(["%12.5E", "%.3f", "%g", "%r"]), st.sampled_from(["", " ", ",", ";", "\t"]))
@settings(derandomize=True, max_examples=400)
def test_of_two_fields_that_are_apart_or_signed_the_second_is_read_or_refused(first, second, form, gap):
    word = form % second
    try:
        found = last(form % first + (gap or ("" if word[0] in " -" else " ")) + word)
    except reading.Ambiguous:
        assert gap == "," or (not gap and "." not in word)
    else:
        assert found == float(word)


def test_a_pattern_sees_through_colours_and_may_not_cut_an_exponent():
    assert last("gain = \x1b[1m2.5\x1b[0m", r"gain = (\S+)") == last("\x1b[1m2.5\x1b[0m 7", r"\x1b\[1m([\d.]+)") == 2.5
    with pytest.raises(reading.Ambiguous, match="exponent"):
        last("gain = 2.5e-03", r"gain = ([\d.]+)")
