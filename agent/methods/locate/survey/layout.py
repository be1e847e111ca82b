"""What every agent knows of a survey: who measured whom and how well, but never how far."""

from dataclasses import dataclass

import numpy as np

from agent.arrays import Array, Mask


@dataclass(frozen=True)
class Layout:
    """Lengths are in units of a typical distance. Points are (sensors, d), with any axes before those."""

    pairs: np.ndarray
    """(distances, 2): the sensor that measured each, and the one at its far end."""
    weight: Array
    """(distances,): 1 for a typical one, and 0 for one that is left out."""
    known: Mask
    """(sensors,): those that know their position."""
    places: Array
    """(sensors, d): those positions."""
    offset: float = 0.0
    """By how much every distance reads long."""

    @property
    def dimension(self) -> int:
        return int(self.places.shape[1])

    @property
    def spare(self) -> int:
        """How many more distances there are than unknowns, if all the sensors hold together."""
        d, lacking = self.dimension, max(self.dimension - int(self.known.sum()), 0)
        return int((self.weight > 0).sum() - d * (~self.known).sum() + lacking * (lacking + 1) // 2)

    def sight(self, x: Array) -> tuple[Array, Array]:
        """Each pair's length, and the direction in which its first sensor would add to that."""
        return sight(x, self.pairs)

    def adjacent(self) -> Mask:
        """(sensors, sensors): which have a distance in use between them."""
        near = np.zeros((len(self.known),) * 2, dtype=bool)
        near[tuple(self.pairs[self.weight > 0].T)] = True
        return near | near.T

    def stiffness(self, x: Array, damping: float = 0.0) -> Array:
        """J'WJ at the points x, over every coordinate. It needs no measured distance, so it never has to travel.

        `damping` also resists turning a pair. At 1, a step can never go uphill (de Leeuw's majorisation).
        """
        (count, d), (a, b), u = x.shape, self.pairs.T, self.sight(x)[1]
        blocks = self.weight[:, None, None] * ((1 - damping) * u[:, :, None] * u[:, None] + damping * np.eye(d))
        rows, columns = np.concatenate([a, b, a, b]) * d, np.concatenate([a, b, b, a]) * d
        cells = (rows[:, None, None] + np.arange(d)[:, None]) * count * d + columns[:, None, None] + np.arange(d)
        values = np.concatenate([blocks, blocks, -blocks, -blocks])
        return (
            np.bincount(cells.ravel(), values.ravel(), (count * d) ** 2)
            .astype(float, copy=False)
            .reshape(count * d, -1)
        )


def sight(x: Array, pairs: np.ndarray) -> tuple[Array, Array]:
    away = x[..., pairs[:, 0], :] - x[..., pairs[:, 1], :]
    length = np.sqrt((away * away).sum(-1))
    return length, away / np.maximum(length, 1e-12)[..., None]
