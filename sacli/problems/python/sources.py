"""The files that a user's code is made of, found without calling it.

Imports are read from the text, so those inside functions count too. Where the text cannot say which file
an import means, every file that it could mean counts.
"""

import ast
import hashlib
import os
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from itertools import islice, product
from pathlib import Path

import sacli

MOST_FOLDERS = 2000  # that are searched for an import's file; a simulator may lie in a home folder
_IMPORTERS = {"import_module", "__import__"}
_FILE_LOADERS = {"spec_from_file_location", "SourceFileLoader", "run_path", "run_module", "exec"}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


@cache
def is_users(file: str) -> bool:
    """Whether a file is the user's own, and not part of Python, of an installed package or of sacli."""
    path = Path(file).resolve()
    libraries = (Path(sysconfig.get_path("stdlib")), Path(sacli.__file__).parent)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not (file.startswith("<") or installed or any(path.is_relative_to(p.resolve()) for p in libraries))


@dataclass(frozen=True)
class Source:
    """A module's file. `name` is what it is imported as from `root`."""

    path: Path
    name: str
    content: bytes

    @property
    def root(self) -> Path:
        depth = self.name.count(".") + (self.path.stem == "__init__")
        return self.path.parents[min(depth, len(self.path.parents) - 1)]


def checksums(sources: Iterable[Source], folder: Path) -> dict[str, str]:
    """Named by the path from `folder`, or else from their own root, so that a project may move."""
    folder = Path(os.path.abspath(folder))
    return merged(
        (s.path.relative_to(folder if s.path.is_relative_to(folder) else s.root).as_posix(), digest(s.content))
        for s in sources
    )


def merged(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Checksums by name. Different files of one name are all kept."""
    found: dict[str, str] = {}
    for name, checksum in pairs:
        found[name if found.get(name, checksum) == checksum else f"{name} ({checksum[:8]})"] = checksum
    return found


class Search:
    """Gathers files, with all that they import. `sys.path` must be as the user's code left it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found: dict[Path, Source] = {}
        self._unread: list[Source] = []
        self._imported: set[str] = set()
        self._late_folders: set[Path] = set()  # that the code may put on the path only when it is called

    def add_file(self, file: str | Path, name: str) -> None:
        path = Path(os.path.abspath(file))
        if path not in self._found and (content := read(path)) is not None:
            self._found[path] = Source(path, name, content)
            if path.suffix == ".py" and is_users(str(path)):
                self._unread.append(self._found[path])

    def add_import(self, name: str) -> None:
        self._imported.add(name)
        if spec := _usual_spec(name.partition(".")[0]):
            self._add_with_parents(spec, name)

    def sources(self) -> list[Source]:
        while self._unread:
            self._follow(self._unread.pop(0))
            if not self._unread:
                self._search_late_folders()
        return list(self._found.values())

    def _search_late_folders(self) -> None:
        for folder, name in product(sorted(self._late_folders), sorted(self._imported)):
            if spec := PathFinder.find_spec(name.partition(".")[0], [str(folder)]):
                self._add_with_parents(spec, name)

    def _add_with_parents(self, top: ModuleSpec, name: str) -> None:
        if top.has_location and not is_users(str(top.origin)):
            return
        parts, file = name.split("."), top.origin if top.has_location else None
        folders = [Path(folder) for folder in top.submodule_search_locations or ()]
        if file:
            self.add_file(file, parts[0])
        for depth, part in enumerate(parts[1:], 2):
            for path in (p for folder in folders for p in (folder / part / "__init__.py", folder / f"{part}.py")):
                if path.is_file() and is_users(str(path)):
                    self.add_file(path, ".".join(parts[:depth]))
            if part == "*":  # __all__ may name any module of the package
                for path in (p for folder in folders for p in sorted(folder.glob("*.py")) if is_users(str(p))):
                    self.add_file(path, ".".join([*parts[:-1], path.stem]).removesuffix(".__init__"))
            folders = [folder / part for folder in folders]

    def _follow(self, source: Source) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):
                nodes = list(ast.walk(ast.parse(source.content)))
        except (SyntaxError, ValueError):  # importing it will say so
            return
        if _edits_path_when_called(nodes):
            self._late_folders.update(self._subfolders, _folders_named(nodes, source.path.parent))
        for name in _imports(nodes, source):
            if name is not None:
                self.add_import(name)
            else:
                self._add_every_file(_folders_named(nodes, source.path.parent))

    def _add_every_file(self, named: list[Path]) -> None:
        for folder in (*self._subfolders, *named):
            inside = folder.relative_to(self._folder).parts if folder.is_relative_to(self._folder) else ()
            for path in sorted(folder.glob("*.py")):
                self.add_file(path, ".".join([*inside, path.stem]).removesuffix(".__init__"))

    @cached_property
    def _subfolders(self) -> list[Path]:
        return list(islice(_code_folders(self._folder), MOST_FOLDERS))


def _usual_spec(top: str) -> ModuleSpec | None:
    if top == "__main__" or not top:
        return None
    try:
        return find_spec(top)
    except (ImportError, ValueError):
        return None


def _code_folders(folder: Path) -> Iterator[Path]:
    """The nearest first, leaving out hidden folders and environments."""
    waiting = [folder]
    while waiting:
        yield (current := waiting.pop(0))
        try:
            inner = sorted(Path(e.path) for e in os.scandir(current) if e.is_dir() and e.name[0] != ".")
        except OSError:
            continue
        for path in inner:
            environment = os.path.exists(path / "pyvenv.cfg") or os.path.exists(path / "conda-meta")
            if not environment and path.name not in ("__pycache__", "node_modules") and is_users(str(path)):
                waiting.append(path)


def _imports(nodes: list[ast.AST], source: Source) -> Iterator[str | None]:
    """The dotted names that a file may import; None for one that is worked out as the code runs."""
    package = source.name.split(".") if source.path.stem == "__init__" else source.name.split(".")[:-1]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            yield from (".".join(filter(None, (*base, node.module, alias.name))) for alias in node.names)
        elif isinstance(node, ast.Call) and _called(node) in _IMPORTERS | _FILE_LOADERS:
            texts = _texts(node.args[0]) if len(node.args) == 1 and isinstance(node.args[0], ast.Constant) else []
            yield texts[0] if texts and _called(node) in _IMPORTERS else None


def _called(node: ast.Call) -> str:
    return getattr(node.func, "attr", None) or getattr(node.func, "id", "")


def _texts(node: ast.AST) -> list[str]:
    """The string constants in an expression, from left to right."""
    found = [n for n in ast.walk(node) if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    return [str(n.value) for n in sorted(found, key=lambda n: (n.lineno, n.col_offset))]


def _edits_path_when_called(nodes: list[ast.AST]) -> bool:
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef))
    attributes = (n for function in functions for n in ast.walk(function) if isinstance(n, ast.Attribute))
    return any(n.attr == "addsitedir" or (n.attr == "path" and getattr(n.value, "id", "") == "sys") for n in attributes)


def _folders_named(nodes: list[ast.AST], folder: Path) -> list[Path]:
    """Folders that the strings of a call or an assignment spell, as in `HERE.parent / "lib"`."""
    found = []
    for node in nodes:
        if isinstance(node, ast.Call | ast.Assign) and (texts := _texts(node)):
            for base in (folder, folder.parent):
                path = os.path.abspath(os.path.join(base, *texts))
                path = os.path.dirname(path) if path.endswith(".py") else path
                if os.path.isdir(path) and is_users(path) and path != os.path.dirname(path):
                    found.append(Path(path))
    return list(dict.fromkeys(found))
