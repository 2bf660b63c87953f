"""The config keys of the `r` problem."""

from typing import Literal

from sacli.errors import under
from sacli.notation.scalars import Text
from sacli.problems.problem import Problem
from sacli.problems.section import Setting
from sacli.problems.simulators.section import SimulatorKind


class R(SimulatorKind):
    """Your own simulator, in R. This runs your code."""

    kind: Literal["r"]
    function: Text
    """`file.R:name`."""

    runs_in_folder = True

    def build(self, setting: Setting) -> Problem:
        from sacli.problems.r.problem import RProblem
        from sacli.problems.r.session import Session

        parameters = setting.parameters()
        with under("problem"):
            session = Session(self.function, self.working_folder(setting), self.args, parameters)
            return RProblem(parameters, session, self.on_failure, self.timeout)
