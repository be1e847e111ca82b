"""The first sum of a ranging solve: which targets there are, and roughly where each can be.

A sensor gives only the box around its range circle, rounded outwards, so neither its position nor its range travels.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.base import UNSET, Share, Steps
from agent.problems.ranging import Sensor

# A range is absurd if it is this many times longer than the other readings can account for.
ABSURD = 100.0


@dataclass(frozen=True)
class Scene:
    """Each array has a row for each target. All but `ranges` are the same at every agent."""

    targets: tuple[str, ...]
    ranges: Mapping[str, float]
    """This agent's readings, less the absurd ones."""
    low: Array
    high: Array
    """A box that holds every range circle, and so every minimum."""
    scale: Array
    """About the mean range: the length against which others count as small."""
    nearest: Array
    """About the shortest range, within limits: the length over which the cost can change its shape."""
    sensors: Array
    with_sigma: Array
    weight: Array
    """The sum of 1 / sigma^2."""
    set_aside: Array
    remembered: Array
    """The least of what the agents remember from earlier solves, or UNSET."""

    @property
    def calibrated(self) -> Mask:
        """Every sensor that hears the target states its sigma."""
        return np.equal(self.with_sigma, self.sensors)


def look_around(sensor: Sensor, ranges: Mapping[str, float], memory: Mapping[str, Array], width: int) -> Steps[Scene]:
    """`memory` has `width` numbers for each target that this agent has solved for before."""
    total: Share = yield _share(sensor, ranges, memory, width)
    targets, before = total.names or (), total.sums[:, 0]
    centre = sensor.space.embed(sensor.position)
    _, _, inner_high, inner_low, shortest, longest, _ = _columns(total.least, len(centre))
    # The target is near the box that all circles have in common, which a long range cannot move.
    doubt = shortest[:, 0] + np.abs(inner_high + inner_low).max(-1)
    if (-longest[:, 0] > ABSURD * doubt).any():
        reach = doubt + np.linalg.norm((inner_high - inner_low) / 2 - centre, axis=-1)
        longest_credible = dict(zip(targets, ABSURD * reach, strict=True))
        ranges = {target: length for target, length in ranges.items() if length <= longest_credible[target]}
        total = yield _share(sensor, ranges, memory, width)
    low, high, _, _, shortest, _, remembered = _columns(total.least, len(centre))
    sensors, with_sigma, weight, lengths = total.sums.T
    scale = np.maximum(lengths / sensors, 1e-3 * (-high - low).max(-1))
    nearest = np.clip(shortest[:, 0], 1e-3 * scale, scale)
    return Scene(targets, ranges, low, -high, scale, nearest, sensors, with_sigma, weight, before - sensors, remembered)


def _share(sensor: Sensor, ranges: Mapping[str, float], memory: Mapping[str, Array], width: int) -> Share:
    names = tuple(sorted(ranges))
    centre = sensor.space.embed(sensor.position)
    measured = np.array([ranges[name] for name in names]).reshape(-1, 1)
    radius = measured + 1e-12 * np.abs(centre).max() + 1e-30
    grid = 2.0 ** (np.floor(np.log2(radius)) - 2)
    low, high = np.floor((centre - radius) / grid) * grid, np.ceil((centre + radius) / grid) * grid
    length = np.ceil(radius / grid) * grid
    remembered = np.array([memory.get(name, np.full(width, UNSET)) for name in names]).reshape(len(names), width)
    counts = np.tile([1.0, sensor.sigma is not None, sensor.weight], (len(names), 1))
    # A range of exactly 0 is often a sensor's way to say "none", so it makes no other range look absurd.
    inner = np.where(measured > 0, np.hstack([high, -low, length]), UNSET)
    return Share(np.hstack([counts, length]), np.hstack([low, -high, inner, -length, remembered]), names)


def _columns(least: Array, d: int) -> list[Array]:
    return np.split(least, np.cumsum([d, d, d, d, 1, 1]), axis=1)
