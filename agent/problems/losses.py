"""The cost of predicting y where a sensor read r. All take arrays of any shape."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from agent.arrays import Array

Loss = Callable[[Array, Array | float, Array | float], tuple[Array, Array, Array | float]]
"""(y, r, c) -> the value and its first and second derivatives in y."""

# The paper's inner and outer pieces are joined on [r/2 - BLEND * r, r/2].
BLEND = 0.05
# The Hermite polynomial that is 0 to third order at 0, and (1 - s)^2 to third order at 1.
_JOINT = Polynomial([0, 0, 0, 0, 5, -4]) * Polynomial([1, -1]) ** 2
# Twice the joint and its first two derivatives: a row of coefficients for each, and the powers that they go with.
_JOINT_ROWS = np.array([np.pad(2 * _JOINT.deriv(order).coef, (0, order)) for order in range(3)])
_POWERS = np.arange(len(_JOINT.coef))[:, None]


def squared(y: Array, r: Array | float, c: Array | float) -> tuple[Array, Array, Array | float]:
    e = y - r
    return e * e, e + e, 2.0


def huber(y: Array, r: Array | float, c: Array | float) -> tuple[Array, Array, Array | float]:
    e = y - r
    capped = np.clip(e, -c, c)
    return capped * (2 * e - capped), 2 * capped, 2.0 * (capped == e)


def cauchy(y: Array, r: Array | float, c: Array | float) -> tuple[Array, Array, Array | float]:
    e = y - r
    z = (e / c) ** 2
    return c * c * np.log1p(z), 2 * e / (1 + z), 2 * (1 - z) / (1 + z) / (1 + z)


def paper(y: Array, r: Array | float, c: Array | float) -> tuple[Array, Array, Array | float]:
    """The paper's g: (y - r)^2 beyond r/2, r^2/2 - y^2 near the sensor, and C^3 in between."""
    inside = y + y < r
    if not np.count_nonzero(inside):  # on one point, several times as quick as any()
        return squared(y, r, c)
    value, slope, _ = squared(y, r, c)
    curvature = np.full(value.shape, 2.0)
    y, r = y[inside], np.where(inside, r, 0.0)[inside]
    # The outer piece exceeds the inner one by 2 (y - r/2)^2, which the joint brings in smoothly.
    width = BLEND * r
    s = np.maximum(1 + (y - r / 2) / width, 0)
    joint = _JOINT_ROWS @ s**_POWERS if s.any() else (s, s, s)
    value[inside] = r * r / 2 - y * y + width * width * joint[0]
    slope[inside] = width * joint[1] - 2 * y
    curvature[inside] = joint[2] - 2
    return value, slope, curvature


LOSSES: dict[str, Loss] = {"squared": squared, "huber": huber, "cauchy": cauchy, "paper": paper}
