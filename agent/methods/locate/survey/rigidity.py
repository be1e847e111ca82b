"""What the pairs of a survey can and cannot fix, from their geometry alone."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array, Mask
from agent.draws import generator
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.layout import Layout

# Keeps the error finite in a direction that is held only to second order, as across a plane that all sensors lie in.
SOFTEST = 1e-6


class Rigidity(NamedTuple):
    body: Mask
    """The sensors that cannot move against the known ones, or with none of those, the most that hold together."""
    spread: Array
    """(sensors, d, sensors, d): the covariance for a variance of 1, without the motions that nothing resists."""
    spare: int
    """How many more distances there are than it takes to fix what they do fix."""

    def between(self, layout: Layout, x: Array, one: np.ndarray, other: np.ndarray) -> Array:
        """The covariance of the fitted lengths of the pairs `one` with those of the pairs `other`."""
        u, (a, b), (c, d) = layout.sight(x)[1], layout.pairs[one].T, layout.pairs[other].T
        blocks = self.spread[a, :, c] - self.spread[a, :, d] - self.spread[b, :, c] + self.spread[b, :, d]
        return np.asarray(np.einsum("...i,...ij,...j->...", u[one], blocks, u[other]))

    def by_offset(self, layout: Layout, x: Array) -> tuple[Array, float]:
        """How the sensors follow an offset in every distance, and the information about it that they leave over."""
        push, forces = np.zeros_like(x), layout.weight[:, None] * layout.sight(x)[1]
        np.add.at(push, layout.pairs[:, 0], forces)
        np.add.at(push, layout.pairs[:, 1], -forces)
        follow = np.tensordot(self.spread, push)
        return follow, float(layout.weight.sum() - (push * follow).sum())


@alike
def rigidity(layout: Layout, x: Array) -> Rigidity:
    count, d = x.shape
    free, rng = np.repeat(~layout.known, d), generator(0, "rigidity")
    # Whether a framework flexes is the same at almost all points, so ask at ones where nothing lines up by chance.
    anywhere = np.where(layout.known[:, None], x, rng.standard_normal(x.shape))
    plain = Layout(layout.pairs, np.sign(layout.weight), layout.known, layout.places)
    strengths, modes = np.linalg.eigh(plain.stiffness(anywhere)[free][:, free])
    flexes = modes[:, strengths < 1e-11]
    motion = np.zeros(count * d)
    motion[free] = flexes @ (flexes.T @ rng.standard_normal(free.sum()))
    moved = motion.reshape(count, d)
    held = np.abs(((anywhere[:, None] - anywhere) * (moved[:, None] - moved)).sum(-1)) < 1e-6
    body, joined = layout.known.copy(), np.asarray(layout.adjacent().any(1))
    for sensor in np.argsort(-held.sum(1), kind="stable"):
        body[sensor] |= joined[sensor] and held[sensor, body].all()

    strengths, modes = np.linalg.eigh(layout.stiffness(x)[free][:, free])
    loose = flexes.shape[1]
    modes = modes[:, loose:] / np.sqrt(np.maximum(strengths[loose:], SOFTEST))
    spread = np.zeros((count * d, count * d))
    spread[np.ix_(free, free)] = modes @ modes.T
    return Rigidity(body, spread.reshape(count, d, count, d), int((layout.weight > 0).sum()) - modes.shape[1])
