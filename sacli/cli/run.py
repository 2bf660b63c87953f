from sacli.cli import options, running, terminal


def command(
    config: options.Config,
    overrides: options.Set = None,
    out: options.Out = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    force: options.Force = False,
    fresh: options.Fresh = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Run one experiment, print its table, and write a result folder.

    \b
    Examples:
      sacli run model.yaml
      sacli run model.yaml --set budget.simulations=1e6 --seed 7 --json
    """
    with terminal.exits():
        where = {"out": out, "workers": workers, "scheduler": scheduler, "resume": resume, "force": force}
        running.run_and_show([config], overrides, seed, "json" if json else "table", quiet, fresh=fresh, **where)
