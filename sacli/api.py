"""The Python API: the same configs as the command line, as paths or as dicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sacli.config.load import ConfigLike
from sacli.errors import InputError
from sacli.pipeline import Options, perform
from sacli.planning.plan import plan
from sacli.problems.simulators.failures import forget_failures
from sacli.problems.simulators.programs import end_programs
from sacli.report import bands, explained
from sacli.report.files import Report
from sacli.report.formats import to_latex, to_markdown
from sacli.report.words import decisive_notes

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, float | int | str | None]


@dataclass(frozen=True, repr=False)
class Result:
    """What a run found. `rows` are those of results.csv, and `summary` those of summary.csv."""

    rows: list[Row]
    summary: list[Row]
    warnings: list[str]
    seed: int
    folder: Path | None
    _report: Report = field(compare=False)

    @property
    def notes(self) -> list[str]:
        """How the data were read, and how the answer was found."""
        return self._report.notes

    @property
    def band(self) -> list[Row]:
        """The rows of band.csv, for `measure: cdf`."""
        return list(bands.rows(self._report.groups))

    @property
    def influence(self) -> list[Row]:
        """The rows of influence.csv: the bounds with each parameter known in turn."""
        return list(explained.influence_rows(self._report.explanations))

    @property
    def profiles(self) -> list[Row]:
        """The rows of profiles.csv: the value along each parameter, through the answer."""
        return list(explained.profile_rows(self._report.explanations))

    @property
    def modes(self) -> list[Row]:
        """The rows of modes.csv: the ways in which an event comes about."""
        return list(explained.mode_rows(self._report.explanations))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each label, assertion, goal and replication."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def to_markdown(self) -> str:
        return "\n\n".join(map(to_markdown, self._report.tables))

    def to_latex(self) -> str:
        return "\n\n".join(map(to_latex, self._report.tables))

    def __repr__(self) -> str:
        guesses = (f"note: {text}" for text in decisive_notes(self._report.experiments))
        return "\n".join([*self._report.conclusions, *guesses, *(f"warning: {text}" for text in self.warnings)])


def run(
    config: ConfigLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    fresh: bool = False,
) -> Result:
    """Run a config. In a dict, `function`, `gradient` and `projection` may be callables.

    `overrides` maps dotted keys to values, like `--set`. Files are written only if `out` is given.
    Raises `InputError` for a faulty config, and `RunError` if the run fails.
    """
    options = Options(out is not None, None if out is None else Path(out), workers, scheduler, resume, force, fresh)
    return _result([config], overrides, seed, options)


def compare(
    *configs: ConfigLike | list[ConfigLike],
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    fresh: bool = False,
) -> Result:
    """Run several configs, or the `compare` rows of one, side by side. The options are those of `run`.

    Each summary row also has `seconds`, and its paired `difference` from the first with `difference_se`.
    """
    flat = [config for given in configs for config in (given if isinstance(given, list) else [given])]
    options = Options(out is not None, None if out is None else Path(out), workers, scheduler, resume, force, fresh)
    return _result(flat, overrides, seed, options)


def _result(
    configs: list[ConfigLike], overrides: Mapping[str, Any] | None, seed: int | None, options: Options
) -> Result:
    if not configs:
        raise InputError("give at least one config.")
    if options.resume and not options.store:
        raise InputError("resume needs the folder of the run, given as out.")
    try:
        report, folder = perform(plan(configs, overrides or {}, seed), options)
    finally:  # the command line leaves this to its exit
        end_programs()
        forget_failures()
    summary = [group.summary for group in report.groups]
    return Result(report.records, summary, report.warnings, report.experiments[0].seed, folder, report)
