"""Models whose bounds are hard to find, or that use a part of the language, each with its value in closed form.

The true bounds come from a fine grid on that form, refined around its best points, and owe nothing to sacli.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import norm

GRID, STARTS, ZOOMS = 6400, 3, 25
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@dataclass(frozen=True)
class Model:
    name: str
    variables: dict[str, Any]
    quantity: str
    box: dict[str, Any]
    value: Callable[..., float]  # of the box's parameters, in order; NaN outside the constraints
    keys: dict[str, Any] = field(default_factory=dict)  # of the config
    more: dict[str, Any] = field(default_factory=dict)  # of the problem

    def entry(self) -> dict[str, Any]:
        problem = {"kind": "model", "variables": self.variables, "quantity": self.quantity, **self.more}
        box = [(own["low"], own["high"], True) if isinstance(own, dict) else (*own, False) for own in self.box.values()]
        axes = [np.arange(a, b + 1) if whole else np.linspace(a, b, int(GRID ** (1 / len(box)))) for a, b, whole in box]
        points = np.array(list(product(*axes)))
        values = np.array([self.value(*point) for point in points])
        steps = np.array([0 if whole else axis[1] - axis[0] for axis, (_, _, whole) in zip(axes, box, strict=True)])
        truth = {}
        for goal, sign in (("lower", -1), ("upper", 1)):
            starts = points[np.argsort(-sign * values)[:STARTS]]
            truth[goal] = sign * max(self._zoomed(sign, start, steps, points.min(0), points.max(0)) for start in starts)
        return {"name": self.name, "problem": problem, "box": self.box, "keys": self.keys, "truth": truth}

    def _zoomed(self, sign: int, point: Any, steps: Any, low: Any, high: Any) -> float:
        for zoom in range(ZOOMS):
            moves = np.array(list(product(np.linspace(-1, 1, 5), repeat=len(point))))
            points = np.clip(point + moves * steps / 1.6**zoom, low, high)
            values = sign * np.array([self.value(*own) for own in points])
            point = points[np.nanargmax(values)]
        return float(np.nanmax(values))


def normal(mean: Any = 0, sd: Any = 1, **more: Any) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "sd": sd, **more}


def counts(low: int, high: int) -> dict[str, Any]:
    return {"low": low, "high": high, "integer": True}


def lognormal(mean: float, cov: float) -> Any:
    sdlog = np.sqrt(np.log1p(cov**2))
    return stats.lognorm(sdlog, scale=mean * np.exp(-(sdlog**2) / 2))


def resonance(w: float, damping: float) -> float:
    return float(1 / np.sqrt((1 - w**2) ** 2 + (2 * damping * w) ** 2))


def two_of_three(*p: float) -> float:
    return p[0] * p[1] + p[0] * p[2] + p[1] * p[2] - 2 * p[0] * p[1] * p[2]


def wald_misses(rate: float) -> float:
    k = np.arange(200)
    return float(stats.poisson.pmf(k, rate) @ (np.abs(k - rate) > 1.96 * np.sqrt(k)))


def two_stage(p: float) -> float:
    first = np.arange(4, 14)
    return float(stats.binom.pmf(first, 13, p) @ stats.binom.sf(12 - first, 30, p))


MODELS = [
    Model(
        "resonance",
        {"force": normal(1, 0.2)},
        "force / sqrt((1 - w^2)^2 + (2 * damping * w)^2) > 40",
        {"w": [0.3, 3], "damping": [0.02, 0.05]},
        lambda w, damping: norm.sf(40 / resonance(w, damping), 1, 0.2),
        {"goal": "upper"},
    ),
    Model(
        "ripples",
        {"x": normal()},
        "x > 3 - 0.5 * sin(9 * a) * cos(7 * b) - 0.1 * a",
        {"a": [0, 3], "b": [0, 3]},
        lambda a, b: norm.sf(3 - 0.5 * np.sin(9 * a) * np.cos(7 * b) - 0.1 * a),
    ),
    Model(
        "two failure modes, one hidden",
        {"x": normal(), "y": normal()},
        "x > 3.5 - 0.2 * a or y > 9 - 6.5 * exp(-((a - 0.2)^2 + (b - 0.7)^2) / 0.002)",
        {"a": [0, 1], "b": [0, 1]},
        lambda a, b: (
            1 - norm.cdf(3.5 - 0.2 * a) * norm.cdf(9 - 6.5 * np.exp(-((a - 0.2) ** 2 + (b - 0.7) ** 2) / 0.002))
        ),
    ),
    Model(
        "tolerance band",
        {"x": normal("m", "s")},
        "abs(x - 10) < 0.3",
        {"m": [9.9, 10.15], "s": [0.05, 0.09]},
        lambda m, s: norm.cdf(10.3, m, s) - norm.cdf(9.7, m, s),
    ),
    Model(
        "lognormal by moments",
        {"x": {"distribution": "lognormal", "mean": "m", "cov": "v"}},
        "x > 2.5",
        {"m": [0.8, 1], "v": [0.5, 6]},
        lambda m, v: lognormal(m, v).sf(2.5),
    ),
    Model(
        "gamma by moments",
        {"x": {"distribution": "gamma", "mean": 1, "cov": "v"}},
        "x > 2",
        {"v": [0.4, 3]},
        lambda v: stats.gamma.sf(2, 1 / v**2, scale=v**2),
    ),
    Model(
        "Weibull's shape",
        {"x": {"distribution": "weibull", "shape": "k", "scale": "s"}},
        "x > 0.5 and x < 0.6",
        {"k": [0.5, 8], "s": [0.9, 1.1]},
        lambda k, s: np.exp(-((0.5 / s) ** k)) - np.exp(-((0.6 / s) ** k)),
    ),
    Model(
        "truncated",
        {"x": normal("m", "s", low=0, high=5)},
        "x > 4.5",
        {"m": [1, 2], "s": [0.8, 1.5]},
        lambda m, s: stats.truncnorm.sf(4.5, -m / s, (5 - m) / s, m, s),
    ),
    Model(
        "correlated",
        {"r": normal(5), "s": normal("m")},
        "r < s",
        {"m": [0, 1], "rho": [-0.5, 0.4]},
        lambda m, rho: norm.cdf((m - 5) / np.sqrt(2 - 2 * rho)),
        more={"correlation": [["r", "s", "rho"]]},
    ),
    Model(
        "on a ring",
        {"x": normal("a"), "y": normal("b")},
        "x + 2 * y > 7",
        {"a": [-1, 1], "b": [-1, 1]},
        lambda a, b: norm.sf((7 - a - 2 * b) / np.sqrt(5)) if 0.64 <= a**2 + b**2 <= 1 else np.nan,
        {"constraints": ["a^2 + b^2 <= 1", "a^2 + b^2 >= 0.64"]},
    ),
    Model(
        "whole numbers",
        {"x": normal()},
        "x > 2 + 0.3 * ((7 * n) % 11) + 0.01 * abs(n - 3 * m)",
        {"n": counts(1, 60), "m": counts(1, 20)},
        lambda n, m: norm.sf(2 + 0.3 * ((7 * n) % 11) + 0.01 * abs(n - 3 * m)),
    ),
    Model(
        "a mean with two valleys",
        {"x": normal("a", 0.1)},
        "10 + (x^2 - 1)^2 + 0.3 * x + 0.2 * b * x",
        {"a": [-1.5, 1.5], "b": [-1, 1]},
        lambda a, b: 10 + WEIGHTS @ (((a + 0.1 * NODES) ** 2 - 1) ** 2) + (0.3 + 0.2 * b) * a,
    ),
    Model(
        "expected loss past a limit",
        {"x": {"distribution": "lognormal", "meanlog": "m", "sdlog": "s"}},
        "max(x - 20, 0)",
        {"m": [-0.2, 0.2], "s": [0.7, 0.9]},
        lambda m, s: np.exp(m + s**2 / 2) * norm.sf(np.log(20), m + s**2, s) - 20 * norm.sf(np.log(20), m, s),
    ),
    Model(
        "a far quantile",
        {"x": {"distribution": "gumbel", "location": "10 + sin(6 * a)", "scale": "s"}},
        "x",
        {"a": [0, 2], "s": [1, 1.3]},
        lambda a, s: stats.gumbel_r.ppf(0.9999, 10 + np.sin(6 * a), s),
        {"measure": {"quantile": 0.9999}},
    ),
    Model(
        "a low quantile",
        {"x": normal(), "y": normal()},
        "5 + w * x + (1 - w) * 2 * y",
        {"w": [0, 1]},
        lambda w: 5 + norm.ppf(0.05) * np.hypot(w, 2 * (1 - w)),
        {"measure": {"quantile": 0.05}},
    ),
    Model(
        "a tail mean",
        {"x": normal("m", "s")},
        "x",
        {"m": [0, 1], "s": [1, 2]},
        lambda m, s: m + s * norm.pdf(norm.ppf(0.99)) / 0.01,
        {"measure": {"tail_mean": 0.99}},
    ),
    Model(
        "two of three, with a load",
        {**{name: {"distribution": "bernoulli", "p": f"p{name}"} for name in "abc"}, "x": normal()},
        "a + b + c >= 2 and x > 1",
        {"pa": [1e-4, 1e-3], "pb": [1e-3, 1e-2], "pc": [1e-4, 1e-2]},
        lambda *p: two_of_three(*p) * norm.sf(1),
    ),
    Model(
        "Wald's interval for a rate",
        {"k": {"distribution": "poisson", "rate": "rate"}},
        "abs(k - rate) > 1.96 * sqrt(k)",
        {"rate": [5, 30]},
        wald_misses,
    ),
    Model(
        "two stages",
        {"x": {"distribution": "binomial", "n": 13, "p": "p"}, "y": {"distribution": "binomial", "n": 30, "p": "p"}},
        "x > 3 and x + y > 12",
        {"p": [0.05, 0.2]},
        two_stage,
    ),
    Model(
        "Student's tail",
        {"x": {"distribution": "student-t", "df": "df", "scale": "s"}},
        "abs(x) > 12",
        {"df": [3, 9], "s": [0.8, 1]},
        lambda df, s: 2 * stats.t.sf(12 / s, df),
    ),
    Model(
        "a beta's middle",
        {"x": {"distribution": "beta", "a": "a", "b": "b"}},
        "x > 0.3 and x < 0.4",
        {"a": [1, 6], "b": [2, 6]},
        lambda a, b: stats.beta.cdf(0.4, a, b) - stats.beta.cdf(0.3, a, b),
    ),
    Model(
        "the worst of a vector",
        {"x": normal("m", "s", size=8)},
        "max(x) > 4.5",
        {"m": [0, 0.5], "s": [0.8, 1]},
        lambda m, s: -np.expm1(8 * norm.logcdf(4.5, m, s)),
    ),
]


def loads(count: int, monotone: bool) -> dict[str, Any]:
    """A sum of normals with a parameter each, which is either its mean or the place on a bump that is its mean."""
    mean = "{}" if monotone else "0.1 - 0.8 * ({} - 0.3)^2"
    least, most = (0.0, 0.1) if monotone else (0.1 - 0.8 * 0.7**2, 0.1)
    variables = {f"x{i}": normal(mean.format(f"m{i}"), 1) for i in range(count)}
    level = count * most + 3 * np.sqrt(count)
    return {
        "name": f"{count} {'monotone' if monotone else 'with an inner peak'}",
        "problem": {"kind": "model", "variables": variables, "quantity": f"{' + '.join(variables)} > {level}"},
        "box": {f"m{i}": [least, most] if monotone else [0, 1] for i in range(count)},
        "truth": {"upper": float(norm.sf(3))},
    }
