"""Where targets live. Steps, gradients and covariances are always in the unit of the ranges, along local axes."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from agent.arrays import Array
from agent.errors import import_extra

TINY = 1e-150
# Nearer to a sensor than this, an angle's gradient stops growing, so that its square stays finite.
CLOSE = 1e-40
EARTH_RADIUS = 6_371_000.0


@cache
def identity(size: int) -> Array:
    return np.eye(size)


def across(distance: Array, away: Array, bend: Array) -> Array:
    """The Hessian of a distance, from what `sight` gives. It is taken as 0 on the sensor itself."""
    sideways = identity(away.shape[-1]) - away[..., None] * away[..., None, :]
    return np.asarray((bend * (distance > 0))[..., None, None] * sideways)


class Plane:
    """Cartesian coordinates, in two or three dimensions."""

    handed = 1
    """1 if the first two local axes are as east and north, and -1 if they are as north and east."""

    def __init__(self, dimension: int, region: Sequence[tuple[float, float]] | None) -> None:
        self.dimension = dimension
        self.axes = dimension
        """Of an embedded point."""
        self.bounded = region is not None
        self.low, self.high = np.array(region or [(-np.inf, np.inf)] * dimension, dtype=float).T
        self.pinned = self.low == self.high
        self.unknowns = dimension - int(self.pinned.sum())

    def sight(self, sensor: Array, x: Array) -> tuple[Array, Array, Array]:
        """The distance from `sensor` to each x, its gradient u, and k, where its Hessian is k (I - u u^T)."""
        away = x - sensor
        distance = np.sqrt((away * away).sum(-1))
        bend = 1 / np.maximum(distance, TINY)
        return distance, away * bend[..., None], bend

    def azimuth(self, sensor: Array, x: Array) -> tuple[Array, Array]:
        """The angle from `sensor` to each x, in radians clockwise from +y, and its gradient."""
        east, north = x[..., 0] - sensor[0], x[..., 1] - sensor[1]
        slope, squared = np.zeros(x.shape), np.maximum(east * east + north * north, CLOSE**2)
        slope[..., 0], slope[..., 1] = north / squared, -east / squared
        return np.arctan2(east, north), slope

    def move(self, x: Array, step: Array) -> Array:
        return self.confine(x + step)

    def confine(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high) if self.bounded else x

    def lengths(self, x: Array) -> Array:
        """How long a step of 1 in each coordinate is, near the one point x."""
        return np.ones(self.dimension)

    def on_edge(self, x: Array) -> bool:
        return self.bounded and bool((~self.pinned & ((x <= self.low) | (x >= self.high))).any())

    def embed(self, x: Array) -> Array:
        """Cartesian coordinates in the unit of the ranges, in which boxes and nearness make sense."""
        return x

    def scatter(self, low: Array, high: Array, fractions: Array) -> Array:
        """Points of the region, from `fractions` of the embedded box between `low` and `high`."""
        low, high = self.confine(low), self.confine(high)
        return self.confine(low + fractions * (high - low))

    def report(self, x: Array) -> list[float]:
        return [float(value) for value in x]


class Globe(Plane):
    """WGS 84: [lat, lon] with distances along the ellipsoid, or [lat, lon, height] with straight ones.

    The local axes are north, east and up. Inside a region, longitudes run on past 180 rather than jump.
    """

    handed = -1

    def __init__(self, dimension: int, region: Sequence[tuple[float, float]] | None) -> None:
        super().__init__(dimension, region)
        self.axes = 3
        pyproj = import_extra("pyproj", "geo", "frame: wgs84")
        self._geod = pyproj.Geod(ellps="WGS84")
        self._cartesian = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")
        if self.high[1] < self.low[1]:
            self.high[1] += 360
        if self.high[1] - self.low[1] >= 360:
            self.low[1], self.high[1] = -np.inf, np.inf
        self._meridian = (self.low[1] + self.high[1]) / 2 if np.isfinite(self.low[1]) else 0.0

    def sight(self, sensor: Array, x: Array) -> tuple[Array, Array, Array]:
        if self.dimension == 3:
            distance, away, bend = super().sight(self.embed(sensor), self.embed(x))
            lat, lon = np.radians(x[..., 0]), np.radians(x[..., 1])
            outward = away[..., 0] * np.cos(lon) + away[..., 1] * np.sin(lon)
            north = away[..., 2] * np.cos(lat) - outward * np.sin(lat)
            east = away[..., 1] * np.cos(lon) - away[..., 0] * np.sin(lon)
            return distance, np.stack([north, east, outward * np.cos(lat) + away[..., 2] * np.sin(lat)], -1), bend
        sensor = np.broadcast_to(sensor, x.shape)
        towards, _, distance = self._geod.inv(x[..., 1], x[..., 0], sensor[..., 1], sensor[..., 0])
        towards = np.radians(towards)
        bend = 1 / (EARTH_RADIUS * np.tan(np.maximum(distance, TINY) / EARTH_RADIUS))
        return np.asarray(distance), -np.stack([np.cos(towards), np.sin(towards)], -1), bend

    def azimuth(self, sensor: Array, x: Array) -> tuple[Array, Array]:
        """Clockwise from north, along the ellipsoid."""
        sensor = np.broadcast_to(sensor, x.shape)
        outward, back, distance = self._geod.inv(sensor[..., 1], sensor[..., 0], x[..., 1], x[..., 0])
        back, slope = np.radians(back), np.zeros(x.shape)
        radius = EARTH_RADIUS + (x[..., 2] if self.dimension == 3 else 0.0)
        lever = np.maximum(radius * np.sin(distance / EARTH_RADIUS), CLOSE)
        slope[..., 0], slope[..., 1] = np.sin(back) / lever, -np.cos(back) / lever
        return np.radians(outward), slope

    def move(self, x: Array, step: Array) -> Array:
        moved = x + step
        along = np.hypot(step[..., 0], step[..., 1])
        if self.dimension == 3:
            along = along * EARTH_RADIUS / np.maximum(EARTH_RADIUS + x[..., 2], 1)
        bearing = np.degrees(np.arctan2(step[..., 1], step[..., 0]))
        moved[..., 1], moved[..., 0], _ = self._geod.fwd(x[..., 1], x[..., 0], bearing, along)
        # A geodesic that sets off east leaves its parallel, and would leave the region's edge with it.
        return self.confine(np.where(step == 0, x, moved))

    def confine(self, x: Array) -> Array:
        x = x.copy()
        x[..., 1] -= 360 * np.round((x[..., 1] - self._meridian) / 360)
        return super().confine(x)

    def lengths(self, x: Array) -> Array:
        degree = np.radians(EARTH_RADIUS)
        return np.array([degree, degree * max(np.cos(np.radians(x[0])), 1e-6), 1.0][: self.dimension])

    def embed(self, x: Array) -> Array:
        height = x[..., 2] if self.dimension == 3 else np.zeros(x.shape[:-1])
        return np.stack(self._cartesian.transform(x[..., 1], x[..., 0], height), -1)

    def scatter(self, low: Array, high: Array, fractions: Array) -> Array:
        points = np.moveaxis(low + fractions * (high - low), -1, 0)
        lon, lat, height = self._cartesian.transform(*points, direction="INVERSE")
        x = np.stack([lat, lon, height][: self.dimension], -1)
        # Clipping would pile the points up in the region's corners.
        confined = self.confine(x)
        if not self.bounded:
            return confined
        low, high = np.maximum(self.low, confined.min(-2, keepdims=True)), confined.max(-2, keepdims=True)
        return self.confine(np.where(confined == x, x, low + fractions[..., : self.dimension] * (high - low)))

    def report(self, x: Array) -> list[float]:
        lat, lon, *height = super().report(x)
        return [lat, lon - 360 * round(lon / 360), *height]
