"""The flat coordinates in which a survey is solved: near the origin, in units of a typical distance."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.errors import import_extra


@dataclass
class Chart:
    """For the cartesian frame."""

    origin: Array
    unit: float

    def __post_init__(self) -> None:
        self.axes = np.arange(len(self.origin))
        """Its axes, in the order that covariances are given in."""
        self.curved = False
        """Distances are not straight lines, and `lengths` gives them."""

    def inward(self, positions: Array) -> Array:
        return (positions - self.origin) / self.unit

    def outward(self, x: Array) -> Array:
        return self.origin + x * self.unit

    def lengths(self, a: Array, b: Array) -> Array:
        return np.asarray(np.linalg.norm(a - b, axis=-1))


class Tangent(Chart):
    """For wgs84: east, north and up from the origin. In two dimensions, distances run along the ellipsoid."""

    def __post_init__(self) -> None:
        origin = self.origin
        self.axes, self.curved = np.array([1, 0, 2][: len(origin)]), len(origin) == 2
        pyproj = import_extra("pyproj", "geo", "frame: wgs84")
        at = f"+ellps=WGS84 +lat_0={origin[0]:.17g} +lon_0={origin[1]:.17g}"
        solid = f"+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric {at} +h_0={origin[-1]:.17g}"
        self._project = pyproj.Transformer.from_pipeline(f"+proj=aeqd {at}" if self.curved else solid).transform
        self._geod = pyproj.Geod(ellps="WGS84")

    def inward(self, positions: Array) -> Array:
        projected: Array = np.stack(self._project(*np.moveaxis(positions[..., self.axes], -1, 0)), -1)
        return projected / self.unit

    def outward(self, x: Array) -> Array:
        return np.stack(self._project(*np.moveaxis(x * self.unit, -1, 0), direction="INVERSE"), -1)[..., self.axes]

    def lengths(self, a: Array, b: Array) -> Array:
        a, b = self.outward(a), self.outward(b)
        return np.asarray(self._geod.inv(a[..., 1], a[..., 0], b[..., 1], b[..., 0])[2] / self.unit)
