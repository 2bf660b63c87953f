"""The contents of a result folder."""

import base64
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata, resources
from typing import Any

import sacli
from sacli.config import rewrite
from sacli.experiment.blocks import Record
from sacli.experiment.plan import Experiment
from sacli.experiment.results import KEYS, Group, without_copies
from sacli.report import tables, words
from sacli.report.formats import columns_of, to_csv
from sacli.report.grid import Grid, visible


@dataclass(frozen=True)
class Report:
    name: str
    experiments: list[Experiment]
    groups: list[Group]

    @property
    def comparing(self) -> bool:
        return len(self.experiments) > 1 or self.experiments[0].rows[0].index is not None

    @property
    def records(self) -> list[Record]:
        return [record for group in self.groups for record in group.records]

    @property
    def _shown(self) -> list[Group]:
        return without_copies(self.groups)

    @property
    def tables(self) -> list[Grid]:
        return tables.comparison_tables(self.groups) if self.comparing else tables.run_tables(self._shown)

    @property
    def conclusions(self) -> list[str]:
        return words.conclusions(self._shown)

    @property
    def notes(self) -> list[str]:
        return words.notes(self.experiments) + words.choices(self.groups)

    @property
    def warnings(self) -> list[str]:
        return words.cautions(self.experiments) + words.warnings(self._shown)

    def results_csv(self) -> str:
        records = self.records
        names = dict.fromkeys(name for group in self.groups for name in group.arm.problem.names)
        always = [f"{prefix}_{name}" for prefix in ("theta", "se", "low", "high") for name in names]
        fixed = list(records[0])[: list(records[0]).index("warnings") + 1]
        return to_csv(records, list(dict.fromkeys([*fixed, *always, *columns_of(records)])))

    def files(self) -> dict[str, str | bytes]:
        import jinja2

        from sacli.report.plots import draw

        plots = draw(self.groups, self.comparing)
        config = rewrite.dump([experiment.resolved() for experiment in self.experiments])
        template = resources.files("sacli.report").joinpath("page.html").read_text("utf-8")
        page = (
            jinja2.Environment(autoescape=True, trim_blocks=True)
            .from_string(template)
            .render(
                name=visible(self.name),
                conclusions=self.conclusions,
                warnings=self.warnings,
                tables=self.tables,
                plots=[(plot.caption, base64.b64encode(plot.png).decode()) for plot in plots],
                notes=self.notes,
                config=config,
                version=sacli.__version__,
            )
        )
        summaries = [group.summary for group in self.groups]
        names = dict.fromkeys(name for group in self.groups for name in group.arm.problem.names)
        steps = [
            *KEYS,
            "replication",
            "iteration",
            "simulations",
            *(f"{p}_{n}" for p in ("theta", "average") for n in names),
        ]
        return {
            "config.yaml": config,
            "summary.csv": to_csv(summaries, columns_of(summaries)),
            "trace.csv": to_csv(self._trace_rows(), steps),
            **{plot.file: plot.png for plot in plots},
            "report.html": page,
            "results.csv": self.results_csv(),
        }

    def facts(self, seconds: float) -> dict[str, Any]:
        packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
        return {
            "versions": {"sacli": sacli.__version__, "python": platform.python_version(), **packages},
            "seed": self.experiments[0].seed,
            "checksums": {
                name: digest for e in self.experiments for arm in e.arms for name, digest in arm.checksums.items()
            },
            "timings": {
                "seconds": round(seconds, 3),
                "searches": [
                    {**{key: g.summary[key] for key in KEYS}, "seconds": round(g.seconds, 3)} for g in self.groups
                ],
            },
        }

    def _trace_rows(self) -> Iterator[Record]:
        for group in self.groups:
            columns = [f"{prefix}_{name}" for prefix in ("theta", "average") for name in group.arm.problem.names]
            for trace in group.traces:
                which = {key: trace[key] for key in (*KEYS, "replication")}
                parts = (trace[part] for part in ("iterations", "simulations", "iterates", "averages"))
                for iteration, spent, point, average in zip(*parts, strict=True):
                    yield {
                        **which,
                        "iteration": iteration,
                        "simulations": spent,
                        **dict(zip(columns, point + average, strict=True)),
                    }
