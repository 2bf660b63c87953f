"""An R process that has loaded the user's file. `driver.R` is the other side of the conversation."""

import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sacli.core.abilities import SimulationError
from sacli.errors import Fault, Faults, InputError, quoted, suggest, under
from sacli.problems.parameters import Parameters
from sacli.problems.r.literals import literal
from sacli.problems.simulators.files import Files
from sacli.problems.simulators.programs import GRACE, Program, first_answer
from sacli.processes.child import Child

Reply = tuple[str, str, str]  # what kind it is, its numbers, and its text

FORMS = "(theta, ...) or (theta, size, ...)"
_MARK = "@sacli@"
_DRIVER = Path(__file__).with_name("driver.R")
_QUOTED = re.compile(r"""["']([^"'\n]{1,200}\.\w{1,8})["']""")


class Session(Program):
    def __init__(self, reference: str, folder: Path, args: Mapping[str, Any], parameters: Parameters) -> None:
        with under("function"):
            self.file, name = _find(reference, folder)
        if shutil.which("Rscript") is None:
            message = "Rscript is not on PATH. Install R; on Debian or Ubuntu: apt-get install r-base-core"
            raise InputError(Fault(message, ("kind",)))
        shapes = {name: shape[0] if shape else 1 for name, shape in parameters.shapes.items()}
        try:
            self._setup = literal({"name": name, "args": args, "lengths": shapes})
        except TypeError as error:
            raise InputError(
                Fault(f"R cannot be given {error}. Use numbers, text, lists and mappings.", ("args",))
            ) from None
        self.files = Files(folder, _sources(folder / self.file, folder))
        super().__init__(name, self.files.key(self.file, self._setup))
        formals = self._check_form(args)
        self.vectorised = "size" in formals[1:] and "size" not in args
        self._parameters = set(parameters.shapes)

    def start(self) -> Child:
        """R's temporary folder lies in ours, which is removed even if R is killed."""
        child = self.files.run(["Rscript", str(_DRIVER), self.file], lambda scratch: {"TMPDIR": str(scratch)})
        try:
            child.send(self._setup)
            reply = first_answer(child, read_reply)
        except BaseException:
            child.end()
            raise
        if reply and reply[0] == "ready":
            return child
        child.end(GRACE)
        if reply and reply[0] == "absent":
            offered = suggest(self.name, reply[2].splitlines())
            raise SimulationError(f"{self.file} has no function {quoted(self.name)}. {offered}")
        reason = reply[2] if reply else f"R {child.ending}.{child.last_words}"
        raise SimulationError(f"loading {self.file} failed: {reason}")

    def advice(self, name: str) -> str:
        """What to write, once R has missed an argument that nothing gives.

        That cannot be refused beforehand, since an R function may leave an argument unused, or ask `missing`.
        """
        if name in self._parameters:
            return f"Parameters arrive in one list: take {FORMS}, and write theta${name}."
        return f"Give {name} in problem.args. If it is the number of draws to return, name it `size`."

    def _check_form(self, args: Mapping[str, Any]) -> list[str]:
        """Returns the names of the function's arguments."""
        try:
            _, _, text = self.ask("formals", read_reply, None)
        except SimulationError as error:
            raise InputError(Fault(str(error), ("function",))) from None
        formals = text.splitlines()
        faults = Faults()
        if not formals:
            faults.add(f"{self.name} takes no arguments; it must take {FORMS}.", "function")
        for key in args:
            if formals and (key == formals[0] or (key not in formals and "..." not in formals)):
                faults.add(f"{self.name} takes no {quoted(key)} after theta. {suggest(key, formals[1:])}", "args", key)
        faults.settle()
        return formals


def read_reply(line: str) -> Reply | None:
    """Text travels in hexadecimal, so that it needs no escapes in any locale."""
    if not line.startswith(_MARK):
        return None
    _, kind, numbers, text = line.rstrip("\r\n").split(" ")
    return kind, numbers, bytes.fromhex(text).decode(errors="replace")


def _find(reference: str, folder: Path) -> tuple[str, str]:
    file, _, name = reference.rpartition(":")
    if not file or not re.fullmatch(r"[\w.]+", name):
        raise InputError(f"found {quoted(reference)}; write file.R:function.")
    file = str(Path(file).expanduser())
    if not (path := folder / file).is_file():
        near = [other.name for other in path.parent.glob("*.[Rr]")]
        hint = suggest(path.name, near) if near else "Paths start at the config's folder."
        raise InputError(f"there is no file {path}. {hint}")
    return file, name


def _sources(main: Path, folder: Path) -> list[Path]:
    """The file, and the code that it names in quotes, as in source("helpers.R") or file.path("R", "fit.R")."""
    found = [main]
    for path in found:  # it grows as it is read
        try:
            names = _QUOTED.findall(path.read_text(errors="replace"))
        except OSError as error:
            raise InputError(Fault(f"cannot read {path}: {error.strerror}.", ("function",))) from None
        for name in names:
            if Path(name).suffix.lower() in (".r", ".cpp", ".stan"):
                found += [other for other in _meant_by(name, path.parent, folder) if other not in found]
    return found


def _meant_by(name: str, beside: Path, folder: Path) -> list[Path]:
    direct = {(start / name).resolve() for start in (folder, beside)}
    nested = (sub / name for sub in sorted(folder.iterdir()) if sub.is_dir())
    return sorted(filter(_is_file, direct)) or list(filter(_is_file, nested))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
