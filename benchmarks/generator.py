"""Random black boxes whose lowest mean is known by construction.

A seed fixes everything: the shape, the number of parameters, their units and rotation, the noise and the
budget. Each shape is a function of u, the offset from the optimum in box widths, and is lowest at u = 0.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import stats

from benchmarks.problems import Case, black_box, own_stream

Shape = Callable[[Array], float]
DIMENSIONS = (1, 2, 2, 3, 3, 4, 5, 6, 8, 12, 20, 35, 50)
MOST_WITH_BASINS = 4  # parameters: in more, no budget here would touch a narrow basin
NOISES = ("own", "own, skewed", "own, growing", "shared", "partly shared")


def _axes(q: int, rng: Generator) -> Array:
    """Random orthogonal directions, with lengths that give a condition number of up to 100."""
    turn = stats.ortho_group.rvs(q, random_state=rng) if q > 1 else np.eye(1)
    return turn * 10 ** (rng.uniform(0.3, 1) * rng.uniform(-0.5, 0.5, (q, 1)))


def rotated(optimum: Array, rng: Generator) -> Shape:
    axes = _axes(len(optimum), rng)
    return lambda u: float(np.sum((axes @ u) ** 2))


def skewed(optimum: Array, rng: Generator) -> Shape:
    """Like a Poisson log likelihood: a wall on one side of each direction, and a slope on the other."""
    axes = _axes(len(optimum), rng)
    rates = rng.uniform(2, 6, len(optimum)) / np.linalg.norm(axes, axis=1)
    return lambda u: float(np.sum((np.expm1(z := rates * (axes @ u)) - z) / rates**2))


def worst_case(optimum: Array, rng: Generator) -> Shape:
    """The highest of a few bowls, whose slopes balance at the optimum."""
    q = len(optimum)
    count = int(rng.integers(2, min(q + 1, 4) + 1))
    slopes = rng.standard_normal((count, q))
    slopes -= rng.dirichlet(np.full(count, 3.0)) @ slopes
    bowls = rng.uniform(0.5, 1.5) * np.array([_axes(q, rng) for _ in range(count)])
    return lambda u: float(np.max(slopes @ u + np.sum((bowls @ u) ** 2, 1)))


def creased(optimum: Array, rng: Generator) -> Shape:
    """A shallow bowl, plus lopsided absolute values along a few directions."""
    axes = _axes(len(optimum), rng)
    creases = _axes(len(optimum), rng)[: rng.integers(1, 4)]
    steeper = rng.uniform(1, 5, len(creases))
    return lambda u: float(np.sum(np.maximum(steeper * (z := creases @ u), -z)) + np.sum((axes @ u) ** 2))


def basins(optimum: Array, rng: Generator) -> Shape:
    """One to three wide basins, and a narrower one that is deeper."""
    q, count = len(optimum), int(rng.integers(1, 4))
    centres = np.vstack([np.zeros(q), rng.uniform(0.1, 0.9, (count, q)) - optimum])
    depths = np.append(1, rng.uniform(0.55, 0.9, count))
    widths = np.append(rng.uniform(0.035, 0.06), rng.uniform(0.07, 0.13, count)) * q**0.8
    return lambda u: float(1 - np.max(depths * np.exp(-0.5 * np.sum((u - centres) ** 2, 1) / widths**2)))


def cliff(optimum: Array, rng: Generator) -> Shape:
    """A tilted bowl, cut off by a penalty for breaking a flat or a curved constraint."""
    axes, normal = _axes(len(optimum), rng), _axes(len(optimum), rng)[0]
    bend, penalty = rng.choice([0, rng.uniform(0.3, 2)]), 10 ** rng.uniform(-0.5, 3)

    def shape(u: Array) -> float:
        broken = normal @ u + bend * u @ u > 1e-9
        return float(np.sum((axes @ u) ** 2) + (penalty if broken else -normal @ u))

    return shape


def cusp(optimum: Array, rng: Generator) -> Shape:
    axes, power = _axes(len(optimum), rng), rng.uniform(0.4, 0.9)
    return lambda u: float(np.linalg.norm(axes @ u) ** power)


SHAPES = {
    "rotated": rotated,
    "skewed": skewed,
    "worst case": worst_case,
    "creased": creased,
    "basins": basins,
    "cliff": cliff,
    "cusp": cusp,
}


def _noise(kind: str, x: Array, u: Array, height: float, size: int, rng: Generator) -> Array:
    """Of mean 0, and of standard deviation 1 at the optimum. `height` is 1 at a typical point."""
    if kind == "shared":
        return rng.standard_normal(size)
    if kind == "partly shared":
        return rng.standard_normal((size, len(u) + 1)) @ np.append(1, 3 * u)
    own = own_stream(x, rng)
    if kind == "own, skewed":
        return own.exponential(1, size) - 1
    return own.standard_normal(size) * (np.sqrt(1 + 3 * height) if kind == "own, growing" else 1)


def generate(seed: int) -> Case:
    """The shapes take turns, so that any seven seeds in a row hold one of each."""
    rng = np.random.default_rng(seed)
    name = list(SHAPES)[seed % len(SHAPES)]
    q = int(rng.choice([d for d in DIMENSIONS if name != "basins" or d <= MOST_WITH_BASINS]))
    noise = str(rng.choice(NOISES))
    optimum = rng.uniform(0.15, 0.85, q)
    held = rng.random(q) < (0.4 if q > 1 and name != "basins" and rng.random() < 0.25 else 0)
    optimum[held] = 0  # on a face, which the slope `push` presses it against
    shape, push = SHAPES[name](optimum, rng), np.where(held, rng.uniform(0.1, 1, q), 0)
    heights = [shape(u) + push @ u for u in rng.random((100, q)) - optimum]
    typical = np.quantile(heights, 0.1 if name == "cliff" else 0.5)  # most of a box may be over a cliff
    depth = 10 ** rng.uniform(0.3, 1.5) * max(1, q / 5)  # of the optimum below a typical point, in noise sds
    width, low = 10 ** rng.uniform(-2, 2, q), rng.standard_normal(q)
    unit, level = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2), rng.uniform(-10, 10)

    def place(x: Array) -> tuple[Array, float]:
        u = (x - low) / width - optimum
        return u, max(shape(u) + push @ u, 0) / typical

    def simulate(x: Array, size: int, rng: Generator) -> Array:
        u, height = place(x)
        return unit * (level + depth * height + _noise(noise, x, u, height, size, rng))

    def exact(x: Array) -> float:
        return float(unit * (level + depth * place(x)[1]))

    budget = int(round(2000 * q * 10 ** rng.uniform(-0.1, 0.4), -2))
    goal = "lower" if unit > 0 else "upper"
    best = low + optimum * width
    kinds = f"{name}; {noise}"
    return Case(f"seed {seed}", kinds, black_box(simulate), low, low + width, goal, budget, exact, best, abs(unit))
