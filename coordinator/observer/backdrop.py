"""The range circles and the cost landscape, from whatever the observer's file holds. They are only ever drawn."""

import math
from base64 import b64encode
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from agent.arrays import Array
from agent.errors import InputError
from agent.limits import MAX_MAGNITUDE
from agent.problems.sensing import Sensor
from agent.topology import Ranging, Topology
from coordinator.observer.models import LAST_ROUND

# The grid's side, the most evaluations that one picture may take, and the most circles that are worth drawing.
SIDE, EVALUATIONS, CIRCLES = 200, 1_500_000, 200
# Angles from the direction of the window's centre. They are densest there, so a circle stays round at any zoom.
TURN = np.pi * np.linspace(-1, 1, 201) ** 3

Coordinate = Annotated[float, Field(ge=-10 * MAX_MAGNITUDE, le=10 * MAX_MAGNITUDE)]
Result = dict[str, Any] | None


class Window(BaseModel):
    """A rectangle between two corners. In 3-D it lies where `low` is along the third axis."""

    model_config = ConfigDict(allow_inf_nan=False)

    target: str
    solve: int | None = Field(None, ge=1, le=LAST_ROUND)
    across: int = Field(ge=0, le=2)
    up: int = Field(ge=0, le=2)
    low: list[Coordinate]
    high: list[Coordinate]


class Backdrop:
    def __init__(self, topology: Topology) -> None:
        self._entries, self._geodetic = topology.agents, topology.geodetic
        self._sensors: dict[str, Sensor] = {}
        if isinstance(topology.problem, Ranging):
            # The picture goes on beyond the region. Without pyproj, a wgs84 map does without it.
            problem = topology.problem.model_copy(update={"region": None})
            with suppress(InputError):
                self._sensors = {
                    name: Sensor(problem, entry)
                    for name, entry in self._entries.items()
                    if entry.position and entry.ranges
                }
        self.kinds = {name: ["ranges"] for name in self._sensors}
        self.targets = sorted({target for name in self._sensors for target in self._entries[name].ranges})

    def standing(self, target: str, result: Result) -> Literal["unknown", "some", "all", "stale"]:
        """How the file's ranges stand to those that gave a result. Agents never send theirs, but the cost tells."""
        ranges, solution = self._ranges(target, result), _solution(target, result)
        if not ranges:
            return "unknown"
        used = solution and solution.get("sensors")
        if len(ranges) < used if used else len(self._sensors) < len(self._entries):
            return "some"
        if solution is None:
            return "all"
        cost = float(self._cost(target, ranges, np.array([solution["x"]], dtype=float))[0])
        return "all" if math.isclose(cost, solution["cost"] or 0.0, rel_tol=1e-3, abs_tol=1e-9) else "stale"

    def draw(self, window: Window, result: Result) -> dict[str, Any]:
        ranges, plane = self._ranges(window.target, result), [window.across, window.up]
        dimension = len(self._sensors[next(iter(ranges))].position) if ranges else 0
        if not (len(window.low) == len(window.high) == dimension > max(plane)):
            return {"circles": [], "landscape": None}
        low, high = np.array(window.low), np.array(window.high)
        centre = low.copy()
        centre[plane] = (low + high)[plane] / 2
        with np.errstate(all="ignore"):
            circles = [
                {"agent": name, "kind": "ranges", "points": points.tolist()}
                for name in list(ranges)[:CIRCLES]
                if (points := self._circle(self._sensors[name], ranges[name], centre, plane)) is not None
            ]
            whole = self.standing(window.target, result) == "all"
            landscape = self._landscape(window.target, ranges, low, high, plane) if whole else None
        return {"circles": circles, "landscape": landscape}

    def _ranges(self, target: str, result: Result) -> dict[str, float]:
        absent, offset = set(result["missing"] if result else ()), (_solution(target, result) or {}).get("offset") or 0
        return {
            name: max(self._entries[name].ranges[target] - offset, 0.0)
            for name in self._sensors
            if name not in absent and target in self._entries[name].ranges
        }

    def _cost(self, target: str, ranges: dict[str, float], x: Array) -> Array:
        total = np.zeros(x.shape[:-1])
        for name, measured in ranges.items():
            sensor = self._sensors[name]
            term = sensor.term([target], {target: measured})
            total += term.weights * term.loss(sensor.space.sight(sensor.position, x)[0], term.ranges, term.scales)[0]
        return total

    def _landscape(self, target: str, ranges: dict[str, float], low: Array, high: Array, plane: list[int]) -> object:
        """Heights from 0 to 65534 on a logarithmic scale, in rows from the top. 65535 is off the globe."""
        evaluations = EVALUATIONS // (10 if self._geodetic else 1)
        side = min(max(math.isqrt(evaluations // len(ranges)), 16), SIDE)
        x, (across, up) = np.tile(low, (side, side, 1)), plane
        x[..., across] = np.linspace(low[across], high[across], side)
        x[..., up] = np.linspace(high[up], low[up], side)[:, None]
        cost = self._cost(target, ranges, x)
        known = np.isfinite(cost)
        if not known.any():
            return None
        above = cost - cost[known].min()
        # The floor keeps the one lowest cell from taking most of the scale.
        height = np.log1p(above / (np.quantile(above[known], 0.002) or 1.0))
        levels = np.where(known, 65534 * height / (height[known].max() or 1.0), 65535)
        return {"side": side, "heights": b64encode(levels.astype("<u2").tobytes()).decode()}

    @staticmethod
    def _circle(sensor: Sensor, radius: float, centre: Array, plane: list[int]) -> Array | None:
        """The points of the window's plane that are `radius` from the sensor."""
        space, foot = sensor.space, centre.copy()
        foot[plane] = sensor.position[plane]
        depth = float(space.sight(sensor.position, foot[None])[0][0])
        if depth >= radius:
            return None
        away = space.sight(foot, centre[None])[1][0]
        angles = TURN + math.atan2(away[plane[1]], away[plane[0]])
        steps = np.zeros((len(angles), len(foot)))
        steps[:, plane] = math.sqrt(radius**2 - depth**2) * np.stack([np.cos(angles), np.sin(angles)], -1)
        points = space.move(np.tile(foot, (len(angles), 1)), steps)
        # On the globe the plane is curved, and a step along it is not quite as long as the line of sight.
        stretch = (radius**2 - depth**2) / (space.sight(sensor.position, points)[0] ** 2 - depth**2)
        return space.move(np.tile(foot, (len(angles), 1)), steps * np.sqrt(stretch)[:, None])


def _solution(target: str, result: Result) -> dict[str, Any] | None:
    solution: dict[str, Any] | None = result["solutions"].get(target) if result else None
    return solution
