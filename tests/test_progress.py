"""How far a run has got, and what is said of it. The clock here is made up."""

import pytest

from sacli.cli.progress import Commentary, ways_to_shorten
from sacli.experiment import progress as progress_module
from sacli.experiment.blocks import cut
from sacli.experiment.execute import execute
from sacli.experiment.progress import Meter, Progress
from sacli.experiment.workers import Workers
from sacli.planning.plan import plan
from sacli.store.checkpoints import Checkpoints
from tests.helpers import python, wait_until


def blocks_of(function=lambda theta, rng: 0, **keys):
    return cut(plan([{"problem": python(function), "goal": "lower", "box": {"m": [0, 1]}, **keys}], {}, 1))


def commentary_on(draws_at, seconds, replayed=0, lines=True):
    """What is said of a default run, which makes 30,000 draws, and each estimate of its end."""
    progress, blocks = Progress(), blocks_of()
    progress.begin(blocks, blocks, None)
    progress.meter = Meter(blocks[0])
    progress.meter.replayed = replayed
    commentary, said, ends = Commentary(progress, lines), [], []
    for now in (tick / 4 for tick in range(1, 4 * seconds)):
        progress.meter.made = int(draws_at(now)) // 50 * 50
        said += [(now, kind, text) for text, kind in commentary.at(now)]
        if (left := commentary.pace.seconds_left) is not None:
            ends.append(now + left)
    return said, ends


def test_a_slow_run_is_announced_early_and_its_estimate_is_steady():
    (notice, *lines), ends = commentary_on(lambda now: now / 0.02, 590)
    assert notice == (
        6,
        "note",
        "this will take about 10 minutes. To shorten it, lower budget.simulations (now 20,000).",
    )
    assert lines[0] == (15, "progress", "2% done after 0:15, about 10 minutes left") and 8 <= len(lines) <= 16
    assert ends == pytest.approx([600] * len(ends), rel=0.05)


def test_a_pause_while_workers_start_does_not_count():
    _, ends = commentary_on(lambda now: min(now, 1.5) / 0.02 + max(now - 9.5, 0) / 0.01, 300)
    assert ends == pytest.approx([309] * len(ends), rel=0.25)


def test_draws_from_a_checkpoint_do_not_count_as_speed():
    _, ends = commentary_on(lambda now: now / 0.02, 100, replayed=15_000)
    assert ends == pytest.approx([300] * len(ends), rel=0.05)


def test_what_is_left_unsaid():
    assert not commentary_on(lambda now: now / 0.0004, 12)[0]
    assert [kind for _, kind, _ in commentary_on(lambda now: now / 0.02, 100, lines=False)[0]] == ["note"]
    assert commentary_on(lambda now: 0, 20)[0] == [(15, "progress", "0% done after 0:15")]


def test_the_notice_names_the_key_that_sets_the_cost():
    assert ways_to_shorten(blocks_of(box={}, sweep={"m": [1, 2]})) == (
        "lower budget.evaluation (now 10,000) or the number of points in sweep"
    )
    assert "raise budget.tolerance (now 0.01)" in ways_to_shorten(blocks_of(budget={"tolerance": 0.01}))


def test_progress_follows_the_draws_made(here):
    progress, seen = Progress(), []

    def watched(theta, rng):
        seen.append(progress.read()[0])
        return rng.normal()

    execute(blocks_of(watched, box={}, budget={"evaluation": 1000}), {}, Workers(1), Checkpoints(here), progress)
    assert seen[:1000] == pytest.approx([made / 1000 for made in range(1000)], abs=0.05) and progress.read() == (1, 1)


def test_a_block_on_a_worker_reports_through_a_file(here, monkeypatch):
    monkeypatch.setattr(progress_module, "REPORT_SECONDS", 0.01)
    progress, blocks = Progress(), blocks_of(goal="bounds")
    progress.begin(blocks, blocks, here)
    meter = Meter(blocks[0])
    with meter.reporting(progress.file_for(blocks[0])):
        meter.made = 15_000
        wait_until(lambda: progress.read() == (0.25, 0.25))
    progress.finish(blocks[0])
    assert progress.read() == (0.5, 0.5) and not list(here.iterdir())


def test_no_time_is_left_once_all_is_done():
    commentary = Commentary(Progress(), lines=True)
    for second in range(1, 11):
        commentary.pace.record(second, second / 10, second / 10)
        assert bool(commentary.time_left) == (6 <= second < 10)
