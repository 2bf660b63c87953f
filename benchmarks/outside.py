"""Black boxes from other people's suites, which share no shapes with the models that `auto` fits.

- SimOpt (Eckman, Henderson and Shashaani, 2023): its own simulators, at its own budgets, on finite boxes.
- BBOB, from COCO (Hansen and others, 2021), under noise that common random numbers do or do not cancel.
- Moré and Wild's (2009) least-squares problems, as optimagic has them, with noise on each residual.
"""

import importlib
import random
import runpy
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special, stats

from benchmarks.problems import Case, black_box, newsvendor, own_stream
from benchmarks.timing import ROOT

REFERENCE_DRAWS = 40_000  # of the fixed sample that stands for a mean with no closed form
ARCS = [(1, 2), (1, 3), (2, 3), (2, 4), (2, 6), (3, 6), (4, 5), (4, 7), (5, 6), (5, 8), (6, 9), (7, 8), (8, 9)]
BBOB = {  # function: name, and number of parameters
    1: ("sphere", 5),
    6: ("attractive sector", 2),
    7: ("step ellipsoid", 3),
    8: ("Rosenbrock", 3),
    13: ("sharp ridge", 2),
    14: ("different powers", 5),
    17: ("Schaffer", 2),
    21: ("Gallagher", 2),
}
MORE_WILD = [
    "linear_full_rank_good_start",
    "rosenbrock_good_start",
    "helical_valley_good_start",
    "powell_singular_good_start",
    "bard_good_start",
    "box_3d",
    "jennrich_sampson",
    "brown_dennis_good_start",
    "cube_5",
    "bdqrtic_12",
]


def beside_checkout(name: str) -> list[Case]:
    """The cases of a file in ../shared/cases."""
    path = ROOT.parent / "shared" / "cases" / f"{name}.py"
    return [
        Case(
            key, name, {"kind": "python", "function": case["function"]}, (x := case["box"]["x"])["low"], x["high"],
            case["goal"], case["budget"], case["mean"], case["argbest"], integer=x.get("integer", False), polish=False,
        )
        for key, case in runpy.run_path(str(path))["CASES"].items()
    ]  # fmt: skip


def _simopt(module: str, name: str, low: float, high: float, exact: Callable, near: list, polish: bool = True) -> Case:
    problem = getattr(importlib.import_module(f"simopt.models.{module}"), name)()

    def simulate(x: Array, size: int, rng: Generator) -> Array:
        """Each replication seeds its own streams, which keeps them in step from point to point as SimOpt does."""
        problem.model.factors.update(problem.vector_to_factor_dict(tuple(x)))
        draws = []
        for seeds in rng.integers(2**62, size=(size, problem.model.n_rngs)).tolist():
            problem.model.before_replicate([random.Random(seed) for seed in seeds])
            (objective,) = problem.replicate(tuple(x)).objectives
            draws.append(objective.stochastic + objective.deterministic)
        return np.array(draws)

    goal, budget = "upper" if problem.minmax[0] > 0 else "lower", problem.factors["budget"]
    return Case(problem.class_name_abbr, "", black_box(simulate), low, high, goal, budget, exact, near, polish=polish)


def _gamma_likelihood(x: Array) -> float:
    y, weights = special.roots_genlaguerre(80, 4)
    terms = -3 * y + (x[0] * y - 1) * special.digamma(2 * y) + (x[1] - 1) * np.log(y) - special.gammaln(x[0] * y)
    return float(weights @ terms / weights.sum() - special.gammaln(x[1]))


@cache
def _exponentials(count: int) -> Array:
    """(count, REFERENCE_DRAWS), from a Latin hypercube."""
    return -np.log(stats.qmc.LatinHypercube(count, rng=0).random(REFERENCE_DRAWS).T.copy())


@cache
def _lead_times() -> Array:
    return np.random.default_rng(0).poisson(6, (120, REFERENCE_DRAWS))


def _inventory_cost(x: Array) -> float:
    """SSCONT-1, for all the reference draws at once: 20 days of warm-up, then 100 that count."""
    stock, position, cost = np.full(REFERENCE_DRAWS, x[0]), np.full(REFERENCE_DRAWS, x[0]), 0.0
    arriving = np.zeros((160, REFERENCE_DRAWS))
    for day, demand in enumerate(100 * _exponentials(120)):
        short = np.clip(demand - stock, 0, demand)
        stock, position = stock - demand, position - demand
        ordering = np.flatnonzero(position < x[0])
        orders = x.sum() - position[ordering]
        position[ordering] = x.sum()
        arriving[day + 1 + _lead_times()[day, ordering], ordering] += orders
        if day >= 20:
            cost += 36 * len(orders) + 2 * orders.sum() + stock.clip(0).sum() + 4 * short.sum()
        stock += arriving[day + 1]
    return float(cost / 100 / REFERENCE_DRAWS)


def _network_cost(x: Array) -> float:
    reached = np.zeros((10, REFERENCE_DRAWS))
    for (start, end), mean, unit in zip(ARCS, x, _exponentials(len(ARCS)), strict=True):
        reached[end] = np.maximum(reached[end], reached[start] + mean * unit)
    return float(reached[-1].mean() + np.sum(1 / x))


def simopt() -> list[Case]:
    return [
        _simopt("cntnv", "CntNVMaxProfit", 0, 2, newsvendor, [0.19]),
        _simopt("paramesti", "ParamEstiMaxLogLik", 0.1, 10, _gamma_likelihood, [2, 5]),
        _simopt("sscont", "SSContMinCost", 0, 2000, _inventory_cost, [600, 121], polish=False),
        _simopt("san", "SANLongestPath", 0.01, 10, _network_cost, [1.2] * len(ARCS)),
    ]


def _bbob(number: int, shared: bool) -> Case:
    """The noise has a hundredth of the function's median height. Shared noise also scales the function."""
    import cocoex

    name, q = BBOB[number]
    function = cocoex.BareProblem("bbob", number, q, 1)

    def height(x: Array) -> float:
        return float(function(np.asarray(x, float)) - function.best_value())

    sd = float(np.median([height(x) for x in np.random.default_rng(0).uniform(-5, 5, (200, q))])) / 100

    def simulate(x: Array, size: int, rng: Generator) -> Array:
        if shared:
            return height(x) * rng.exponential(1, size) + sd * rng.standard_normal(size)
        return height(x) + sd * own_stream(x, rng).standard_normal(size)

    name, best = f"{name}, {'shared' if shared else 'own'}", function.best_parameter()
    return Case(name, "", black_box(simulate), -5, 5, "lower", 2000 * q, height, best, sd, polish=False)


def bbob() -> list[Case]:
    return [_bbob(number, shared) for number in BBOB for shared in (False, True)]


def _least_squares(name: str) -> Case:
    """The box holds the usual start and the solution, with half their distance to spare on each side."""
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    problem = MORE_WILD_PROBLEMS[name]
    residuals, start, best = problem["fun"], np.array(problem["start_x"], float), np.array(problem["solution_x"], float)
    spare, count = np.maximum(np.abs(start - best), 0.2) * 0.5, len(residuals(start))
    low, high = np.minimum(start, best) - spare, np.maximum(start, best) + 0.8 * spare
    sd = 0.1 * np.sqrt(problem["start_criterion"] / count)

    def simulate(x: Array, size: int, rng: Generator) -> Array:
        return ((residuals(x) + sd * rng.standard_normal((size, count))) ** 2).sum(1)

    def exact(x: Array) -> float:
        return float(np.sum(residuals(np.asarray(x, float)) ** 2) + count * sd**2)

    short = name.removesuffix("_good_start").replace("_", " ")
    return Case(short, "", black_box(simulate), low, high, "lower", 2000 * len(best), exact, best, count * sd**2)


def more_wild() -> list[Case]:
    return [_least_squares(name) for name in MORE_WILD]
