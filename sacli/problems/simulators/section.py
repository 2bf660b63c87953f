"""The config keys that users' simulators share."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sacli.errors import Fault, InputError
from sacli.notation.scalars import Number, Text, found, spelled, to_finite, to_python
from sacli.problems.section import Kind, Setting


def _on_failure(value: Any) -> Any:
    if isinstance(value, str) and spelled(value) in ("stop", "skip"):
        return spelled(value)
    try:
        return to_finite(value)
    except ValueError:
        raise ValueError(
            f"found {found(value)}; give stop, skip, or the number that a failed draw counts as."
        ) from None


class SimulatorKind(Kind):
    args: Annotated[dict[str, Any], BeforeValidator(to_python)] = {}
    """Constants for the simulator, by name."""
    folder: Text | None = None
    """Where its files are looked for first, and where a program runs. Default: the config's folder."""
    on_failure: Annotated[Literal["stop", "skip"] | float, BeforeValidator(_on_failure)] = "stop"
    """For a draw that raises, is missing or takes too long: `stop`, `skip`, or a number to count in its place."""
    timeout: Annotated[Number, Field(gt=0, le=1e8)] | None = None
    """The seconds that one draw may take."""

    def working_folder(self, setting: Setting) -> Path:
        folder = (setting.folder / Path(self.folder or "").expanduser()).resolve()
        if not folder.is_dir():
            raise InputError(Fault(f"there is no folder {folder}. Paths start at the config's folder.", ("folder",)))
        return folder
