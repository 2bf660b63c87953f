"""The base of every mapping in a config."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from sacli.errors import quoted, suggest
from sacli.notation.scalars import found


class Section(BaseModel):
    """Unknown keys are errors, with the nearest known key offered. A key with no value is as if absent."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)
    hints: ClassVar[dict[str, str]] = {}  # for keys that other software has: what to write here

    @classmethod
    def known_keys(cls, data: dict[str, Any]) -> list[str]:
        return list(cls.model_fields)

    @classmethod
    def required_keys(cls, data: dict[str, Any]) -> list[str]:
        """Keys that the other keys make necessary."""
        return []

    @classmethod
    def hint(cls, key: str, known: list[str]) -> str:
        """What to say of an unknown key."""
        return cls.hints.get(key) or suggest(key, known)

    @model_validator(mode="wrap")
    @classmethod
    def _keys(cls, data: Any, handler: Any) -> Any:
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict):
            raise ValueError(
                f"found {found(data)}; give a mapping with keys such as {', '.join(list(cls.model_fields)[:4])}."
            )
        known = cls.known_keys(data)
        given = {key: value for key, value in data.items() if key in known and value is not None}
        details = [
            detail((str(key),), f"{quoted(key)} is not a key here. {cls.hint(str(key), known)}", "unknown")
            for key in data
            if key not in known
        ]
        details += [detail((key,), "", "missing") for key in cls.required_keys(given) if key not in given]
        try:
            section = handler(given)
        except ValidationError as error:
            details += [
                detail(e["loc"], str(e.get("ctx", {}).get("error", e["msg"])), e["type"]) for e in error.errors()
            ]
        if details:
            raise ValidationError.from_exception_data(cls.__name__, details)
        return section


def detail(place: tuple[str | int, ...], message: str, kind: Any) -> InitErrorDetails:
    return InitErrorDetails(type=PydanticCustomError(kind, "{error}", {"error": message}), loc=place, input=None)
