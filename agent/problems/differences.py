"""Slopes from values."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array

# Numbers handed to a vectorised f at once, since it may well broadcast them against all its data.
BATCH = 2**14


def differences(
    f: Callable[[Array], Array], points: Array, reach: Array, box: Array, here: Array | None = None, both: bool = True
) -> Array:
    """(K, d, m): the slopes of an f that gives (K, m), from values `reach` away and no further out than the `box`.

    An axis with no reach is left at 0. Given the values `here`, one side may stand in for `both`, as it also does where
    the other is not finite.
    """
    (count, d), (low, high) = points.shape, box
    reach = np.where(reach > 0, np.maximum(reach, 4 * np.spacing(np.abs(points))), 0)
    # The paper's method roams outside the region, where there is no edge to respect.
    inside = (low <= points) & (points <= high)
    below = np.where(inside, np.maximum(points - reach, low), points - reach)
    above = np.where(inside, np.minimum(points + reach, high), points + reach)
    sides = [below, above] if both else [np.where(above - points < (points - below) / 2, below, above)]
    slopes = np.zeros((count, d, 1 if here is None else here.shape[1]))
    all_rows, all_axes = np.nonzero(above > below)
    size = max(1, BATCH // (len(sides) * max(d, 1)))
    for first in range(0, len(all_rows), size):
        rows, axes = entries = all_rows[first : first + size], all_axes[first : first + size]
        places = np.column_stack([side[entries] for side in sides])
        probes = np.repeat(points[rows, None], len(sides), axis=1)
        probes[np.arange(len(rows)), :, axes] = places
        values, at = f(probes.reshape(-1, d)).reshape(len(rows), len(sides), -1), places[..., None]
        if here is not None:
            middle, finite = points[entries][:, None, None], np.isfinite(values)
            values, at = np.where(finite, values, here[rows, None]), np.where(finite, at, middle)
            if not both:
                values, at = values - here[rows, None], at - middle
        rise, run = (a[:, 1] - a[:, 0] if both else a[:, 0] for a in (values, at))
        slopes[entries] = rise / np.where(run == 0, np.inf, run)
    return slopes
