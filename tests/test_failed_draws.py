"""`on_failure` and `timeout`."""

import time

import numpy as np
import pytest
from scipy import stats

import sacli
from sacli.problems.simulators import programs
from tests.helpers import assert_value, cli, command, frame, needs_r, oracle_of, python, r, refusal, row, write

# A draw is X > 0, and it fails when X > 1.5: so failures are far from random.
FAILS, KEPT_EVENTS = stats.norm.sf(1.5), 0.5 - stats.norm.sf(1.5)
DRAWS = 4000
POINT = {"box": {"m": 0}, "goal": "lower", "budget": {"evaluation": DRAWS}}


def raises(theta, rng):
    if (x := rng.normal(theta["m"])) > 1.5:
        raise np.linalg.LinAlgError("singular")
    return x > 0


def none(theta, rng):
    return None if (x := rng.normal()) > 1.5 else x > 0


def nan(theta, size, rng):
    x = rng.normal(theta["m"], 1, size)
    return np.where(x > 1.5, np.nan, x > 0)


def masked(theta, size, rng):
    x = rng.normal(size=size)
    return np.ma.masked_where(x > 1.5, x > 0)


def raises_for_all(theta, size, rng):
    return [raises(theta, rng) for _ in range(size)]


R_DRAW = "one <- function() if ((x <- rnorm(1)) > 1.5) stop('singular') else x > 0\n"
SIMULATORS = {
    **{each.__name__: lambda each=each: python(each) for each in (raises, none, nan, masked, raises_for_all)},
    "null": lambda: command("answer([None if (x := random.gauss(0, 1)) > 1.5 else x > 0 for _ in range(size)])"),
    "r": lambda: r(R_DRAW + "f <- function(theta) one()"),
    "r with size": lambda: r(R_DRAW + "f <- function(theta, size) replicate(size, one())"),
}


def assert_share(share, truth, draws):
    assert abs(share - truth) <= 4 * np.sqrt(truth * (1 - truth) / draws), share


@pytest.mark.parametrize("name", [pytest.param(n, marks=needs_r) if n.split()[0] == "r" else n for n in SIMULATORS])
def test_failed_draws_are_skipped_or_counted(here, name):
    problem = SIMULATORS[name]()
    skipped, counted = (row({**problem, "on_failure": rule}, **POINT) for rule in ("skip", 0))
    assert_value(skipped, KEPT_EVENTS / (1 - FAILS))
    assert_value(counted, KEPT_EVENTS)
    for found, made in ((skipped, DRAWS + skipped.failures), (counted, DRAWS)):
        assert found.failure_share == found.failures / made
        assert_share(found.failure_share, FAILS, DRAWS)
    assert_share(skipped.skipped_low, KEPT_EVENTS, DRAWS)
    assert_share(skipped.skipped_high, 0.5, DRAWS)
    assert "had they all gone one way" in skipped.warnings and "seed" not in skipped.warnings
    assert not counted.warnings


def test_intervals_cover_when_half_the_draws_are_skipped():
    def half(theta, size, rng):
        return np.where((x := rng.normal(size=size)) > 0, x, np.nan)

    rows = frame(python(half, on_failure="skip"), goal="lower", budget={"evaluation": 200}, replications=300)
    assert_share(rows.value_low.le(np.sqrt(2 / np.pi)).mul(rows.value_high.ge(np.sqrt(2 / np.pi))).mean(), 0.95, 300)


def test_skipping_keeps_common_random_numbers():
    def shifted(theta, size, rng):
        return np.where((x := rng.normal(size=size)) > 1, np.nan, x + theta["m"])

    here, there = oracle_of(python(shifted, on_failure="skip"), box={"m": [0, 1]}).draw(
        np.array([[[0], [1.0]]]), 500, True
    )[0]
    assert np.allclose(there - here, 1) and len(set(here)) == 500


def test_how_far_a_root_could_move():
    def trial(theta, size, rng):
        return np.where(rng.random(size) < 0.05, np.nan, rng.normal(theta["m"], 1, size) > 0)

    found = row(python(trial, on_failure="skip"), goal="root", target=0.5, box={"m": [-4, 3]}, budget=100_000)
    exact = stats.norm.ppf(0.5 / 0.95)  # with every failure counted as 0; the other way is its mirror image
    for move in (found.skipped_high_m - found.theta_m, found.theta_m - found.skipped_low_m):
        assert move == pytest.approx(exact, rel=0.4)  # the slope is read to a tenth


def test_with_no_root_there_is_no_range_for_it():
    def trial(theta, size, rng):
        return np.where(rng.random(size) < 0.05, np.nan, rng.normal(theta["m"], 1, size) > 0)

    found = row(python(trial, on_failure="skip"), goal="root", target=0.9, box={"m": [-2, 0]}, budget=10_000)
    assert found.stop == "not bracketed" and "skipped_low" in found and "skipped_low_m" not in found


@needs_r
@pytest.mark.parametrize("catch", ["try(%s, silent = TRUE)", "tryCatch(%s, error = identity)"])
def test_an_error_that_r_hands_back_is_a_failed_draw(here, catch):
    draws = catch % "{x <- rnorm(size); if (any(x > 1.5)) stop('singular'); x > 0}"
    found = row(r(f"f <- function(theta, size) {draws}", on_failure=0), **POINT)
    assert_value(found, KEPT_EVENTS)


@needs_r
@pytest.mark.parametrize(("name", "words"), [("n", "name it `size`"), ("m", "write theta$m")])
def test_an_r_argument_that_nothing_gives_is_no_failed_draw(here, name, words):
    with pytest.raises(sacli.RunError) as caught:
        row(r(f"f <- function(theta, {name}) rnorm({name})", on_failure=0), **POINT)
    assert words in str(caught.value) and "on_failure" not in str(caught.value)


def test_a_simulator_that_always_fails(here):
    def broken(theta):
        raise NameError("typo")

    with pytest.raises(sacli.RunError, match="failed in a row"):
        row(python(broken, on_failure="skip"), **POINT)
    assert "every draw at the answer failed" in row(python(broken, on_failure=1), **POINT).warnings
    with pytest.raises(sacli.RunError, match="30 calls in a row"):
        row({"kind": "command", "command": "false", "on_failure": 0}, **POINT)


def test_an_answer_of_the_wrong_form_is_no_failed_draw():
    with pytest.raises(sacli.RunError, match="returned shape"):
        row(python(lambda theta, size, rng: np.zeros(size + 1), on_failure=0), **POINT)


def test_bad_keys_are_refused():
    assert "give stop, skip, or the number" in refusal(python(nan, on_failure="ignore"))
    assert "problem.timeout" in refusal(python(nan, timeout=0))
    assert "a gradient does not allow" in refusal(python(nan, gradient=nan, on_failure="skip"))


def test_a_program_that_dies_loses_only_the_draw_at_fault(here):
    dies = command("answer([os._exit(1) if random.random() < 0.05 else 1 for _ in range(size)])", on_failure=0)
    found = row(dies, goal="lower", budget={"evaluation": 400})
    assert_value(found, 0.95)
    assert found.failures == round(400 * (1 - found.value))


def test_a_draw_that_hangs_fails_even_if_it_swallows_the_alarm():
    def hangs(theta, rng):
        if rng.random() < 0.02:
            try:  # noqa: SIM105
                time.sleep(60)
            except BaseException:
                pass
        return 1

    found = row(python(hangs, timeout=0.25, on_failure=0), goal="lower", budget={"evaluation": 400})
    assert_value(found, 0.98)
    assert found.failures == round(400 * (1 - found.value)) > 0


def test_code_that_cannot_be_interrupted_is_killed():
    def deaf(theta):
        import signal

        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        time.sleep(60)

    with pytest.raises(sacli.RunError, match=r"within the 0\.1 s of problem\.timeout"):
        row(python(deaf, timeout=0.1), **POINT)


@pytest.mark.parametrize("kind", ["python", pytest.param("r", marks=needs_r)])
def test_the_limit_is_for_one_draw_and_changes_no_digit(here, monkeypatch, kind):
    """The first job's five draws take longer than the limit together."""
    monkeypatch.setattr(programs, "GRACE", 0.0)
    write(
        "sim.py",
        "import time\nn = []\ndef f(theta, rng):\n n.append(0)\n time.sleep(0.3 * (len(n) < 6))\n return rng.normal()",
    )
    slow_r = "n <- 0\nf <- function(theta) { if ((n <<- n + 1) < 6) Sys.sleep(0.3); rnorm(1) }"
    problem = python("sim.py:f") if kind == "python" else r(slow_r)
    free, timed = (row({**problem, **more}, goal="lower", budget={"evaluation": 40}) for more in ({}, {"timeout": 1}))
    assert (timed.value, timed.warnings) == (free.value, "")


def test_the_share_is_printed_and_workers_agree(here):
    write("sim.py", "def f(theta, size, rng):\n return [1 / int(rng.random() > 0.1) for _ in range(size)]")
    write(
        "c.yaml", "problem: {kind: python, function: 'sim.py:f', on_failure: 0}\nbudget: 1000\nreplications: 2\nseed: 1"
    )
    done = cli("run", "c.yaml", "--quiet", "--workers", 2)
    local = sacli.run("c.yaml", out="local", workers=1)
    assert "Failed draws" in done.stdout and f"{100 * local.summary[0]['failure_share']:.3g}%" in done.stdout
    assert "sim.py:2: ZeroDivisionError" in done.stderr
    assert (here / "local/results.csv").read_bytes() == (here / "outputs/c/results.csv").read_bytes()
