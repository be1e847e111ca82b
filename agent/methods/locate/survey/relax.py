"""Chains of whole layouts, each walking downhill on the network's total by Levenberg and Marquardt's steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.errors import SolveError
from agent.methods.base import OUT_OF_STEP, Steps, add_up
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.distances import Distances
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.variance import FINEST

FIRST_DAMPING, LEAST_DAMPING = 0.05, 1e-6
# The damping changes by one of these factors, as a step gains less or more than these shares of what was expected.
REDAMP, KEPT_PROMISE = np.array([6, 2, 0.7, 0.2]), np.array([0, 0.25, 0.6])
# A chain is given up when this many times the gain that it expects would not bring it level with the best.
HOPE = 4.0


class Chains(NamedTuple):
    x: Array
    """(chains, sensors, d)"""
    strain: Array
    """(chains, sensors)"""

    @property
    def cost(self) -> Array:
        return np.asarray(self.strain.sum(-1))

    def best(self) -> "Chains":
        at = [int(self.cost.argmin())]
        return Chains(self.x[at], self.strain[at])


def relax(
    layout: Layout,
    own: Distances,
    start: Array,
    *,
    sums: int,
    tolerance: float = 1e-3,
    slack: float = 0.0,
    loosened: bool = False,
    keep: Callable[[int, Array], None] | None = None,
) -> Steps[Chains]:
    """Descend until no chain that could come within `slack` of the best expects to gain `tolerance` of its cost.

    If `loosened`, the known sensors move too, and keep only their distances from each other.
    """
    trial, count = start, len(start)
    x, gradient, strain = start.copy(), np.zeros_like(start), np.full(start.shape[:2], np.inf)
    damping, expected, active = np.full(count, FIRST_DAMPING), np.full(count, np.inf), np.arange(count)
    floor = FINEST**2 * layout.weight.sum()
    for number in range(sums):
        total = yield from _total(own.expand(layout, trial), trial)
        if loosened:
            total = _with_ties(layout, total)
        gained = strain[active].sum(-1) - total["strain"].sum(-1)
        better = gained > 0
        moved = active[better]
        x[moved], gradient[moved], strain[moved] = (
            total["x"][better],
            total["gradient"][better],
            total["strain"][better],
        )
        if number:
            change = REDAMP[(gained[:, None] > expected[active, None] * KEPT_PROMISE).sum(1)]
            damping[active] = np.clip(damping[active] * change, np.where(better, LEAST_DAMPING, 1e-3), 1.0)
        if keep:
            keep(number, x.copy())
        if number == sums - 1:
            break
        steps, expected[active] = _steps(layout, x[active], gradient[active], damping[active], loosened)
        cost = strain.sum(-1)
        # Straight after a good step, the damping still hides much of what is to be gained.
        ahead = np.maximum(expected[active], np.where(better, np.minimum(gained, cost[active]) / 4, 0))
        going = (ahead > tolerance * (cost[active] + floor)) & (cost[active] - HOPE * ahead < cost.min() + slack)
        active, trial = active[going], (x[active] + steps)[going]
        if not len(active):
            break
    return Chains(x, strain)


def _total(parts: dict[str, Array], x: Array) -> Steps[dict[str, Array]]:
    """Machines round differently, so the points travel too, and every agent goes on from the very same ones."""
    mark = np.array([np.abs(x).mean()])
    total = yield from add_up(parts, {"x": x, "low": mark, "high": -mark})
    if -(total["low"] + total["high"])[0] > 1e-4 * (1 - total["high"][0]):
        raise SolveError(OUT_OF_STEP)
    return total


def tied(layout: Layout) -> tuple[Layout, Distances]:
    """The layout with pairs that hold its known sensors together, and the public lengths of those."""
    known = np.flatnonzero(layout.known)
    a, b = np.triu_indices(len(known), 1)
    # A few neighbours in the list are enough, and all pairs of hundreds would be too many.
    ties = known[np.stack([a, b], 1)[b - a <= 8]]
    pairs, weight = np.vstack([layout.pairs, ties]), np.append(layout.weight, np.ones(len(ties)))
    lengths = np.linalg.norm(layout.places[ties[:, 0]] - layout.places[ties[:, 1]], axis=-1) + layout.offset
    return replace(layout, pairs=pairs, weight=weight), Distances(np.arange(len(layout.pairs), len(pairs)), lengths)


@alike
def _with_ties(layout: Layout, total: dict[str, Array]) -> dict[str, Array]:
    layout, ties = tied(layout)
    return total | {name: total[name] + part for name, part in ties.expand(layout, total["x"]).items()}


@alike
def _steps(layout: Layout, x: Array, gradient: Array, damping: Array, loosened: bool) -> tuple[Array, Array]:
    """Each chain's next step, and how much it should gain."""
    free: Mask = np.repeat(~layout.known | loosened, x.shape[-1])
    layout = tied(layout)[0] if loosened else layout
    steps, slopes = np.zeros((len(x), free.size)), gradient.reshape(len(x), -1)
    for chain, points in enumerate(x):
        matrix = layout.stiffness(points, damping[chain])[free][:, free]
        # Sensors that nothing holds may slide as one, and have no slope to say where.
        matrix.flat[:: len(matrix) + 1] += 1e-8 * (1 + matrix.diagonal())
        steps[chain, free] = -np.linalg.solve(matrix, slopes[chain, free])
    return steps.reshape(x.shape), -(steps * slopes).sum(-1)
