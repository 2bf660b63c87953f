"""What `run` and `compare` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sacli.cli import terminal
from sacli.cli.progress import shown

if TYPE_CHECKING:
    from sacli.planning.plan import Experiment


def planned(configs: list[Path], overrides: list[str] | None, seed: int | None) -> "list[Experiment]":
    from sacli.config.load import parse_override
    from sacli.planning.plan import plan

    return plan(configs, dict(map(parse_override, overrides or ())), seed)


def run_and_show(
    configs: list[Path], overrides: list[str] | None, seed: int | None, form: str, quiet: bool, **options: Any
) -> None:
    from sacli.experiment.progress import Progress
    from sacli.pipeline import Options, perform
    from sacli.report import formats, words

    def tell(text: str) -> None:
        if not quiet:
            terminal.say(text, "note")

    with terminal.stdout_reserved():
        experiments = planned(configs, overrides, seed)
        for text in words.decisive_notes(experiments) if quiet else words.notes(experiments):
            terminal.say(text, "note")
        cautions = words.cautions(experiments)
        for text in cautions:
            terminal.say(text, "warning")
        progress = Progress()
        with shown(progress, quiet):
            report, folder = perform(experiments, Options(**options), tell, progress)
    if form == "json":
        fields = {"name": report.name, "folder": str(folder), "seed": experiments[0].seed}
        texts = {"conclusions": report.conclusions, "notes": report.notes, "warnings": report.warnings}
        terminal.show_json(
            {**fields, "summary": [g.summary for g in report.groups], "results": report.records, **texts}
        )
    elif form == "table":
        terminal.show(report.tables, None if report.comparing or quiet else report.conclusions)
    else:
        print(
            "\n\n".join(map(formats.to_markdown if form == "markdown" else formats.to_latex, report.tables)), flush=True
        )
    if report.comparing and form != "json":  # it prints no conclusions, but its assumptions must still be told
        for text in report.remarks:
            tell(text)
    for text in report.method:
        tell(text)
    for text in report.warnings:
        if text not in cautions:
            terminal.say(text, "warning")
    if not quiet:
        terminal.say(f"Results are in {folder}; open report.html there.")
