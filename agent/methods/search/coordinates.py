"""A part of the landscape in coordinates of its own, so that no step depends on an axis's unit or the region's size."""

import numpy as np

from agent.arrays import Array, Indices, Mask
from agent.methods.base import Steps
from agent.methods.search.oracle import Landscape

# Of finite differences on one side and on both: near the square root and the cube root of the machine's precision.
ONE_SIDED_STEP, CENTRAL_STEP = 2e-8, 2e-6
# Finite differences of a noisy cost need a step over which it changes by more than its noise.
NOISY_STEP = 0.01


class View:
    """u stands for z = origin + u * width, and stays between the corners of `box`, which are given as z."""

    def __init__(self, land: Landscape, origin: Array, width: Array, box: Array) -> None:
        self.land, self.d, self.origin, self.width, self._box = land, land.d, origin, width, box
        self.low, self.high = (box - origin) / width
        self.step: Array | float | None = NOISY_STEP if land.notes.noisy else None
        """Of finite differences, in place of the usual ones."""
        self.frozen = land.axes.whole
        """The axes along which no slope is taken."""

    @classmethod
    def cube(cls, land: Landscape, window: Array) -> "View":
        """The window as the unit cube."""
        return cls(land, window[0], window[1] - window[0], window)

    @classmethod
    def around(cls, land: Landscape, z: Array, width: Array) -> "View":
        """The whole region, with all of a float's digits to spare near z."""
        return cls(land, z, width, np.array([land.axes.low, land.axes.high]))

    def place(self, u: Array) -> Array:
        return np.where(
            u >= self.high, self._box[1], np.where(u <= self.low, self._box[0], self.origin + u * self.width)
        )

    def of(self, z: Array) -> Array:
        return self.clip((z - self.origin) / self.width)

    def clip(self, u: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(u, self.low), self.high))

    def snap(self, u: Array) -> Array:
        axes = self.land.axes
        return np.where(axes.whole, self.of(axes.snap(self.place(u))), u) if axes.whole.any() else u

    def other_numbers(self, u: Array, one: Array) -> Mask:
        """Which points differ from `one` along an axis of whole numbers."""
        axes = self.land.axes
        x = axes.place(self.place(np.vstack([one, u])))[:, axes.free[axes.whole]]
        return (x[1:] != x[0]).any(axis=1)  # type: ignore[no-any-return]

    def costs(self, u: Array) -> Steps[Array]:
        return self.land.costs(self.place(u))

    def samples(self, u: Array, repeats: int) -> Steps[Array]:
        return self.land.samples(self.place(u), repeats)

    def slopes(
        self, u: Array, repeats: int = 1, central: bool = True, chains: Indices | None = None
    ) -> Steps[tuple[Array, Array]]:
        """Costs and gradients, each the mean of `repeats`."""
        z, axes = self.place(u), self.land.axes
        reach = self.width * ((CENTRAL_STEP if central else ONE_SIDED_STEP) if self.step is None else self.step)
        if axes.whole.any():
            reach = np.where(axes.whole, np.maximum(reach, 1 / axes.rate(z)), reach) * ~self.frozen
        rows = yield from self.land.slopes(z, reach, central, repeats, chains)
        return rows[:, 0].copy(), (rows[:, -self.d :] * self.width).clip(-1e305, 1e305)

    def hessian(self, point: Array, step: Array | float, repeats: int = 1, central: bool = True) -> Steps[Array]:
        """In the cube, by central differences of the gradient, so not quite symmetric."""
        centre, offsets = np.clip(point, step, 1 - step), step * np.eye(self.d)
        _, gradients = yield from self.slopes(np.vstack([centre + offsets, centre - offsets]), repeats, central)
        return np.nan_to_num((gradients[: self.d] - gradients[self.d :]) / (2 * np.diag(offsets)[:, None]))
