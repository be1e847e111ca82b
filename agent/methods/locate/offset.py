"""The ranges' common offset, learned from past solves with no ground truth."""

from collections import deque

import numpy as np

from agent.arrays import Mask
from agent.problems.ranging import Fit

# The estimate is the median of this many of the latest fixes' own, and needs the smaller number.
KEPT = 200
NEEDED = 5
# A fix counts only if moving the target could not explain this share of an offset. From far outside the sensors, a
# longer range just looks like a further target.
VISIBLE = 0.15


class Offset:
    def __init__(self) -> None:
        self._samples: deque[float] = deque(maxlen=KEPT)
        self.value: float | None = None
        """By how much the ranges read long, once there is evidence."""

    def learn(self, fit: Fit, applied: float, free: Mask) -> None:
        """Take in the network's total at one answer, whose ranges were shortened by `applied`."""
        slope, stiffness, coupling = fit.by_offset
        # One Gauss-Newton step in position and offset together.
        shift = np.linalg.lstsq(fit.gauss_newton[np.ix_(free, free)], coupling[free])[0]
        absorbed, slope = coupling[free] @ shift, slope - fit.gradient[free] @ shift
        if stiffness - absorbed <= VISIBLE * stiffness:
            return
        self._samples.append(float(applied - slope / (stiffness - absorbed)))
        if len(self._samples) >= NEEDED:
            samples = np.array(self._samples)
            median = float(np.median(samples))
            # 1.86 times the median deviation over sqrt(n) is a median's standard error. Within two, leave well alone.
            error = 1.86 * np.median(np.abs(samples - median)) / np.sqrt(len(samples))
            self.value = median if abs(median) > 2 * error else 0.0
