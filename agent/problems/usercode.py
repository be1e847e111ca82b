"""Running a user's Python file as if it had the process to itself.

A simulation holds many agents, perhaps of many topologies. Each gets its own copy of the file and of the files beside
it, under a private package name, so that no global is shared and a user's `agent.py` never meets ours.
"""

import builtins
import sys
import threading
import traceback
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_loader
from itertools import count
from pathlib import Path
from pkgutil import iter_modules
from types import CodeType, ModuleType
from typing import Any, TextIO

_copies = count()


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, built_in: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._built_in = built_in

    def get_code(self, fullname: str) -> CodeType:
        # Cached bytecode would litter the user's folder, and miss an edit made within the same second.
        source = self.get_data(self.path)
        utf16 = source.startswith((b"\xff\xfe", b"\xfe\xff"))
        return compile(source.decode("utf-16") if utf16 else source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._built_in
        super().exec_module(module)


class _Finder:
    """Finds the modules of one private package, and sends their `import` statements to the user's folder first."""

    def __init__(self, folder: Path) -> None:
        self.package, self.folder = f"_annealnet_objective_{next(_copies)}", folder
        self.built_in = vars(builtins) | {"__import__": self._import}
        self._siblings = {module.name for module in iter_modules([str(folder)])}

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(f"{self.package}.") else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self.built_in)
        return spec

    def _is_sibling(self, name: str) -> bool:
        # As for a script, a folder with no __init__.py counts only if nothing installed has its name.
        return name in self._siblings or (
            name not in sys.modules and (self.folder / name).is_dir() and find_spec(name) is None
        )

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or not self._is_sibling(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else import_module(f"{self.package}.{top}")

    def forget(self) -> None:
        for name in list(sys.modules):
            if name.partition(".")[0] == self.package:
                sys.modules.pop(name, None)


class _Finders:
    """The one entry in `sys.meta_path`. That list may not shrink while another thread imports, but this table may."""

    def __init__(self) -> None:
        self.of: weakref.WeakValueDictionary[str, _Finder] = weakref.WeakValueDictionary()

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        finder = self.of.get(name.partition(".")[0])
        return finder.find_spec(name, path) if finder else None


_finders = _Finders()


class UserFile:
    """A private copy of a Python file. Its modules are dropped when this object is."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._finder = _Finder(path.parent)
        weakref.finalize(self, self._finder.forget)

    def run(self) -> ModuleType:
        """Import the file. Raises whatever the user's code does."""
        finder = self._finder
        _finders.of[finder.package] = finder
        if _finders not in sys.meta_path:
            sys.meta_path.insert(0, _finders)
        package = sys.modules[finder.package] = ModuleType(finder.package)
        package.__path__ = [str(finder.folder)]
        name = f"{finder.package}.{self.path.stem.replace('.', '_')}"
        spec = spec_from_loader(name, _Loader(name, str(self.path), finder.built_in))
        assert spec and spec.loader
        module = sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def blame(self, error: BaseException) -> tuple[str, Path, int | None]:
        """What went wrong, and the last file and line of the user's own that it passed through."""
        kind, package = type(error).__name__, self._finder.package
        if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
            return f"{kind}: {error.msg}", Path(error.filename), error.lineno or None
        file, line = self.path, None
        for frame, number in traceback.walk_tb(error.__traceback__):
            if str(frame.f_globals.get("__name__")).startswith(f"{package}."):
                file, line = Path(frame.f_code.co_filename), number
        detail = " ".join(str(error).replace(f"{package}.", "").split())
        return f"{kind}: {detail}" if detail else kind, file, line


class _Stdout:
    """Stands in for `sys.stdout`, and sends what the threads in `inside` write to standard error."""

    inside: list[int] = []  # noqa: RUF012 - shared on purpose
    lock = threading.Lock()

    def __init__(self, real: TextIO) -> None:
        self.real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if threading.get_ident() in self.inside else self.real, name)


# print() borrows sys.stdout without owning it, so a stand-in must outlive any call that another thread is making.
_stand_ins: dict[int, _Stdout] = {}


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Keep this thread's prints out of the results. `redirect_stdout` would catch every other thread's too."""
    with _Stdout.lock:
        _Stdout.inside.append(threading.get_ident())
        if not isinstance(sys.stdout, _Stdout):
            sys.stdout = _stand_ins.setdefault(id(sys.stdout), _Stdout(sys.stdout))
    try:
        yield
    finally:
        with _Stdout.lock:
            _Stdout.inside.remove(threading.get_ident())
            if not _Stdout.inside and isinstance(sys.stdout, _Stdout):
                sys.stdout = sys.stdout.real
