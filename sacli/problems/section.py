"""What the `problem` sections of all kinds share."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, get_args

from pydantic import BeforeValidator

from sacli.data.table import Source
from sacli.notation.scalars import Text, choice, choose
from sacli.notation.section import Section
from sacli.problems.parameters import Numbers, Parameters, Range
from sacli.problems.problem import Problem


@dataclass(frozen=True)
class Setting:
    """What a problem needs from the rest of its config."""

    box: Mapping[str, Range]
    start: Mapping[str, Numbers]
    folder: Path  # relative paths start here
    swept: Mapping[str, float] = field(default_factory=dict)  # these are in the box too, fixed
    constraints: Sequence[str] = ()
    capped: bool = False  # `budget.calls` is set, so even a function is too costly to call on every draw

    def parameters(self) -> Parameters:
        return Parameters(self.box, self.start, self.constraints)


class Kind(Section):
    if TYPE_CHECKING:  # each kind declares its own, as a literal
        kind: str
    swept_texts: ClassVar[tuple[str, ...]] = ()  # keys in whose text a swept name stands for its number
    runs_in_folder: ClassVar[bool] = False  # its `folder` is a program's working folder, whatever that is called

    def declares(self, name: str) -> bool:
        """Whether the name is a term of the section's formula, if it has one."""
        return name in re.findall(r"\w+", getattr(self, "formula", None) or "")

    def drawn(self) -> str:
        """The text of the section's quantity, or the name of its function, if it has either."""
        if (quantity := getattr(self, "quantity", None)) is not None:
            return quantity if isinstance(quantity, str) else ""
        function = getattr(self, "function", None)
        name = function.rpartition(":")[2] if isinstance(function, str) else getattr(function, "__name__", "")
        return f"{name}()" if name and name != "<lambda>" else ""

    @abstractmethod
    def build(self, setting: Setting) -> Problem:
        """Imports its problem only when called, since some are slow to load."""

    def whole_box(self, setting: Setting) -> Mapping[str, Range]:
        """The box, with any parameters that the problem's own keys add to it."""
        return setting.box


_Rule = Literal["exact", "merge"]


def _spelling_rules(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: choose(rule, get_args(_Rule), "a rule for spellings") for name, rule in value.items()}
    return choose(value, get_args(_Rule), "a rule for spellings")


class ReadsData(Kind):
    where: Text | None = None
    """Keeps the rows of the data for which this expression is true."""
    encoding: Text | None = None
    """The data file's encoding, if it is not UTF-8, UTF-16 or Windows-1252."""
    decimal: Annotated[str, choice((".", ","), "a decimal mark", {"point": ".", "comma": ","})] | None = None
    """The data file's decimal mark, needed only where the file leaves it ambiguous."""
    sheet: Text | None = None
    """The workbook's sheet. Default: the one that has the columns named."""
    spellings: Annotated[_Rule | dict[str, _Rule], BeforeValidator(_spelling_rules)] | None = None
    """`exact` keeps every spelling of a level apart and `merge` joins those alike, for all columns or by name."""

    def source(self, data: str, folder: Path) -> Source:
        return Source(
            folder / Path(data).expanduser(), self.encoding, self.decimal, self.sheet, self.where, self.spellings
        )
