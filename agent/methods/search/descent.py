"""Projected BFGS descents, many at once. Each sum tries one step of every chain that is still moving."""

import numpy as np

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.search.landscape import Landscape

FIRST_STEP = 0.01
# The relative error that a summed cost is assumed to have.
ROUNDING = 1e-14


def dot(a: Array, b: Array) -> Array:
    return np.einsum("ki,ki->k", a, b)  # type: ignore[no-any-return]


def descend(land: Landscape, starts: Array, steps: int, tolerance: float) -> Steps[tuple[Array, Array]]:
    """Where the chains end and what they cost there. A chain stops when its next step is shorter than `tolerance`."""
    x = starts.copy()
    cost, gradient = yield from land.slopes(x)
    ends, end_costs, moving = x.copy(), cost.copy(), np.arange(len(x))
    # Each chain measures cost in units of its first slope, so that squares neither overflow nor vanish.
    unit = np.abs(gradient).max(axis=1, keepdims=True)
    unit[unit == 0] = 1
    gradient /= unit
    inverse = np.tile(FIRST_STEP * np.eye(land.d), (len(x), 1, 1))
    reach = np.full(len(x), FIRST_STEP)
    fresh = np.ones(len(x), dtype=bool)
    for _ in range(steps):
        free = ~(((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0)))
        direction = -(inverse @ (gradient * free)[..., None])[..., 0] * free
        length = np.sqrt(dot(direction, direction))
        going = np.minimum(length, reach) > tolerance
        if not going.all():
            moving, x, cost, gradient, unit, inverse, reach, fresh, free, direction, length = (
                a[going] for a in (moving, x, cost, gradient, unit, inverse, reach, fresh, free, direction, length)
            )
            if not len(moving):
                break
        length, direction = np.minimum(length, reach), direction * np.minimum(1, reach / length)[:, None]
        trial = np.clip(x + direction, 0, 1)
        trial_cost, trial_gradient = yield from land.slopes(trial)
        trial_gradient /= unit

        s, y = trial - x, (trial_gradient - gradient) * free
        before, after, rise = dot(gradient, s), dot(trial_gradient, s), (trial_cost - cost) / unit[:, 0]
        # Near the bottom, rounding hides the fall in cost, but the slopes at both ends still show it.
        hidden = (trial_cost - cost <= ROUNDING * np.abs(cost)) & (np.abs(after) < -0.9 * before)
        taken = (rise < 1e-4 * np.minimum(before, 0)) | hidden
        curved = dot(s, y) > 1e-10 * np.sqrt(dot(s, s) * dot(y, y))
        _learn(inverse, s, y, curved & taken, fresh)
        fresh &= ~(curved & taken)
        inverse[taken & ~curved] *= 3
        parabola = -before / np.maximum(2 * (rise - before), 1e-300)
        reach = np.where(taken, np.maximum(reach, 3 * length), length * np.clip(parabola, 0.1, 0.5))
        x[taken], cost[taken], gradient[taken] = trial[taken], trial_cost[taken], trial_gradient[taken]
        ends[moving], end_costs[moving] = x, cost
    return ends, end_costs


def _learn(inverse, s, y, use, fresh) -> None:  # type: ignore[no-untyped-def]
    """The BFGS update of the inverse Hessians, in place."""
    sy = np.where(use, dot(s, y), 1)
    first = use & fresh
    inverse[first] = (sy[first] / dot(y, y)[first])[:, None, None] * np.eye(s.shape[1])
    rho = use / sy
    hy = (inverse @ y[..., None])[..., 0]
    v = rho[:, None] * (((1 + rho * dot(y, hy)) / 2)[:, None] * s - hy)
    inverse += np.stack([s, v], axis=2) @ np.stack([v, s], axis=1)
