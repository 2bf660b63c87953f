"""Numbers rounded to the digits that their errors support."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

from sacli.report.grid import number

MOST_FIGURES = 12
EXACT_FIGURES = 6  # of a value that has no error
ROUNDING = 1e-10  # of a value: an interval that is narrower holds only the rounding of an exact sum
BRIEF_FIGURES = 3  # in an opening sentence
PLAIN = (-4, 9)  # the powers of ten that are written without an exponent


def at_place(value: float, place: int, rounding: str = ROUND_HALF_EVEN) -> str:
    """Rounded to a multiple of 10^place. Zeros at the end stay, since they are digits that are known."""
    if not math.isfinite(value):
        return str(value)
    place = max(place, _order(value) + 1 - MOST_FIGURES) if value else place
    rounded = Decimal(repr(float(value))).quantize(Decimal(1).scaleb(place), rounding)
    if not rounded:
        return "0" if place >= 0 or place < PLAIN[0] else f"{abs(rounded):f}"
    return f"{rounded:f}" if PLAIN[0] <= rounded.adjusted() < PLAIN[1] else f"{rounded:e}"


def _order(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def place_of(half_width: float) -> int:
    """The last digit is then in doubt by three units at most."""
    return round(math.log10(half_width))


def is_exact(low: float, high: float) -> bool:
    return low >= high or high - low < ROUNDING * abs(low)


def outwards(limit: float, value: float | None, up: bool) -> str:
    """A one-sided limit on the value, rounded away from it, to enough figures to show how near the two are."""
    if not limit or not math.isfinite(limit):
        return number(limit)
    finest = _order(min(abs(limit), 1 - limit) if 0.5 < limit < 1 else limit)
    place = finest + 1 - BRIEF_FIGURES
    if value is not None and math.isfinite(value):
        place = min(place, max(_order(limit - value or ROUNDING * limit), _order(limit) + 1 - EXACT_FIGURES))
    return at_place(limit, place, ROUND_CEILING if up else ROUND_FLOOR)


def supported(value: Any, low: Any, high: Any, most: int = MOST_FIGURES) -> str:
    """A value with these confidence limits, to at most so many figures."""
    if value is None or isinstance(value, int) or not math.isfinite(value):
        return number(value)
    if low is None or high is None or not math.isfinite(high - low):
        return number(value, min(most, BRIEF_FIGURES))
    if is_exact(low, high):
        return number(value, min(most, EXACT_FIGURES))
    if value == 0 == low:
        return "0"
    place = place_of((high - low) / 2)
    if not low <= round(value, -place) <= high:  # it would seem to lie outside its own interval
        place -= 1
    if value and not low <= 0 <= high:
        place = max(min(place, _order(value)), _order(value) + 1 - most)
    elif value and low == 0:  # a probability that is barely known is still not 0
        place = min(place, _order(value))
    if 0.5 < value < 1 and high <= 1:  # nor is it 1
        place = min(place, _order(1 - value) - (high - low < (1 - value) / 10))
    return at_place(value, place)


def limits(low: Any, high: Any) -> str:
    """An interval, rounded outwards."""
    if low is None or high is None:
        return ""
    if isinstance(low, int) and isinstance(high, int):
        return f"{low} to {high}"
    if is_exact(low, high):
        return "exact"
    if not math.isfinite(high - low):
        return f"{number(low, BRIEF_FIGURES)} to {number(high, BRIEF_FIGURES)}"
    place = _order((high - low) / 3)
    ends = ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    return " to ".join(at_place(end, min(place, _order(end)), rounding) if end else "0" for end, rounding in ends)


def percent(share: float, half_width: float = 0.0) -> str:
    if share < 0.01 and half_width < share:
        return f"{number(100 * share, 1)}%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"
