"""The update of one belief by one moment's readings: one sum, and more only when the first cannot be trusted."""

import math
from typing import NamedTuple

from agent.arrays import Array
from agent.methods.base import Share, Steps
from agent.methods.locate.track import motion
from agent.methods.locate.track.evidence import Evidence, Frame, Tally
from agent.methods.locate.track.memo import public
from agent.methods.locate.track.motion import Belief
from agent.problems.space import Plane

MAX_SUMS = 10
# The readings are taken again at the new state if treating them as linear added this much misfit.
CURVED = 0.5
# When readings disagree, the noise is raised until their misfit is this, so that only the worst of them stands out.
STANDS_OUT = 16.0


class Dynamics(NamedTuple):
    axes: Array
    """For each axis, the variance that the velocity gains in a second, for an agility of 1."""
    drift: Array
    """The covariance that the unknowns gain in a moment."""
    longest: float
    """Of a step from one sum to the next."""


class Stage(NamedTuple):
    """All that is public before an update."""

    prior: Belief
    frame: Frame
    dynamics: Dynamics


class Fit(NamedTuple):
    """And after it."""

    stage: Stage
    belief: Belief
    elapsed: float
    """From the prior to that belief."""
    tally: Tally
    misfit: float
    likelihood: float
    """The log of the density of the readings."""
    information: Array
    step: Array
    """From where the readings were taken to the new mean. This and the rest describe the state at the prior's time."""
    moved: float
    """The length of that step, at the readings' time."""
    covariance: Array
    """Within the models."""
    kept: Array
    """What the update leaves of an error in the prior."""
    forward: Array


def _opening(stage: Stage, evidence: Evidence, *, lenient: bool = False) -> Array:
    """This sensor's share of the first sum."""
    evidence.look(stage.prior.mean, stage.prior.covariance)
    return evidence.share(evidence.judge(stage.prior.covariance, lenient=lenient))


def update(space: Plane, stage: Stage, evidence: Evidence, soonest: float) -> Steps[tuple[Fit, Evidence] | None]:
    """None if nobody has a reading. At least `soonest` seconds pass."""
    total = (yield Share(_opening(stage, evidence))).sums
    tally = Tally.of(total)
    if not tally.readings:
        return None
    elapsed = max(tally.after / max(tally.timely, 1), soonest)
    fit = yield from _settle(space, stage, evidence, elapsed, total)
    # When several sensors are surprised at once, it may be the target that has done something new.
    if tally.surprised >= max(2, tally.sensors / 4):
        again = evidence.fresh()
        total = (yield Share(_opening(stage, again, lenient=True))).sums
        other = yield from _settle(space, stage, again, elapsed, total)
        if other.likelihood > fit.likelihood:
            return other, again
    return fit, evidence


def _settle(space: Plane, stage: Stage, evidence: Evidence, elapsed: float, total: Array) -> Steps[Fit]:
    about, leniency = stage.prior.mean, math.inf
    fit = _absorb(space, stage, elapsed, about, total)
    limit = fit.tally.readings + 4 * math.sqrt(fit.tally.readings) + 6
    for _ in range(MAX_SUMS - 1):
        curved = fit.tally.bend * fit.moved**4 > max(CURVED, fit.misfit / 10)
        if not (curved or 1 < leniency < math.inf or (fit.misfit > limit and leniency > 1)):
            break
        about = about + fit.step * (stage.dynamics.longest / max(fit.moved, stage.dynamics.longest))
        evidence.look(about, fit.covariance)
        if not curved:
            leniency = max(min(math.sqrt(fit.misfit / STANDS_OUT), leniency / 2), 1.0)
            evidence.judge_again(fit.covariance, leniency)
        fit = _absorb(space, stage, elapsed, about, (yield Share(evidence.share())).sums)
    return fit


@public
def _absorb(space: Plane, stage: Stage, elapsed: float, about: Array, total: Array) -> Fit:
    """The readings measure a straight line through their moment. Fit it at the prior's time, then follow it."""
    d, size, tally = space.dimension, len(about), Tally.of(total)
    products = total[len(tally) :].reshape(size + 1, size + 1)
    if tally.sensors < space.unknowns:
        # So few sensors leave a direction unseen, and along it their readings curve away from the line they stand for.
        products = products / (1 + 2 * tally.bend * stage.prior.covariance[:d, :d].trace() ** 2)
    information, pull, squares = products[:-1, :-1], products[-1, :-1], products.item(-1)
    prior = motion.foresee(stage.prior, motion.wander(stage.dynamics.axes, size, -elapsed), stage.dynamics.drift)
    held, pulled = information, pull
    if (at := stage.frame.offset_at) is not None:
        held, pulled = information.copy(), pull.copy()
        held[at, at] += tally.hold
        pulled[at] += tally.tug
    bank, likelihood = motion.correct(prior, about, held, pulled)
    mean, covariance, within = bank.pooled()
    step, forward = mean - about, motion.transition(d, size, elapsed)
    belief = motion.advance(motion.unbounded(space), stage.prior.x, bank, mean, covariance, forward)
    return Fit(
        stage,
        motion.confined(space, belief) if space.bounded else belief,
        elapsed,
        tally,
        max(squares - float(step @ (2 * pull - information @ step)), 0.0),
        likelihood - (squares + tally.cost) / 2,
        information,
        step,
        math.hypot(*(forward[:d] @ step).tolist()),
        within,
        motion.transition(d, size, 0.0) - within @ held,
        forward,
    )
