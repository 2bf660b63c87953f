"""Rare events drawn at random from families with exact answers, so that coverage comes from cases nobody tuned on.

Each has the form of an entry of the shared `reliability.json`: a name, a problem, perhaps a box, and the truth.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import integrate, stats

Entry = dict[str, Any]
NORMAL = stats.norm


def normal(mean: Any = 0, sd: Any = 1, **more: Any) -> Entry:
    return {"distribution": "normal", "mean": mean, "sd": sd, **more}


def entry(quantity: str, variables: Entry, truth: Any, box: Entry | None = None, **constants: Any) -> Entry:
    problem = {"kind": "model", "variables": variables, "quantity": quantity, "constants": constants}
    if box is None:
        return {"problem": problem, "truth": {"value": float(truth)}}
    return {"problem": problem, "box": box, "truth": {"lower": float(truth[0]), "upper": float(truth[1])}}


def rotation(rng: Generator, rows: int, dimension: int) -> list[list[float]]:
    """Orthonormal rows, which turn independent normals into others along no axis."""
    return stats.ortho_group.rvs(dimension, random_state=rng)[:rows].tolist()


def either(chances: Any) -> float:
    return float(-np.expm1(np.log1p(-np.asarray(chances)).sum()))


def series_in_odd_units(rng: Generator) -> Entry:
    count = int(rng.integers(2, 7))
    dimension = count + int(rng.integers(0, 20))
    betas, units = rng.uniform(4, 5, count), 10 ** rng.uniform(-4, 4, count)
    quantity = " or ".join(f"{unit} * (A @ x)[{at}] > {unit * betas[at]}" for at, unit in enumerate(units))
    return entry(quantity, {"x": normal(size=dimension)}, either(NORMAL.sf(betas)), A=rotation(rng, count, dimension))


def parallel_pairs_in_series(rng: Generator) -> Entry:
    count = int(rng.integers(2, 5))
    betas = rng.uniform(2.4, 3.6, (count, 2))
    pairs = [f"max({a} - (A @ x)[{2 * at}], {b} - (A @ x)[{2 * at + 1}])" for at, (a, b) in enumerate(betas)]
    truth, matrix = either(NORMAL.sf(betas).prod(1)), rotation(rng, 2 * count, 2 * count)
    return entry(f"min({', '.join(pairs)}) < 0", {"x": normal(size=2 * count)}, truth, A=matrix)


def k_of_n_lifetimes(rng: Generator) -> Entry:
    n, k, shape = int(rng.integers(5, 16)), int(rng.integers(2, 5)), rng.uniform(1, 4)
    chance = 10 ** (-rng.uniform(5, 8) / k) / 2
    life = {"distribution": "weibull", "shape": shape, "scale": 1000, "size": n}
    mission = stats.weibull_min.ppf(chance, shape, scale=1000)
    return entry(f"sum(life < {mission}) >= {k}", {"life": life}, stats.binom.sf(k - 1, n, chance))


def star(rng: Generator) -> Entry:
    """The outside of a wavy ring, whose lobes no structure reveals."""
    radius, (two, three) = rng.uniform(4.5, 6), rng.uniform(-0.8, 0.8, 2)

    def beyond(angle: float) -> float:
        return float(np.exp(-((radius + two * np.sin(2 * angle) + three * np.cos(3 * angle)) ** 2) / 2))

    r = "sqrt(x^2 + y^2)"
    quantity = f"{r} > {radius} + {two} * 2*x*y / (x^2 + y^2) + {three} * (x^3 - 3*x*y^2) / {r}^3"
    truth = integrate.quad(beyond, 0, 2 * np.pi, epsabs=0, limit=200)[0] / (2 * np.pi)
    return entry(quantity, {"x": normal(), "y": normal()}, truth)


def islands(rng: Generator) -> Entry:
    """Balls on different axes, too far apart to touch."""
    dimension = int(rng.integers(2, 5))
    distances, radii = rng.uniform(4.5, 5.5, dimension), rng.uniform(0.5, 1.5, dimension)
    centres = (distances[:, None] * rotation(rng, dimension, dimension)).tolist()
    quantity = " or ".join(f"sum((x - c{at})^2) < {radius**2}" for at, radius in enumerate(radii))
    truth = stats.ncx2.cdf(radii**2, dimension, distances**2).sum()
    return entry(quantity, {"x": normal(size=dimension)}, truth, **{f"c{at}": c for at, c in enumerate(centres)})


def bent_edge(rng: Generator) -> Entry:
    """A paraboloid, which has a ring of design points when it bends towards the origin."""
    sides, beta, bend = int(rng.integers(1, 8)), rng.uniform(4, 5.5), rng.uniform(-0.15, 0.3)
    truth = integrate.quad(lambda s: stats.chi2.pdf(s, sides) * NORMAL.sf(beta + bend * s), 0, 300, epsabs=0)[0]
    return entry(f"x > {beta} + {bend} * sum(y^2)", {"x": normal(), "y": normal(size=sides)}, truth)


def product_of_two(rng: Generator) -> Entry:
    mean, limit = rng.uniform(0, 0.5), rng.uniform(9, 16)

    def given(x: float) -> float:
        """Both are positive, or both negative."""
        return float(sum(NORMAL.pdf(x - centre) * NORMAL.sf(limit / x - centre) for centre in (mean, -mean)))

    truth = integrate.quad(given, 0.5, 15, epsabs=0)[0]
    return entry(f"x * y > {limit}", {"x": normal(mean), "y": normal(mean)}, truth)


def total_or_single_load(rng: Generator) -> Entry:
    count, shape, chances = int(rng.integers(3, 15)), rng.uniform(0.7, 3), 10 ** -rng.uniform(5, 7, 2)
    variables = {
        "load": {"distribution": "gamma", "shape": shape, "scale": 50, "size": count},
        "gust": {"distribution": "gumbel", "location": 0.2, "scale": 0.01},
    }
    total, gust = stats.gamma.isf(chances[0], count * shape, scale=50), stats.gumbel_r.isf(chances[1], 0.2, 0.01)
    return entry(f"sum(load) > {total} or gust > {gust}", variables, either(chances))


def mode_that_changes_across_box(rng: Generator) -> Entry:
    """One parameter makes one way likelier and the other rarer, so the lower bound lies inside the box."""
    (first, second), (up, down) = rng.uniform(4.2, 5, 2), rng.uniform(0.4, 1, 2)
    m = np.linspace(-1, 1, 20_001)[:, None]
    a, b = NORMAL.sf((first - up * m) / [0.95, 1.05]), NORMAL.sf(second + down * m)
    chances = a + b - a * b
    variables = {"x": normal(f"{up} * m", "s"), "y": normal(f"-{1000 * down} * m", 1000)}
    box = {"m": [-1, 1], "s": [0.95, 1.05]}
    return entry(f"x > {first} or y > {1000 * second}", variables, (chances.min(), chances.max()), box)


def tolerances_in_box(rng: Generator) -> Entry:
    """Several parts must each stay between two limits. The best means are inside, and the worst at a far corner."""
    count = int(rng.integers(2, 5))
    limits, lows, highs = rng.uniform(4.5, 5.2, count), -rng.uniform(0.2, 0.7, count), rng.uniform(0.2, 0.7, count)
    furthest = np.maximum(-lows, highs)
    truth = either(2 * NORMAL.sf(limits)), either(NORMAL.sf(limits - furthest) + NORMAL.sf(limits + furthest))
    quantity = " or ".join(f"abs(x{at}) > {limit}" for at, limit in enumerate(limits))
    box = {f"m{at}": [float(lows[at]), float(highs[at])] for at in range(count)}
    return entry(quantity, {f"x{at}": normal(f"m{at}") for at in range(count)}, truth, box)


def t_statistic(rng: Generator) -> Entry:
    """Two narrow cones that meet at the origin, so design points say nothing."""
    count, chance = int(rng.integers(5, 30)), 10 ** -rng.uniform(4, 7)
    limit = stats.t.isf(chance / 2, count - 1)
    return entry(f"abs(mean(x)) / sd(x) * sqrt({count}) > {limit}", {"x": normal(size=count)}, chance)


def heavy_tailed_mean(rng: Generator) -> Entry:
    count, spread = int(rng.integers(1, 12)), rng.uniform(2, 5)
    growth = {"distribution": "lognormal", "meanlog": 0, "sdlog": spread / count**0.5, "size": count}
    return entry("exp(sum(log(growth)))", {"growth": growth}, np.exp(spread**2 / 2))


def cost_of_building_and_failing(rng: Generator) -> Entry:
    """An everyday cost that rises with the strength, and a huge one that is rarely paid."""
    price, loss = rng.uniform(1, 10), 10 ** rng.uniform(6, 9)
    strength = np.linspace(4, 8, 40_001)
    costs = 50 + price * strength + loss * NORMAL.sf(strength)
    variables = {"upkeep": normal(50, 5), "margin": normal("strength")}
    quantity = f"upkeep + {price} * strength + {loss} * (margin < 0)"
    return entry(quantity, variables, (costs.min(), costs.max()), {"strength": [4, 8]})


FAMILIES: tuple[Callable[[Generator], Entry], ...] = (
    series_in_odd_units,
    parallel_pairs_in_series,
    k_of_n_lifetimes,
    star,
    islands,
    bent_edge,
    product_of_two,
    total_or_single_load,
    mode_that_changes_across_box,
    tolerances_in_box,
    t_statistic,
    heavy_tailed_mean,
    cost_of_building_and_failing,
)


def generated(each: int, seed: int) -> list[Entry]:
    """`each` problems from every family. Those of a family share its name."""
    return [
        {"name": family.__name__.replace("_", " "), **family(np.random.default_rng([seed, kind, number]))}
        for kind, family in enumerate(FAMILIES)
        for number in range(each)
    ]
