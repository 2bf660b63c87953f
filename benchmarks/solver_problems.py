"""Limit states as Python functions, which a surrogate sees only through its calls.

Each has the same formula as an expression too. Where no bounds are published, that model gives them, to about 0.1%.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Variable = dict[str, Any]
_NAMES = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "exp", "floor", "where", "pi", "sum", "tanh")}


@dataclass(frozen=True)
class Case:
    variables: dict[str, Variable]
    formula: str  # of the solver's output g
    quantity: str = "g < 0"
    calls: int = 100
    truth: tuple[float, float] | None = None

    def function(self) -> Callable[..., float]:
        """It keeps five significant digits, as real solvers do."""
        source = f"lambda {', '.join(self.variables)}: float('%.5g' % ({self.formula.replace('^', '**')}))"
        return eval(source, dict(_NAMES))

    def config(self, solver: bool = True) -> dict[str, Any]:
        step = {"function": self.function()} if solver else self.formula
        problem = {"kind": "model", "variables": self.variables, "define": {"g": step}, "quantity": self.quantity}
        return {"problem": problem, "budget": {"calls": self.calls} if solver else {"evaluation": 400_000}}


def normal(mean: float | str = 0, sd: float | str = 1, **more: int) -> Variable:
    return {"distribution": "normal", "mean": mean, "sd": sd, **more}


def lognormal(mean: float | str, cov: float | str, **more: int) -> Variable:
    return {"distribution": "lognormal", "mean": mean, "cov": cov, **more}


def uniform(low: float | str, high: float | str) -> Variable:
    return {"distribution": "uniform", "low": low, "high": high}


LOOSE = normal("-0.5 to 0.5", "0.8 to 1.2")
PAIR = {"a": normal("-0.3 to 0.3"), "b": normal(0, "0.9 to 1.1")}
BRANCHES = "3 + 0.1*(a-b)^2 + (a+b)/sqrt(2), 3 + 0.1*(a-b)^2 - (a+b)/sqrt(2), 7/sqrt(2) + a - b, 7/sqrt(2) - a + b"

# Two problems that are usual in work on active learning, each given a box.
PUBLISHED = {
    "four branches": Case({"a": LOOSE, "b": LOOSE}, f"min({BRANCHES})", "g < 0", truth=(1.2856e-4, 0.02318)),
    "oscillator": Case(
        {
            "m": normal(1, 0.05),
            "c1": normal(1, 0.1),
            "c2": normal(0.1, 0.01),
            "t1": normal(1, 0.2),
            "r": normal("0.48 to 0.52", 0.05),
            "f": normal("0.95 to 1.05", "0.17 to 0.23"),
        },
        "3*r - abs(2*f/(c1 + c2) * sin(sqrt((c1 + c2)/m) * t1/2))",
        "g < 0",
        truth=(0.008533, 0.06953),
    ),
}

# These were run while the method was being made.
HARD = {
    "narrow peak": Case(PAIR, "4 - a - 9*exp(-((a+1)^2 + (b-2)^2)/0.3)"),
    "mesh noise": Case(PAIR, "3 - a - 0.2*b^2 + 0.15*sin(97*a + 31*b)*cos(83*b)", "g < 0"),
    "ripples": Case(PAIR, "10 - (a^2 - 5*cos(2*pi*a)) - (b^2 - 5*cos(2*pi*b))", "g < 0"),
    "jump": Case(PAIR, "where(b > 1.5, 1.8, 3.4) - a + 0.1*b", "g < 0"),
    "six modes": Case(
        {"x": normal("-0.2 to 0.2", size=6)}, "3.4 - max(x[0], -x[1], 1.1*x[2], x[3], -0.9*x[4], x[5])", "g < 0"
    ),
    "rare beam": Case(
        {"p": lognormal("900 to 1100", 0.25), "e": lognormal(2e5, 0.06), "w": normal(40, 2), "h": normal(80, 3)},
        "4e9 * p / (e * w * h^3)",
        "g > 4",
    ),
    "20 inputs, curved": Case(
        {"x": normal("-0.05 to 0.05", size=20)}, "3.8 - sum(x)/sqrt(20) - 0.03*sum(x^2)", "g < 0", 200
    ),
    "20 inputs, two modes": Case(
        {"x": normal(0, "0.9 to 1.1", size=20)},
        "min(3 - sum(x[:10])/sqrt(10), 2*(3.1 + sum(x[12:16])/2))",
        "g < 0",
        200,
    ),
    "mean of Ishigami": Case(
        {"a": uniform("-3.14 to -2", 3.14), "b": uniform(-3.14, 3.14), "c": uniform(-3.14, "2 to 3.14")},
        "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)",
        "g",
    ),
}

# These were first run once it was fixed.
UNSEEN = {
    "staircase": Case(PAIR, "floor(4*(3.1 - a - 0.3*b))/4 + 0.1"),
    "resonance": Case(
        {"k": lognormal("1.5 to 1.7", 0.12), "m": normal(1, 0.05), "z": lognormal(0.03, 0.3)},
        "1/sqrt((1 - m/k)^2 + 4*z^2*m/k)",
        "g > 9",
    ),
    "saddle, four modes": Case(PAIR, "6 - abs(a*b)"),
    "snap-through": Case(
        {"p": lognormal("1 to 1.2", 0.2), "h": normal(2, 0.1), "e": lognormal(1, 0.1)},
        "0.2*p/e + 1 + tanh(40*(p/(e*h) - 1))",
        "g > 1.5",
    ),
    "weakest of ten": Case({"r": lognormal(10, "0.1 to 0.12", size=10), "s": normal(5, 0.6)}, "min(r) - s", calls=200),
    "20 inputs, springs": Case(
        {"k": lognormal(1, 0.2, size=19), "p": lognormal("0.9 to 1.1", 0.15)}, "p*sum(1/k)", "g > 35", 200
    ),
    "20 inputs, noisy": Case(
        {"x": normal("-0.05 to 0.05", size=20)}, "3 - sum(x)/sqrt(20) + 0.2*x[0]*x[1] + 0.2*sin(500*x[2])", calls=200
    ),
    "mean excess, kinked": Case(
        {"a": lognormal("1 to 1.3", 0.5), "b": normal(), "c": normal()}, "a*(1 + 0.3*abs(b)) + 0.2*c", "max(g - 3, 0)"
    ),
    "mean, heavy tail": Case({"x": normal("0 to 0.2", size=4)}, "exp(0.5*sum(x)) - 2*abs(x[0])", "g"),
}
