"""Where a target is and how it moves: Kalman filters of graded agility, which share evidence and compete for belief.

This is the interacting multiple model filter of Blom and Bar-Shalom. Every model says that the velocity wanders as a
random walk, each one 16 times as fast as the last, so one of them suits a parked pallet and another a drone.

A state vector is [position, velocity, unknowns]. Positions are steps from `Belief.x` along the space's local axes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.problems.space import Globe, Plane

MODELS = 11
# The variance that each model adds to the position in one beat, in squares of the distance to the sensors.
AGILITY = 0.1 * 16.0 ** np.arange(1 - MODELS, 1)
# The chance, in one beat, that the target moves up to the next model, or down to it.
UP, DOWN = 0.002, 0.01
# Each further step up is this much less likely. Below 1/16, so that no fast model swells the covariance unprovoked.
LEAP = 0.04
# A track begins this uncertain of its position, and of its step in one beat, in distances to the sensors.
FIRST_PLACE, FIRST_STEP = 0.25, 0.1


def _switches() -> Array:
    """[to, from]"""
    rise = np.subtract.outer(np.arange(MODELS), np.arange(MODELS))
    chance = np.where(rise > 0, UP * LEAP ** (rise - 1.0), DOWN * 0.3 ** (-rise - 1.0)) * (rise != 0)
    return np.asarray(chance + np.diag(1 - chance.sum(0)))


SWITCHES = _switches()


class Belief(NamedTuple):
    x: Array
    """(d,): the best estimate of the position."""
    mean: Array
    """(n,): of the state over all the models. Its position is 0."""
    covariance: Array
    """(n, n)"""
    weights: Array
    """(models,)"""
    means: Array
    """(models, n)"""
    covariances: Array
    """(models, n, n)"""


class Bank(NamedTuple):
    """The models at some stage of an update."""

    weights: Array
    means: Array
    covariances: Array

    def pooled(self) -> tuple[Array, Array, Array]:
        """The mean, the covariance, and the part of that which lies within the models."""
        mean = self.weights @ self.means
        apart = self.means - mean
        within = (self.weights @ self.covariances.reshape(MODELS, -1)).reshape(len(mean), -1)
        return mean, within + (apart.T * self.weights) @ apart, within


def begin(space: Plane, x: Array, scale: float, beat: float, unknowns: Array, variances: Array) -> Belief:
    """A target somewhere near x, at any speed."""
    free = ~space.pinned
    mean = np.concatenate([np.zeros(2 * len(x)), unknowns])
    spreads = [free * (FIRST_PLACE * scale) ** 2, free * (FIRST_STEP * scale / beat) ** 2, variances]
    covariance = np.diag(np.concatenate(spreads))
    weights = np.full(MODELS, 1 / MODELS)
    return Belief(x, mean, covariance, weights, np.tile(mean, (MODELS, 1)), np.tile(covariance, (MODELS, 1, 1)))


@cache
def _patterns(d: int, n: int) -> tuple[Array, Array, Array]:
    """The identity, the matrix that adds velocity to position, and the places of each axis's four moments."""
    shift, places = np.zeros((n, n)), np.zeros((3, d, n, n))
    for axis in range(d):
        shift[axis, d + axis] = 1
        places[0, axis, axis, axis] = places[2, axis, d + axis, d + axis] = 1
        places[1, axis, axis, d + axis] = places[1, axis, d + axis, axis] = 1
    return np.eye(n), shift, places


def transition(d: int, n: int, elapsed: float) -> Array:
    identity, shift, _ = _patterns(d, n)
    return identity + elapsed * shift


def wander(axes: Array, n: int, elapsed: float) -> Array:
    """What a random walk of the velocity, of strength `axes`, adds to the covariance. Backwards in time if negative."""
    span = abs(elapsed)
    moments = np.array([span**3 / 3, elapsed * span / 2, span])[:, None] * axes
    return np.asarray((moments.ravel() @ _patterns(len(axes), n)[2].reshape(-1, n * n)).reshape(n, n))


def foresee(belief: Belief, noise: Array, drift: Array) -> Bank:
    """Let the target switch models, and add `noise` to each in proportion to its agility."""
    joint = SWITCHES * belief.weights
    weights = joint.sum(1)
    mixing = joint / weights[:, None]
    apart = belief.means - belief.mean
    seconds = belief.covariances + apart[:, :, None] * apart[:, None]
    mixed = mixing @ apart
    covariances = (mixing @ seconds.reshape(MODELS, -1)).reshape(seconds.shape)
    covariances += AGILITY[:, None, None] * noise - mixed[:, :, None] * mixed[:, None]
    return Bank(weights, mixed + belief.mean, covariances + drift)


def correct(prior: Bank, about: Array, information: Array, pull: Array) -> tuple[Bank, float]:
    """Take in readings whose misfit at `about` + e is e'Je - 2 pull'e. Also gives the log of their likelihood."""
    # This form needs no inverse of the covariance, which is singular on a pinned axis.
    gain = prior.covariances @ information + _patterns(0, len(pull))[0]
    covariances = np.linalg.solve(gain, prior.covariances)
    # Pivoting leaks rounding into that axis, and could leave it a variance below 0.
    free = prior.covariances[0].diagonal() > 0
    covariances = (covariances + covariances.transpose(0, 2, 1)) * (0.5 * (free[:, None] & free))
    apart = prior.means - about
    left = pull - apart @ information
    steps = (covariances @ left[:, :, None])[:, :, 0]
    fits = ((apart * (pull + left) + left * steps).sum(1) - np.linalg.slogdet(gain)[1]) / 2
    best = fits.max()
    # The floor lets a model that was ruled out come back.
    weights = prior.weights * np.exp(fits - best) + 1e-200
    total = weights.sum()
    return Bank(weights / total, prior.means + steps, covariances), float(best + np.log(total))


def advance(space: Plane, x: Array, bank: Bank, mean: Array, covariance: Array, forward: Array) -> Belief:
    """Carry the models, and their pooled mean and covariance, forward in time, and measure from the new position."""
    d = len(x)
    mean = forward @ mean
    centred = mean.copy()
    centred[:d] = 0
    means = bank.means @ forward.T + (centred - mean)
    covariances = forward @ bank.covariances @ forward.T
    return Belief(space.move(x, mean[:d]), centred, forward @ covariance @ forward.T, bank.weights, means, covariances)


def unbounded(space: Plane) -> Plane:
    """The space with no region, so that a prediction may stray outside it."""
    return _whole(isinstance(space, Globe), space.dimension)


@cache
def _whole(round_earth: bool, dimension: int) -> Plane:
    return (Globe if round_earth else Plane)(dimension, None)


def between(space: Plane, start: Array, end: Array) -> Array:
    """The step from one point to another, along the local axes at the first."""
    distance, away, _ = space.sight(end, start)
    return np.asarray(-distance * away)


def confined(space: Plane, belief: Belief) -> Belief:
    """Bring a belief back into the region, and with it whatever its position is correlated with."""
    inside = space.confine(belief.x)
    if (inside == belief.x).all():
        return belief
    back, d = between(space, belief.x, inside), len(inside)
    spreads = np.sqrt(belief.covariance.diagonal()[:d])
    axes = np.flatnonzero((inside != belief.x) & (spreads > 0) & (np.abs(back) > 1e-9 * spreads))
    # A little past the edge, which may be the sensors' plane, where readings have no slope to lead a track away.
    back = back[axes] + 0.25 * np.sign(back[axes]) * spreads[axes]
    shift = belief.covariance[:, axes] @ np.linalg.lstsq(belief.covariance[np.ix_(axes, axes)], back)[0]
    x = space.move(belief.x, shift[:d])
    shift[:d] = 0
    return belief._replace(x=x, mean=belief.mean + shift, means=belief.means + shift)


def renewed(belief: Belief, index: int, variance: float) -> Belief:
    """Forget one entry of the state, which is then 0 with this variance."""
    keep = np.ones(len(belief.mean))
    keep[index] = 0
    mask, fresh = keep[:, None] * keep, np.diag((1 - keep) * variance)
    x, mean, covariance, weights, means, covariances = belief
    return Belief(x, mean * keep, covariance * mask + fresh, weights, means * keep, covariances * mask + fresh)
