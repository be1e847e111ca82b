"""How large the errors of a survey's distances are, and how surely that is known."""

import math
from typing import NamedTuple

import numpy as np

# Distances are taken to be no better than this fraction of a typical one.
FINEST = 1e-6
# What is assumed if no sigma is stated and no distance is to spare.
GUESS = 0.01
# A layout is a tie unless the best is this many times as likely.
ODDS = 20.0


class Noise(NamedTuple):
    variance: float
    """Of a distance with weight 1."""
    freedom: float
    """Infinite if the variance was not estimated."""

    @classmethod
    def of(cls, cost: float, spare: float, sigma: float | None) -> "Noise":
        """A stated sigma is believed until the errors rule it out."""
        if spare < 0.5:
            return cls(max((sigma or GUESS) ** 2, cost), math.inf)
        # Chance exceeds this once in a thousand times (Wilson and Hilferty).
        limit = spare * (1 - 2 / (9 * spare) + 3.09 * math.sqrt(2 / (9 * spare))) ** 3
        if sigma and cost <= limit * sigma**2:
            return cls(sigma**2, math.inf)
        return cls(max(cost / spare, FINEST**2), spare)

    @property
    def margin(self) -> float:
        """How much more than the best layout a tie may cost."""
        if self.freedom > 1e6:
            return 2 * math.log(ODDS) * self.variance
        return float(self.variance * self.freedom * (ODDS ** (2 / self.freedom) - 1))

    def chance(self, error: float) -> float:
        """Of an error at least this large either way: the tail of Student's t, as an integral over an angle."""
        freedom = min(self.freedom, 1e5)
        start = math.atan(abs(error) / math.sqrt(self.variance * freedom))
        angles = np.linspace(start, min(math.pi / 2, start + 8 / math.sqrt(freedom)), 401)
        area = (np.cos(angles[1::2]) ** max(freedom - 1, 0)).sum() * 2 * (angles[1] - start)
        return float(
            2 * area * math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
        )
