"""Drawing a sample at one point: plainly, on Sobol points, or aimed at a far tail."""

from dataclasses import replace

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.abilities import SimulationError
from sacli.core.chunks import CHUNK
from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle, show
from sacli.measure import importance
from sacli.measure.measurement import Measurement
from sacli.measure.rare.aim import FittedProposal, ProposalFitter
from sacli.measure.rare.proposal import Proposal
from sacli.measure.rare.site import Site
from sacli.measure.sample import Sample
from sacli.measure.scramblings import NEGLIGIBLE, SCRAMBLINGS, sizes_of
from sacli.measure.sobol import NAME as SOBOL
from sacli.numerics import sobol

LEAST_FOR_SOBOL, LEAST_TO_AIM = 1000, 10_000  # draws
PLAIN_HITS = 3000  # draws in the tail, past which aiming at it gains little
FIRST_TAIL, CLIMB = 0.02, 300  # the tail that plain draws place, and how much rarer a one each proposal can place
MARGIN = 2.0  # times the tail wanted: the last aim is this much wider, so that the level lies well within it
PILOT, CLIMBING, LAST_AIM = 0.03, 0.05, 0.2  # shares of the draws
LEAST_PILOT, LEAST_AIM, MOST_AIM = 600, 1200, 100_000
MOST_KEPT = 10_000_000  # draws, which take most of a gigabyte while they are put in order


def keep(oracle: Oracle, point: Array, size: int, wanted: Cut, tail: float, checked: bool = True) -> Sample:
    """Up to `size` simulations, for the chance `tail` past a cut of the kind `wanted`, whose level is to be found."""
    oracle = oracle.allowing(min(size, oracle.remaining, MOST_KEPT))
    if oracle.simulator.driven is None or size < LEAST_FOR_SOBOL:
        return _plain(oracle, point, wanted.sign)
    aim = None
    if size >= LEAST_TO_AIM and tail * size < PLAIN_HITS and tail < 2 * FIRST_TAIL:
        aim, wanted = _climb(oracle, point, wanted, tail, checked)
    sample = _by_noise(oracle, point, oracle.remaining, wanted.sign, aim.proposal if aim else None)
    if sample.unseen > NEGLIGIBLE * tail:
        theta = oracle.space.parameters(point[None, None])[0, 0]
        raise SimulationError(
            f"the quantity is infinite or NaN at {show(oracle.space.names, theta)} with probability "
            f"{sample.unseen:.2g}, which is too much to ignore beside a tail of {tail:.2g}. "
            "Guard it with where() or max(), or choose distributions that stay in its range."
        )
    if aim is not None and checked and MARGIN * tail < importance.PLAIN_HITS:
        _check(sample, aim, wanted)
    return sample


def _plain(oracle: Oracle, point: Array, sign: float) -> Sample:
    chains = oracle.simulator.chains
    size = oracle.remaining // (chains or 1) * (chains or 1)
    values = oracle.asking(oracle.space, sign, 0.0).draw(point[None, None], size).reshape(size)
    groups = np.arange(size) % (chains or SCRAMBLINGS)
    return Sample(values, np.full(size, 1 / size), groups, sign, not chains, confidence=oracle.confidence)


def _by_noise(oracle: Oracle, point: Array, size: int, sign: float, proposal: Proposal | None) -> Sample:
    assert oracle.simulator.driven is not None
    dimension, values, weights = oracle.simulator.driven.dimension, [], []
    for count in sizes_of(size):
        for (cube,) in sobol.scrambled(count, dimension, oracle.rng, max(1, CHUNK // oracle.simulator.width)):
            noise, logs = (special.ndtri(cube), np.zeros(len(cube))) if proposal is None else proposal.draw(cube)
            values.append(sign * oracle.from_shared_noise(point[None], noise)[0])
            weights.append(np.exp(logs) / size)
    found, chances, groups = np.concatenate(values), np.concatenate(weights), np.arange(SCRAMBLINGS)
    defined = np.isfinite(found)
    found = np.where(defined, found, found[defined].min() if defined.any() else 0.0)
    name = SOBOL if proposal is None else importance.NAME
    return Sample(
        found,
        chances,
        groups.repeat(sizes_of(size)),
        sign,
        False,
        float(chances[~defined].sum()),
        name,
        confidence=oracle.confidence,
    )


def _climb(oracle: Oracle, point: Array, cut: Cut, tail: float, checked: bool) -> tuple[FittedProposal | None, Cut]:
    """Each proposal places a rarer level, at which the next is aimed. One that finds nothing past its level ends it."""
    size, aim, aimed, reached = oracle.remaining, None, cut, FIRST_TAIL * CLIMB
    while reached > MARGIN * tail and oracle.remaining > size // 3:
        pilot = _by_noise(oracle, point, max(int(PILOT * size), LEAST_PILOT), cut.sign, aim.proposal if aim else None)
        reached = max(reached / CLIMB, MARGIN * tail)
        last, cut = reached == MARGIN * tail, replace(cut, level=pilot.level_with(reached))
        effort = int(np.clip((LAST_AIM if last else CLIMBING) * size, LEAST_AIM, MOST_AIM))
        past = oracle.cutting(cut).allowing(oracle.remaining * 2 // 3)
        check = last and checked and reached < importance.PLAIN_HITS
        if (found := ProposalFitter(Site(past, point, max(50, effort // 100)), effort).aim(check)) is None:
            break
        aim, aimed = found, cut
    return aim, aimed


def _check(sample: Sample, aim: FittedProposal, cut: Cut) -> None:
    chance, half = sample.past(replace(cut, excess=False))
    if chance:
        found = Measurement(np.array([chance]), np.array([chance - half]), np.array([chance + half]), False, True)
        importance.hold_against_subset(found, aim, len(sample.values))
        sample.unseen += max(float(found.high[0]) - chance - half, 0.0) / MARGIN
        if found.warnings:
            sample.warnings.append(
                "an independent check could not confirm the tail, so a way to reach it may have been missed: "
                "raise budget.evaluation"
            )
