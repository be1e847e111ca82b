"""What the agents know in common about a tracked target."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Array
from agent.methods.base import State
from agent.methods.locate.track.course import Course, Habits
from agent.methods.locate.track.mixture import Noise
from agent.methods.locate.track.moments import Clock
from agent.methods.locate.track.motion import Belief
from agent.methods.locate.track.watch import Watch


class Public(NamedTuple):
    clock: Clock = Clock()
    watch: Watch = Watch()
    base: Course | None = None
    """Before the open moment."""
    tip: Course | None = None
    """With its readings so far."""


_PARTS: dict[str, Any] = {
    "clock": Clock,
    "watch": Watch,
    "base": Course,
    "tip": Course,
    "belief": Belief,
    "rival": Belief,
    "noise": Noise,
    "habits": Habits,
}
_SEARCH = "search."


class Kept(Mapping[str, Array]):
    """The state as the node wants it. Only a newcomer ever reads it so, and it is not spelt out until then."""

    def __init__(self, public: Public, search: State | None = None) -> None:
        self.public, self.search = public, search
        """Of the global search."""

    @classmethod
    def of(cls, state: State | None) -> "Kept":
        if isinstance(state, Kept):
            return state
        if not state:
            return cls(Public())
        search = {name.removeprefix(_SEARCH): part for name, part in state.items() if name.startswith(_SEARCH)}
        return cls(_gathered(Public, state, ""), search or None)

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        return dict(_spelt(self.public, "")) | {_SEARCH + name: part for name, part in (self.search or {}).items()}

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __bool__(self) -> bool:
        return True


def _spelt(whole: Any, prefix: str) -> Iterator[tuple[str, Array]]:
    """A named tuple's arrays by name, and its plain numbers together in one more."""
    yield prefix + "numbers", np.array([part for part in whole if isinstance(part, float | int)], dtype=float)
    for name, part in whole._asdict().items():
        if isinstance(part, tuple):
            yield from _spelt(part, f"{prefix}{name}.")
        elif isinstance(part, np.ndarray):
            yield prefix + name, part


def _gathered(shape: Any, state: State, prefix: str) -> Any:
    if prefix + "numbers" not in state:
        return None
    numbers, parts = iter(state[prefix + "numbers"].tolist()), []
    for name in shape._fields:
        if name in _PARTS:
            parts.append(_gathered(_PARTS[name], state, f"{prefix}{name}."))
        else:
            parts.append(state[prefix + name] if prefix + name in state else next(numbers))
    return shape(*parts)
