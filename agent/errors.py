"""Whose fault it is decides the type: the user's input, a neighbour's frame, or the solve itself."""

from importlib import import_module
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """Something that the user gave cannot be used. The command prints it and exits with status 2."""

    def __init__(self, cause: str, file: Path | str | None = None, line: int | None = None) -> None:
        self.cause, self.file, self.line = cause, file, line
        place = "" if file is None else f"{file}: " if line is None else f"{file}:{line}: "
        super().__init__(place + cause)


class PeerError(Exception):
    """A neighbour sent something unusable. It is dropped and counted under `kind`, and the agent carries on."""

    def __init__(self, kind: str, detail: str) -> None:
        self.kind = kind
        super().__init__(detail)


class SolveError(Exception):
    """This agent cannot go on with a solve. The whole network reports `stalled`, with this message as the reason."""


class RunError(RuntimeError):
    """A run failed for a reason other than its input. The command prints it and exits with status 1."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"{purpose} needs {package}: install it with pip install 'annealnet[{extra}]'") from None
