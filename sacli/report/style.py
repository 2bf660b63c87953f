"""What all the pictures share: colours, axes, and users' text in any script."""

import io
import re
import unicodedata
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, ft2font, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from sacli.report.grid import visible

INK, SOFT, ACCENT = "#1f4e79", "#b4bcc6", "#c2410c"
FONT = "DejaVu Sans"  # comes with matplotlib
STYLE: Any = {
    "text.parse_math": False,
    "font.family": [FONT, "sans-serif"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "sacli",
}
DPI = 130
WIDTH = 5.4  # inches, at which the text can still be read on a phone
SMALL, LOG_SPAN = 0.05, 5  # probabilities that start below the first, and span the second as a ratio, get a log axis
_CODE = re.compile(r"⟨([0-9A-F]{4,6})⟩")


def own_style() -> AbstractContextManager[None]:
    """Ours over matplotlib's defaults, whatever a matplotlibrc or the calling program has set."""
    defaults = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"}
    return matplotlib.rc_context(defaults | STYLE)


def short(text: str, most: int = 44) -> str:
    """A user's text, made to fit. A letter that no installed font has is written as its code, and not as a box."""
    tail = most // 4  # the end stays, since it tells load.mean from load.sd
    text = visible(text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}")
    return "".join(letter if _font_for(letter) else f"⟨{ord(letter):04X}⟩" for letter in text)


@cache
def _font_for(letter: str) -> str | None:
    if letter.isascii() or ord(letter) in _letters(str(font_manager.findfont(FONT))):
        return FONT
    upright = (
        font for font in font_manager.fontManager.ttflist if font.style == "normal" and "Last Resort" not in font.name
    )
    ordered = sorted(upright, key=lambda font: (font.weight not in (400, "normal"), "Sans" not in font.name, font.name))
    return next((font.name for font in ordered if ord(letter) in _letters(font.fname)), None)


@cache
def _letters(file: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(file).get_charmap())
    except (OSError, RuntimeError):  # a font that has gone, or one of bitmaps
        return frozenset()


def rendered(figure: Figure) -> tuple[bytes, str | None]:
    """As PNG. With letters that need another font, or joining, also as SVG, whose text the browser then sets."""
    unusual = False
    for text in figure.findobj(Text):
        content = text.get_text()
        fonts = dict.fromkeys([FONT, *filter(None, map(_font_for, content.replace("\n", "")))])
        text.set_fontfamily([*fonts, "sans-serif"])
        backwards = any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in content)
        unusual = unusual or len(fonts) > 1 or backwards or bool(_CODE.search(content))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
    if not unusual:
        return image.getvalue(), None
    drawing = io.StringIO()
    figure.savefig(drawing, format="svg", metadata={"Creator": None, "Date": None})
    return image.getvalue(), _CODE.sub(lambda code: f"&#x{code[1]};", drawing.getvalue())


def wants_log(probabilities: Iterable[float]) -> bool:
    values = np.array([value for value in probabilities if value > 0])
    return bool(len(values) and values.min() < SMALL and values.max() > LOG_SPAN * values.min())


def make_log(axes: Axes, side: str) -> None:
    """Once the data are drawn. The ticks are plain numbers, and close enough to read a value between."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high < 300 * low else ticker.LogLocator(numticks=7))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
