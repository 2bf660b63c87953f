"""The named steps of `define`.

A step's name stands for its expression, so derivatives, jumps and margins are all seen through it. Every use shares
one node, which is computed once.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from sacli.errors import Faults
from sacli.expressions.node import Expression
from sacli.expressions.typed import Faulty, Scope, Written, compile_text, names_in

NOT_YET = "is not defined yet: a step can use only the steps above it. Change their order."
RANDOM = "is a step that needs a variable, so it cannot stand here. Only steps of parameters and constants can."


class Steps:
    """Compiled in two passes: those that need no variable come before the variables, and the rest after."""

    def __init__(self, written: Mapping[str, Written], variables: Collection[str], faults: Faults) -> None:
        self._written, self._faults = written, faults
        self._compiled: dict[str, Expression] = {}
        self._random: set[str] = set()
        for name, text in written.items():
            if any(used in variables or used in self._random for used in names_in(text)):
                self._random.add(name)

    def before_variables(self, scope: Scope) -> Scope:
        scope = self._add(scope, self._written.keys() - self._random)
        return replace(scope, barred={**scope.barred, **dict.fromkeys(self._random, RANDOM)})

    def after_variables(self, scope: Scope) -> Scope:
        return self._add(scope, self._random)

    def _add(self, scope: Scope, chosen: Collection[str]) -> Scope:
        known = {name: node for name, node in scope.known.items() if name not in self._written}
        barred: dict[str, str | None] = {**scope.barred, **dict.fromkeys(self._written, NOT_YET)}
        growing = replace(scope, known=known, barred=barred)
        for name, text in self._written.items():
            if name in chosen:
                with self._faults.at("define", name), Faulty.ignored():
                    self._compiled[name] = compile_text(text, growing)
            if name in self._compiled:
                known[name] = self._compiled[name]
            else:
                barred[name] = None
        return growing
