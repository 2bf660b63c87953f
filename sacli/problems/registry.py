"""Every kind of problem, by name."""

from sacli.problems.autologistic.section import Autologistic
from sacli.problems.logistic.section import Logistic
from sacli.problems.model.section import Model
from sacli.problems.python.section import Python
from sacli.problems.section import Kind

KINDS: dict[str, type[Kind]] = {"model": Model, "python": Python, "logistic": Logistic, "autologistic": Autologistic}
OTHER_NAMES = {"regression": "logistic"}
