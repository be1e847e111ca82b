"""A track, and the public arithmetic that sets the stage for its next moment and takes it past that."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING
from agent.methods.locate.track import motion
from agent.methods.locate.track.evidence import Frame, Tally
from agent.methods.locate.track.memo import public
from agent.methods.locate.track.mixture import Noise
from agent.methods.locate.track.moments import MOMENT
from agent.methods.locate.track.motion import AGILITY, Belief
from agent.methods.locate.track.update import Dynamics, Fit, Stage
from agent.problems.sensing import UNKNOWNS
from agent.problems.space import TINY, Plane

# A target is this much less agile upwards, or as agile if it climbs as a drone does: at 1 / STEEP of its level speed.
LEAST_CLIMB, STEEP = 0.01, 1.3
# Where more than this share of the noise persists, a slow change of height is likelier its doing than the target's.
PERSISTENT, LEVEL = 0.05, 1e-7
# The variance that an unknown gains in a moment, as a share of its first.
DRIFT = 1e-7
# An unknown length, such as the ranges' offset, is expected within this fraction of the distance to the sensors.
UNKNOWN_LENGTH = 0.1
# The offset is learned while a move of the target could not explain this share of it.
VISIBLE = 0.02
# Otherwise its slope is cut by this factor. The readings then leave it alone, yet the sum shows when it is visible.
DIMMED = 2.0**-30


class Habits(NamedTuple):
    """What is usual of a track."""

    scale: float
    """The distance to the sensors."""
    span: float = 0.0
    """The spread of a moment's readings in time."""
    level: float = 0.0
    climb: float = 0.0
    """The speeds on the level, and up or down."""
    sight: Array = NOTHING
    """The information about the position and the ranges' offset, in one moment."""


class Course(NamedTuple):
    """A track, after some moment."""

    time: float
    belief: Belief
    noise: Noise
    habits: Habits
    carried: float
    """Which of the `UNKNOWNS` follow the velocity in the state, one bit for each."""
    since: float
    """When this belief began, or took over from another."""
    age: float = 0.0
    """In moments."""
    rival: Belief | None = None
    """Another place where the target may be."""
    odds: float = 0.0
    """The log of how much likelier the rival is."""
    rival_age: float = 0.0

    @property
    def unknowns(self) -> tuple[str, ...]:
        return named(int(self.carried))

    @property
    def offset(self) -> float | None:
        names = self.unknowns
        return self.belief.mean.item(2 * len(self.belief.x) + names.index("offset")) if "offset" in names else None


@cache
def named(bits: int) -> tuple[str, ...]:
    return tuple(name for at, name in enumerate(UNKNOWNS) if bits >> at & 1)


def new_belief(
    space: Plane, x: list[float], scale: float, beat: float, unknowns: tuple[str, ...], old: Belief | None
) -> Belief:
    """About x. It keeps what an `old` one knew of the unknowns."""
    usual, variances = np.array([UNKNOWNS[name].usual for name in unknowns]), _variances(unknowns, scale)
    if old:
        usual, variances = old.mean[2 * len(x) :], old.covariance.diagonal()[2 * len(x) :]
    return motion.begin(space, space.confine(np.array(x)), scale, beat, usual, variances)


@public
def staged(
    space: Plane,
    belief: Belief,
    habits: Habits,
    unknowns: tuple[str, ...],
    persistence: float,
    beat: float,
    interval: float,
    epoch: float,
    blur: float,
) -> Stage:
    """`epoch` is about when the arrivals set off, and `blur` is the length that its last digit stands for."""
    d, scale = space.dimension, habits.scale
    if "emitted" in unknowns:
        belief = motion.renewed(belief, 2 * d + unknowns.index("emitted"), (scale + 2 * blur) ** 2)
    axes = ~space.pinned * (scale**2 / beat**3)
    if d == 3:
        least = LEVEL if persistence > PERSISTENT else LEAST_CLIMB
        axes[2] *= max(min(STEEP * habits.climb / (habits.level + TINY), 1.0) ** 4, least)
    drift = np.diag([0.0] * 2 * d + list(DRIFT * _variances(unknowns, scale)))
    agility = float(belief.weights @ AGILITY) * scale**2 / beat**3
    heed = tuple(DIMMED if name == "offset" and not _visible(habits.sight) else 1.0 for name in unknowns)
    offset_at = 2 * d + unknowns.index("offset") if "offset" in unknowns and DIMMED not in heed else None
    frame = Frame(belief.x, unknowns, heed, offset_at, epoch, agility, habits.span, MOMENT * interval / 2)
    return Stage(belief, frame, Dynamics(axes, drift, scale / 2))


def accustomed(course: Course, fit: Fit) -> Habits:
    """The habits one moment on."""
    return _accustomed(
        course.habits, course.age, fit.tally, fit.belief.mean, fit.information, course.unknowns, fit.stage.frame.heed
    )


@public
def _accustomed(
    habits: Habits,
    age: float,
    tally: Tally,
    mean: Array,
    information: Array,
    unknowns: tuple[str, ...],
    heed: tuple[float, ...],
) -> Habits:
    scale, _, level, climb, sight = habits
    d, timely = (len(mean) - len(unknowns)) // 2, max(tally.timely, 1)
    span = math.sqrt(max(tally.after_squared / timely - (tally.after / timely) ** 2, 0.0))
    if d == 3 and age >= 4:
        east, north, up = mean[3:6].tolist()
        speed = math.hypot(east, north)
        level, climb = (level, climb) if level else (speed, 0.0)
        # Capped, so that one jump of the track does not pass for a habit.
        most = 4 * (level + climb)
        level, climb = level + (min(speed, most) - level) / 200, climb + (min(abs(up), most) - climb) / 200
    if "offset" in unknowns:
        at = unknowns.index("offset")
        entries, dimming = [*range(d), 2 * d + at], np.array([1.0] * d + [heed[at]])
        seen = information[entries][:, entries] / (dimming[:, None] * dimming)
        sight = sight + (seen - sight) / 8 if sight.size else seen
    return Habits(scale + (tally.distance / tally.sensors - scale) / 20, span, level, climb, sight)


def _visible(sight: Array) -> bool:
    """Whether the readings tell an offset from a move of the target.

    From far outside the sensors a longer range just looks like a further target, and the least flaw in one sensor
    would pass for a large offset.
    """
    if not sight.size or sight.item(-1) <= 0:
        return False
    shift = np.linalg.solve(sight[:-1, :-1] + 1e-9 * sight.item(-1) * np.eye(len(sight) - 1), sight[-1, :-1])
    return bool(sight[-1, :-1] @ shift < (1 - VISIBLE) * sight.item(-1))


def _variances(unknowns: tuple[str, ...], scale: float) -> Array:
    spreads = [UNKNOWNS[name].spread for name in unknowns]
    return np.square([UNKNOWN_LENGTH * scale if math.isinf(spread) else spread for spread in spreads])
