"""The checksums of the files that a problem rests on."""

from collections.abc import Iterable


def merged(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Checksums by name. Different files of one name are all kept."""
    found: dict[str, str] = {}
    for name, checksum in pairs:
        found[name if found.get(name, checksum) == checksum else f"{name} ({checksum[:8]})"] = checksum
    return found
