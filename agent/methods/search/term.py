"""This agent's own part of each sum: its term, and what it charges for a broken constraint.

The charge is an augmented Lagrangian (Nocedal and Wright, "Numerical Optimization", chapter 17). Each constraint is
measured as the distance to where it holds, so its unit does not matter. The multipliers never leave the agent.
"""

import numpy as np

from agent.arrays import Array, Indices, Mask
from agent.draws import generator
from agent.problems.axes import Axes
from agent.problems.differences import differences
from agent.problems.objective import Objective

# Frames carry only finite numbers, so one that is not finite travels as BAD, and one beyond LARGEST counts as an
# overflow. The most agents that there can be neither overflow the first nor add up to it from the second.
BAD, LARGEST = 1e304, 1e299
# At first, being a twentieth of the window from a constraint costs about as much as the cost's spread.
WEIGHT = 1000.0
# A constraint is met if this relative change in x would meet it.
MET = 1e-9


def _sendable(values: Array) -> Array:
    return np.where(np.abs(values) <= LARGEST, values, BAD)


class Term:
    """Its methods take z, of shape (K, d), and give a row for each point."""

    def __init__(self, objective: Objective, axes: Axes) -> None:
        self.objective, self._axes, self._box = objective, axes, np.array([axes.low, axes.high])
        self.constrained = False
        """Some agent has a constraint. A value is then three columns: with the charge, without it, and the breach."""
        self.counts_cost = True
        """Otherwise f is not called, and only the charge is left."""
        self._seen: dict[str, bool] = {}
        self._equal: Mask = np.zeros(0, dtype=bool)
        self._scale, self._unit = np.ones(0), 1.0
        self.begin(1)

    def calibrate(self, window: Array, spread: float) -> None:
        """Measure each constraint by how much it changes across this window, and charges by the cost's spread."""
        self._unit = spread or 1.0
        if self.objective.constraints:
            width = window[1] - window[0]
            z = window[0] + width * generator(0, "constraints").random((8, len(width)))
            excess = self._excess(z)
            changes = np.linalg.norm(self._jacobian(z, excess, 1e-6 * width) * width[:, None], axis=1)
            # A constraint may be level, or undefined, wherever it was tried.
            usable = [[*c[(c > 0) & (c < LARGEST)]] or [1] for c in np.where(changes > 0, changes, np.abs(excess)).T]
            self._scale = np.array([np.median(column) for column in usable])
        self.begin(1)

    def begin(self, chains: int) -> None:
        """Give each chain multipliers and a weight of its own. Points that belong to none have the first chain's."""
        self._multipliers, self._weights = np.zeros((chains, len(self._scale))), np.full((chains, 1), WEIGHT)

    def tighten(self, z: Array, chains: Indices, factors: Array) -> None:
        """The method of multipliers' step, for chains that have come to rest at z."""
        if self.objective.constraints:
            forces = self._forces(self._excess(z), chains)
            self._multipliers[chains] = np.where(np.isfinite(forces), forces, 0)
        self._weights[chains] *= factors[:, None]

    def values(self, z: Array, chains: Indices | None = None) -> Array:
        return self._priced(z, self._costs(z)[:, None], self._excess(z) if self.constrained else z, chains)

    def slopes(self, z: Array, reach: Array, sides: int, chains: Indices | None) -> Array:
        """Values, and then the gradient: from differences on so many `sides`, or with none, f's own."""
        axes, gradients = self._axes, None
        if sides or not self.counts_cost:
            costs = self._costs(z)
        else:
            costs, gradients = self.objective.call(axes.place(z), with_gradients=True)
        if gradients is not None:
            gradients = gradients[:, axes.free] * axes.rate(z) * (reach > 0)
        elif sides:
            gradients = differences(self._costs, z, reach, self._box, costs[:, None], sides == 2)[..., 0]
        else:
            gradients = np.zeros(z.shape)
        excess = self._excess(z) if self.constrained else z
        if self.objective.constraints:
            jacobian = differences(self._excess, z, reach, self._box, excess)
            gradients += self._unit * (jacobian * (self._forces(excess, chains) / self._scale)[:, None]).sum(axis=2)
        # An endless slope, as a root has at 0, still says which way is down.
        gradients = np.where(gradients == gradients, gradients, 0).clip(-LARGEST, LARGEST)
        return np.concatenate([self._priced(z, costs[:, None], excess, chains), gradients], axis=1)

    def violations(self, z: Array) -> Array:
        """(K, 2): the most by which a constraint is missed in its own unit, and the breach."""
        excess = self._excess(z)
        return _sendable(np.column_stack([self._missed(excess).max(axis=1, initial=0), self._breach(z, excess)]))

    def never_finite(self) -> str | None:
        """Which of the user's functions has been called, and was finite nowhere."""
        return next((name for name, finite in self._seen.items() if not finite), None)

    def _costs(self, z: Array) -> Array:
        return self.objective.call(self._axes.place(z), False)[0] if self.counts_cost else np.zeros(len(z))

    def _excess(self, z: Array) -> Array:
        excess, self._equal = self.objective.excess(self._axes.place(z))
        return excess

    def _missed(self, excess: Array) -> Array:
        return np.where(self._equal, np.abs(excess), np.maximum(excess, 0))

    def _jacobian(self, z: Array, excess: Array, reach: Array) -> Array:
        whole = self._axes.whole / self._axes.rate(z)
        return np.nan_to_num(differences(self._excess, z, np.maximum(reach, whole), self._box, excess))

    def _prices(self, chains: Indices | None) -> tuple[Array, Array]:
        rows = slice(1) if chains is None else chains
        return self._multipliers[rows] * self.counts_cost, self._weights[rows]

    def _forces(self, excess: Array, chains: Indices | None) -> Array:
        multipliers, weights = self._prices(chains)
        forces = multipliers + weights * excess / self._scale
        return np.where(self._equal, forces, np.maximum(forces, 0))

    def _priced(self, z: Array, costs: Array, excess: Array, chains: Indices | None) -> Array:
        if self.counts_cost:
            self._note("the objective", costs)
        if not self.constrained:
            return _sendable(costs)
        (multipliers, weights), breach = self._prices(chains), self._breach(z, excess)
        gap = np.where(self._equal, excess / self._scale, np.maximum(excess / self._scale, -multipliers / weights))
        charge = (gap * (multipliers + weights / 2 * gap)).sum(axis=1)
        self._note("a constraint", charge)
        if self._axes.whole.all():
            # No descent can mend a small breach here, and a square would let it pass.
            charge += WEIGHT * breach
        return _sendable(np.column_stack([costs[:, 0] + self._unit * charge, costs, breach]))

    def _note(self, name: str, values: Array) -> None:
        self._seen[name] = self._seen.get(name) or bool((np.abs(values) <= LARGEST).any())

    def _breach(self, z: Array, excess: Array) -> Array:
        """How far the point is from meeting the constraints, in windows; 0 if it meets them."""
        missed = self._missed(excess)
        if not self.counts_cost:
            return np.zeros(len(z))
        near = np.flatnonzero(((missed > 0) & (missed < 1e-3 * self._scale)).any(axis=1))
        if len(near):
            sizes = np.abs(z[near]) + np.minimum(1, self._axes.width)
            slopes = np.abs(self._jacobian(z[near], excess[near], 1e-6 * sizes))
            allowed = (slopes * (np.where(self._axes.whole, 1e-14, MET) * sizes)[..., None]).sum(axis=1)
            missed[near] *= missed[near] > allowed
        return (missed / self._scale).sum(axis=1)  # type: ignore[no-any-return]
