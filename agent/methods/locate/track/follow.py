"""One sensor's private part in following its targets."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from agent.arrays import Array
from agent.methods.base import Steps
from agent.methods.locate.track.course import Course, staged
from agent.methods.locate.track.evidence import Ear, Evidence, Heard, Usual
from agent.methods.locate.track.moments import Clock, agreed, when
from agent.methods.locate.track.motion import Belief
from agent.methods.locate.track.update import Fit, Stage, update
from agent.problems.sensing import KINDS, Sensor
from agent.readings import Reading

SLOT = {name: 2 * at for at, name in enumerate(KINDS)}
# Arrivals are of one emission if they imply that it set off at moments this near, in distances to the sensors.
SAME_EMISSION = 0.7
# A sensor's own offset follows this many moments, and the targets' usual offset the second number.
OFFSET_MEMORY, USUAL_MEMORY = 150, 300
# It is also drawn towards 0 this strongly, or it would wander wherever a move of the targets can make up for it.
OFFSET_LEAK = 0.02
# Over the distance to the sensors, the ranges' common stretch is expected to be this many times a sensor's own offset.
STRETCHY = 2.0


class Learned(NamedTuple):
    """What a sensor takes from a moment."""

    ears: Mapping[str, Ear] = {}
    errors: Mapping[str, float] = {}
    """By kind, for the sensor's offsets."""
    lesson: list[float] | None = None
    offset: float | None = None
    """The target's own, if the readings show it."""

    @classmethod
    def of(cls, fit: Fit, evidence: Evidence, ears: Mapping[str, Ear]) -> "Learned":
        at = fit.stage.frame.offset_at
        offset = None if at is None else fit.belief.mean.item(at)
        return cls(*evidence.learn(ears, fit.step, fit.covariance, fit.kept, fit.forward), offset)

    def afresh(self) -> "Learned":
        """What still holds when the track has gone on without this sensor."""
        return Learned({name: ear._replace(leak=None, wild=False) for name, ear in self.ears.items()})


class Follower:
    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.space = sensor, sensor.space
        self._offsets: dict[str, float] = {}
        """By how much this sensor reads high, for each kind and whatever the target."""
        self._usual = Usual()
        self._stretch = 0.0
        """The share by which all ranges grow too fast with the distance."""
        learn = sensor.problem.learn_offset
        self.needs = {name: {u for u in kind.unknowns if learn or u != "offset"} for name, kind in sensor.kinds.items()}
        """The unknowns that each kind of reading depends on."""

    def calibrate(self, learned: Learned, stretch: float) -> None:
        """From a moment that is over: this sensor's part, and the `stretch` that all the sensors saw in it."""
        if stretch:
            self._stretch += (STRETCHY**2 * stretch - OFFSET_LEAK * self._stretch) / OFFSET_MEMORY
        if learned.offset is not None:
            usual, count = self._usual
            self._usual = Usual(usual + (learned.offset - usual) / min(1 + count / 4, USUAL_MEMORY), count + 1)
        for name, error in learned.errors.items():
            offset = self._offsets.get(name, 0.0)
            self._offsets[name] = offset + (error - OFFSET_LEAK * offset) / OFFSET_MEMORY

    def corrected(self, reading: Reading, common: float) -> Reading:
        """For the search: a range without the offsets that are known."""
        if not (length := self.sensor.kinds[reading.kind].reach(reading)):
            return reading
        return reading._replace(value=max(length - common - self._offsets.get(reading.kind, 0.0), 1e-3 * length))

    def fit(
        self, course: Course, belief: Belief, clock: Clock, readings: list[Reading], ears: Mapping[str, Ear]
    ) -> Steps[tuple[Fit, Evidence] | None]:
        """Update a belief, the course's own or its rival, with one moment's readings. None if nobody has any."""
        readings, epoch = yield from self._one_emission(course, belief.x, readings)
        stage, evidence = self._prepare(course, belief, clock, readings, ears, epoch)
        return (yield from update(self.space, stage, evidence, max(clock.time - course.time, 0.0)))

    def _one_emission(self, course: Course, x: Array, readings: list[Reading]) -> Steps[tuple[list[Reading], float]]:
        """The readings without any arrivals but those of the newest emission, and about when that set off."""
        if "emitted" not in course.unknowns:
            return readings, 0.0
        speed, implied = self.sensor.problem.speed, {}
        for reading in readings:
            if (kind := self.sensor.kinds[reading.kind]).clocked and reading.value is not None:
                ahead = float(kind.predict(reading, x, {"epoch": reading.value}).error)
                implied[reading] = reading.value - ahead / speed
        newest = implied[max(implied, key=when)] if implied else None
        group = yield from agreed(newest, SAME_EMISSION * course.habits.scale / speed, 1)
        low, high = group or (math.inf, -math.inf)
        chosen = [reading for reading in readings if reading not in implied or low <= implied[reading] <= high]
        return chosen, low if group else 0.0

    def _prepare(
        self,
        course: Course,
        belief: Belief,
        clock: Clock,
        readings: list[Reading],
        ears: Mapping[str, Ear],
        epoch: float,
    ) -> tuple[Stage, Evidence]:
        sensor, noise, heard = self.sensor, course.noise, []
        blur = math.ulp(epoch) * sensor.problem.speed
        pace = clock.beat, clock.interval
        stage = staged(self.space, belief, course.habits, course.unknowns, noise.persistence, *pace, epoch, blur)
        distance, scale = math.dist(sensor.centre, self.space.embed(belief.x).tolist()), course.habits.scale
        # The stretch that is common to the sensors of a target is part of that target's offset.
        further = min(distance - scale, scale)
        for reading in readings:
            name = reading.kind
            kind = sensor.kinds[name]
            if reading.value in kind.blanks:
                # Most likely the device's way to say that it has no reading.
                error = float(kind.predict(reading, belief.x, {}).error)
                if abs(error) > 3 * kind.usual(course.habits.scale):
                    continue
            slot = SLOT[name] + (kind.sigma is not None)
            sigma = (kind.sigma or noise.guess.item(slot)) * math.sqrt(noise.variance.item(slot))
            after, offset, lever = when(reading) - course.time, self._offsets.get(name, 0.0), 0.0
            if "offset" in self.needs[name]:
                offset += self._stretch * further
                lever = 0.0 if stage.frame.offset_at is None else further / scale**2
            ear = ears.get(name) or Ear()
            heard.append(Heard(reading, kind, slot, after, sigma, offset, lever, noise.weights_for(ear.weights), ear))
        wild = any(ear.wild for ear in ears.values())
        return stage, Evidence(stage.frame, sensor, distance, heard, self._usual, wild)
