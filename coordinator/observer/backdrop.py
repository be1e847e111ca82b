"""The readings and the cost landscape, from whatever the observer's file holds. They are only ever drawn."""

import math
from base64 import b64encode
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from agent.arrays import Array
from agent.errors import InputError
from agent.limits import MAX_MAGNITUDE
from agent.problems.sensing import KINDS, Sensor, total_cost
from agent.readings import Reading
from agent.topology import Ranging, Topology
from coordinator.observer.loci import Heard, grid, loci
from coordinator.observer.models import LAST_ROUND

# The grid's side, and the most evaluations that one picture may take.
SIDE, EVALUATIONS = 200, 300_000

Coordinate = Annotated[float, Field(ge=-10 * MAX_MAGNITUDE, le=10 * MAX_MAGNITUDE)]
Result = dict[str, Any] | None
Surveyed = Mapping[str, Mapping[str, Any]]


class Window(BaseModel):
    """A rectangle between two corners. In 3-D it lies where `low` is along the third axis."""

    model_config = ConfigDict(allow_inf_nan=False)

    target: str
    run: int | None = Field(None, ge=1, le=LAST_ROUND)
    solve: int | None = Field(None, ge=1, le=LAST_ROUND)
    across: int = Field(ge=0, le=2)
    up: int = Field(ge=0, le=2)
    low: list[Coordinate]
    high: list[Coordinate]


class Backdrop:
    def __init__(self, topology: Topology) -> None:
        self._topology, self._sensor = topology, lru_cache(4096)(self._make_sensor)
        self._readings: dict[str, list[tuple[str, Reading]]] = defaultdict(list)
        self.kinds: dict[str, list[str]] = {}
        """Of each agent's readings in the file."""
        for name, entry in topology.agents.items():
            own = [(target, reading) for target, reading in entry.readings() if reading.kind in KINDS]
            for target, reading in own:
                self._readings[target].append((name, reading))
            self.kinds[name] = sorted({reading.kind for _, reading in own})
        self.targets = sorted(self._readings)

    def standing(self, target: str, result: Result, surveyed: Surveyed) -> Literal["unknown", "some", "all", "stale"]:
        """How the file's readings stand to those that gave a result. Agents never send theirs, but the cost tells."""
        heard, solution = self._heard(target, result, surveyed), _solution(target, result)
        if not heard:
            return "unknown"
        known, used = len({one.agent for one in heard}), solution.get("sensors")
        if known < used if used else not all(self.kinds.values()):
            return "some"
        if not solution:
            return "all"
        cost, theirs = _cost(heard, np.array([solution["x"]], dtype=float), solution)[0], solution["cost"] or 0.0
        if all(one.reading.kind == "ranges" and (one.sensor.sigma or not one.sensor.robust) for one in heard):
            return "all" if math.isclose(cost, theirs, rel_tol=1e-3, abs_tol=1e-9) else "stale"
        if solution.get("time") is not None:
            return "stale"  # Only readings that came later have a time.
        # The agents settle unknowns and loss scales in their own way, so only a clearly different fit shows a change.
        # With a kind whose answer can be a mean, theirs may be much the higher.
        vague = any(math.isfinite(one.sensor.kinds[one.reading.kind].vague) for one in heard)
        return "all" if math.isclose(cost, theirs, rel_tol=0.2, abs_tol=1e-3) or (vague and cost < theirs) else "stale"

    def draw(self, window: Window, result: Result, surveyed: Surveyed) -> dict[str, Any]:
        heard, plane = self._heard(window.target, result, surveyed), [window.across, window.up]
        dimension = heard[0].sensor.space.dimension if heard else 0
        if not (len(window.low) == len(window.high) == dimension > max(plane)):
            return {"circles": [], "landscape": None}
        low, high, solution = np.array(window.low), np.array(window.high), _solution(window.target, result)
        answer = np.array(solution["x"], dtype=float) if solution else None
        with np.errstate(all="ignore"):
            circles = list(loci(heard, low, high, plane, answer, solution.get("offset") or 0.0))
            evaluations = EVALUATIONS // (3 if self._topology.geodetic else 1)
            x = grid(low, high, plane, min(max(math.isqrt(evaluations // len(heard)), 16), SIDE))
            whole = self.standing(window.target, result, surveyed) == "all"
            return {"circles": circles, "landscape": _landscape(heard, x, solution) if whole else None}

    def _heard(self, target: str, result: Result, surveyed: Surveyed) -> list[Heard]:
        absent, heard = set(result["missing"] if result else ()), []
        # Without pyproj, a wgs84 map does without them.
        with suppress(InputError):
            for name, reading in self._readings.get(target, ()):
                position = self._topology.agents[name].position or surveyed.get(name, {}).get("x")
                if position and name not in absent:
                    heard.append(Heard(name, self._sensor(name, tuple(position)), reading))
        return heard

    def _make_sensor(self, name: str, position: tuple[float, ...]) -> Sensor:
        problem, entry = self._topology.problem, self._topology.agents[name]
        assert isinstance(problem, Ranging)
        # The picture goes on beyond the region.
        return Sensor(problem.model_copy(update={"region": None}), entry.model_copy(update={"position": [*position]}))


def _cost(heard: list[Heard], x: Array, solution: dict[str, Any]) -> Array:
    return total_cost([(one.sensor, one.reading) for one in heard], x, solution.get("offset") or 0.0)


def _landscape(heard: list[Heard], x: Array, solution: dict[str, Any]) -> object:
    """Heights from 0 to 65534 on a logarithmic scale, in rows from the top. 65535 is off the globe."""
    cost = _cost(heard, x.reshape(-1, x.shape[-1]), solution)
    known = np.isfinite(cost)
    if not known.any():
        return None
    above = cost - cost[known].min()
    # The floor keeps the one lowest cell from taking most of the scale.
    height = np.log1p(above / (np.quantile(above[known], 0.002) or 1.0))
    levels = np.where(known, 65534 * height / (height[known].max() or 1.0), 65535)
    return {"side": len(x), "heights": b64encode(levels.astype("<u2").tobytes()).decode()}


def _solution(target: str, result: Result) -> dict[str, Any]:
    solution: dict[str, Any] = result["solutions"].get(target, {}) if result else {}
    return solution
