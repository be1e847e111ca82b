"""An agent's own ranges, as they arrive and expire."""

from collections.abc import Mapping

from agent.errors import InputError
from agent.limits import MAX_TARGETS


class Readings:
    def __init__(self, ranges: Mapping[str, float], max_age: float | None, now: float) -> None:
        self._max_age = max_age
        self._held = {target: (distance, now) for target, distance in ranges.items()}
        self.fresh = False
        """They have changed in a way that calls for a new solve."""

    def submit(
        self, ranges: Mapping[str, float | None], now: float, *, replace: bool = False, solve: bool = True
    ) -> None:
        """Take new ranges; None withdraws one.

        `replace` withdraws all that are not named. Without `solve` they wait for a solve that something else starts.
        """
        held = {} if replace else dict(self._held)
        for target, distance in ranges.items():
            if distance is None:
                held.pop(target, None)
            else:
                held[target] = distance, now
        if len(held) > MAX_TARGETS:
            raise InputError(f"an agent holds at most {MAX_TARGETS} targets: withdraw some with null, or set max_age")
        self._held = held
        self.fresh |= solve

    def expire(self, now: float) -> None:
        if self._max_age is not None:
            old = [target for target, (_, taken) in self._held.items() if now - taken > self._max_age]
            if old:
                self.submit(dict.fromkeys(old), now)

    def snapshot(self) -> dict[str, float]:
        return {target: distance for target, (distance, _) in self._held.items()}
