"""The outer piece of the paper's U_n, which makes every agent's term the same quadratic far from the region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.problems.space import TINY


@dataclass(frozen=True)
class WithOuterPiece:
    """With rho = |x - centre| / targets: `inner` below rho = R, |x - centre|^2 from R + 1, and C^3 in between."""

    inner: Callable[[Array], tuple[Array, Array]]
    centre: Array
    diameter: float
    """The paper's R."""

    def __call__(self, x: Array) -> tuple[Array, Array]:
        cost, gradient = self.inner(x)
        away, targets = x - self.centre, x.shape[-2]
        limit = (targets * self.diameter) ** 2
        # An agent's one point takes the shortest way, since this is called at every step.
        if x.ndim == 2 and np.vdot(away, away) <= limit:
            return cost, gradient
        squares = np.einsum("...ij,...ij->...", away, away)
        if not (squares > limit).any():
            return cost, gradient
        norm = np.sqrt(squares)
        s = np.clip(norm / targets - self.diameter, 0, 1)
        # The Hermite polynomial that rises from 0 to 1, flat to third order at both ends.
        blend = (s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3))[..., None]
        rise = 140 * (s * (1 - s)) ** 3 / (targets * np.maximum(norm, TINY))
        shift = (rise * (squares - cost.sum(-1)))[..., None, None] * away
        return (
            (1 - blend) * cost + blend * (away * away).sum(-1),
            (1 - blend[..., None]) * gradient + blend[..., None] * 2 * away + shift,
        )
