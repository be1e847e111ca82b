"""An agent's own readings, as they arrive and expire."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from agent.errors import InputError
from agent.limits import MAX_READINGS_PER_TARGET, MAX_TARGETS

Kind = Literal["ranges", "arrivals", "bearings", "rssi", "survey"]
# What the survey's distances are held under. No target can have this name, since it holds a control character.
SURVEY = "\0survey"


class Reading(NamedTuple):
    kind: Kind
    value: float | None
    """None withdraws the reading of this kind."""
    time: float | None = None
    """When it was taken, in seconds since 1970 or on a recording's clock. A file's readings have none."""
    other: str = ""
    """The agent at the far end of a surveyed distance."""
    fine: float = 0.0
    """To be added to `value`: the digits of a large clock value that one float cannot hold."""


Submitted = Mapping[str, float | None] | Iterable[tuple[str, Reading]]
"""Readings with their targets, or just each target's range."""


def listed(readings: Submitted) -> list[tuple[str, Reading]]:
    if isinstance(readings, Mapping):
        return [(target, Reading("ranges", value)) for target, value in readings.items()]
    return list(readings)


class Readings:
    def __init__(self, first: Submitted, max_age: float | None, now: float, *, track: bool = False) -> None:
        """With `track`, every reading is kept until a solve has used it. Otherwise the latest of each kind stays."""
        self._max_age, self._track = max_age, track
        self._held: dict[str, list[tuple[Reading, float]]] = {}
        """Oldest first, each with the moment at which it came."""
        self._oldest = math.inf
        """No reading came before this moment, so that most rounds need not look at any."""
        self.changed: dict[str, bool] = {}
        """Targets with news, and whether it calls for a solve. The node empties this."""
        self.submit(first, now)

    def __contains__(self, target: str) -> bool:
        return target in self._held

    def targets(self) -> list[str]:
        return sorted(target for target in self._held if target != SURVEY)

    def of(self, target: str) -> tuple[Reading, ...]:
        return tuple([reading for reading, _ in self._held.get(target, ())])

    def submit(self, readings: Submitted, now: float, *, replace: bool = False, solve: bool = True) -> None:
        """`replace` withdraws all that are not named. Without `solve` they wait for the next solve."""
        news = {target: [] for target in self.targets()} if replace else dict[str, list[tuple[Reading, float]]]()
        for target, reading in listed(readings):
            held = news.get(target, self._held.get(target, []))
            if reading.value is None or not self._track or target == SURVEY:
                held = [old for old in held if (old[0].kind, old[0].other) != (reading.kind, reading.other)]
            news[target] = held if reading.value is None else [*held, (reading, now)]
            if self._track and target != SURVEY:
                news[target] = sorted(news[target], key=lambda old: old[0].time or 0.0)[-MAX_READINGS_PER_TARGET:]
        count = len(self._held) + sum(bool(held) - (target in self._held) for target, held in news.items())
        if count > MAX_TARGETS + (SURVEY in self._held or SURVEY in news):
            raise InputError(f"an agent holds at most {MAX_TARGETS} targets: withdraw some with null, or set max_age")
        if news:
            self._oldest = min(self._oldest, now)
        for target, held in news.items():
            if held or target in self._held:
                self._set(target, held)
                self.changed[target] = solve or self.changed.get(target, False)

    def spend(self, target: str, used: tuple[Reading, ...]) -> None:
        """A solve has ended that was given these."""
        if self._track and target != SURVEY:
            self._set(target, [old for old in self._held.get(target, ()) if old[0] not in used])

    def expire(self, now: float) -> None:
        if self._max_age is not None and now - self._oldest > self._max_age:
            self._oldest = math.inf
            for target in self.targets():
                held = [old for old in self._held[target] if now - old[1] <= self._max_age]
                self._oldest = min([self._oldest, *(came for _, came in held)])
                if len(held) < len(self._held[target]):
                    self._set(target, held)
                    self.changed[target] = True

    def _set(self, target: str, held: list[tuple[Reading, float]]) -> None:
        if held:
            self._held[target] = held
        else:
            self._held.pop(target, None)
