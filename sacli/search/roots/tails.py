"""The parameter at which a rare event has a given probability: Newton steps on log M."""

import numpy as np

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.search.optimum.margins import LogTilted
from sacli.search.roots.locate import locate
from sacli.search.roots.report import Evidence, conclude

NOTE = "bracketing, then Newton steps on log M by importance sampling"
LEAST_BUDGET = 50_000
RISE = 0.3  # of log M, from the point to a probe


def suits(oracle: Oracle) -> bool:
    space, small = oracle.space, np.ndim(oracle.target) == 0 and 0 < oracle.target <= 0.002
    single = space.dimension == 1 and not space.integer[0]
    return bool(oracle.simulator.tiltable is not None and small and single and oracle.remaining >= LEAST_BUDGET)


def search(oracle: Oracle) -> Answer | None:
    """None if the event cannot be reached, or does not move with the parameter."""
    place, effort = locate(oracle, oracle.remaining // 20), min(oracle.remaining // 10, 30_000)
    gauge, point, radius = LogTilted(oracle, effort), place.point, place.radii / 8
    if not gauge.aim(point):
        return None
    evidence, last = None, False
    while not last:
        arrived = evidence is not None and abs(evidence.residual[0]) < 0.1
        last = arrived or oracle.remaining < 3 * effort
        probes = oracle.space.snap(point + np.outer([0, 1, -1], radius))
        levels = gauge(probes, (oracle.remaining if last else effort // 5) // 3)
        (miss,), (noise,) = mean_and_error(levels[:1] - np.log(oracle.target))
        (slope,), (error,) = mean_and_error((levels[1:2] - levels[2:]) / (probes[1] - probes[2]))
        if not slope:
            return None
        # The errors rest on eight groups, so they are scaled up to Student's quantile.
        matrices = np.array([[(1.18 * noise) ** 2]]), np.array([[slope]])
        evidence = Evidence(point, np.array([miss]), *matrices, abs(error / slope), radius)
        radius = np.clip(RISE / abs(slope), radius / 8, radius * 4)
        point = oracle.space.snap(point[None] - np.clip(miss, -15, 15) / slope)[0]
    assert evidence is not None
    return conclude(oracle, evidence, Answer(point, note=NOTE), place)
