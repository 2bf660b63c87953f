"""Recognises the identities that releases 0.1.0 and 0.2.0 stored.

Those are checksums of the resolved config as a text, so they depend on the order of its keys and on the default
budgets of the day. Both are frozen here, and must never follow a later change elsewhere.
"""

import hashlib
import json
from collections.abc import Iterator
from copy import deepcopy
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sacli.config import rewrite
from sacli.config.models import Config
from sacli.planning.arms import Arm
from sacli.planning.plan import Experiment

Budgets = list[dict[str, int]]  # for each row of each experiment
Orders = dict[str, str]  # for each mapping, with * for a name of the user's, its keys

MOST_GUESSES = 500  # at the default budgets; only a comparison of several regressions has more than 50
_DATA = "where encoding decimal sheet spellings"
_REST = (
    "variables quantity constants define correlation correlation_of data formula trials weights family row column "
    "neighbours success assertions statistic ties design coefficients coordinates shortcut"
)
_ORDERS_0_2: Orders = {
    "": "problem goal target measure solve_for bound box constraints sweep start method step budget replications "
    "seed truth",
    "problem": f"{_DATA} args folder on_failure timeout kind function gradient command {_REST}",
    "problem.variables.*": "distribution size envelope data column",
    "problem.define.*": "function vectorized command template read output files folder timeout on_failure",
    "problem.design": "levels predictors",
    "box.*": "low high size integer",
    "sweep.*": "from to points integer",
    "method": "kind average max_move max_sample gradient radius common_random_numbers integer points stop "
    "projection hessian rho eta slope sampler",
    "method.radius": "scale power offset",
    "method.stop": "tolerance window patience",
    "step": "scale power offset schedule",
    "budget": "simulations evaluation batch tolerance calls calls_at_once",
}
_ORDERS_0_1 = _ORDERS_0_2 | {"problem": f"{_DATA} kind function args gradient folder {_REST}"}
_FILLED_IN = ("goal", "seed", "method", "budget")  # each came last, in this order, if the config left it out
_COSTS = {"mean": (1, 1), "quantile": (3, 2), "tail_mean": (3, 2), "cdf": (6, 4)}


def budgets_behind(checksum: Any, experiments: list[Experiment], folder: Path) -> Budgets | None:
    """The budgets with which these experiments had that checksum, if they had.

    A finished folder holds the text itself, so there the user's own keys may have been reordered since.
    """
    written = _written(folder, experiments)
    wanted = list(map(rewrite.canonical, written)) if _checksum(written) == checksum else None
    entries = [experiment.entries() for experiment in experiments]
    for budgets, orders in product(islice(_guesses(experiments), MOST_GUESSES), (_ORDERS_0_2, _ORDERS_0_1)):
        each = iter(budgets)
        configs = []
        for experiment, own in zip(experiments, deepcopy(entries), strict=True):
            for entry in own:
                entry["budget"].update(next(each))
            rows = [_as_dumped(entry, row.config, orders) for entry, row in zip(own, experiment.rows, strict=True)]
            configs.append(_portable(experiment.resolved(rows), experiment.seed, experiment))
        if _checksum(configs) == checksum or list(map(rewrite.canonical, configs)) == wanted:
            return budgets
    return None


def _checksum(configs: list[dict[str, Any]]) -> str:
    return hashlib.sha256(json.dumps([sorted(config.items()) for config in configs]).encode()).hexdigest()


def _portable(config: dict[str, Any], seed: int, experiment: Experiment) -> dict[str, Any]:
    for part in (config, *config.get("compare", [])):
        if part.get("seed") == seed:
            del part["seed"]
    return rewrite.without_places(config, experiment.source.folder)


def _written(folder: Path, experiments: list[Experiment]) -> list[dict[str, Any]]:
    """The configs in a folder's config.yaml, or none if that is absent or is not as a release wrote it."""
    try:
        configs = yaml.safe_load_all((folder / "config.yaml").read_bytes())
        pairs = zip(map(rewrite.storable, configs), experiments, strict=True)
        return [_portable(config, config.get("seed", e.seed), e) for config, e in pairs]
    except (OSError, ValueError, TypeError, KeyError, AttributeError, yaml.YAMLError):
        return []


def _as_dumped(entry: dict[str, Any], config: Config, orders: Orders) -> dict[str, Any]:
    ordered = _in_order(entry, "", orders)
    for key in _FILLED_IN:
        if key not in config.model_fields_set:
            ordered[key] = ordered.pop(key)
    return ordered


def _in_order(value: Any, place: str, orders: Orders) -> Any:
    """Keys that the release did not declare, such as a distribution's parameters, come last, as they were written."""
    if not isinstance(value, dict):
        return value
    declared = [key for key in orders.get(place, "").split() if key in value]
    named = f"{place}.*" in orders
    return {
        key: _in_order(value[key], f"{place}.{'*' if named else key}".lstrip("."), orders)
        for key in dict.fromkeys([*declared, *value])
    }


def _guesses(experiments: list[Experiment]) -> Iterator[Budgets]:
    """Today's budgets, and then those that the releases may have given. The checksum tells which."""
    rows = [(row.config, experiment.arms_of(row.label)[0]) for experiment in experiments for row in experiment.rows]
    budgets = [arm.settings.budget for _, arm in rows]
    yield [{"simulations": budget.simulations, "evaluation": budget.evaluation} for budget in budgets]
    bases = {(id(arm.problem), arm.goals): _bases(config, arm) for config, arm in rows if not config.budget.simulations}
    for choice in product(*bases.values()):
        base = dict(zip(bases, choice, strict=True))
        yield [_budget(config, arm, base.get((id(arm.problem), arm.goals), 0)) for config, arm in rows]


def _bases(config: Config, arm: Arm) -> list[int]:
    """What the problem's default number of simulations may have been."""
    kind, count = config.problem.kind, len(arm.problem.names)
    if kind == "model":
        return [max(100_000, 2000 * count), 2000]
    if kind == "autologistic":
        return [int(np.clip(4e8 / arm.example("fit", "").simulator.width, 20_000, 200_000))]
    if kind in ("logistic", "regression"):
        most, searches = (5_000_000, count) if arm.goals == ("fit",) else (1_000_000, 1)
        return [each * searches for each in range(200_000, most + 1, 100_000)]
    return [max(20_000, 2000 * count)]


def _budget(config: Config, arm: Arm, base: int) -> dict[str, int]:
    given, kind, is_root = config.budget, config.problem.kind, arm.goals == ("root",)
    headroom = 1
    if given.tolerance and kind == "model" and arm.method == "auto" and not is_root:
        headroom = 2 if arm.problem.costly else 10
    simulations = given.simulations or base * headroom
    evaluation = _evaluation(config, simulations)
    if not given.simulations:
        searching, measuring = _COSTS[config.measure.kind]
        simulations *= searching * (4 if config.bound else 1) * (2 if config.constraints and not is_root else 1)
        evaluation *= measuring
    if given.tolerance and kind != "autologistic":
        most = 1_000_000 if kind in ("python", "r", "command") else 4_000_000 if arm.problem.costly else 20_000_000
        evaluation = max(simulations, most)
    return {"simulations": simulations, "evaluation": given.evaluation or evaluation}


def _evaluation(config: Config, simulations: int) -> int:
    kind = config.problem.kind
    if kind == "model":
        return min(max(simulations, 10_000), 1_000_000)
    if kind == "autologistic":
        return 4800
    if getattr(config.problem, "design", None):
        return min(max(simulations // 4, 10_000), 100_000)
    if kind in ("logistic", "regression"):
        return max(min(simulations, 200_000), simulations // 3, 10_000)
    return min(max(simulations // 2, min(simulations, 1000), 100), 100_000)
