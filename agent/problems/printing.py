"""Keeping what a user's code prints out of the results."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO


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
