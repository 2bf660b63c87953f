"""Bounds on probabilities and expectations that can only be simulated."""

from typing import TYPE_CHECKING, Any

from sacli.errors import InputError, RunError
from sacli.version import __version__

if TYPE_CHECKING:
    from sacli.api import Result, compare, run

__all__ = ["InputError", "Result", "RunError", "__version__", "compare", "run"]


def __getattr__(name: str) -> Any:
    """Load the API on first use, so that the command line starts at once."""
    if name in __all__:
        from sacli import api

        return getattr(api, name)
    raise AttributeError(f"module 'sacli' has no attribute {name!r}")
