"""Advice names only what the user can change, and figures that can be true."""

import ast
import re

import numpy as np
import pytest

from sacli.config.models import BudgetSection, MethodSection, Step
from sacli.core.answers import Answer, Outcome
from sacli.core.settings import Budget, Settings
from sacli.experiment.advice import followable
from sacli.planning.plan import plan
from sacli.solving.measuring import Measurer
from tests.helpers import GAUSSIAN, ROOT, model, normal, oracle_of, row


def sentences():
    """Every text of several words in the packages that search and measure."""
    for package in ("search", "measure", "methods", "experiment"):
        for path in (ROOT / "sacli" / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
            yield from (text for text in texts if isinstance(text, str) and text.count(" ") > 3)


def arm_of(**keys):
    return plan([{**GAUSSIAN, **keys}], {}, 1)[0].arms[0]


def test_no_warning_sends_a_user_of_auto_to_auto_or_to_a_step():
    automatic, stepping, outcome = arm_of(), arm_of(method="robbins-monro"), Outcome(0, np.zeros(1))
    warnings = [text for text in sentences() if re.search(r": .*(method: auto|\bstep\.scale|max_move)", text)]
    assert warnings
    for text in warnings:
        assert not re.search(r"method: auto|step\.scale|max_move|batch", followable(text, automatic, outcome)), text
        assert followable(text, stepping, outcome) == text


def test_every_key_in_advice_exists():
    sections = {"budget": BudgetSection, "method": MethodSection, "step": Step}
    named = {pair for text in sentences() for pair in re.findall(r"\b(budget|method|step)\.(\w+)", text)}
    assert named and all(key in sections[section].model_fields for section, key in named)


def test_a_plateau_under_auto_gets_advice_that_auto_can_follow():
    found = row(model("floor(m) + 0 * x", x=normal()), box={"m": [0, 3.5]}, goal="upper", budget=4000)
    assert found.value == 3 and "auto" not in found.warnings and "step" not in found.warnings


def test_a_larger_cap_is_not_advised_where_a_tolerance_ended_the_draws():
    met = Outcome(0, np.zeros(1), low=0.1, high=0.11)
    assert "remove budget.tolerance" in followable(
        "few: raise budget.evaluation", arm_of(budget={"tolerance": 0.1}), met
    )


def test_with_nothing_to_search_a_missed_tolerance_asks_only_for_fresh_draws():
    found = row(model("x", x=normal()), budget={"tolerance": 1e-9, "evaluation": 1000})
    assert found.warnings.endswith("raise budget.evaluation")


@pytest.mark.parametrize("goal", ["lower", "upper"])
@pytest.mark.parametrize("level", [1, 5])
def test_a_probability_cannot_be_more_than_one_short(goal, level):
    oracle = oracle_of(model(f"x > {level}", x=normal("m")), goal, box={"m": [-1, 1]})
    outcome, settings = Outcome(0, np.zeros(1)), Settings(Budget(10_000, 10_000), goal)
    Measurer(oracle, settings, np.random.SeedSequence(1)).complete([outcome], [Answer(np.zeros(1), search_error=2800)])
    assert outcome.columns["search_error"] <= 1 and 0 <= outcome.low < outcome.high <= 1
    assert any("far short of the bound" in text for text in outcome.warnings)
