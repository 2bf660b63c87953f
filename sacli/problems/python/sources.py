"""The files that a user's code is made of, found without calling it.

Imports are read from the text, so those inside functions count too. Where the text cannot say which file
an import means, every file that it could mean counts.
"""

import ast
import hashlib
import os
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

from sacli.problems.checksums import merged

MOST_FOLDERS = 2000  # that are searched for an import's file; a simulator may lie in a home folder
_SACLI = Path(__file__).parents[2].resolve()
_IMPORTERS = {"import_module", "__import__", "run_module"}
FILE_RUNNERS = {"exec", "run_path", "spec_from_file_location", "SourceFileLoader", "load_source"}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def unchanged(files: Mapping[Path, bytes]) -> bool:
    return all(read(path) == content for path, content in files.items())


@cache
def is_users(file: str | Path) -> bool:
    """Whether a path is the user's own, and not part of Python, of an installed package or of sacli."""
    path = Path(file).resolve()
    libraries = (Path(sysconfig.get_path("stdlib")).resolve(), _SACLI)
    if str(file).startswith("<") or any(map(path.is_relative_to, libraries)):
        return False
    if {"site-packages", "dist-packages"} & set(path.parts):
        return False
    packages = (folder for folder in path.parents if folder.name.isidentifier())  # as `pip --target` leaves them
    return not any(any(folder.parent.glob(f"{folder.name}-*.dist-info")) for folder in packages)


def checksums(files: Mapping[Path, bytes], home: Path) -> dict[str, str]:
    """Named by the path from `home`, or else by the base name, so that a project may move."""
    return merged(
        (path.relative_to(home).as_posix() if path.is_relative_to(home) else path.name, digest(content))
        for path, content in files.items()
    )


class Sources:
    """Gathers files, with all that they import. `sys.path` must be as the user's code left it."""

    def __init__(self, home: Path) -> None:
        self.files: dict[Path, bytes] = {}
        self.roots: list[Path] = []  # the folders that they are imported from, where that is certain
        self._home = home
        self._unread: list[Path] = []

    def add_file(self, file: str | Path, content: bytes | None = None) -> None:
        path = Path(os.path.abspath(file))
        if path not in self.files and (content := content or read(path)) is not None:
            self.files[path] = content
            if path.suffix == ".py" and is_users(path):
                self._unread.append(path)
                if len(self._unread) == 1:  # otherwise the loop below is under way; recursion could go too deep
                    for unread in self._unread:
                        self._follow(unread)
                    self._unread.clear()

    def add_import(self, name: str, nearby: Iterable[Path] = ()) -> None:
        """A name that is not on the path may be there by the time it is imported, so it is sought nearby."""
        top = name.partition(".")[0]
        try:
            spec = find_spec(top)
        except (ImportError, ValueError):
            return
        if spec and spec.origin:
            if not (spec.has_location and is_users(spec.origin)):
                return
            self.add_file(spec.origin)
            roots = [Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]]
        else:
            folders = dict.fromkeys(
                Path(os.path.abspath(f)) for f in (*map(Path, sys.path), *self._subfolders, *nearby)
            )
            roots = [folder for folder in folders if is_users(folder) and any(_files_of(name, folder))]
        if len(roots) == 1 and roots[0] not in self.roots:
            self.roots.append(roots[0])
        for root in roots:
            self._add_files(_files_of(name, root))

    def add_every_module(self) -> None:
        self._add_files(file for folder in self._subfolders for file in sorted(folder.glob("*.py")))

    def add_named(self, texts: Iterable[str], folders: Iterable[Path]) -> None:
        """The files that these strings may name, from any of the folders, as they are or with a leading slash."""
        parts = sorted({part for text in texts for part in (text, text.lstrip("/"))})
        self._add_files(folder / part for folder in folders for part in parts if os.path.isfile(folder / part))

    def _add_files(self, paths: Iterable[Path]) -> None:
        for path in paths:
            self.add_file(path)

    def _follow(self, path: Path) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):
                nodes = list(ast.walk(ast.parse(self.files[path])))
        except (SyntaxError, ValueError):  # importing it will say so
            return
        nearby = _folders_named(nodes, path.parent)
        for node in nodes:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.add_import(alias.name, nearby)
            elif isinstance(node, ast.ImportFrom):
                for name in (f"{node.module}.{alias.name}" if node.module else alias.name for alias in node.names):
                    if node.level:
                        self._add_files(_files_of(name, Path(path.parent, *[os.pardir] * (node.level - 1))))
                    else:
                        self.add_import(name, nearby)
            elif _calls(node, FILE_RUNNERS):
                self.add_every_module()
                names = {*_texts(ast.walk(node)), *(text for text in _texts(nodes) if text.endswith(".py"))}
                self.add_named(names, nearby)
            elif isinstance(node, ast.Call) and _calls(node, _IMPORTERS):
                match node.args:
                    case [ast.Constant(value=str(name))] if all(map(str.isidentifier, name.split("."))):
                        self.add_import(name, nearby)
                    case _:  # the name is worked out as the code runs
                        self.add_every_module()

    @cached_property
    def _subfolders(self) -> list[Path]:
        return list(islice(_code_folders(self._home), MOST_FOLDERS))


def _calls(node: ast.AST, names: set[str]) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in names


def _texts(nodes: Iterable[ast.AST]) -> set[str]:
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def _files_of(name: str, folder: Path) -> Iterator[Path]:
    """The module of a dotted name, and the packages above it. A last part `*` matches every module."""
    for part in name.split("."):
        yield from sorted(folder.glob(f"{part}.py"))
        yield from sorted(folder.glob(f"{part}/__init__.py"))
        folder /= part


def _code_folders(folder: Path) -> Iterator[Path]:
    """The nearest first, leaving out hidden folders and environments."""
    waiting = [folder]
    for current in waiting:
        yield current
        for name in sorted(next(os.walk(current), ("", [], []))[1]):
            environment = any(os.path.exists(current / name / mark) for mark in ("pyvenv.cfg", "conda-meta"))
            if not (environment or name.startswith((".", "__pycache__")) or os.path.islink(current / name)):
                waiting.append(current / name)


def _folders_named(nodes: list[ast.AST], folder: Path) -> list[Path]:
    """Folders that one or two of a file's strings may spell, as in `HERE.parent / "shared" / "lib"`."""
    texts = _texts(nodes)
    parts, found = sorted({"", *texts, *(text.lstrip("/") for text in texts)}), {folder, folder.parent}
    for _ in range(2):
        found = {base / part for base in found for part in parts if os.path.isdir(base / part)}
    return sorted(found)
