"""What is said of a tracked fix."""

import math

import numpy as np

from agent.arrays import Array
from agent.methods.locate.radius import radius95
from agent.methods.locate.track.course import Course
from agent.methods.locate.track.memo import public
from agent.methods.locate.track.moments import Clock
from agent.methods.locate.track.motion import AGILITY
from agent.methods.locate.track.update import Fit
from agent.problems.space import Plane
from agent.results import Alternative, FixStatus, Motion, Solution

# A fix is ambiguous unless the log of its odds over the rival is this: 20 to 1.
CLEAR = math.log(20)
# A track that too few sensors hear is given up when its r95 passes this fraction of the distance to them.
VAGUE = 0.25
# A path bows away from the straight line through a moment, by a variance of this times agility x span^3.
BOW = 12**1.5 / 320
# The mixture's wide parts claim the tails of plain noise, so sigma comes out 4% low, and the filter takes the weights
# that it gave the readings for known. On Gaussian noise its variance falls short by this factor.
SHORTFALL = 1.15


def searched(solution: Solution, time: float | None, clock: Clock) -> Solution:
    return solution.model_copy(update={"time": time, "discarded": _discarded(clock)})


def tracked(space: Plane, course: Course, fit: Fit, clock: Clock, voters: float, contradicted: bool) -> Solution:
    counts = fit.misfit, int(fit.tally.sensors), int(min(fit.tally.wild, fit.tally.sensors))
    solution = _tracked(space, course, fit.stage.dynamics.axes, *counts, clock, voters, contradicted)
    # Each agent has a copy of its own, which a survey may add to.
    return solution.model_copy(update={"warnings": [*solution.warnings]})


@public
def _tracked(
    space: Plane,
    course: Course,
    axes: Array,
    misfit: float,
    sensors: int,
    wild: int,
    clock: Clock,
    voters: float,
    contradicted: bool,
) -> Solution:
    belief, d = course.belief, space.dimension
    agility = axes * (belief.weights @ AGILITY)
    bow = np.diag(BOW * agility * course.habits.span**3)
    covariance = SHORTFALL * belief.covariance[:d, :d] + course.noise.lasting + bow
    r95 = radius95(covariance, 2 + sum(course.noise.freedom.tolist()))
    tied = course.rival is not None and course.odds > -CLEAR
    status: FixStatus = "ok"
    warnings = []
    if voters <= space.unknowns and course.age > 1 and radius95(covariance) > VAGUE * course.habits.scale:
        status, warnings = "too few sensors", ["The track is lost: too few sensors have heard the target for too long."]
    elif contradicted:
        status, warnings = "inconsistent", ["The readings contradict the track: look for a wrong unit or position."]
    elif tied:
        status = "ambiguous"
        warnings = ["Another track fits as well: add a sensor out of line with the rest, or set a region."]
    rivals = [course.rival.x] if course.rival and tied else []
    return Solution(
        x=space.report(belief.x),
        cost=misfit,
        ambiguous=tied,
        alternatives=[Alternative(x=space.report(x), cost=misfit - 2 * min(course.odds, 0.0)) for x in rivals],
        covariance=covariance.tolist(),
        warnings=warnings,
        sensors=sensors,
        set_aside=wild,
        offset=course.offset,
        status=status,
        r95=r95,
        time=course.time,
        velocity=belief.mean[d : 2 * d].tolist(),
        motion=Motion(
            since=course.since,
            covariance=belief.covariance[: 2 * d, : 2 * d].tolist(),
            agility=agility.tolist(),
        ),
        discarded=_discarded(clock),
    )


def _discarded(clock: Clock) -> dict[str, int]:
    return {"repeated": int(clock.repeated), "late": int(clock.late), "off_clock": int(clock.off_clock)}
