"""Running a user's Python file as if it had the process to itself.

A simulation holds many agents, perhaps of many topologies. Each gets its own copy of the file and of the files beside
it, as a private package, so that no global is shared and a user's `agent.py` never meets ours.

Pickles name modules, and must work in both directions. A script's pickle names `shared`, so a copy's modules also
stand under their plain names while its code runs. A copy's pickle names the private package, so that name says where
the file is, and lies under this module: any process that meets it, such as a worker of a pool, can import it.
"""

import builtins
import os
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_loader
from itertools import count
from pathlib import Path
from pkgutil import iter_modules
from types import CodeType, ModuleType
from typing import Any

from agent.problems.printing import printing_to_stderr

__path__: list[str] = []  # makes this module the parent of the private packages
PREFIX = f"{__name__}."
_numbers = count()


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, copy: "_Copy") -> None:
        super().__init__(name, path)
        self._copy = copy

    def get_code(self, fullname: str) -> CodeType:
        # Cached bytecode would litter the user's folder, and miss an edit made within the same second.
        source = self.get_data(self.path)
        utf16 = source.startswith((b"\xff\xfe", b"\xfe\xff"))
        return compile(source.decode("utf-16") if utf16 else source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._copy.built_in
        with chdir(self._copy.home) if self._copy.in_worker else nullcontext():
            super().exec_module(module)


class _Action(Loader):
    """Loads a module that has no file of its own."""

    def __init__(self, action: Callable[[], object]) -> None:
        self._action = action

    def exec_module(self, module: ModuleType) -> None:
        self._action()


class _Copy:
    """One private package. Its `import` statements look in the user's folder first."""

    def __init__(self, package: str) -> None:
        self.package, self.in_worker = package, False
        place = os.fsdecode(bytes.fromhex(package.rpartition("_")[2]))
        self.path, self.home = map(Path, place.split("\0"))
        self.main = f"{package}.{self.path.stem.replace('.', '_')}"
        self.built_in = vars(builtins) | {"__import__": self._import}
        self._siblings = {module.name for module in iter_modules([str(self.path.parent)])}
        self._plain: dict[str, ModuleType] = {}
        self._displaced: dict[str, ModuleType | None] = {}
        _copies.of[package] = self

    def find_spec(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        if name == self.package:
            spec = ModuleSpec(name, _Action(lambda: None))
            spec.submodule_search_locations = [str(self.path.parent)]
            return spec
        if name == self.main:
            return spec_from_loader(name, _Loader(name, str(self.path), self), is_package=False)
        found = PathFinder.find_spec(name, path)
        if found and isinstance(found.loader, SourceFileLoader):
            found.loader = _Loader(name, found.loader.path, self)
        return found

    def holds(self, name: str) -> bool:
        # As for a script, a folder with no __init__.py counts only if nothing installed has its name.
        return name in self._siblings or (
            name in self._plain
            or (name not in sys.modules and (self.path.parent / name).is_dir() and not _installed(name))
        )

    def lend(self, name: str) -> ModuleType:
        """Import one of the user's modules, and let it stand under its plain name too."""
        module = import_module(f"{self.package}.{name}")
        if name not in self._plain and name.partition(".")[0] not in sys.stdlib_module_names:
            with _copies.changing():
                self._plain[name] = module
        return module

    def step_in(self) -> None:
        for name, module in list(self._plain.items()):
            held = sys.modules.get(name)
            # An import by the plain name puts a blank module there first.
            self._displaced[name] = None if isinstance(getattr(held, "__loader__", None), _Action) else held
            sys.modules[name] = module
        # A pickle that the file wrote as a script names its classes under __main__.
        vars(sys.modules["__main__"]).setdefault("__getattr__", self._from_main)

    def step_out(self) -> None:
        while self._displaced:
            name, module = self._displaced.popitem()
            if module is None:
                sys.modules.pop(name, None)
            else:
                sys.modules[name] = module
        if vars(sys.modules["__main__"]).get("__getattr__") == self._from_main:
            del sys.modules["__main__"].__getattr__

    def forget(self) -> None:
        for name in list(sys.modules):
            if f"{name}.".startswith(f"{self.package}."):
                sys.modules.pop(name, None)
        globals().pop(self.package.removeprefix(PREFIX), None)

    def _from_main(self, name: str) -> Any:
        if name.startswith("__") or not hasattr(sys.modules.get(self.main), name):
            raise AttributeError(f"module '__main__' has no attribute {name!r}")
        return getattr(sys.modules[self.main], name)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or name.startswith(PREFIX) or not self.holds(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        first, module = self.lend(top), self.lend(name)
        return builtins.__import__(module.__name__, globals, locals, fromlist) if fromlist else first


def _installed(name: str) -> bool:
    others = (finder for finder in sys.meta_path if finder is not _copies and hasattr(finder, "find_spec"))
    return any(finder.find_spec(name, None) for finder in others)


class _Copies:
    """The one entry in `sys.meta_path`. That list may not shrink while another thread imports, but this table may."""

    def __init__(self) -> None:
        self.of: weakref.WeakValueDictionary[str, _Copy] = weakref.WeakValueDictionary()
        self.running: dict[object, _Copy] = {}
        self._lock = threading.RLock()
        self._adopted: list[_Copy] = []

    @contextmanager
    def changing(self) -> Iterator[dict[object, _Copy]]:
        """Of the copies that are running, in this thread or others, the last to begin has the plain names."""
        with self._lock:
            for copy in self.running.values():
                copy.step_out()
            yield self.running
            for copy in list(self.running.values())[-1:]:
                copy.step_in()

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name.startswith(PREFIX):
            package = PREFIX + name.removeprefix(PREFIX).partition(".")[0]
            copy = self.of.get(package) or self._adopt(package)
            return copy.find_spec(name, path) if copy else None
        top = name.partition(".")[0]
        if top not in sys.stdlib_module_names and (copies := list(self.running.values())):
            copy = copies[-1]
            # A package of that name that is already loaded, such as our own `agent`, keeps its modules.
            foreign = top != name and not getattr(sys.modules.get(top), "__name__", "").startswith(copy.package)
            if not foreign and copy.holds(top):
                return ModuleSpec(name, _Action(lambda: copy.lend(name)))
        return None

    def _adopt(self, package: str) -> _Copy | None:
        """A copy that another process made."""
        try:
            copy = _Copy(package)
        except ValueError:
            return None
        self._adopted.append(copy)
        # Outside any objective, it can only be the work of a pool that the objective started.
        if not self.running and "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process():
            copy.in_worker, self.running[copy] = True, copy
            copy.step_in()
        return copy


_copies = _Copies()
sys.meta_path.insert(0, _copies)


class UserFile:
    """A private copy of a Python file. Its modules are dropped when this object is."""

    def __init__(self, path: Path, home: Path | None = None) -> None:
        """`home` is the folder in which the file is imported."""
        self.path = path
        place = os.fsencode(f"{path}\0{home or path.parent}").hex()
        names = (f"{PREFIX}copy{number}_{place}" for number in _numbers)
        self._copy = _Copy(next(name for name in names if name not in _copies.of))
        weakref.finalize(self, self._copy.forget)

    def run(self) -> ModuleType:
        """Import the file. Raises whatever the user's code does."""
        with self.running():
            return import_module(self._copy.main)

    @contextmanager
    def running(self) -> Iterator[None]:
        """The user's code is called only inside this."""
        call = object()
        try:
            with _copies.changing() as running:
                running[call] = self._copy
            with printing_to_stderr():
                yield
        finally:
            with _copies.changing() as running:
                running.pop(call, None)

    def blame(self, error: BaseException) -> tuple[str, Path, int | None]:
        """What went wrong, and the last file and line of the user's own that it passed through."""
        kind, package = type(error).__name__, self._copy.package
        if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
            return f"{kind}: {error.msg}", Path(error.filename), error.lineno or None
        file, line = self.path, None
        for frame, number in traceback.walk_tb(error.__traceback__):
            if str(frame.f_globals.get("__name__")).startswith(f"{package}."):
                file, line = Path(frame.f_code.co_filename), number
        detail = " ".join(str(error).replace(f"{package}.", "").split())
        return f"{kind}: {detail}" if detail else kind, file, line
