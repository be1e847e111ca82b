"""One solve of a tracked target, at one agent."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from agent.arrays import Array
from agent.methods.base import NOTHING, UNSET, Pause, Share, State, Steps, T, Task
from agent.methods.locate.method import Found
from agent.methods.locate.radius import radius95
from agent.methods.locate.track import outcome
from agent.methods.locate.track.course import Course, Habits, accustomed, named, new_belief
from agent.methods.locate.track.evidence import Evidence
from agent.methods.locate.track.follow import Follower, Learned
from agent.methods.locate.track.mixture import STRETCH, Lesson, Noise
from agent.methods.locate.track.moments import (
    AGREED,
    GAP,
    LATE,
    MOMENT,
    Clock,
    Inbox,
    Roll,
    agreed,
    typical,
    when,
    within,
)
from agent.methods.locate.track.motion import Belief
from agent.methods.locate.track.state import Kept, Public
from agent.methods.locate.track.update import Fit
from agent.methods.locate.track.watch import CONVINCING, WILD_MISFIT, Watch
from agent.problems.sensing import UNKNOWNS
from agent.problems.space import TINY, Plane
from agent.readings import Reading
from agent.results import Solution

Search = Callable[[Task], Steps[Found | None]]

# The search uses each sensor's latest readings, if they are no older than this many beats.
RECENT = 2.5
# How often a new track's first moment is fitted, to learn the noise.
FIRST_FITS = 3
# Logs of odds. A rival takes over above the first. It is dropped below the second, or the third once it has settled.
TAKES_OVER, HOPELESS, BEATEN = 1.0, -60.0, -16.0
# Those that it begins with, since a track is seldom wrong.
LEAPT = -7.0
# A rival has settled after this many moments.
SETTLED = 5


@dataclass
class Memory:
    """Private, for one target."""

    inbox: Inbox = field(default_factory=Inbox)
    base: Learned = field(default_factory=Learned)
    tip: Learned = field(default_factory=Learned)
    clock: Clock | None = None
    """As this sensor last saw it. If it has changed since, the track has gone on without this sensor."""


class Turn:
    """Nothing private changes before the last sum, since the solve may be dropped at any."""

    def __init__(self, follower: Follower, search: Search, memory: Memory, task: Task) -> None:
        self._follower, self._search, self._memory, self._task = follower, search, memory, task
        self._kept = Kept.of(task.state)
        self._clock, self._watch, self._base, self._tip = self._kept.public
        placed = follower.sensor.position is not None
        self._post = memory.inbox.sort(task.readings if placed else (), self._clock, len(task.agents))
        self._low, self._high = self._clock.window[0], self._post.high
        self._moment = memory.inbox.open
        """This sensor's readings of the open moment."""
        self._before, self._after = memory.base, memory.tip
        if not self._tip or self._clock != memory.clock:
            self._before, self._after, self._moment = memory.base.afresh(), memory.tip.afresh(), []
        self._closed, self._stretch = Learned(), 0.0
        self._searched = self._kept.search
        self._voters, self._newest, self._needed = 0.0, -UNSET, 0

    def run(self) -> Steps[Solution | None]:
        solution = yield from self._solve()
        memory = self._memory
        memory.inbox.file(self._post, self._high, self._moment)
        memory.base, memory.tip, memory.clock = self._before, self._after, self._clock
        self._follower.calibrate(self._closed, self._stretch)
        # Until there is a track, each search starts from the last. One that checks a track starts from nothing.
        self._task.keep(
            Kept(Public(self._clock, self._watch, self._base, self._tip), None if self._tip else self._searched)
        )
        return solution

    def _solve(self) -> Steps[Solution | None]:
        # Whether these readings go on with the open moment shows only after a sum, so the first sum rests on a guess.
        guess, begun = bool(self._clock.lacking and self._clock.trickle > 0.5), None
        if self._tip and self._base:
            course, learned = (self._base, self._before) if guess else (self._tip, self._after)
            begun = self._follower.fit(course, course.belief, self._clock, self._readings(guess, False), learned.ears)
        roll, untimed, lesson, total = yield from self._call_roll(next(begun) if begun else Share(NOTHING))
        last = self._clock
        self._clock, self._voters = last.heard(roll), roll.voters

        if not self._clock.interval:
            return (yield from self._untracked(untimed)) if roll.astray or untimed else None
        jumped = roll.astray > roll.voters / 2 and (yield from self._jump())
        if not (jumped or roll.current):
            return None
        carried = int(self._tip.carried) if self._tip else 0
        if not (self._tip and self._base) or self._needed & ~carried:
            return (yield from self._start(carried | self._needed))

        goes_on = self._newest <= last.opened + MOMENT * self._clock.interval
        if last.lacking:
            self._clock = self._clock._replace(trickle=last.trickle + (goes_on - last.trickle) / 4)
        self._moment, noise = self._readings(goes_on, jumped), self._tip.noise
        if not goes_on:
            self._close(self._tip)
            noise, self._stretch = noise.taught(lesson), lesson.item(STRETCH)
        if begun and not jumped and goes_on == guess:
            fitted = yield from _resumed(begun, total)
        else:
            fitted = yield from self._fit(self._base, self._base.belief)
        return (yield from self._conclude(self._base, noise, fitted))

    def _readings(self, goes_on: bool, jumped: bool) -> list[Reading]:
        new = within(self._post.candidates if jumped else self._post.new, self._low, self._high)
        return self._moment + new if goes_on else new

    def _call_roll(self, opening: Share | Pause) -> Steps[tuple[Roll, float, Array, Share]]:
        """The first sum: the roll call, what the last moment taught, and the `opening` of a fit."""
        assert isinstance(opening, Share)
        post, size = self._post, Lesson.size(self._follower.space.dimension)
        needs = {name for kind in post.last for name in self._follower.needs[kind]}
        untimed = any(reading.time is None for reading in self._task.readings)
        head = [*post.roll, untimed, *[name in needs for name in UNKNOWNS]]
        lesson = self._after.lesson or [0.0] * size
        newest = max(map(when, within(post.new, self._low, self._high)), default=-UNSET)
        sums = np.concatenate([np.array(head + lesson, dtype=float), opening.sums])
        total: Share = yield Share(sums, np.array([-newest, *opening.least]))
        numbers, count = total.sums[: len(head)].tolist(), len(post.roll)
        self._newest = -total.least.item(0)
        self._needed = sum([bool(need) << at for at, need in enumerate(numbers[count + 1 :])])
        rest = total.sums[len(head) :]
        return Roll(*numbers[:count]), numbers[count], rest[:size], Share(rest[size:], total.least[1:])

    def _jump(self) -> Steps[bool]:
        """Most sensors are outside the clock's window. If they agree about the time, move the window there."""
        clock, beat = self._clock, self._clock.beat
        vote = self._post.time if self._post.roll.astray else None
        group = yield from agreed(vote, AGREED * beat, self._voters / 2)
        if group is None:
            return False
        low, self._newest = group
        self._high = self._newest
        if not 0 < low - clock.time < GAP * beat:
            # The stride is learned from long steps too, or a solve that takes in a second at 100 Hz were always a gap.
            stride = min(low - clock.time, 2 * beat) if clock.time > -UNSET and low > clock.time else clock.stride
            self._clock = clock._replace(time=low, stride=stride)
            self._low, self._base, self._tip = low - LATE * beat, None, None
        return True

    def _close(self, tip: Course) -> None:
        clock = self._clock
        stride = clock.stride + (min(self._newest - clock.opened, 4 * clock.beat) - clock.stride) / 8
        self._clock = clock._replace(opened=self._newest, stride=stride)
        self._base, self._before, self._closed, self._watch = tip, self._after, self._after, self._watch.closed()

    def _untracked(self, untimed: float) -> Steps[Solution | None]:
        """Until some sensor has had two readings there is no telling how fast time runs, and only the search."""
        time, self._high = (yield from typical(self._post.time)), UNSET
        found = yield from self._look(
            [r for r in self._task.readings if r.time is None] + list(self._post.last.values())
        )
        return found and outcome.searched(found.solution, time if self._voters else None, self._clock)

    def _look(self, readings: list[Reading], course: Course | None = None) -> Steps[Found | None]:
        """The global search, on readings from which the offsets that are known have been taken."""
        task, public = self._task, self._kept.public
        corrected = [self._follower.corrected(reading, (course and course.offset) or 0.0) for reading in readings]

        def keep(state: State) -> None:
            self._searched = state
            task.keep(Kept(public, state))

        inner = task._replace(
            readings=tuple(corrected),
            state=self._searched,
            resumed=task.resumed and self._searched is not None,
            keep=keep,
        )
        return (yield from self._search(inner))

    def _recent(self) -> list[Reading]:
        """Each kind's latest."""
        readings = sorted([*self._post.last.values(), *self._post.candidates], key=when)
        usable = within(readings, self._newest - RECENT * max(self._clock.beat, min(self._post.gaps)), self._high)
        return list({reading.kind: reading for reading in usable}.values())

    def _start(self, carried: int) -> Steps[Solution | None]:
        space, readings, beat = self._follower.space, self._recent(), self._clock.beat
        time = yield from typical(max(map(when, readings), default=None))
        found = yield from self._look(readings, self._tip)
        time = max(time, self._kept.public.clock.time) if self._kept.public.clock.time <= self._newest else time
        self._clock = self._clock._replace(time=time, opened=self._newest, lacking=0.0)
        self._base = self._tip = None
        if not found or found.solution.status == "too few sensors":
            return found and outcome.searched(found.solution, time, self._clock)
        solution, scale = found.solution, float(np.squeeze(found.scene.scale))
        belief, *rivals = [new_belief(space, x, scale, beat, named(carried), None) for x in _contenders(solution)]
        noise = Noise.first(scale, space.dimension)
        base = Course(time, belief, noise, Habits(scale), float(carried), time, rival=rivals[0] if rivals else None)
        self._moment, self._before = readings, Learned()
        self._watch = Watch(contradicted=CONVINCING * (solution.status == "inconsistent"))
        for _ in range(FIRST_FITS):
            if fitted := (yield from self._fit(base, belief)):
                total: Share = yield Share(np.array(Learned.of(*fitted, {}).lesson))
                # These readings are one piece of evidence, however often they are fitted.
                noise = base.noise.taught(total.sums)._replace(freedom=noise.freedom, echo=0.0, exposure=0.0)
                base = base._replace(noise=noise, habits=accustomed(base, fitted[0]))
        self._base = self._tip = base
        return (yield from self._conclude(base, noise, (yield from self._fit(base, belief))))

    def _fit(self, course: Course, belief: Belief) -> Steps[tuple[Fit, Evidence] | None]:
        return self._follower.fit(course, belief, self._clock, self._moment, self._before.ears)

    def _conclude(self, base: Course, noise: Noise, fitted: tuple[Fit, Evidence] | None) -> Steps[Solution | None]:
        """Check the update against a rival, or look for one, and give the fix."""
        if fitted is None:
            self._tip, self._after = base._replace(noise=noise), Learned(self._before.ears)
            self._clock = self._clock._replace(lacking=1.0)
            return None
        space, (fit, evidence) = self._follower.space, fitted
        tally, lost = fit.tally, fit.tally.wild >= max(self._voters / 2, 2)
        strain = (fit.misfit + WILD_MISFIT * tally.wild * tally.sensors / self._voters) / tally.readings
        self._watch = self._watch._replace(strain=strain)
        if (base.rival is None or (lost and base.rival_age >= 2)) and self._watch.due(base.age, lost):
            base = self._base = yield from self._challenge(base, fit.belief, lost)

        rival, odds, since = base.rival, base.odds, base.since
        if base.rival and (other := (yield from self._fit(base, base.rival))):
            rival, odds = other[0].belief, odds + other[0].likelihood - fit.likelihood
            if self._watch.undecided and base.rival_age < SETTLED:
                # The track has no better claim than the rival, whose only fault so far is that it is new.
                odds = max(odds, 0.0)
            if odds > TAKES_OVER:
                rival, (fit, evidence), odds, since = fit.belief, other, -odds, base.time + other[0].elapsed
                self._before, self._watch = Learned(), self._watch._replace(pause=2.0, contradicted=0.0)
            met = _apart(space, fit.belief, noise, rival.x) < 1
            if met or odds < (BEATEN if base.rival_age >= SETTLED else HOPELESS):
                rival, self._watch = None, self._watch._replace(undecided=float(met and odds > -outcome.CLEAR))

        time, habits = base.time + fit.elapsed, accustomed(base, fit)
        tip = Course(
            time, fit.belief, noise, habits, base.carried, since, base.age + 1, rival, odds, base.rival_age + 1
        )
        self._tip, self._after = tip, Learned.of(fit, evidence, self._before.ears)
        self._clock = self._clock._replace(time=time, lacking=float(fit.tally.sensors < self._voters))
        contradicted = self._watch.contradicted >= CONVINCING or fit.tally.wild > max(self._voters / 2, 1)
        solution = outcome.tracked(space, tip, fit, self._clock, self._voters, contradicted)
        if solution.status == "too few sensors":
            self._base = self._tip = None
        return solution

    def _challenge(self, base: Course, belief: Belief, lost: bool) -> Steps[Course]:
        """Search, and make a rival of the best point that is not the track's own."""
        space = self._follower.space
        found = yield from self._look(self._recent(), base)
        solution = found.solution if found else None
        # A few bad readings can spoil one search. They do not spoil a track that the rest agree with.
        contradicted = solution and solution.status == "inconsistent" and (lost or self._watch.contradicted)
        self._watch = self._watch.after_search(base.age, bool(contradicted))
        if not solution or solution.status == "too few sensors":
            return base
        if not solution.ambiguous:
            self._watch = self._watch._replace(undecided=0.0)
        for x in _contenders(solution):
            if _apart(space, belief, base.noise, np.array(x)) > 2:
                rival = new_belief(space, x, base.habits.scale, self._clock.beat, base.unknowns, base.belief)
                return base._replace(rival=rival, odds=LEAPT, rival_age=0.0)
        return base


def _resumed(steps: Steps[T], total: Share) -> Steps[T]:
    """The rest of some steps whose first sum has been taken."""
    try:
        while True:
            total = yield steps.send(total)
    except StopIteration as stop:
        return cast(T, stop.value)


def _contenders(solution: Solution) -> list[list[float]]:
    return [solution.x, *[alternative.x for alternative in solution.alternatives[: solution.ambiguous]]]


def _apart(space: Plane, belief: Belief, noise: Noise, x: Array) -> float:
    """How far x is from the belief, in its radii of 95%."""
    d = space.dimension
    return float(space.sight(belief.x, x)[0]) / (radius95(belief.covariance[:d, :d] + noise.lasting) + TINY)
