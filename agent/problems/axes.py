"""The coordinates in which a Python objective is searched."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array


class Axes:
    """The user's x as z, which leaves out pinned axes, takes the logarithm of some, and is rounded along others."""

    def __init__(self, region: Array, log: Sequence[int] = (), integer: Sequence[int] = ()) -> None:
        whole = np.isin(np.arange(len(region)), integer)
        least, most = (np.where(whole, end(x), x) + 0.0 for end, x in zip((np.ceil, np.floor), region.T, strict=True))
        self._pinned, self.size, self.free = least, len(region), np.flatnonzero(most > least)
        self.least, self.most = least[self.free], most[self.free]
        """The ends of the free axes, in the user's coordinates."""
        self.log, self.whole = np.isin(self.free, log), whole[self.free]
        self._plain = not (self.log.any() or self.whole.any())
        # The first and the last whole number get as much room as the others.
        self.low, self.high = self._warp(self.least - self.whole / 2), self._warp(self.most + self.whole / 2)
        self.width, self.d = self.high - self.low, len(self.free)
        self.counts = np.where(self.whole, self.most - self.least + 1, np.inf)
        """How many values each axis has."""

    def place(self, z: Array) -> Array:
        """From (K, d) to the user's points."""
        if not self._plain:
            x = np.exp(z, where=self.log, out=z.copy())
            x = np.where(z <= self.low, self.least, np.where(z >= self.high, self.most, x))
            z = np.where(self.whole, np.rint(x) + 0.0, x)
        z = z.clip(self.least, self.most)
        if self.d == self.size:
            return z
        x = np.tile(self._pinned, (len(z), 1))
        x[:, self.free] = z
        return x

    def of(self, x: Array) -> Array:
        return self._warp(x[:, self.free]).clip(self.low, self.high)

    def snap(self, z: Array) -> Array:
        """The one z for each whole number."""
        return np.where(self.whole, self.of(self.place(z)), z) if self.whole.any() else z

    def rate(self, z: Array) -> Array:
        """dx / dz"""
        return np.exp(z, where=self.log, out=np.ones(z.shape))

    def _warp(self, x: Array) -> Array:
        return np.log(x, where=self.log, out=x.astype(float))
