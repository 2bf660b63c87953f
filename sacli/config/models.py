"""A whole config. Attribute docstrings become the JSON Schema's descriptions."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union

import numpy as np
from pydantic import BeforeValidator, Field, WrapValidator, model_validator

from sacli import limits
from sacli.config.certify import Enters, flag_or_mapping
from sacli.config.sweep import Point, Sweep
from sacli.errors import Faults, listed
from sacli.expressions.syntax import interval_ends
from sacli.methods.registry import METHODS
from sacli.notation.scalars import (
    Count,
    Ends,
    Flag,
    Number,
    Numbers,
    Text,
    choice,
    choose,
    found,
    spelled,
    to_finite,
    to_number,
)
from sacli.notation.section import Section
from sacli.problems.parameters import Range
from sacli.problems.python.section import Reference
from sacli.problems.registry import KINDS, OTHER_NAMES
from sacli.problems.section import Kind, Setting

Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Power = Annotated[Number, Field(ge=0, le=5)]
Simulations = Annotated[Count, Field(ge=1, le=limits.SIMULATIONS)]
if TYPE_CHECKING:
    Certify = dict[str, Enters] | bool | None
else:  # so that a fault inside the mapping is reported once, and not for each member of a union
    Certify = dict[str, Enters] | None
LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.5, 0.9999
GOALS = ("lower", "upper", "bounds", "root", "fit")
_GOAL_ALIASES = {"minimize": "lower", "minimise": "lower", "maximize": "upper", "maximise": "upper"}


class Interval(Section):
    """A parameter's range. `[low, high]` is short for it, and one number fixes the parameter."""

    low: Ends = -np.inf
    """The lower end; a list gives one for each element."""
    high: Ends = np.inf
    """The upper end."""
    size: Annotated[Count, Field(ge=1, le=limits.PARAMETERS)] | None = None
    """Makes the parameter a vector."""
    integer: Flag = False
    """Whole numbers only."""

    @model_validator(mode="after")
    def _ordered(self) -> "Interval":
        if len({np.size(end) for end in (self.low, self.high) if np.ndim(end)} | {self.size} - {None}) > 1:
            raise ValueError("low, high and size disagree about the length.")
        for low, high in np.broadcast(self.low, self.high):
            if low > high:
                raise ValueError(f"the lower end ({low:g}) is above the upper end ({high:g}). Swap them.")
            if low == np.inf or high == -np.inf or any(1e150 < abs(end) < np.inf for end in (low, high)):
                raise ValueError("the ends must be below 1e150 in size, or -.inf and .inf for none.")
            if self.integer and np.ceil(low) > np.floor(high):
                raise ValueError(f"no whole number lies between {low:g} and {high:g}.")
        return self


def _interval(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if isinstance(value, str) and (sides := interval_ends(value.replace(".inf", "inf"))):
        value = list(sides)
    if value is None or (isinstance(value, list) and len(value) != 2):
        comma = " Decimals take a point, not a decimal comma." if value and len(value) in (3, 4) else ""
        raise ValueError(f"found {found(value)}; give [low, high].{comma}")
    ends = value if isinstance(value, list) else [to_number(value)] * 2
    if None in ends:
        raise ValueError("an end is empty; write -.inf or .inf for no end.")
    return dict(zip(("low", "high"), ends, strict=True))


class Averaging(Section):
    last: Simulations | None = None
    """Average the last k iterates."""
    burn_in: NonNegative | None = None
    """Leave out the first iterates: a fraction below 1, or a count."""

    @model_validator(mode="after")
    def _one(self) -> "Averaging":
        if (self.last is None) == (self.burn_in is None):
            raise ValueError("give either last or burn_in.")
        if self.burn_in and self.burn_in > 1 and not self.burn_in.is_integer():
            raise ValueError("burn_in is a fraction below 1, or a whole number of iterations.")
        return self


def _averaging(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    aliases = {"true": "all", "yes": "all", "false": "none", "no": "none"}
    word = choose(str(value), ("all", "none", "{last: k}", "{burn_in: fraction}"), "a way to average", aliases)
    return {"burn_in": 0} if word == "all" else {"last": 1}


class Radius(Section):
    """Probes lie scale · (t + offset)^−power from the iterate."""

    scale: Positive | None = None
    """Default: in proportion to the box."""
    power: Power | None = None
    """Default: 1/6, or 0.101 for SPSA."""
    offset: NonNegative | None = None
    """Default: 0."""


def _scale(value: Any) -> Any:
    if isinstance(value, str) and spelled(value) == "auto":
        return "auto"
    if (number := to_finite(value)) <= 0:
        raise ValueError(f"found {found(value)}; give a number above 0, or auto.")
    return number


class Step(Section):
    """The step is scale · (t + offset)^−power."""

    scale: Annotated[float | Literal["auto"], BeforeValidator(_scale, json_schema_input_type=float | str)] | None = None
    """`auto`, the default, runs the tuning rule first."""
    power: Power | None = None
    """0 is a constant step. Default: the method's own."""
    offset: NonNegative | None = None
    """Default: 0, or a tenth of the iterations for SPSA."""
    schedule: Annotated[str, choice(("power", "log"), "a schedule")] = "power"
    """`log` is scale / (n ln n), with n = t + offset + 1."""


def _scaled(value: Any) -> Any:
    return value if isinstance(value, dict) else {"scale": value}


class Stop(Section):
    """Stop early once the iterates have settled. `stop: true` takes the defaults."""

    tolerance: Positive | None = None
    """How little a window's mean iterate must move. Default: a thousandth of the box."""
    window: Annotated[Count, Field(ge=2, le=limits.SIMULATIONS)] = 50
    """Iterations in a window."""
    patience: Simulations = 3
    """How many windows running must be calm."""


def _stop(value: Any) -> Any:
    word = spelled(str(value))
    if isinstance(value, dict) or word in ("false", "no", "none", "budget"):
        return value if isinstance(value, dict) else None
    return {} if word in ("true", "yes", "auto") else {"tolerance": value}


class MethodSection(Section):
    kind: Annotated[str, choice(METHODS, "a method")] = "auto"
    """`sacli list` names them."""
    average: (
        Annotated[Averaging, BeforeValidator(_averaging, json_schema_input_type=Literal["all", "none"] | Averaging)]
        | None
    ) = None
    """`all`, `none`, `{last: k}` or `{burn_in: fraction or count}`."""
    max_move: Positive | None = None
    """The most that a coordinate may move in one iteration."""
    max_sample: Positive | None = None
    """Each draw of the gradient or residual is clipped to this size."""
    gradient: Annotated[str, choice(("score", "pathwise", "finite-difference", "spsa"), "a gradient")] | None = None
    """Default: the first valid one of `pathwise`, `score` and `finite-difference`. Also `spsa`."""
    radius: Annotated[Radius, BeforeValidator(_scaled, json_schema_input_type=float | Radius)] | None = None
    """The distance of finite-difference probes."""
    common_random_numbers: Flag = True
    """Whether an iteration's probes share their random numbers."""
    integer: Annotated[str, choice(("discrete", "interpolate"), "a way to treat integers")] = "discrete"
    """Between whole numbers, round at random (`discrete`) or simulate at both (`interpolate`)."""
    points: Annotated[Count, Field(ge=1, le=limits.GRID_POINTS)] | None = None
    """For `grid`: points on each axis."""
    stop: Annotated[Stop | None, BeforeValidator(_stop, json_schema_input_type=bool | float | Stop)] = None
    """An early stopping rule. Default: spend the budget."""
    projection: Reference | None = None
    """`file.py:name`, applied to θ after each step and before the box. This runs your code."""
    hessian: Annotated[str, choice(("stabilised", "raw"), "a kind of Hessian", {"stabilized": "stabilised"})] = (
        "stabilised"
    )
    """For `newton`: `stabilised` or `raw`."""
    rho: Annotated[Number, Field(gt=0, lt=1)] = 0.995
    """For `adadelta`: the running means' decay."""
    eta: Positive = 0.995
    """For `adadelta`: the constant under each root."""
    slope: Annotated[str, choice(("fixed", "adaptive"), "a kind of slope")] = "fixed"
    """For a root by `robbins-monro`: `adaptive` estimates the value's slope as it goes."""
    sampler: Annotated[
        str, choice(("gibbs", "metropolis-hastings"), "a sampler", {"metropolis": "metropolis-hastings"})
    ] = "gibbs"
    """For `autologistic`: `gibbs` or `metropolis-hastings`."""


def _method(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


class BudgetSection(Section):
    simulations: Simulations | None = None
    """The hard cap for one search, tuning included."""
    batch: Annotated[Count, Field(ge=1, le=limits.BATCH)] | None = None
    """Draws averaged at each point."""
    evaluation: Annotated[Count, Field(ge=2, le=limits.SIMULATIONS)] | None = None
    """Fresh draws at the answer, outside the cap. With a tolerance, the most that may be used."""
    tolerance: Positive | None = None
    """The half-width wanted for the interval of `value`."""
    calls: Annotated[Count, Field(ge=5, le=limits.CALLS)] | None = None
    """The hard cap on the calls of each solver in `define`. It asks for a surrogate. Default: 200 for a command."""
    calls_at_once: Annotated[Count, Field(ge=1, le=limits.CALLS)] | None = None
    """How many calls are chosen together, and so can run side by side. Default: a twentieth of `calls`, or 4."""


def _budget(value: Any) -> Any:
    return value if isinstance(value, dict) else {"simulations": value}


RAREST_TAIL = 1e-12  # of a quantile; nearer 1, a level has too few digits left
Level = Annotated[Number, Field(ge=RAREST_TAIL, le=1 - RAREST_TAIL)]


class MeasureSection(Section):
    quantile: Level | None = None
    """The value that the quantity stays at or below with this probability."""
    tail_mean: Level | None = None
    """The quantity's mean above that quantile."""
    cdf: Flag = False
    """The lower and upper distribution function. `measure: cdf` says the same."""

    @property
    def kind(self) -> str:
        return next((name for name in ("quantile", "tail_mean", "cdf") if getattr(self, name)), "mean")

    @property
    def level(self) -> float:
        return self.quantile or self.tail_mean or 0.5


_MEASURE_INPUT: Any = Literal["mean", "cdf"] | MeasureSection
_MEASURES: dict[str, dict[str, Any]] = {"mean": {}, "cdf": {"cdf": True}, "median": {"quantile": 0.5}}


def _measure(value: Any) -> Any:
    if isinstance(value, dict) and len(value) <= 1:
        return value
    if isinstance(value, str) and spelled(value) in _MEASURES:
        return _MEASURES[spelled(value)]
    raise ValueError(f"found {found(value)}; give one of mean, cdf, {{quantile: 0.99}} and {{tail_mean: 0.99}}.")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _kind(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError(f"found {found(value)}; give a mapping with a kind: {listed(KINDS)}.")
    kind = spelled(value["kind"]) if isinstance(value.get("kind"), str) else ""
    return {**value, "kind": OTHER_NAMES.get(kind, kind)}


if TYPE_CHECKING:
    ProblemSection = Kind
else:
    ProblemSection = Annotated[Union[*KINDS.values()], Field(discriminator="kind"), BeforeValidator(_kind)]


def _confidence(value: Any) -> float:
    is_percent = isinstance(value, str) and value.strip().endswith("%")
    level = round(to_finite(value.strip()[:-1]) / 100, 12) if is_percent else to_finite(value)
    if not LEAST_CONFIDENCE <= level <= MOST_CONFIDENCE:
        raise ValueError(
            f"found {found(value)}; give a level from {LEAST_CONFIDENCE} to {MOST_CONFIDENCE}, such as 0.99."
        )
    return level


class Config(Section):
    """A sacli experiment."""

    name: Text | None = None
    """Default: the file's stem."""
    problem: ProblemSection
    """What can be simulated."""
    goal: Annotated[str, choice(GOALS, "a goal", _GOAL_ALIASES)] | None = None
    """What to find. Default: `bounds`, but `upper` for `logistic` and `fit` for `autologistic`."""
    target: Numbers = 0.0
    """For `root`: what the value must equal."""
    measure: Annotated[MeasureSection, BeforeValidator(_measure, json_schema_input_type=_MEASURE_INPUT)] = (
        MeasureSection.model_construct()
    )
    """What is bounded: `mean`, `{quantile: 0.99}`, `{tail_mean: 0.99}` or `cdf`."""
    solve_for: Text | None = None
    """For `root`: the one parameter to find. The others that are free take their worst case."""
    bound: Annotated[str, choice(("lower", "upper"), "a bound")] | None = None
    """With `solve_for`: whether the `lower` or `upper` bound over the other parameters must meet the target."""
    box: dict[
        str, Annotated[Interval, BeforeValidator(_interval, json_schema_input_type=float | str | list[Any] | Interval)]
    ] = {}
    """The parameters, in order, and their ranges."""
    constraints: Annotated[list[Text], BeforeValidator(_listed, json_schema_input_type=str | list[str])] = []
    """Inequalities, and linear equalities, in the box's parameters. Every simulation meets them all."""
    sweep: Sweep = {}
    """Names that are used like parameters, each with its values. The experiment runs at every combination."""
    start: dict[str, Numbers] = {}
    """Where the search begins. Default: the centre, or the problem's own fit."""
    method: Annotated[MethodSection, BeforeValidator(_method, json_schema_input_type=str | MethodSection)] = (
        MethodSection.model_construct()
    )
    """A name, or a mapping with `kind` and options."""
    step: Annotated[Step, BeforeValidator(_scaled, json_schema_input_type=float | str | Step)] = Step.model_construct()
    """For methods that take steps."""
    budget: Annotated[BudgetSection, BeforeValidator(_budget, json_schema_input_type=float | BudgetSection)] = (
        BudgetSection.model_construct()
    )
    """How much to simulate."""
    replications: Annotated[Count, Field(ge=1, le=limits.REPLICATIONS)] = 1
    """Independent repeats."""
    seed: Annotated[Count, Field(ge=0, lt=2**128)] | None = None
    """With none, one is drawn, printed and stored."""
    truth: dict[str, Any] = {}
    """Known answers: parameters and `value`, or the same under `lower` and `upper`. No method sees them."""
    confidence: Annotated[float, BeforeValidator(_confidence, json_schema_input_type=float | str)] = 0.95
    """The level of every interval. One-sided limits are at (1 + confidence) / 2."""
    certify: Annotated[Certify, WrapValidator(flag_or_mapping, json_schema_input_type=bool | dict[str, Enters])] = None
    """For a `model`, whether it gets a limit that holds over the whole set, and exact sums of counts. For a simulator,
    how each free parameter enters it."""
    explain: Flag | None = None
    """Whether to find profiles, influence and modes, on more draws. Default: for a single run of a `model`."""
    compare: list[dict[str, Any]] = []
    """Rows, each with a `label` and any keys to lay over this config."""

    @classmethod
    def hint(cls, key: str, known: list[str]) -> str:
        inner = {
            "problem": {name for kind in KINDS.values() for name in kind.model_fields},
            "method": set(MethodSection.model_fields),
            "budget": set(BudgetSection.model_fields),
        }
        homes = [f"`{section}`" for section, keys in inner.items() if key in keys]
        return f"It belongs under {' or '.join(homes)}." if homes else super().hint(key, known)

    def setting(self, folder: Path, point: Point) -> Setting:
        """At a point of the sweep, its names are fixed parameters that follow the box's own."""
        faults = Faults()
        for name in sorted(point.keys() & {*self.box, *self.start}):
            where = "box" if name in self.box else "start"
            faults.add(f"{name} is in `{where}` too. A swept name is not searched: remove it there.", "sweep", name)
        faults.settle()
        box = {name: Range(ends.low, ends.high, ends.size, ends.integer) for name, ends in self.box.items()}
        box |= {name: Range(value, value, integer=isinstance(value, int)) for name, value in point.items()}
        return Setting(box, self.start, folder, point, self.constraints, self.budget.calls is not None)


def json_schema() -> dict[str, Any]:
    # Older pydantic cannot write a default of an unbuilt class.
    for section in (MethodSection, Step, BudgetSection, MeasureSection):
        section.model_rebuild()
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Config.model_json_schema()}
