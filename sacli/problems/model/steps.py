"""The named steps of `define`.

A step's name stands for its expression, so derivatives, jumps and margins are all seen through it. Every use shares
one node, which is computed once.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from sacli.errors import Faults, listed
from sacli.expressions.node import Expression
from sacli.expressions.typed import Faulty, Scope, Written, compile_text, names_in
from sacli.problems.model.solver_steps import SolverSteps
from sacli.problems.model.variables import Variable
from sacli.problems.parameters import Parameters
from sacli.problems.solvers.section import SolverStep
from sacli.problems.solvers.solver import stem

NOT_YET = "is not defined yet: a step can use only the steps above it. Change their order."
RANDOM = "is a step that needs a variable, so it cannot stand here. Only steps of parameters and constants can."
EMULATED = "is a step that needs a surrogate, whose doubt cannot pass through a distribution. Use it in later steps."


class Steps:
    """Compiled in two passes: those that need no variable come before the variables, and the rest after."""

    def __init__(
        self,
        written: Mapping[str, Written | SolverStep],
        variables: Collection[str],
        parameters: Parameters,
        solving: SolverSteps,
        faults: Faults,
    ) -> None:
        self._written, self._parameters, self._solving, self._faults = written, parameters, solving, faults
        self._compiled: dict[str, Expression] = {}
        self._late: dict[str, str] = {}  # the steps of the second pass, each with the reason
        for name, text in written.items():
            used = solving.solvers[name].takes if isinstance(text, SolverStep) else names_in(text)
            used = [stem(other) if stem(other) in written else other for other in used]
            if any(other in variables or self._late.get(other) == RANDOM for other in used):
                self._late[name] = RANDOM
            elif name in solving.costly or any(other in self._late for other in used):
                self._late[name] = EMULATED

    def before_variables(self, scope: Scope) -> Scope:
        scope = self._add(scope, self._written.keys() - self._late, [])
        return replace(scope, barred={**scope.barred, **self._late})

    def after_variables(self, scope: Scope, variables: Sequence[Variable]) -> Scope:
        return self._add(scope, self._late, variables)

    def _add(self, scope: Scope, chosen: Collection[str], variables: Sequence[Variable]) -> Scope:
        known = {name: node for name, node in scope.known.items() if stem(name) not in self._written}
        barred: dict[str, str | None] = {**scope.barred, **dict.fromkeys(self._written, NOT_YET)}
        growing = replace(scope, known=known, barred=barred)
        for name, text in self._written.items():
            if name in chosen:
                with self._faults.at("define", name), Faulty.ignored():
                    if isinstance(text, SolverStep):
                        self._compiled[name] = self._solving.compile(name, growing, self._parameters, variables)
                    else:
                        self._compiled[name] = compile_text(text, growing)
            if name in self._compiled and (outputs := self._solving.outputs.get(name)):
                known.update(outputs)
                barred[name] = f"has named outputs. Write one of: {listed(outputs)}."
            elif name in self._compiled:
                known[name] = self._compiled[name]
            else:
                barred[name] = None
        return growing
