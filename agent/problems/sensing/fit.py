"""The sum of some sensors' terms to second order, and how the unknowns are taken out of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.problems.sensing.kind import measured
from agent.problems.sensing.sensor import UNKNOWNS, Sensor, Terms
from agent.problems.space import TINY, identity
from agent.readings import Reading

# How much stiffer than the readings a bound on an unknown is, and how much softer the hold on one that they leave free.
RIGID = 1e10
# Reweighted steps that settle the unknowns under a robust loss.
PASSES = 4


class Fit:
    """Names for the parts of what `Sensor.expand` packs into its last axis, or of the network's total of that."""

    __slots__ = ("packed", "size")

    def __init__(self, packed: Array, size: int) -> None:
        self.packed, self.size = packed, size

    def __getitem__(self, index: Any) -> "Fit":
        return Fit(self.packed[index], self.size)

    @property
    def cost(self) -> Array:
        return self.packed[..., 0]

    @property
    def gradient(self) -> Array:
        return self.packed[..., 1 : 1 + self.size]

    @property
    def gauss_newton(self) -> Array:
        """The Hessian without the curvature of the errors. Half of it is the information matrix."""
        return self._matrix(0)

    @property
    def hessian(self) -> Array:
        return self._matrix(1)

    @property
    def tallies(self) -> Array:
        """Under a robust loss, four sums over the readings.

        They are of the weighted squares of the errors, the same of their pulls, how far each reading is heeded, and
        the loss's curvature there. The last two are 1 for a good reading.
        """
        return self.packed[..., 1 + self.size + 2 * self.size**2 :]

    def _matrix(self, number: int) -> Array:
        size = self.size
        start = 1 + size + number * size * size
        return self.packed[..., start : start + size * size].reshape(*self.packed.shape[:-1], size, size)

    def without(self, names: Sequence[str], values: Array) -> tuple["Fit", Array, Array]:
        """Minimise over the last columns, which are the unknowns `names`, taken at `values`.

        Gives the fit over the other columns, the best values, and their derivatives by those columns. The errors are
        linear in the unknowns, so under the squared loss this is exact.
        """
        keep, count = self.size - len(names), len(values)
        normal, slope = self.gauss_newton, self.gradient[:, keep:]
        block, coupling = normal[:, keep:, keep:], normal[:, keep:, :keep]
        diagonal = block * identity(len(names)) + TINY * identity(len(names))
        inverse = np.linalg.inv(block + diagonal / RIGID)
        change = -(inverse @ slope[..., None])[..., 0]
        low, high = np.array([UNKNOWNS[name][2:] for name in names]).T
        allowed = np.clip(values + change, low, high)
        bound = RIGID * diagonal * (allowed != values + change)[..., None]
        if bound.any():
            inverse = np.linalg.inv(block + diagonal / RIGID + bound)
            change = (inverse @ (bound @ (allowed - values)[..., None] - slope[..., None]))[..., 0]
        follow = -inverse @ coupling
        cost = self.cost + (change * (slope + (block @ change[..., None])[..., 0] / 2)).sum(-1)
        gradient = self.gradient[:, :keep] + (change[:, None] @ coupling)[:, 0]
        path = np.concatenate([np.broadcast_to(identity(keep), (count, keep, keep)), follow], 1)
        matrices = [(path.mT @ matrix @ path).reshape(count, -1) for matrix in (normal, self.hessian)]
        packed = np.concatenate([np.maximum(cost, 0)[:, None], gradient, *matrices, self.tallies], 1)
        return Fit(packed, keep), np.clip(values + change, low, high), follow


def total_cost(heard: Sequence[tuple[Sensor, Reading]], x: Array, offset: float = 0.0) -> Array:
    """The cost at each row of x with the unknowns that fit best there, for someone who holds all the readings."""
    kinds = [(sensor.kinds[reading.kind], reading) for sensor, reading in heard]
    lengths = [length for kind, reading in kinds if (length := kind.reach(reading))]
    size = np.median(lengths) if lengths else np.linalg.norm(np.ptp([sensor.centre for sensor, _ in heard], axis=0)) / 2
    names = tuple(sorted({name for kind, _ in kinds for name in kind.unknowns} - {"offset"}))
    epoch = min((measured(reading) for kind, reading in kinds if kind.clocked), default=0.0)
    bare = all(reading.kind == "ranges" for _, reading in heard)
    terms = Terms(float(size) or 1.0, bare, {"epoch": epoch, "offset": offset}, names)
    values = np.tile([UNKNOWNS[name].usual for name in names], (len(x), 1))
    for _ in range(PASSES if names and heard[0][0].robust else 1):
        unknowns = dict(zip(names, values.T, strict=True))
        packed = sum(sensor.expand([reading], terms, x, unknowns) for sensor, reading in heard)
        fit = Fit(np.asarray(packed), x.shape[-1] + len(names))
        if names:
            fit, values, _ = fit.without(names, values)
    return fit.cost
