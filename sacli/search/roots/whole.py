"""An integer root: the smallest whole number at which M reaches the target."""

import numpy as np

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error, z_score
from sacli.search.roots.locate import residuals

GROUPS = 16
ROUNDS = 40
TIE = 3.5  # standard errors, within which a shortfall may be an exact tie
SETTLED = 8  # standard errors, past which more draws would change nothing


class _Ladder:
    """Draws of the excess over the target, signed so that it rises, kept for each whole number."""

    def __init__(self, oracle: Oracle, trend: float) -> None:
        self._oracle, self._trend = oracle, trend
        self._size = max(1, oracle.remaining // (ROUNDS * GROUPS)) * GROUPS
        self.groups: dict[float, list[np.ndarray]] = {}

    @property
    def can_draw(self) -> bool:
        return self._oracle.remaining >= 2 * self._size

    def draw(self, n: float) -> None:
        means = residuals(self._oracle, np.array([[n]]), self._size, GROUPS)[0, :, 0]
        self.groups.setdefault(n, []).append(self._trend * means)

    def excess(self, n: float) -> tuple[float, float]:
        """The mean excess at n, and its z-score."""
        mean, error = mean_and_error(np.concatenate(self.groups[n]), 0)
        return float(mean), float(z_score(np.array(mean), np.array(error)))

    def reaches(self, n: float) -> bool:
        """M may equal the target exactly, so a shortfall counts as a tie if it is within noise, and
        small beside the step to a neighbour."""
        mean, z = self.excess(n)
        steps = [abs(self.excess(k)[0] - mean) for k in (n - 1, n + 1) if k in self.groups]
        return mean >= 0 or (z > -TIE and -mean < 0.1 * max(steps, default=0.0))


def settle(oracle: Oracle, answer: Answer, trend: float) -> Answer:
    """Turn a root between whole numbers into an integer root, with what remains of the budget."""
    space = oracle.space
    if space.dimension > 1 or answer.interval is None:
        answer.point = oracle.space.snap(answer.point[None])[0]
        if answer.interval is not None:
            least, most = answer.interval
            answer.interval = (
                np.where(space.integer, np.floor(least), least),
                np.where(space.integer, np.ceil(most), most),
            )
            answer.warnings.append("with several parameters there is no smallest whole root, so this one is rounded")
        return answer
    first, last = space.low[0, 0], space.high[0, 0]
    low, high = (float(np.ceil(end[0])) for end in answer.interval)
    n = float(np.clip(np.ceil(answer.point[0]), first, last))
    ladder = _Ladder(oracle, trend)
    if ladder.can_draw:
        n = _walk(ladder, n, first, last)
        below = n > first and (n - 1 not in ladder.groups or ladder.excess(n - 1)[1] > -oracle.confidence.z)
        above = n not in ladder.groups or ladder.excess(n)[1] < oracle.confidence.z
        low, high = (min(low, n - 1) if below else n), (max(high, n + 1) if above else n)
    return conclude(oracle, answer, n, low, high, ", if the value is monotone")


def conclude(oracle: Oracle, answer: Answer, n: float, low: float, high: float, proviso: str = "") -> Answer:
    """Give `answer` the whole root n, which may be any from `low` to `high`."""
    space = oracle.space
    answer.point, answer.interval = np.array([n]), (np.array([min(low, n)]), np.array([max(high, n)]))
    answer.covariance = None
    answer.neighbour = np.array([n - 1 if n > space.low[0, 0] else n + 1])
    if low < high:
        answer.warnings.append(
            f"the budget cannot tell {n:.0f} from its neighbours: the smallest {space.axis_name(0)} that "
            f"reaches the target lies from {min(low, n):.0f} to {max(high, n):.0f}{proviso}. "
            "Raise budget.simulations to narrow it"
        )
    return answer


def _walk(ladder: _Ladder, n: float, first: float, last: float) -> float:
    """Draw at whichever of n − 1 and n is less certain, and move n whenever the evidence says so."""
    while ladder.can_draw:
        pair = [k for k in (n - 1, n) if k >= first]
        unseen = [k for k in pair if k not in ladder.groups]
        for k in unseen or [min(pair, key=lambda k: abs(ladder.excess(k)[1]) + 0.05 * len(ladder.groups[k]))]:
            ladder.draw(k)
        if not ladder.reaches(n) and n < last:
            n += 1
        elif n > first and ladder.reaches(n - 1):
            n -= 1
        elif all(abs(ladder.excess(k)[1]) > SETTLED for k in pair):
            break
    return n


def worth_settling(answer: Answer) -> bool:
    """Whether single whole numbers can be told apart; if not, the line through them knows more."""
    return answer.covariance is not None and answer.covariance[0, 0] < 1.5**2
