"""Where a certificate's draws come from. They must serve every tile that could hold the bound, not one point alone."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array

from sacli.certify.tiles import Tile
from sacli.core.oracle import Oracle
from sacli.core.space import Space
from sacli.measure.rare import outliers
from sacli.measure.rare.aim import ProposalFitter, effort_to_list
from sacli.measure.rare.design_points import design_points, listed_starts, widened_starts
from sacli.measure.rare.mixture import mixed
from sacli.measure.rare.proposal import Proposal
from sacli.measure.rare.site import Site

COMMON = 0.06  # a chance at which plain draws do about as well as aimed ones, and give an exact limit
LOOK = 400  # plain draws, to see whether an event is common
LEAST_TO_AIM = 6000  # draws for the whole certificate
AIMING, MOST_AIMING = 0.08, 0.2  # of those draws: for one aim, and for one that must follow many ways
LEAST_EFFORT, MOST_EFFORT = 1000, 30_000
CONTENDER, OUTDONE, ANYWHERE, PLAIN = 12.0, 3.0, 2.0, 1.0  # the parts of the mixture


@dataclass
class Proposals:
    """One for each point that has seemed the best, and one for all that can happen anywhere in the set."""

    budget: int
    aimed: dict[bytes, Proposal | None] = field(default_factory=dict)  # None where plain draws serve
    outdone: set[bytes] = field(default_factory=set)  # the points that a later one has clearly beaten
    anywhere: Proposal | None = None
    looked_anywhere: bool = False  # whether the budget paid for seeking that one

    @property
    def are_plain(self) -> bool:
        return self.anywhere is None and not any(self.aimed.values())

    def aim_at(self, oracle: Oracle, point: Array) -> None:
        self.aimed[point.tobytes()] = self._proposal(oracle, point)

    def outdo(self) -> None:
        self.outdone = set(self.aimed)

    def aim_anywhere(self, oracle: Oracle, whole: Tile, point: Array, side: int) -> None:
        """At each way to the event, as near as the set can bring it. So a way that is closed at every point tried, but
        open in some tile, gets draws too."""
        assert oracle.simulator.enclosure is not None
        ends = np.concatenate([whole.low, whole.high, point])
        relaxed = oracle.simulating(oracle.simulator.enclosure.relaxed(side)).asking(Space.open(ends), 1.0, 0.0)
        self.looked_anywhere = self._can_aim(oracle)
        if not oracle.simulator.enclosure.is_event:
            self.anywhere = self._proposal(relaxed, ends)
        elif (site := self._site(relaxed, ends)) is not None and site.gate is not None:
            starts = listed_starts(site, self._effort) or widened_starts(site, site.widen(LOOK // 4))
            centres = design_points(site, starts.within(self._effort), self._effort).distinct().noise
            self.anywhere = Proposal.around(centres, indicator=False) if len(centres) else None

    def draw(self, oracle: Oracle, best: Array, size: int) -> tuple[Array, Array]:
        """Independent noise and its weights. Scrambled Sobol points would not be independent."""
        assert oracle.simulator.driven is not None
        oracle.request(best[None], size)
        dimension = oracle.simulator.driven.dimension
        if self.are_plain:
            return oracle.rng.standard_normal((size, dimension)), np.ones(size)
        parts = [(own, OUTDONE if key in self.outdone else CONTENDER) for key, own in self.aimed.items()]
        parts += [(None, PLAIN), *([(self.anywhere, ANYWHERE)] if self.anywhere else [])]
        ends = np.cumsum([share for _, share in parts])
        cube = oracle.rng.random((size, dimension)).clip(np.finfo(float).tiny)
        return mixed([own for own, _ in parts], np.split(cube, (size * ends[:-1] / ends[-1]).astype(int)))

    @property
    def _effort(self) -> int:
        return int(np.clip(AIMING * self.budget, LEAST_EFFORT, MOST_EFFORT))

    def _effort_at(self, site: Site) -> int:
        return max(self._effort, min(effort_to_list(site), int(MOST_AIMING * self.budget)))

    def _can_aim(self, oracle: Oracle) -> bool:
        """Half of the budget must be left after an aim."""
        return self.budget >= LEAST_TO_AIM and oracle.remaining >= self.budget // 2 + 2 * self._effort

    def _site(self, oracle: Oracle, point: Array) -> Site | None:
        if not self._can_aim(oracle):
            return None
        return Site(oracle.allowing(oracle.remaining - self.budget // 3), point, LOOK)

    def _proposal(self, oracle: Oracle, point: Array) -> Proposal | None:
        if (site := self._site(oracle, point)) is None:
            return None
        if site.plain.hits.mean() >= COMMON and (
            site.model.indicator or not outliers.matter(site.oracle, point, outliers.LEAST_TO_LOOK, self.budget)
        ):
            return None
        aim = ProposalFitter(site, self._effort_at(site)).aim(checked=False)
        return aim.proposal if aim else None
