"""What the `problem` sections of all kinds share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator

from sacli.data.table import Source
from sacli.notation.scalars import Text, choice, choose
from sacli.notation.section import Section
from sacli.problems.parameters import Numbers, Range
from sacli.problems.problem import Problem


@dataclass(frozen=True)
class Setting:
    """What a problem needs from the rest of its config."""

    box: Mapping[str, Range]
    start: Mapping[str, Numbers]
    folder: Path  # relative paths start here


class Kind(Section):
    if TYPE_CHECKING:  # each kind declares its own, as a literal
        kind: str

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
