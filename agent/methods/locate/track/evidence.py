"""One sensor's side of an update: what its readings say about a predicted state, and what it learns afterwards."""

import copy
import math
from collections.abc import Mapping
from operator import add
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.methods.locate.track import mixture, motion
from agent.methods.locate.track.mixture import ECHO, EXPOSURE, LEAK, SLOTS, STRETCH, WEIGHTS, Lesson
from agent.problems.sensing import Kind, Sensor
from agent.readings import Reading

# A reading is wild beyond this many sigmas.
WILD = 4.0
# The slow part of a sensor's errors is their mean over about this many readings.
SLOW = 8
# How firmly a target's offset is held to that of the others, against the weight of its own readings.
HOLD = 2.0
# It is let go if it differs by more than about this many sigmas.
LET_GO = 5.0


class Ear(NamedTuple):
    """What a sensor has learned about its readings of one kind, of one target. Private."""

    weights: tuple[float, ...] | list[float] = mixture.FIRST_WEIGHTS
    readings: int = 0
    slow: float = 0.0
    """In sigmas."""
    wild: bool = False
    """The latest reading was."""
    leak: Array | None = None
    """How far the state would be off, had every reading so far been one unit too high."""
    sigma: float = 0.0


class Usual(NamedTuple):
    """The offset of the targets that a sensor has heard, and in how many moments. Private."""

    offset: float = 0.0
    moments: int = 0


class Heard(NamedTuple):
    """A reading, ready for use."""

    reading: Reading
    kind: Kind
    slot: int
    after: float
    """Seconds since the prior's time."""
    sigma: float
    offset: float
    lever: float
    """What an error of this reading says of the ranges' stretch."""
    weights: list[float]
    ear: Ear


class Frame(NamedTuple):
    """The public terms in which readings are compared with a state vector."""

    x: Array
    unknowns: tuple[str, ...]
    """The names of the state's entries after the velocity."""
    heed: tuple[float, ...]
    """A factor on the slope by each of those."""
    offset_at: int | None
    """The place of the ranges' offset in the state, while it is being learned."""
    epoch: float
    agility: float
    """The variance that the velocity gains in a second, along each axis."""
    span: float
    """How far in time a reading usually lies from the middle of its moment."""
    begins: float
    """Readings from less than this long after the prior are stragglers, and have no say in the time of the fix."""


class Tally(NamedTuple):
    """What a sum carries beside the information matrix."""

    readings: float
    sensors: float
    timely: float
    after: float
    after_squared: float
    """Of the timely readings."""
    distance: float
    bend: float
    """Turns the fourth power of a step into the misfit that comes of taking the readings for linear."""
    cost: float
    surprised: float
    """Sensors with a reading that the prediction could hardly have given."""
    wild: float
    """Sensors whose latest reading is wild."""
    hold: float
    tug: float
    """The precision with which the target's offset is held to the usual one, and that times the difference."""

    @classmethod
    def of(cls, total: Array) -> "Tally":
        return cls(*total[: len(cls._fields)].tolist())


class Site(NamedTuple):
    """The Gaussian that stands in for one reading, in its sigmas."""

    shares: list[float]
    precision: float
    centre: float


class Evidence:
    """Call `look` at each new state, then `share`. All errors are measured less predicted, in sigmas."""

    def __init__(
        self, frame: Frame, sensor: Sensor, distance: float, heard: list[Heard], usual: Usual, wild: bool
    ) -> None:
        self._frame, self._heard, self._doubt, self._wild = frame, heard, sensor.doubt, wild
        self._usual, self._unusual = usual, 0.0
        self._space = motion.unbounded(sensor.space)
        self._distance = distance
        self._size = 2 * len(frame.x) + len(frame.unknowns)
        self._rows = np.zeros((0, self._size + 1))
        """For each reading, the slope of its prediction by the state, and its error."""
        self._sites: list[Site] = []
        self._sigmas: list[float] = []
        self._steepness: list[float] = []

    def fresh(self) -> "Evidence":
        """The same readings, for another attempt that leaves this one as it is."""
        return copy.copy(self)

    def look(self, about: Array, covariance: Array) -> None:
        frame, d = self._frame, len(self._frame.x)
        given = dict(zip(frame.unknowns, about[2 * d :].tolist(), strict=True), epoch=frame.epoch)
        # To first order a range is a straight line, and a position that is unsure sees its curve as noise.
        unsure = sum(covariance.diagonal()[:d].tolist())
        curve = min(unsure, unsure**2 / (4 * self._distance**2 + 1e-300))
        rows, self._sigmas, self._steepness = [], [], []
        for heard in self._heard:
            point = self._space.move(frame.x, about[:d] + heard.after * about[d : 2 * d])
            error, gradient, by, _ = heard.kind.predict(heard.reading, point, given)
            slope = gradient.tolist()
            steep = sum([part * part for part in slope])
            # Within a moment the target is taken to go straight. Its swerving is noise too.
            swerve = frame.agility * max(frame.span, -heard.after) ** 3 / 3
            # Noise makes the position unsure in turn, so without a cap the two would feed each other.
            sigma = math.sqrt(heard.sigma**2 + min(steep * curve, heard.sigma**2) + steep * (swerve + self._doubt))
            others = [float(by.get(name, 0.0)) * heed for name, heed in zip(frame.unknowns, frame.heed, strict=True)]
            row = [*slope, *[part * heard.after for part in slope], *others, -float(error) - heard.offset]
            rows.append([part / sigma for part in row])
            self._sigmas.append(sigma)
            self._steepness.append(steep / sigma**2)
        if frame.offset_at is not None:
            self._unusual = self._usual.offset - about.item(frame.offset_at)
        self._rows = np.array(rows).reshape(-1, self._size + 1)

    def judge(self, covariance: Array, *, lenient: bool = False) -> int:
        """Weigh each reading against the prediction, or else take it on trust. Gives 1 if any was a surprise."""
        self._sites, surprised = [], 0
        for heard, steep, error, doubt in zip(self._heard, self._steepness, *self._seen(covariance), strict=True):
            doubt += steep * self._frame.agility * max(heard.after, 0.0) ** 3 / 3
            shares, density = mixture.explain(error, doubt, heard.weights, heard.kind.blocked)
            surprised |= density < mixture.SURPRISE
            self._sites.append(Site([1.0, 0, 0, 0, 0] if lenient else shares, 0.0, 0.0))
        return surprised

    def judge_again(self, covariance: Array, leniency: float) -> None:
        """Weigh each reading against what all the others say, as if the noise were `leniency` times as large."""
        self._sites = [
            Site(_left_out(heard, site, error, doubt, leniency), 0.0, 0.0)
            for heard, site, error, doubt in zip(self._heard, self._sites, *self._seen(covariance), strict=True)
        ]

    def share(self, surprised: int = 0) -> Array:
        """The `Tally`, then the weighted outer products of the rows."""
        if not self._heard:
            nothing = np.zeros(len(Tally._fields) + (self._size + 1) ** 2)
            nothing[Tally._fields.index("wild")] = self._wild
            return nothing
        rows, sites, bend, cost, hold, wild = self._rows.copy(), [], 0.0, 0.0, 0.0, False
        for at, (heard, (shares, _, _)) in enumerate(zip(self._heard, self._sites, strict=True)):
            error = rows.item(at, -1)
            precision, centre, price = mixture.gaussian(error, shares, heard.weights, heard.kind.blocked)
            sites.append(Site(shares, precision, centre))
            rows[at, -1] = error - centre
            rows[at] *= math.sqrt(precision)
            bend += precision * self._steepness[at] / (4 * self._distance**2 + 1e-60)
            cost += price + 2 * math.log(self._sigmas[at] / heard.sigma)
            wild = abs(error) > WILD and shares[0] + shares[1] < 0.1
            if self._frame.offset_at is not None and "offset" in heard.kind.unknowns:
                # Errors that persist would pass for an offset, so each reading also vouches for the usual one. A target
                # whose offset is plainly its own is let go.
                strength = HOLD * self._usual.moments / (self._usual.moments + 50)
                hold += strength / heard.sigma**2 / (1 + (self._unusual / (LET_GO * heard.sigma)) ** 2) ** 2
        self._sites = sites
        times = [heard.after for heard in self._heard if heard.after > self._frame.begins]
        squares = sum([time * time for time in times])
        tally = Tally(
            len(sites),
            1,
            len(times),
            sum(times),
            squares,
            self._distance,
            bend,
            cost,
            surprised,
            wild,
            hold,
            hold * self._unusual,
        )
        return np.concatenate([tally, (rows.T @ rows).ravel()])

    def learn(
        self, ears: Mapping[str, Ear], step: Array, covariance: Array, kept: Array, forward: Array
    ) -> tuple[dict[str, Ear], dict[str, float], list[float]]:
        """After an update by `step`, which `kept` a part of the prior: new ears, each kind's error, and a `Lesson`."""
        d = len(self._frame.x)
        lesson = [0.0] * Lesson.size(d)
        leaks = {name: kept @ ear.leak for name, ear in ears.items() if ear.leak is not None}
        new, errors, sigmas = dict(ears), dict[str, float](), dict[str, float]()
        slopes = self._rows[:, :-1]
        reach = slopes @ covariance
        fitted, doubts = (self._rows[:, -1] - slopes @ step).tolist(), (reach * slopes).sum(1).tolist()
        for at, (heard, site, error, doubt) in enumerate(zip(self._heard, self._sites, fitted, doubts, strict=True)):
            name, sigma = heard.reading.kind, self._sigmas[at]
            ear, sigmas[name] = new.get(name, heard.ear), heard.sigma
            leak = leaks[name] = leaks.get(name, 0.0) + reach[at] * (site.precision / sigma)
            shares = _left_out(heard, site, error, doubt, 1.0)
            precision, centre, _ = mixture.gaussian(error, shares, heard.weights, heard.kind.blocked)
            # The fit has bent towards this reading, and so hides a part of its noise.
            free = max(1 - site.precision * doubt, 0.0)
            # Where the reading's own noise is the lesser part of its error, the error says little about it.
            own = (heard.sigma / sigma) ** 2
            lesson[heard.slot] += own * precision * error * (error - centre)
            lesson[SLOTS + heard.slot] += own * free
            # Wild errors count for little here, but not for nothing: the fit may have blamed the wrong sensors.
            raw = error / (1 + (error / WILD) ** 2) + heard.offset / sigma
            shown = min(max(1 - sigma * float(slopes[at] @ leak), 0.0), 1.0)
            settled = 1 - (1 - 1 / SLOW) ** ear.readings
            lesson[ECHO] += raw * ear.slow
            lesson[EXPOSURE] += shown * settled
            high = own * precision * (error - centre) * sigma
            errors[name] = errors.get(name, 0.0) + high
            lesson[STRETCH] += high * heard.lever
            weights = mixture.reweighted(ear.weights, shares, ear.readings)
            lesson[WEIGHTS:LEAK] = map(add, lesson[WEIGHTS:LEAK], weights)
            new[name] = Ear(
                weights,
                ear.readings + 1,
                ear.slow + (raw - ear.slow) / SLOW,
                abs(error) > WILD and shares[0] + shares[1] < 0.1,
            )
        for kind, leak in leaks.items():
            ear, moved = new[kind], forward @ leak
            sigma = sigmas.get(kind) or ears[kind].sigma
            new[kind] = Ear(ear.weights, ear.readings, ear.slow, ear.wild, moved, sigma)
            off = moved.tolist()[:d]
            for at, product in enumerate([one * other for one in off for other in off], LEAK):
                lesson[at] += product * sigma * sigma
        return new, errors, lesson

    def _seen(self, covariance: Array) -> tuple[list[float], list[float]]:
        """Each reading's error, and the variance of its prediction."""
        slopes = self._rows[:, :-1]
        return self._rows[:, -1].tolist(), np.maximum(((slopes @ covariance) * slopes).sum(1), 0).tolist()


def _left_out(heard: Heard, site: Site, error: float, doubt: float, leniency: float) -> list[float]:
    """The mixture's shares for a reading, against the fit that the others would give without it."""
    free = max(1 - site.precision * doubt, 1e-6)
    apart = site.centre + (error - site.centre) / free
    return mixture.explain(apart / leniency, max(doubt, 0.0) / free, heard.weights, heard.kind.blocked)[0]
