"""The radius that holds the truth 95 times in 100."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from agent.arrays import Array

LEVEL = 0.95
# With more degrees of freedom than this, a variance is as good as known.
KNOWN = 1000


def radius95(covariance: Array | Sequence[Sequence[float]], freedom: float = math.inf) -> float:
    """For a Gaussian error whose covariance was scaled by a variance with that many degrees of freedom."""
    matrix = np.asarray(covariance)
    total = float(matrix.trace())
    if not total > 0:
        return 0.0
    # The squared error is close to a multiple of a chi-squared with this many axes (Satterthwaite).
    axes = 1 / float(np.square(matrix / total).sum())
    freedom = round(freedom, 1) if freedom < 10 else round(min(freedom, KNOWN))
    return math.sqrt(total * _quantile(round(axes, 1), max(freedom, 1)))


@cache
def _quantile(axes: float, freedom: float) -> float:
    """Of the F distribution, which is (freedom / axes) tan^2 of an angle with a simple density."""
    edges = np.linspace(0, min(np.pi / 2, 8 / math.sqrt(freedom)), 1001)
    angles = (edges[1:] + edges[:-1]) / 2
    mass = np.cumsum(np.sin(angles) ** (axes - 1) * np.cos(angles) ** (freedom - 1))
    return freedom / axes * math.tan(np.interp(LEVEL * mass[-1], mass, edges[1:])) ** 2
