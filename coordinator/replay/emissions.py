"""Which arrivals belong together. A log does not say, and a fix from two emissions is far off."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from agent.topology import Ranging, Topology
from coordinator.replay.doubts import places, steps
from coordinator.replay.entries import Entry

# Emissions of one target that may still gain an arrival.
MOST_OPEN = 64
# Seconds by which a log may stamp the arrivals of one emission differently, unless its windows are longer.
LONGEST_DELAY = 1.0


@dataclass
class Emission:
    logged: float
    """The time of its first row."""
    time: float
    first: tuple[float, float]
    arrivals: dict[str, tuple[float, float]] = field(default_factory=dict)


class Emissions:
    """Gives all the arrivals of one emission the same time, and those of another emission another."""

    def __init__(self, topology: Topology, problem: Ranging, sample: Sequence[Entry] = (), window: float = 0.0) -> None:
        points = list(places(topology).values())
        span = float(np.linalg.norm(np.ptp(points, axis=0))) if len(points) == len(topology.agents) > 1 else np.inf
        # A signal cannot take longer from one sensor to another. The margin is for echoes and the clocks' errors.
        self._flight = 1.25 * span / getattr(problem, "speed", 299_792_458.0)
        self._delay = max(window, LONGEST_DELAY, self._flight if span < np.inf else 0.0)
        if len(moves := steps([entry for entry in sample if entry.kind == "arrivals"])):
            period, advance = np.median(moves, axis=0)
            if advance < period / 2:
                # Each emission counts from a zero of its own, so only the rows' times tell them apart.
                self._delay = min(self._delay, period / 2)
            else:
                self._flight = min(self._flight, advance / 2) if span == np.inf else self._flight
        self._open: dict[str, deque[Emission]] = {}

    def time_of(self, target: str, sensor: str, time: float, value: float, fine: float) -> float:
        """A target's arrivals must come in the order of their rows' times."""
        recent = self._open.setdefault(target, deque(maxlen=MOST_OPEN))
        while recent and time - recent[0].logged > self._delay:
            recent.popleft()

        def lag(emission: Emission) -> float:
            return value - emission.first[0] + (fine - emission.first[1])

        for emission in reversed(recent):
            known = emission.arrivals.get(sensor)
            if known == (value, fine) or (known is None and abs(lag(emission)) <= self._flight):
                break
        else:
            own = time
            # A reader with no sample learns here that the emissions count from zeros of their own.
            if recent and (gap := time - recent[-1].logged) > 2 * self._flight >= 2 * abs(lag(recent[-1])):
                self._delay = min(self._delay, gap / 2)
            # A coarse clock stamps several emissions alike. The arrivals themselves say how far apart they were.
            if recent and recent[-1].logged == time:
                own = recent[-1].time + (lag(recent[-1]) if 1e-6 < abs(lag(recent[-1])) < self._delay else 1e-6)
            recent.append(emission := Emission(time, own, (value, fine)))
        emission.arrivals[sensor] = value, fine
        return emission.time

    def forget(self, target: str) -> None:
        self._open.pop(target, None)
