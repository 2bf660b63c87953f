"""Black boxes from applied work, in families, so that a search which suits one member can be tried on the others."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special, stats

from benchmarks.problems import Case, black_box, own_stream

Z = float(special.ndtri(0.975))
Ends = Callable[[Array, int], tuple[Array, Array]]


def wilson(k: Array, n: int) -> tuple[Array, Array]:
    middle, half = (k + Z**2 / 2) / (n + Z**2), Z * np.sqrt(k * (n - k) / n + Z**2 / 4) / (n + Z**2)
    return middle - half, middle + half


def wald(k: Array, n: int) -> tuple[Array, Array]:
    half = Z * np.sqrt(k * (n - k) / n**3)
    return k / n - half, k / n + half


def jeffreys(k: Array, n: int) -> tuple[Array, Array]:
    return stats.beta.ppf(0.025, k + 0.5, n - k + 0.5), stats.beta.ppf(0.975, k + 0.5, n - k + 0.5)


def coverage(interval: Ends, n: int, low: float, high: float, budget: int) -> Case:
    """The least coverage of a binomial confidence interval. It jumps at each end of each possible interval."""
    counts = np.arange(n + 1)
    lower, upper = interval(counts, n)

    def covers(x: Array) -> Array:
        return (lower <= x[0]) & (x[0] <= upper)

    def exact(x: Array) -> float:
        return float(stats.binom.pmf(counts, n, x[0]) @ covers(x))

    beside = [[end + side] for end in np.append(lower, upper) if low < end < high for side in (-1e-10, 1e-10)]
    problem = black_box(lambda x, size, rng: covers(x)[rng.binomial(n, x[0], size)])
    best = min([[low], [high], *beside], key=exact)
    return Case(f"{interval.__name__} {n}", "jumps", problem, low, high, "lower", budget, exact, best, polish=False)


def damper(mass: float, spread: float, budget: int) -> Case:
    """The tuning and damping of a tuned mass damper, for the least mean response to a uniform random frequency."""

    def response(x: Array, r: Array) -> Array:
        friction, detuned = (2 * x[1] * r) ** 2, r**2 - x[0] ** 2
        below = friction * ((1 + mass) * r**2 - 1) ** 2 + (mass * x[0] ** 2 * r**2 - (r**2 - 1) * detuned) ** 2
        return np.sqrt((friction + detuned**2) / below)

    grid = 1 + spread * (2 * (np.arange(4000) + 0.5) / 4000 - 1)
    problem = black_box(lambda x, size, rng: response(x, rng.uniform(1 - spread, 1 + spread, size)))
    return Case(
        f"damper {mass:.0%}", "resonance", problem, [0.5, 0.02], [1.5, 0.6], "lower", budget,
        lambda x: float(response(x, grid).mean()), [1 / (1 + mass), np.sqrt(mass) / 2],
    )  # fmt: skip


def two_rates(first: int, second: int, critical: float, budget: int) -> Case:
    """The type I error of the pooled z test for two rates, at its worst common rate."""

    def rejects(a: Array, b: Array) -> Array:
        pooled = (a + b) / (first + second)
        return np.abs(a / first - b / second) > critical * np.sqrt(pooled * (1 - pooled) * (1 / first + 1 / second))

    a, b = np.arange(first + 1), np.arange(second + 1)
    table = rejects(a[:, None], b)

    def exact(x: Array) -> float:
        return float(stats.binom.pmf(a, first, x[0]) @ table @ stats.binom.pmf(b, second, x[0]))

    problem = black_box(lambda x, size, rng: rejects(rng.binomial(first, x[0], size), rng.binomial(second, x[0], size)))
    best = max(np.linspace(0, 0.5, 500)[:, None], key=exact)
    return Case(f"rates {first}, {second}", "flat top", problem, 0, 1, "upper", budget, exact, best)


def packs(pack: int, waste: float, best: int, budget: int) -> Case:
    """An order of whole items, with a cost for each one beyond a whole number of packs."""

    def exact(x: Array) -> float:
        return float((x[0] - best) ** 2 / 1000 + waste * (x[0] % pack))

    def simulate(x: Array, size: int, rng: Generator) -> Array:
        return exact(x) + own_stream(np.asarray(x, float), rng).standard_normal(size)

    problem = black_box(simulate)
    return Case(f"packs of {pack}", "teeth", problem, 0, 100, "lower", budget, exact, best, integer=True, polish=False)


def replacement(shape: float, budget: int) -> Case:
    """The age at which to replace a part of Weibull life: a failure costs 5, and each unit of use earns 4."""

    def exact(x: Array) -> float:
        used = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, x[0] ** shape)
        return float(5 * -np.expm1(-(x[0] ** shape)) - 4 * used)

    def simulate(x: Array, size: int, rng: Generator) -> Array:
        life = rng.weibull(shape, size)
        return 5 * (life < x[0]) - 4 * np.minimum(life, x[0])

    return Case(f"replacement {shape:g}", "draws jump", black_box(simulate), 0, 3, "lower", budget, exact, 0.5)


def tracking(q: int, budget: int) -> Case:
    """The settings with the least mean absolute error, against targets that are lognormal."""
    medians, sds = np.linspace(1, 3, q), np.linspace(0.3, 0.9, q)

    def exact(x: Array) -> float:
        z, means = np.log(x / medians) / sds, medians * np.exp(sds**2 / 2)
        return float(np.sum(x * (2 * special.ndtr(z) - 1) + means * (1 - 2 * special.ndtr(z - sds))))

    problem = black_box(lambda x, size, rng: np.abs(rng.lognormal(np.log(medians), sds, (size, q)) - x).sum(1))
    return Case(f"tracking {q}", "draws kink", problem, 0.1, 20, "lower", budget, exact, medians)


def cases() -> list[Case]:
    return [
        coverage(wilson, 40, 0.03, 0.5, 50_000),
        coverage(wald, 60, 0.1, 0.5, 100_000),
        coverage(jeffreys, 30, 0.05, 0.5, 50_000),
        damper(0.02, 0.2, 5000),
        damper(0.1, 0.4, 10_000),
        two_rates(20, 60, Z, 100_000),
        two_rates(100, 100, 2.3, 200_000),
        packs(4, 0.15, 32, 6000),
        packs(12, 0.03, 60, 10_000),
        replacement(3, 5000),
        tracking(3, 4000),
    ]
