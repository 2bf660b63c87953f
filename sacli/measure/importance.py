"""An event's mean by importance sampling on scrambled Sobol points, held against an independent estimate."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import CHUNK
from sacli.core.oracle import Oracle
from sacli.measure.measurement import HEAVY, Measurement
from sacli.measure.rare.aim import Aim, Aimer
from sacli.measure.rare.site import Site
from sacli.measure.scramblings import Scramblings, draw_to, sizes_of
from sacli.numerics import sobol

NAME = "importance sampling"
AIMING = 0.27  # of the draws; mending a proposal may take twice as much again
MOST_AIMING = 300_000  # draws, past which a proposal has little left to learn
PLAIN_HITS = 0.02  # at this chance the proposal's wide part alone sees every region, so no particles are needed
DISAGREES = 4.0  # standard errors of the particles' log chance, which is skewed
SLIGHT = 0.01  # of the value
UNSTEADY = 0.5  # a half-width, over the value, that only a few heavy weights give
UNCHECKED = "no second method reached the event, so this estimate is unchecked: raise budget.evaluation"
UNEVEN = "a few draws carry most of the estimate, so the interval may be too narrow: raise budget.evaluation"


def measure(oracle: Oracle, point: Array, size: int, tolerance: float | None, seen: float) -> Measurement | None:
    """None if the event was never reached. `seen` is the share of plain draws that met it."""
    effort = int(min(AIMING * min(oracle.remaining, max(size, 100_000)), MOST_AIMING))
    site = Site(oracle, point, max(50, effort // 100))
    checked = seen < PLAIN_HITS
    aim = Aimer(site, effort).aim(checked)
    if aim is None or oracle.remaining < 100:
        return None
    tally = _Tally(site, aim)
    tally.draw(min(oracle.remaining, max(size - int(oracle.spent[0]), size // 4)))
    if tolerance is not None:
        draw_to(tolerance, tally.found, oracle, tally.draw)
    if not tally.chance:
        return None
    found = tally.measurement()
    if checked:
        _hold_against_witness(found, aim, tally.chance, tally.found.count)
    return found


class _Tally:
    def __init__(self, site: Site, aim: Aim) -> None:
        self._site, self._proposal, self.found = site, aim.proposal, Scramblings(site.oracle, site.point)
        self._hit_weight, self._binary, self._signs = 0.0, True, set[float]()

    def draw(self, size: int) -> None:
        site = self._site
        for count in sizes_of(size):
            self.found.begin()
            for cube in sobol.scrambled(count, site.dimension, site.rng, max(1, CHUNK // site.dimension)):
                noise, log_weights = self._proposal.draw(cube[0])
                values, weights = site.values(noise), np.exp(log_weights)
                self.found.add(noise, values[:, None], weights)
                self._hit_weight += float(weights[values != 0].sum())
                events = values[np.isfinite(values) & (values != 0)]
                self._binary &= bool((events == 1).all())
                self._signs.update(np.unique(np.sign(events)))

    @property
    def chance(self) -> float:
        return self._hit_weight / self.found.count

    def measurement(self) -> Measurement:
        value, half, (below, above) = self.found.value, self.found.half_width, self.found.allowance()
        low = np.maximum(value - half - below, -np.inf if -1 in self._signs else 0.0)
        high = np.minimum(value + half + above, np.inf if 1 in self._signs else 0.0)
        found = Measurement(value, low, np.minimum(high, 1.0) if self._binary else high, False, self._binary)
        found.columns["estimator"], found.slight = NAME, SLIGHT * abs(float(value[0]))
        if self.found.undefined:
            found.columns["undefined"] = self.found.undefined
        if len(self._signs) == 1 and half[0] > UNSTEADY * abs(value[0]):
            found.warnings.append(HEAVY if self._site.common else UNEVEN)
        return found


def _hold_against_witness(found: Measurement, aim: Aim, chance: float, draws: int) -> None:
    """Particles where the proposal would hardly ever have drawn stand for a part of the event that the value lacks."""
    witness = aim.witness
    if witness is None:
        found.warnings.append(UNCHECKED)
        return
    scale, precision = float(found.value[0]) / chance, float((found.high - found.low)[0] / 2 / abs(found.value[0]))
    found.columns["check_value"] = witness.chance * scale
    # One draw of this weight would move the value by its whole half-width, so none can have been drawn.
    unseen = aim.proposal.log_weights(witness.noise) > np.log(draws * chance * precision)
    missed = witness.chance * float(unseen.mean())
    too_low = witness.chance > chance * (1 + precision) * np.exp(DISAGREES * witness.log_error)
    missed = max(missed, witness.chance - chance) if too_low else missed
    found.low, found.high = found.low + min(missed * scale, 0.0), found.high + max(missed * scale, 0.0)
    if missed > chance * max(precision, 0.05):
        found.warnings.append(
            f"an independent check suggests {(chance + missed) * scale:.2g}, so a way to the event may have been "
            "missed and the interval is stretched to include it: raise budget.evaluation"
        )
