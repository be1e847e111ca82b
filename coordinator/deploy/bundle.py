"""The user's files that one agent needs in its container: the objective's code, and the data that its params name."""

import ast
import os
import sys
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.topology import PythonObjective, Topology
from coordinator.deploy.packages import Packages

TOPOLOGY = "topology.json"
# Files from outside the topology's folder go under this one.
OUTSIDE = "_outside"
IN_IMAGE = {"agent", "annealnet", "coordinator", "numpy"}


class Code:
    """The objective's file and what it imports that no index can supply. They are read, never run."""

    def __init__(self, topology: Topology, problem: PythonObjective) -> None:
        file, _, function = problem.objective.rpartition(":")
        main = Path(os.path.normpath(topology.folder / Path(file).expanduser()))
        if not main.is_file():
            raise topology.error(("problem", "objective"), f"{main} does not exist")
        inside = main.is_relative_to(topology.folder)
        home = main.parent.relative_to(topology.folder) if inside else Path(OUTSIDE, "code")
        self.objective = f"{(home / main.name).as_posix()}:{function}"
        self.files: dict[str, Path] = {}
        self.strings: set[str] = set()
        self.packages = Packages()
        folder = main.resolve().parent
        queue = [(Path(main.name), main)]
        for relative, path in queue:
            if self.files.setdefault((home / relative).as_posix(), path) is not path or (
                path != main and path.suffix != ".py"
            ):
                continue
            for module in self._imports(path):
                top = module.lstrip(".").partition(".")[0]
                found = [*folder.glob(f"{top}.py"), *sorted(folder.glob(f"{top}/**/*.py"))]
                queue += [(sibling.relative_to(folder), sibling) for sibling in found]
                if not (found or module.startswith(".") or top in IN_IMAGE or top in sys.stdlib_module_names):
                    queue += self.packages.provide(top)

    def _imports(self, path: Path) -> list[str]:
        """The modules that a file imports, relative ones with a dot in front. Its strings are noted on the way."""
        source = contents(path)
        try:
            tree = ast.parse(source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source)
        except (SyntaxError, ValueError) as error:
            raise InputError(getattr(error, "msg", str(error)), path, getattr(error, "lineno", None)) from None
        modules = []
        for node in ast.walk(tree):
            match node:
                case ast.ImportFrom(module=str(module), level=level):
                    modules.append("." * level + module)
                case ast.ImportFrom(names=names):
                    modules += [f".{alias.name}" for alias in names if alias.name != "*"]
                case ast.Import(names=names):
                    modules += [alias.name for alias in names]
                case ast.Constant(value=str(text)):
                    self.strings.add(text)
        return modules


class Data:
    """The files that an agent's params name, and the params as they must read in its container."""

    def __init__(self, params: dict[str, Any], folder: Path) -> None:
        self.folder = folder
        self.files: dict[str, Path] = {}
        self.strings: set[str] = set()
        self.params = self._relocate(params)

    def _relocate(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._relocate(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._relocate(item) for item in value]
        if not isinstance(value, str):
            return value
        self.strings.add(value)
        path = Path(value)
        # Unlike Path.is_file, this takes any text, however long.
        if not os.path.isfile(self.folder / path):  # noqa: PTH113
            return value
        if path.is_absolute() or ".." in path.parts or path.parts[0] in (TOPOLOGY, OUTSIDE):
            value = f"{OUTSIDE}/{len(self.files)}/{path.name}"
        self.files[Path(value).as_posix()] = self.folder / path
        return value


def contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
