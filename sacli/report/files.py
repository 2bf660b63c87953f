"""The contents of a result folder."""

import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any

from sacli import collector
from sacli.config import rewrite
from sacli.experiment.results import KEYS, by_sweep, without_copies
from sacli.explain.explanation import Explanation, explain
from sacli.planning.groups import Group, Record
from sacli.planning.plan import Experiment
from sacli.report import bands, certified, explained, failures, guarantee, sweeps, tables, words
from sacli.report.formats import columns_of, to_csv
from sacli.report.grid import Grid, visible
from sacli.report.page import page
from sacli.solving.band import BAND
from sacli.version import __version__

if TYPE_CHECKING:
    from sacli.report.plots import Plot
    from sacli.surrogates.study import Study


@dataclass(frozen=True)
class Report:
    name: str
    experiments: list[Experiment]
    groups: list[Group]
    studies: "list[Study]" = field(default_factory=list)  # of costly solvers
    undrawn: list[str] = field(default_factory=list)  # a warning for each plot that `files` failed to draw

    @property
    def comparing(self) -> bool:
        return len(self.experiments) > 1 or self.experiments[0].rows[0].index is not None

    @property
    def records(self) -> list[Record]:
        return [record for group in self.groups for record in group.records]

    @cached_property
    def explanations(self) -> list[Explanation]:
        """Made when first wanted, so a program that reads only the rows pays nothing for them."""
        return explain(self.groups, self.studies)

    @property
    def _shown(self) -> list[Group]:
        return without_copies(self.groups)

    @property
    def tables(self) -> list[Grid]:
        explaining = explained.tables(self.explanations)  # first, since the profiles decide the parameters' digits
        searches = [group for group in self.groups if group.goal != BAND]
        plain, swept = by_sweep(searches)[0], by_sweep(without_copies(searches))[1]
        found = tables.comparison_tables(plain) if self.comparing else tables.run_tables(without_copies(plain))
        found += sweeps.tables(swept, self.comparing) + tables.band_tables(self.groups)
        return found + guarantee.tables(self.groups) + explaining + failures.tables(self._shown)

    @property
    def conclusions(self) -> list[str]:
        explaining = explained.conclusions(self.explanations)
        plain, swept = by_sweep(self._shown)
        answers = words.conclusions(plain) + sweeps.conclusions(swept)
        return answers + explaining + failures.conclusions(self._shown) + self.remarks

    @property
    def remarks(self) -> list[str]:
        return words.remarks(self._shown)

    @property
    def method(self) -> list[str]:
        return (
            words.choices(self.groups) + certified.notes(self._shown) + explained.notes(self.explanations, self.groups)
        )

    @property
    def notes(self) -> list[str]:
        return words.notes(self.experiments) + self.method

    @property
    def warnings(self) -> list[str]:
        of_results = words.warnings(self._shown) + sweeps.idle_names(self._shown)
        return words.cautions(self.experiments) + of_results + self.undrawn

    def results_csv(self) -> str:
        records = self.records
        names = dict.fromkeys(name for group in self.groups for name in group.arm.problem.names)
        always = [f"{prefix}_{name}" for prefix in ("theta", "se", "low", "high") for name in names]
        fixed = list(records[0])[: list(records[0]).index("warnings") + 1]
        return to_csv(records, list(dict.fromkeys([*fixed, *always, *columns_of(records)])))

    def files(self) -> dict[str, str | bytes]:
        plots = self._plots()
        config = rewrite.dump([experiment.resolved() for experiment in self.experiments])
        texts = {part: getattr(self, part) for part in ("conclusions", "warnings", "tables", "notes")}
        optional = {
            "band.csv": list(bands.rows(self.groups)),
            "influence.csv": list(explained.influence_rows(self.explanations)),
            "profiles.csv": list(explained.profile_rows(self.explanations)),
            "tiles.csv": list(guarantee.tile_rows(self.groups)),
            "corners.csv": list(guarantee.corner_rows(self.groups)),
            "modes.csv": list(explained.mode_rows(self.explanations)),
        }
        summaries = [group.summary for group in self.groups]
        names = dict.fromkeys(name for group in self.groups for name in group.arm.problem.names)
        steps = [
            *KEYS,
            "replication",
            *dict.fromkeys(column for group in self.groups for column in group.arm.sweep_columns),
            "iteration",
            "simulations",
            *(f"{p}_{n}" for p in ("theta", "average") for n in names),
        ]
        return {
            "config.yaml": config,
            "summary.csv": to_csv(summaries, columns_of(summaries)),
            **{file: to_csv(rows, columns_of(rows)) for file, rows in optional.items() if rows},
            "trace.csv": to_csv(self._trace_rows(), steps),
            **{plot.file: plot.png for plot in plots},
            "report.html": page(self.experiments, plots, name=visible(self.name), **texts),
            "results.csv": self.results_csv(),
        }

    def facts(self, seconds: float) -> dict[str, Any]:
        packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
        return {
            "versions": {"sacli": __version__, "python": platform.python_version(), **packages},
            "seed": self.experiments[0].seed,
            "checksums": {
                name: digest for e in self.experiments for arm in e.arms for name, digest in arm.checksums.items()
            },
            "timings": {
                "seconds": round(seconds, 3),
                "searches": [
                    {**{key: g.summary[key] for key in KEYS}, **g.arm.sweep_columns, "seconds": round(g.seconds, 3)}
                    for g in self.groups
                ],
            },
        }

    def _plots(self) -> "list[Plot]":
        explanations = self.explanations
        with self._drawing("the plots"), collector.paused():
            _import_matplotlib()
            from sacli.report.plots import draw

            return draw(self.groups, explanations, self.comparing, self._drawing)
        return []

    @contextmanager
    def _drawing(self, what: str) -> Iterator[None]:
        """A plot that fails is a warning, since it must never cost the results."""
        try:
            yield
        except Exception as error:
            reason = visible(f"{type(error).__name__}: {error}".splitlines()[0][:200])
            self.undrawn.append(f"{what} could not be drawn ({reason}). The results and tables are whole")

    def _trace_rows(self) -> Iterator[Record]:
        for group in self.groups:
            columns = [f"{prefix}_{name}" for prefix in ("theta", "average") for name in group.arm.problem.names]
            for trace in group.traces:
                which = {key: trace[key] for key in (*KEYS, "replication", *group.arm.sweep_columns)}
                parts = (trace[part] for part in ("iterations", "simulations", "iterates", "averages"))
                for iteration, spent, point, average in zip(*parts, strict=True):
                    yield {
                        **which,
                        "iteration": iteration,
                        "simulations": spent,
                        **dict(zip(columns, point + average, strict=True)),
                    }


def _import_matplotlib() -> None:
    """Importing it fails if MPLBACKEND names a backend that is not installed here, as a notebook's may.

    Our plots need no backend, but a program that calls us may, so one that is valid is still set.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend
