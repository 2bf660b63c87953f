"""Bytes from a user's file, and text from the bytes."""

import codecs
import re
from pathlib import Path

from sacli.errors import InputError, quoted, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.exists():
            near = [file.name for file in path.parent.glob(f"*{path.suffix}")][:1000]
            raise InputError(f"there is no file {path}. {suggest(path.name, near) if near else ''}".strip())
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it.")
        content = b""
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)
        if max(len(content), path.stat().st_size) > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB.")
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return content


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess. Unmarked text that is not UTF-8 is Windows-1252."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for codec in [marked or encoding] if marked or encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(str(codec))
        except LookupError:
            raise InputError(f"{quoted(codec)} is not a text encoding; try utf-8, cp1250 or shift_jis.") from None
        except UnicodeDecodeError as error:
            # Other accents that are valid UTF-8 show that this byte is damage, not another encoding.
            if codec == "utf-8" and len(re.sub("[\0-\x7f]", "", content.decode(codec, "ignore")[:100_000])) > 3:
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(f"{name}:{line}: this line is not UTF-8, as other text here is. Retype it.") from None
            continue
        except ValueError:
            continue
        text = re.sub(r"(?m)(?<!\0)\0++(?=[,;|\t\r\"]|$)", "", text)  # fixed-width exports pad their cells so
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a"), codec == "cp1252" and encoding is None
    raise InputError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as UTF-8.")
