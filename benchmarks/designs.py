"""Trial designs as simulators, each with its declaration and its exact chance, which owes nothing to sacli."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import stats

Theta = dict[str, Any]


@dataclass(frozen=True)
class Design:
    name: str
    simulator: Callable[[Theta, int, Generator], Array]
    box: dict[str, Any]
    certify: dict[str, Any]
    truth: Callable[[], float]
    keys: dict[str, Any] = field(default_factory=dict)

    @property
    def config(self) -> dict[str, Any]:
        problem = {"kind": "python", "function": self.simulator}
        return {"problem": problem, "box": self.box, "certify": self.certify, "goal": "upper", **self.keys}


def binomial(n: int, **more: Any) -> dict[str, Any]:
    return {"family": "binomial", "n": n, **more}


def chances(n: int, p: Array) -> Array:
    return stats.binom.pmf(np.arange(n + 1), n, np.asarray(p)[..., None])


def z_test(theta: Theta, size: int, rng: Generator) -> Array:
    return rng.normal(theta["mu"] * 10, 1, size) > 1.96


def wald_rejects(control: Array, treated: Array, n: int = 30) -> Array:
    return treated - control > 1.96 * np.sqrt((control * (n - control) + treated * (n - treated)) / n)


def wald(theta: Theta, size: int, rng: Generator) -> Array:
    return wald_rejects(rng.binomial(30, theta["p"], size), rng.binomial(30, theta.get("q", theta["p"]), size))


def wald_size() -> float:
    """The test's power rises with the treated chance, so its size over q ≤ p is that on q = p."""
    each, counts = chances(30, np.linspace(0, 1, 4001)), np.arange(31)
    return float(((each @ wald_rejects(counts[:, None], counts)) * each).sum(1).max())


def two_stages(theta: Theta, size: int, rng: Generator) -> Array:
    first = rng.binomial(13, theta["p"], size)
    return (first > 3) & (first + rng.binomial(30, theta["p"], size) > 12)


def two_stages_power(p: float) -> float:
    return float(chances(13, np.array(p))[4:] @ stats.binom.sf(12 - np.arange(4, 14), 30, p))


def covers_rate(theta: Theta, size: int, rng: Generator) -> Array:
    return np.isin(rng.poisson(40 * theta["rate"], size), [2, 11, 12, 13])


def window(theta: Theta, size: int, rng: Generator) -> Array:
    """The mean of 25 survival times falls in a narrow window."""
    return np.abs(rng.gamma(25, 1 / theta["hazard"], size) / 25 - 2) < 0.05


def lifted(counts: Array) -> Array:
    return counts + counts.sum(-1, keepdims=True) / 3 > 10


def two_baskets(theta: Theta, size: int, rng: Generator) -> Array:
    """Each borrows from the other, and is null where its chance is at most 0.2."""
    return (lifted(rng.binomial(15, theta["p"], (size, 2))) & (theta["p"] <= 0.2)).any(1)


def two_baskets_error() -> float:
    succeeds = lifted(np.array(list(product(range(16), repeat=2)))).reshape(16, 16, 2)
    grid = np.append(np.linspace(0.05, 0.2, 16), np.linspace(0.21, 0.6, 40))
    return max(
        float(chances(15, a) @ succeeds[..., [a <= 0.2, b <= 0.2]].any(-1) @ chances(15, b))
        for a, b in product(grid, grid)
    )


def _greatest(function: Callable[[Array], Array], low: float, high: float) -> Callable[[], float]:
    return lambda: float(function(np.linspace(low, high, 20_001)).max())


DESIGNS = [
    Design(
        "a z-test",
        z_test,
        {"mu": [-1, 0]},
        {"mu": {"family": "normal", "n": 100, "sd": 1}},
        lambda: stats.norm.sf(1.96),
    ),
    Design("Wald's test of two chances", wald, {"p": [0, 1]}, {"p": binomial(60)}, wald_size),
    Design(
        "the same, over q ≤ p",
        wald,
        {"p": [0, 1], "q": [0, 1]},
        {"p": binomial(30), "q": binomial(30)},
        wald_size,
        {"constraints": ["q <= p"]},
    ),
    Design("two stages, size", two_stages, {"p": [0, 0.2]}, {"p": binomial(43)}, lambda: two_stages_power(0.2)),
    Design(
        "two stages, power",
        two_stages,
        {"p": [0.4, 1]},
        {"p": binomial(43)},
        lambda: two_stages_power(0.4),
        {"goal": "lower"},
    ),
    Design(
        "counts, with two peaks",
        covers_rate,
        {"rate": [0, 2]},
        {"rate": {"family": "poisson", "exposure": 40}},
        _greatest(lambda mean: stats.poisson.pmf(np.array([[2], [11], [12], [13]]), mean).sum(0), 0, 80),
    ),
    Design(
        "survival times",
        window,
        {"hazard": [0.01, 10]},
        {"hazard": {"family": "exponential", "n": 25}},
        _greatest(lambda rate: stats.gamma.cdf(51.25 * rate, 25) - stats.gamma.cdf(48.75 * rate, 25), 0.2, 1),
    ),
    Design(
        "two baskets",
        two_baskets,
        {"p": {"low": 0.05, "high": 0.6, "size": 2}},
        {"p": binomial(15, breaks=[0.2])},
        two_baskets_error,
    ),
]
