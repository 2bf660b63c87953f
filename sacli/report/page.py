"""report.html: one file that needs no other."""

import base64
import html
import re
from importlib import resources
from typing import TYPE_CHECKING, Any

from sacli.config import rewrite
from sacli.config.load import Source
from sacli.notation.scalars import to_python
from sacli.planning.plan import Experiment
from sacli.report.grid import visible
from sacli.version import __version__

if TYPE_CHECKING:
    from sacli.report.plots import Plot

_SMALL_NUMBER = re.compile(r"\b\d(\.\d+)?e-\d+")


def page(experiments: list[Experiment], plots: "list[Plot]", **texts: Any) -> str:
    import jinja2

    template = resources.files("sacli.report").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["unbroken"] = _unbroken
    return environment.from_string(template).render(
        plots=[(plot.caption, _address(plot)) for plot in plots],
        configs=dict.fromkeys(_as_written(experiment.source) for experiment in experiments),
        seeds=", ".join(dict.fromkeys(str(experiment.seed) for experiment in experiments)),
        version=__version__,
        **texts,
    )


def _unbroken(text: str) -> str:
    """Escaped for the page. A browser would end a line inside 5e-7, at its minus sign."""
    return _SMALL_NUMBER.sub(r'<span class="number">\g<0></span>', html.escape(text))


def _address(plot: "Plot") -> str:
    kind, content = ("svg+xml", plot.svg.encode()) if plot.svg else ("png", plot.png)
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _as_written(source: Source) -> tuple[str, tuple[str, ...]]:
    """The file's own text, and what was set over it. A config from Python has no text, so it is written out."""
    if source.text is None:
        return rewrite.dump([rewrite.storable(source.data)]).rstrip(), ()
    changes = []
    for key in source.overridden:
        value: Any = source.data
        for part in key:
            value = value.get(part) if isinstance(value, dict) else value[part] if isinstance(part, int) else None
        changes.append(visible(f"{'.'.join(map(str, key))}: {rewrite.storable(to_python(value))}"))
    return "\n".join(visible(line.expandtabs()) for line in source.text.rstrip().splitlines()), tuple(changes)
