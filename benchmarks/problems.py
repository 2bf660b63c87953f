"""The suite for `auto`: problems whose M is known in closed form, so any answer's error is exact."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import fft, optimize, special, stats

Phi = special.ndtr


@dataclass(frozen=True)
class Case:
    """`near` is a point in the best basin, from which the exact bound is polished."""

    name: str
    kinds: str
    problem: dict[str, Any]
    low: Any
    high: Any
    goal: str
    budget: int
    exact: Callable[[Array], float]
    near: Any
    unit: float = 1.0  # in which errors are reported
    integer: bool = False
    polish: bool = True  # False where `near` is the optimum itself

    @property
    def ends(self) -> Array:
        return np.array(np.broadcast_arrays(self.low, self.high, np.atleast_1d(self.near))[:2], float)

    @property
    def config(self) -> dict[str, Any]:
        low, high = self.ends.tolist()
        box = {"x": {"low": low, "high": high, "integer": self.integer}}
        return {"problem": self.problem, "goal": self.goal, "box": box, "budget": {"simulations": self.budget}}

    @cached_property
    def bound(self) -> float:
        (low, high), sign = self.ends, 1 if self.goal == "lower" else -1
        near = np.atleast_1d(self.near).astype(float)
        if not self.polish:
            return float(self.exact(near))
        unit = abs(self.exact(near)) or 1.0
        found = optimize.minimize(
            lambda u: sign * self.exact(low + u * (high - low)) / unit,
            (near - low) / (high - low),
            bounds=[(0, 1)] * len(low),
            tol=1e-14,
        )
        return sign * min(found.fun * unit, sign * self.exact(near))

    def error(self, x: Array) -> float:
        return abs(self.exact(np.asarray(x, float)) - self.bound) / self.unit


def model(quantity: str, constants: dict[str, Any] | None = None, **variables: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "model", "variables": variables, "quantity": quantity, "constants": constants or {}}


def normal(mean: Any, sd: Any = 1) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "sd": sd}


def black_box(function: Callable[[Array, int, Generator], Array]) -> dict[str, Any]:
    return {"kind": "python", "function": lambda theta, size, rng: function(theta["x"], size, rng)}


def own_stream(x: Array, rng: Generator) -> Generator:
    """Noise that common random numbers cannot cancel."""
    return np.random.default_rng([zlib.crc32(x.tobytes()), int(rng.integers(2**32))])


def two_sided(x: Array) -> float:
    return Phi((x[0] - 2) / 2) + Phi((-2 - x[0]) / 2)


def two_means(x: Array) -> float:
    z, weights = special.roots_hermitenorm(120)
    return float(weights @ Phi(((x[0] + z) ** 2 + x[1] - 7) / 2) / weights.sum())


def outside_ball(r: float) -> Callable[[Array], float]:
    return lambda x: float(stats.ncx2.sf(r, len(x), x @ x + 1e-300))


def bumps(centres: Any, heights: Any, widths: Any) -> Callable[[Array], float]:
    return lambda x: float(np.dot(heights, np.exp(-0.5 * ((x - centres) ** 2).sum(1) / np.square(widths))))


def windows(x: Array) -> float:
    return sum(Phi((c + h - x[0]) / 0.5) - Phi((c - h - x[0]) / 0.5) for c, h in ((-6, 0.5), (0.5, 0.4), (7.3, 0.7)))


def newsvendor(x: Array) -> float:
    return 8 * x[0] * special.hyp2f1(0.5, 20, 1.5, -(x[0] ** 2)) - 4 * x[0]


def rosenbrock(x: Array) -> float:
    return 20 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def scaled_bowl(x: Array) -> float:
    u = x / UNITS - [0.3, -0.6, 0.1, 0.8]
    return 1e4 * (1 + u @ u + u[0] * u[1])


def queue(x: Array, size: int, rng: Generator) -> Array:
    """An M/M/1 queue with arrival rate 1, at a cost of 4 a customer and 1 a unit of service rate."""
    return x[0] + 4.0 * (rng.geometric(1 - 1 / x[0], size) - 1)


def profit(x: Array, size: int, rng: Generator) -> Array:
    return np.minimum(rng.lognormal(np.log(DEMAND), DEMAND_SD, (size, len(x))), x) @ PRICES - COSTS @ x


def shop(x: Array) -> float:
    """The expected profit from stocks x of five products with lognormal demand."""
    z = np.log(np.maximum(x, 1e-300) / DEMAND) / DEMAND_SD
    sold = DEMAND * np.exp(DEMAND_SD**2 / 2) * Phi(z - DEMAND_SD) + x * Phi(-z)
    return float(PRICES @ sold - COSTS @ x)


def kink(x: Array) -> float:
    offsets = x - [0.7, -1.2]
    return float(1 + np.maximum([3, 0.5] * offsets, [-1, -2] * offsets).sum())


def noisy(name: str, kinds: str, mean: Callable[[Array], float], low: Any, high: Any, budget: int, near: Any) -> Case:
    """`mean` under standard normal noise that does not cancel."""
    problem = black_box(lambda x, n, rng: mean(x) + own_stream(x, rng).standard_normal(n))
    return Case(name, f"{kinds}, black box", problem, low, high, "lower", budget, mean, near)


def bowl(q: int) -> Case:
    """A quadratic of condition number 100, rotated by a cosine transform, in units from 0.01 to 100."""
    axes = np.sqrt(np.geomspace(0.1, 10, q))[:, None] * fft.dct(np.eye(q), 4, norm="ortho")
    units, centre = np.geomspace(0.01, 100, q), 0.6 * np.sin(1 + 2.3 * np.arange(q))

    def mean(x: Array) -> float:
        return float(np.sum((axes @ (x / units - centre)) ** 2))

    return noisy(f"bowl{q}", "coupling", mean, -units, units, 2000 * q, centre * units)


PRICES, COSTS = np.array([10, 6, 20, 3, 8.0]), np.array([4, 5, 3, 1.5, 6])
DEMAND, DEMAND_SD = np.array([40, 100, 15, 200, 60.0]), np.array([0.4, 0.3, 0.7, 0.5, 0.25])
UNITS = np.array([1e-4, 1e-1, 1e2, 1e5])
HILLS = bumps([[0.2, 0.25], [0.5, 0.6], [0.85, 0.15], [0.15, 0.9]], [0.5, 0.6, 0.8, 0.55], [0.12, 0.15, 0.07, 0.1])
PEAKS = bumps(
    [[0.2, 0.7, 0.3, 0.8, 0.25, 0.6], [0.55, 0.45, 0.6, 0.4, 0.6, 0.35], [0.9, 0.9, 0.1, 0.1, 0.9, 0.9]],
    [3, 2, 2.2],
    [0.2, 0.22, 0.2],
)
TARGETS = 3 * np.sin(np.arange(50.0))
CHAIN = 2.2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
OFFSET = np.cos(np.arange(30) / 4)
SIGNS = np.array([1, -1, 1, 1, -1.0])

CASES = [
    Case("two-sided", "plateau", model("abs(X) > 2", X=normal("x[0]", 2)), -3, 11, "lower", 1000, two_sided, 0),
    Case(
        "two-sided, opaque", "plateau, black box",
        black_box(lambda x, n, rng: abs(rng.normal(x[0], 2, n)) > 2), -3, 11, "lower", 1000, two_sided, 0,
    ),
    Case(
        "three windows", "modes, plateau",
        model("abs(X + 6) < 0.5 or abs(X - 0.5) < 0.4 or abs(X - 7.3) < 0.7", X=normal("x[0]", 0.5)),
        -10, 10, "upper", 2000, windows, 7.3,
    ),
    Case(
        "newsvendor", "kink",
        model("8 * min(D, x[0]) - 4 * x[0]", D={"distribution": "burr", "c": 2, "k": 20}),
        0, 2, "upper", 2000, newsvendor, 0.19,
    ),
    Case(
        "pricing", "jump, skew",
        model("x[0] * (V > x[0])", V={"distribution": "lognormal", "meanlog": 1, "sdlog": 0.5}),
        0, 20, "upper", 4000, lambda x: x[0] * Phi((1 - np.log(x[0] + 1e-300)) / 0.5), 2,
    ),
    Case(
        "binomial band", "discrete, black box",
        black_box(lambda x, n, rng: abs(rng.binomial(40, x[0], n) - 9) <= 2), 0.01, 0.99, "upper", 2000,
        lambda x: special.bdtr(11, 40, x[0]) - special.bdtr(6, 40, x[0]), 0.22,
    ),
    Case(
        "two means", "face", model("A^2 + B > 7", A=normal("x[0]"), B=normal("x[1]", 2)),
        [-1, -2], [2, 1], "lower", 10_000, two_means, [0, -2],
    ),
    Case(
        "two means, opaque", "corner, black box",
        black_box(lambda x, n, rng: rng.normal(x[0], 1, n) ** 2 + rng.normal(x[1], 2, n) > 7),
        [-1.8, -2], [2, 1], "upper", 4000, two_means, [2, 1],
    ),
    Case(
        "two counts", "discrete", model("N[0] == 3 and abs(N[1] - 8) <= 1", N={"distribution": "poisson", "rate": "x"}),
        0.5, 20, "upper", 10_000,
        lambda x: stats.poisson.pmf(3, x[0]) * stats.poisson.pmf([7, 8, 9], x[1]).sum(), [3, 8],
    ),
    Case(
        "four hills", "modes, black box", black_box(lambda x, n, rng: rng.random(n) < HILLS(x)),
        0, 1, "upper", 10_000, HILLS, [0.85, 0.15],
    ),
    Case(
        "banana", "valley, black box",
        black_box(lambda x, n, rng: rosenbrock(x) + own_stream(x, rng).standard_normal(n)),
        -2, 2, "lower", 10_000, rosenbrock, [1, 1],
    ),
    Case(
        "heavy noise", "heavy tails, black box",
        black_box(lambda x, n, rng: ((x - [1, -2, 0.5]) ** 2).sum() + own_stream(x, rng).standard_t(2.5, n)),
        -5, 5, "lower", 5000, lambda x: ((x - [1, -2, 0.5]) ** 2).sum(), [1, -2, 0.5],
    ),
    Case(
        "wild units", "scaling, black box", black_box(lambda x, n, rng: scaled_bowl(x) * rng.exponential(1, n)),
        -UNITS, UNITS, "lower", 5000, scaled_bowl, UNITS * [0.3, -0.6, 0.1, 0.8],
    ),
    Case(
        "far tail", "rare, corner", model("9 + A + B < 0", A=normal("x[0]", "x[2]"), B=normal("x[1]", "x[3]")),
        [-1, -1, 1, 1], [1, 1, 2, 2], "lower", 200_000,
        lambda x: Phi(-(9 + x[0] + x[1]) / np.hypot(x[2], x[3])), [1, 1, 1, 1],
    ),
    Case("ball 5", "plateau", model("sum(X^2) > 6", X=normal("x")), -2, 6, "lower", 10_000, outside_ball(6), [0] * 5),
    Case(
        "ball 5, opaque", "plateau, black box",
        black_box(lambda x, n, rng: ((x + rng.standard_normal((n, 5))) ** 2).sum(1) > 6),
        -2, 6, "lower", 20_000, outside_ball(6), [0] * 5,
    ),
    Case(
        "three peaks", "modes, black box",
        black_box(lambda x, n, rng: PEAKS(x) * (1 + 0.2 * own_stream(x, rng).standard_normal(n))),
        0, 1, "upper", 20_000, PEAKS, [0.2, 0.7, 0.3, 0.8, 0.25, 0.6],
    ),
    Case(
        "load", "corner", model("s @ X > 9", {"s": SIGNS}, X=normal("x[:5]", "x[5:]")),
        [-1] * 5 + [0.5] * 5, [1] * 5 + [1.5] * 5, "upper", 10_000,
        lambda x: Phi((SIGNS @ x[:5] - 9) / np.linalg.norm(x[5:])), [*SIGNS, *[1.5] * 5],
    ),
    Case(
        "ball 20", "plateau", model("sum(X^2) > 22", X=normal("x")),
        -2, 6, "lower", 40_000, outside_ball(22), [0] * 20,
    ),
    Case(
        "chain 30", "coupling, black box",
        black_box(lambda x, n, rng: (((y := x - OFFSET + 0.3 * rng.standard_normal((n, 30))) @ CHAIN) * y).sum(1)),
        -2, 2, "lower", 60_000, lambda x: (x - OFFSET) @ CHAIN @ (x - OFFSET) + 0.09 * np.trace(CHAIN), OFFSET,
    ),
    Case(
        "targets 50", "faces, heavy tails",
        model("sum((X - c)^2)", {"c": TARGETS}, X={"distribution": "student-t", "df": 5, "location": "x"}),
        -2, 2, "lower", 30_000, lambda x: ((x - TARGETS) ** 2).sum() + 50 * 5 / 3, np.clip(TARGETS, -2, 2),
    ),
    Case("queue", "skew, black box", black_box(queue), 1.05, 10, "lower", 2000, lambda x: x[0] + 4 / (x[0] - 1), 3),
    Case("shop5", "skew, black box", black_box(profit), 0, 400, "upper", 10_000, shop, DEMAND),
    noisy("kink", "kinks", kink, -3, 3, 4000, [0.7, -1.2]),
    bowl(20),
    bowl(50),
]  # fmt: skip
