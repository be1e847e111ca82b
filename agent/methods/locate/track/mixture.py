"""What a reading's error is like, learned with no truth.

An error is drawn from a mixture of Gaussians: the plain noise, two for a blocked path, and two for faults. Its scale,
sigma, is public and shared by the sensors of a kind. The weights are learned for each target: half from the sensor's
own errors, and half from those of all its sensors. With its own alone a small steady bias would pass for a blocked
path, the fit would draw away from that sensor, and its error would grow to prove the point.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.methods.locate.track.memo import public
from agent.problems.sensing import KINDS

# Each part's mean and spread in sigmas. A mean's sign is the way in which a blocked path moves that kind of reading.
MEANS = (0.0, 3.0, 7.0, 0.0, 0.0)
SPREADS = (1.0, 3.0, 7.0, 6.0, 50.0)
FIRST_WEIGHTS = (0.85, 0.08, 0.04, 0.02, 0.01)
# No part is ever ruled out.
LEAST_WEIGHTS = (0.05, 0.002, 0.002, 0.001, 0.002)
# The weights follow this many of the latest readings, and the first weights count as the smaller number.
WEIGHT_MEMORY, WEIGHT_PRIOR = 100, 10
# A reading is a surprise if the mixture gives it less than this log density, where a perfect one has about 0.
SURPRISE = -6.0
# Each kind has two sigmas: one for the sensors that state none, and a factor on those that are stated.
SLOTS = 2 * len(KINDS)
# Where a `Lesson`'s parts lie in a sum.
ECHO, EXPOSURE, STRETCH, WEIGHTS = range(2 * SLOTS, 2 * SLOTS + 4)
LEAK = WEIGHTS + len(MEANS)
# The degrees of freedom that a guess counts for, and a stated sigma.
FIRST_FREEDOM = np.tile([0.2, 4.0], len(KINDS))
# The degrees of freedom that sigma, and the share of the noise that lasts, are averaged over.
SIGMA_MEMORY, LASTING_MEMORY = 600.0, 1000.0
# Errors that persist are few, and any that look like a move of the target do not show. So those that do count extra.
HIDDEN = 4.0
# A learned sigma is at least this fraction of the first guess. It matters only for readings with no noise at all.
FINEST = 1e-5


class Lesson(NamedTuple):
    """What the sensors learned from the last moment, which they add up in the next."""

    squares: Array
    freedom: Array
    """For each slot."""
    echo: float
    """The products of errors with the errors before them."""
    exposure: float
    """What `echo` would be, if all of the noise lasted."""
    stretch: float
    """How much more the far sensors read long than the near ones, for each length by which they are further."""
    weights: Array
    """The sensors' own, added up."""
    leak: Array
    """(d, d): the covariance of the position, if it did."""

    @staticmethod
    def size(d: int) -> int:
        return LEAK + d * d

    @classmethod
    def of(cls, total: Array, d: int) -> "Lesson":
        echo, exposure, stretch = total[ECHO:WEIGHTS].tolist()
        weights, leak = total[WEIGHTS:LEAK], total[LEAK:].reshape(d, d)
        return cls(total[:SLOTS], total[SLOTS:ECHO], echo, exposure, stretch, weights, leak)


class Noise(NamedTuple):
    """Public."""

    guess: Array
    """The first guess of each slot's sigma."""
    variance: Array
    """In squares of that."""
    freedom: Array
    """How many degrees of freedom it rests on."""
    echo: float
    exposure: float
    weights: Array
    """Of the mixture, over all the sensors."""
    leak: Array

    @classmethod
    def first(cls, scale: float, d: int) -> "Noise":
        guess = np.array([[kind.usual(scale), 1.0] for kind in KINDS.values()]).ravel()
        return cls(guess, np.ones(SLOTS), np.zeros(SLOTS), 0.0, 0.0, np.array(FIRST_WEIGHTS), np.zeros((d, d)))

    @public
    def taught(self, total: Array) -> "Noise":
        """By the total of the sensors' lessons."""
        lesson = Lesson.of(total, len(self.leak))
        freedom = self.freedom + lesson.freedom
        # The past counts for less than its number, since a young estimate may be far off.
        weight = np.minimum(0.4 * self.freedom, SIGMA_MEMORY) + FIRST_FREEDOM
        factor = np.maximum(weight + lesson.squares, 0.2) / (weight + lesson.freedom)
        keep = 1 / (1 + lesson.exposure / LASTING_MEMORY)
        echo, exposure = keep * self.echo + lesson.echo, keep * self.exposure + lesson.exposure
        weights = (WEIGHT_PRIOR * self.weights + lesson.weights) / (WEIGHT_PRIOR + lesson.weights.sum())
        variance = np.maximum(self.variance * factor, FINEST**2)
        return Noise(self.guess, variance, freedom, echo, exposure, weights, lesson.leak)

    def weights_for(self, own: Sequence[float]) -> list[float]:
        return [(mine + common) / 2 for mine, common in zip(own, self.weights.tolist(), strict=True)]

    @property
    def persistence(self) -> float:
        """The variance of the errors that persist, as a share of the noise's."""
        exposure = self.exposure + 1
        # Independent errors echo by chance, with this standard error.
        return max(self.echo / exposure - 2 * 0.3 / math.sqrt(exposure), 0.0)

    @property
    def lasting(self) -> Array:
        """The covariance of the position that comes of errors that persist, which no averaging removes."""
        return HIDDEN * self.persistence * self.leak


def explain(error: float, doubt: float, weights: Sequence[float], skew: int) -> tuple[list[float], float]:
    """How likely each part is to have caused `error`, in sigmas, of a prediction whose variance is `doubt`.

    Also gives the log density of the error, less that of a perfect reading.
    """
    shares = []
    for weight, mean, spread in zip(weights, MEANS, _spreads(error), strict=True):
        variance, off = doubt + spread * spread, error - skew * mean
        shares.append(weight * math.exp(-off * off / (2 * variance)) / math.sqrt(variance))
    total = sum(shares)
    return [share / total for share in shares], math.log(total * math.sqrt(doubt + 1))


def gaussian(error: float, shares: Sequence[float], weights: Sequence[float], skew: int) -> tuple[float, float, float]:
    """The Gaussian that stands in for the mixture, given its parts' `shares`: its precision and its mean.

    The third number is what the mixture costs beyond that Gaussian's squared error, as twice a negative log likelihood.
    """
    precision = centre = second = cost = 0.0
    for share, weight, mean, spread in zip(shares, weights, MEANS, _spreads(error), strict=True):
        if share > 1e-12:
            part = share / (spread * spread)
            precision += part
            centre += part * mean * skew
            second += part * mean * mean * skew * skew
            cost += 2 * share * math.log(share * spread / weight)
    return precision, centre / precision, cost + second - centre * centre / precision


def reweighted(weights: Sequence[float], shares: Sequence[float], count: int) -> list[float]:
    """The weights after one more reading, when `count` came before."""
    rate = 1 / min(count + WEIGHT_PRIOR, WEIGHT_MEMORY)
    return [max(w + rate * (s - w), least) for w, s, least in zip(weights, shares, LEAST_WEIGHTS, strict=True)]


def _spreads(error: float) -> tuple[float, ...]:
    """The widest part stretches to any error, so that the wilder a reading is, the less it pulls."""
    return SPREADS if abs(error) <= SPREADS[-1] else (*SPREADS[:-1], abs(error))
