from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sacli.cli import options, running, terminal
from sacli.errors import InputError, RunError
from sacli.report.grid import Grid

if TYPE_CHECKING:
    from sacli.experiment.tune import Tuning
    from sacli.planning.plan import Experiment


def command(
    config: options.Config,
    write: Annotated[
        Path | None, typer.Option("--write", metavar="FILE", help="Save the tuned config, comments kept.")
    ] = None,
    overrides: options.Set = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Save the candidates there, as tuning.csv.")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    force: options.Force = False,
    json: options.Json = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print the number alone.")] = False,
) -> None:
    """Try step constants, and recommend one.

    The pilots are short, so they run in this process, whatever --workers, --scheduler and --resume say.

    \b
    Examples:
      sacli tune-step model.yaml --set method=robbins-monro
      sacli tune-step model.yaml --set method=spsa --write tuned.yaml
    """
    with terminal.exits():
        from sacli.experiment.tune import tune_step

        for path in filter(None, (write, out and out / "tuning.csv")):
            if path.exists() and not force and not (config.exists() and path.samefile(config)):
                raise InputError(f"{path} exists. Name another, or add --force to write over it.")
        with terminal.stdout_reserved():
            experiment = running.planned([config], overrides, seed)[0]
            if (
                all(arm.method == "auto" and arm.goals != ("fit",) for arm in experiment.arms)
                and experiment.rows[0].index is None
            ):
                terminal.say("auto takes no step, so this tunes robbins-monro", "note")
                experiment = running.planned([config], [*(overrides or ()), "method=robbins-monro"], seed)[0]
            tuning = tune_step(experiment)
        _show(tuning, experiment.seed, json, quiet)
        if tuning.scale is None:
            raise RunError(tuning.reason)
        _save(tuning, experiment, config, write, out)


def _show(tuning: "Tuning", seed: int, json: bool, quiet: bool) -> None:
    if json:
        facts = {"scale": tuning.scale, "method": tuning.method, "reason": tuning.reason, "seed": seed}
        terminal.show_json(
            {**facts, "simulations": tuning.simulations, "candidates": list(map(vars, tuning.candidates))}
        )
    elif quiet:
        print(f"{tuning.scale:g}\n" if tuning.scale else "", end="")
    else:
        rows = [
            {
                "constant": f"{candidate.scale:g}",
                "median range / box": f"{candidate.share:.3f}",
                "verdict": "chosen"
                if candidate.scale == tuning.scale
                else "larger than needed"
                if candidate.enough
                else "too small",
            }
            for candidate in tuning.candidates
        ]
        title = (
            f"Step constants for {tuning.label or tuning.method}, from {tuning.simulations:,} simulations (seed {seed})"
        )
        terminal.show([Grid.of(title, rows, 0)], [tuning.reason] if tuning.scale else [])


def _save(tuning: "Tuning", experiment: "Experiment", config: Path, write: Path | None, out: Path | None) -> None:
    from sacli.config import rewrite
    from sacli.data.files import decode
    from sacli.report.formats import to_csv
    from sacli.store.checkpoints import write_atomically

    files = {}
    if write:
        index = next(row.index for row in experiment.rows if row.label == tuning.label)
        scale = int(tuning.scale) if tuning.scale and tuning.scale.is_integer() else tuning.scale
        experiment.source.override(("" if index is None else f"compare.{index}.") + "step.scale", scale, "--write")
        files[write] = rewrite.edited(experiment.source, decode(config.read_bytes(), str(config))[0], write)
    if out:
        files[out / "tuning.csv"] = to_csv(map(vars, tuning.candidates), ["scale", "share", "enough"])
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}.") from None
        terminal.say(f"Wrote {path}.")
