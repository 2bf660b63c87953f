"""The files that a solver rests on: those that its command names and its decks include, and whether they change.

No search can find all that a program reads, so the user is told which files were found, and may list more.
"""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sacli.problems.simulators.files import digest_of

FOLDER = "{folder}"
_BREAK = r"""\s"'`=,:;|&<>()"""  # characters that may part a path from the text around it
_PATH_START = re.compile(rf"(?<![^{_BREAK}])(?:-[A-Za-z]|@)?(?=[^{_BREAK}])")
_PATH_END = re.compile(rf"(?![^{_BREAK}])")
_WRITTEN_TO = re.compile(r"""(?:>|\btee(?:\s+-a)?|(?<!\S)(?:-o|--?(?:out|log)[\w-]*))[\s="']*$""")
LONGEST_PATH = 1000
# ngspice's `.include FILE`, `.lib FILE SECTION` and `source FILE`, and CalculiX's `*INCLUDE, INPUT=FILE`.
_INCLUDE = re.compile(
    rb"""[ \t]*(?:(?:\.inc\w*|\.lib|source)[ \t]+|\*include[ \t]*,[ \t]*input[ \t]*=[ \t]*)"""
    rb"""(?:"([^"\r\n]+)"|'([^'\r\n]+)'|([^\s,;]+))""",
    re.IGNORECASE,
)


def named_in(arguments: Sequence[str], folder: Path) -> list[Path]:
    """Files and programs named anywhere in a command's arguments, as in `--deck=FILE` or a line for `sh -c`.

    A relative path counts only from a folder that is named too, as by `cd`. A file that is written to does not count.
    """
    pieces = list(_pieces(" ".join(arguments), folder))
    folders = [Path(piece) for piece in pieces if os.path.isabs(piece) and piece.strip("/") and os.path.isdir(piece)]
    found = [base / piece for piece in pieces for base in ([folder] if os.path.isabs(piece) else folders)]
    paths = dict.fromkeys(os.path.abspath(path) for path in found if os.path.isfile(path))
    return [Path(path) for path in paths if not path.startswith(("/dev/", "/proc/"))]


def programs_in(arguments: Sequence[str]) -> list[Path]:
    """Those on PATH, which a shell or a launcher such as `timeout` may run."""
    words = dict.fromkeys(re.split(f"[{_BREAK}]+", " ".join(arguments)))
    return [Path(found) for word in words if re.fullmatch(r"[\w.+-]{2,99}", word) and (found := shutil.which(word))]


def _pieces(line: str, folder: Path) -> Iterator[str]:
    """Each stretch that could be a path. A path may itself hold a space or an `=`, so it may end at any break."""
    for start in _PATH_START.finditer(line):
        if not _WRITTEN_TO.search(line[max(start.start() - 40, 0) : start.end()]):
            for end in _PATH_END.finditer(line, start.end() + 1, start.end() + LONGEST_PATH):
                piece = re.sub(r"""["']|\\(?= )""", "", line[start.end() : end.end()])
                yield _expanded(piece).replace(FOLDER, str(folder))


def _expanded(path: str) -> str:
    return os.path.expanduser(os.path.expandvars(path))


def included_by(decks: Iterable[Path], folder: Path) -> tuple[list[Path], list[Path]]:
    """The files that these include, at any depth: those that a working folder needs a copy of, and the others."""
    waiting = [(Path(os.path.abspath(deck)), True) for deck in decks]
    seen = set(waiting)
    first = len(waiting)
    for deck, is_copy in waiting:
        for name in _include_lines(deck):
            bases = [(deck.parent, is_copy)]  # ngspice looks beside the deck, and both look in the working folder
            if is_copy or not os.path.isfile(deck.parent / name):
                bases.append((folder, True))
            for base, from_copy in bases:
                path = Path(os.path.abspath(base / name))
                entry = path, from_copy and not os.path.isabs(name) and path.is_relative_to(folder)
                if entry not in seen and os.path.isfile(path):
                    seen.add(entry)
                    waiting.append(entry)
    found = waiting[first:]
    return [path for path, is_copy in found if is_copy], [path for path, is_copy in found if not is_copy]


def _include_lines(deck: Path) -> Iterator[str]:
    with suppress(OSError), deck.open("rb") as file:
        for match in filter(None, map(_INCLUDE.match, iter(lambda: file.readline(LONGEST_PATH), b""))):
            if b"\0" not in (name := match[match.lastindex or 0]):
                yield _expanded(os.fsdecode(name))


class Watch:
    """Says which files are no longer as they were. A file is read again only if its size or its times have moved."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._stamps = {path: stamp(path) for path in dict.fromkeys(Path(os.path.abspath(path)) for path in paths)}
        self.digests = {path: digest for path in self._stamps if (digest := digest_of(path))}

    def changed(self) -> set[Path]:
        """One that is absent, as on another machine, has not changed: a call that needs it fails by itself."""
        found = set()
        for path, digest in self.digests.items():
            if (now := stamp(path)) not in (None, self._stamps[path]):
                if digest_of(path) == digest:
                    self._stamps[path] = now
                else:
                    found.add(path)
        return found


def stamp(path: Path) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    return None
