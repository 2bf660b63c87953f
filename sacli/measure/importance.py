"""An event's mean by importance sampling on scrambled Sobol points, held against an independent estimate."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.measure.measurement import HEAVY, Measurement
from sacli.measure.rare.aim import FittedProposal, ProposalFitter
from sacli.measure.rare.particles import KINSHIP
from sacli.measure.rare.site import Site
from sacli.measure.tally import Tally

NAME = "importance sampling"
AIMING = 0.27  # of the draws; mending a proposal may take twice as much again
MOST_AIMING = 300_000  # draws, past which a proposal has little left to learn
PLAIN_HITS = 0.02  # at this chance the proposal's wide part alone sees every region, so no particles are needed
DISAGREES = 4.0  # standard errors of the particles' log chance, which is skewed
SLIGHT = 0.01  # of the value
WORTH_A_WARNING = 0.05  # likewise, of a part that was missed
UNSTEADY = 0.5  # a half-width, over the value, that only a few heavy weights give
UNCHECKED = "no second method reached the event, so this estimate is unchecked: raise budget.evaluation"
UNEVEN = "a few draws carry most of the estimate, so the interval may be too narrow: raise budget.evaluation"


def measure(oracle: Oracle, point: Array, size: int, tolerance: float | None, seen: float) -> Measurement | None:
    """None if the event was never reached. `seen` is the share of plain draws that met it."""
    effort = int(min(AIMING * min(oracle.remaining, max(size, 100_000)), MOST_AIMING))
    site = Site(oracle, point, max(50, effort // 100))
    checked = seen < PLAIN_HITS
    aim = ProposalFitter(site, effort).aim(checked)
    if aim is None or oracle.remaining < 100:
        return None
    tally, sizes = Tally(oracle, point[None], scrambled=True, proposal=aim.proposal), _sizes_at_particles(site, aim)
    size = min(oracle.remaining, max(size - int(oracle.spent[0]), size // 4))
    tally.fill(size, None if tolerance is None else np.array([tolerance]))
    if not (tally.moments.nonzero.any() or tally.scramblings[0].undefined):
        return None
    found = _measurement(tally, site)
    if checked:
        hold_against_subset(found, aim, tally.scramblings[0].count, sizes)
    return found


def _sizes_at_particles(site: Site, aim: FittedProposal) -> Array | float:
    if aim.subset is None or site.model.indicator or site.oracle.remaining < 2 * len(aim.subset.noise):
        return 1.0 if site.model.indicator else 0.0
    return np.nan_to_num(site.values(aim.subset.noise), posinf=0.0, neginf=0.0)


def _measurement(tally: Tally, site: Site) -> Measurement:
    (draws,), binary = tally.scramblings, bool(tally.moments.binary.all())
    value, half, (below, above) = draws.value, draws.half_width, draws.allowance()
    negative, positive = draws.extremes[0, 0] < 0, draws.extremes[1, 0] > 0
    low = np.maximum(value - half - below, -np.inf if negative else 0.0)
    high = np.minimum(value + half + above, np.inf if positive else 0.0)
    found = Measurement(value, low, np.minimum(high, 1.0) if binary else high, False, binary)
    found.columns["estimator"], found.slight = NAME, SLIGHT * abs(float(value[0]))
    if draws.undefined:
        found.columns["undefined"] = draws.undefined
    if negative != positive and half[0] > UNSTEADY * abs(value[0]):
        found.warnings.append(HEAVY if site.common else UNEVEN)
    return found


def hold_against_subset(found: Measurement, aim: FittedProposal, draws: int, sizes: Array | float = 1.0) -> None:
    """Particles where the proposal would hardly ever have drawn stand for a part of the event that the value lacks.

    `sizes` is the quantity at each of them.
    """
    subset = aim.subset
    if subset is None:
        found.warnings.append(UNCHECKED)
        return
    value, half = float(found.value[0]), float((found.high - found.low)[0] / 2)
    parts = subset.chance * sizes * np.full(len(subset.noise), 1 / len(subset.noise))
    second = found.columns["check_value"] = float(parts.sum())
    # One draw of this weight would move the value by its whole half-width, so none can have been drawn.
    unseen = np.exp(aim.proposal.log_weights(subset.noise)) * np.abs(sizes) > draws * half
    missed = float(parts[unseen].sum())
    unevenness = KINSHIP * parts.var() * len(parts) / second**2 if second else 0.0
    if abs(second) > (abs(value) + half) * np.exp(DISAGREES * np.sqrt(subset.log_error**2 + unevenness)):
        missed = max(missed, second - value, key=abs)
    found.low, found.high = found.low + min(missed, 0.0), found.high + max(missed, 0.0)
    if abs(missed) > max(half, WORTH_A_WARNING * abs(value)):
        found.warnings.append(
            f"an independent check suggests {value + missed:.2g}, so a way to the event may have been "
            "missed and the interval is stretched to include it: raise budget.evaluation"
        )
