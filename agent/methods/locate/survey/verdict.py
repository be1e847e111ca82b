"""What a finished survey says of each sensor: where it is, how surely, and what is wrong."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array, Mask
from agent.methods.locate.radius import radius95
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.audit import COARSE, Audit, room
from agent.methods.locate.survey.frame import covariance
from agent.methods.locate.survey.layout import Layout
from agent.methods.locate.survey.relax import Chains
from agent.methods.locate.survey.rigidity import rigidity
from agent.methods.locate.survey.ties import Ties, elsewhere, ties
from agent.methods.locate.survey.variance import GUESS, Noise
from agent.methods.locate.survey.widening import Site
from agent.results import Alternative, FixStatus, Solution

MAX_ALTERNATIVES = 4
# In typical distances: a flip up to this size only widens a sensor's error, and a radius beyond the next is poor.
SLIGHT, POOR = 0.1, 0.5
ROUNDING = 1e-12
# From the least trouble to the most.
STATUSES: tuple[FixStatus, ...] = ("ok", "ambiguous", "inconsistent", "too few sensors")
UNUSED = "Its readings of targets are not used."
UNTIED = f"Not pinned down: no distance ties it to the other sensors, so x means nothing. {UNUSED}"


@dataclass(frozen=True)
class Verdict:
    solutions: dict[str, Solution]
    site: Site
    x: Array
    """In the chart."""


@alike
def judge(audit: Audit, layout: Layout, chains: Chains, region: list[tuple[float, float]] | None) -> Verdict:
    return Judge(audit, layout, chains, region).verdict()


class Judge:
    def __init__(self, audit: Audit, layout: Layout, chains: Chains, region: list[tuple[float, float]] | None) -> None:
        self._audit, self._census, self._layout = audit, audit.census, layout
        self._names, self._unit = audit.census.names, audit.census.chart.unit
        rigid = rigidity(layout, chains.x[0])
        # Distances that are carried over fit by construction, and say nothing of the noise.
        self._spare = round(rigid.spare * (1 - audit.census.carried.mean())) - audit.offset_learned
        self._noise = Noise.of(float(chains.cost[0]), self._spare, audit.census.sigma)
        self._ties = self._in_region(ties(layout, chains, self._noise.margin), rigid.body, region)
        self._x, self._moved = self._ties.x[0], elsewhere(layout, self._ties.x, self._noise.margin)
        self._rigid = rigidity(layout, self._x)
        self._usable = self._rigid.body & (layout.known.any() or not audit.census.framed)
        self._warnings: dict[int, list[str]] = defaultdict(list)
        self._status = np.zeros(len(self._names), dtype=int)
        self._overall = np.zeros(len(self._names), dtype=int)
        """The part of each status that the sensor shares with most others, and passes on to the targets."""

    def verdict(self) -> Verdict:
        layout, chart, noise = self._layout, self._census.chart, self._noise
        spread = covariance(layout, self._x, self._ties.frame, self._audit.offset_learned)
        pinned = self._usable.copy()
        self._about_loose_sensors()
        self._about_ties()
        self._about_distances()
        self._about_the_frame()
        self._about_the_noise()
        points, solutions = chart.outward(self._ties.x), {}
        if not layout.known.any():
            # What the convention sets to 0 is 0, and not the rounding of a turn.
            points[np.abs(self._ties.x) < ROUNDING], spread = 0, np.where(np.abs(spread) < ROUNDING, 0, spread)
        costs = self._ties.cost * (self._census.sigma**-2 if self._census.sigma else self._unit**2)
        ends = np.bincount(layout.pairs.ravel(), np.repeat(layout.weight > 0, 2), len(self._names))
        aside = np.bincount(layout.pairs[list(self._audit.errors)].ravel(), minlength=len(self._names))
        for sensor, name in enumerate(self._names):
            known, matrix = layout.known[sensor], spread[sensor, :, sensor] * noise.variance * self._unit**2
            if known and not self._warnings[sensor]:
                continue
            radius = radius95(matrix, noise.freedom) if pinned[sensor] else None
            if radius and np.trace(self._rigid.spread[sensor, :, sensor]) * noise.variance > (POOR / 2) ** 2:
                self._say([sensor], "Poor geometry: its neighbours nearly line up, or lie in one plane with it.")
            solutions[name] = Solution(
                x=(self._census.positions if known else points[0])[sensor].tolist(),
                cost=costs[0],
                ambiguous=not known and bool(self._moved[:, sensor].any() or self._status[sensor] in (1, 3)),
                alternatives=[Alternative(x=points[k, sensor].tolist(), cost=costs[k]) for k in self._others(sensor)],
                covariance=matrix[np.ix_(chart.axes, chart.axes)].tolist() if pinned[sensor] else None,
                warnings=self._warnings[sensor],
                sensors=int(ends[sensor]),
                set_aside=int(aside[sensor]),
                offset=layout.offset * self._unit if self._audit.learn_offset else None,
                status=STATUSES[self._status[sensor]],
                r95=radius,
            )
        flips = np.where((self._moved & (self._overall == 0))[..., None], self._ties.x - self._x, 0)
        # Widened, so that it needs no degrees of freedom to go with it.
        widen = (radius95(np.eye(2), noise.freedom) / radius95(np.eye(2))) ** 2 * noise.variance
        doubts = {self._names[k]: STATUSES[self._overall[k]] for k in np.flatnonzero(self._overall)}
        site = Site(self._census, self._x, spread, widen, np.abs(flips).max(0), self._usable, doubts)
        return Verdict(solutions, site, self._x)

    def _in_region(self, found: Ties, body: Mask, region: list[tuple[float, float]] | None) -> Ties:
        """The region bounds targets and not sensors, so it only chooses between ties that put every sensor inside."""
        if region is None or len(found.x) == 1:
            return found
        chart, (low, high), x = self._census.chart, np.array(region).T, found.x[:, body & ~self._layout.known]
        points = chart.outward(x)
        nearest = chart.inward(np.where(low < high, np.clip(points, low, high), points))
        inside = (np.linalg.norm(nearest - x, axis=-1) <= 5 * np.sqrt(self._noise.variance)).all(1)
        return Ties(found.x[inside], found.cost[inside], found.frame) if inside.any() else found

    def _say(self, sensors: Mask | np.ndarray | list[int], warning: str, status: FixStatus = "ok") -> None:
        for sensor in np.arange(len(self._names))[sensors].tolist():
            self._warnings[sensor] += [warning] * (warning not in self._warnings[sensor])
            self._status[sensor] = max(self._status[sensor], STATUSES.index(status))

    def _say_of_all(self, warning: str, status: FixStatus = "ok", only: Mask | bool = True) -> None:
        sensors = self._rigid.body & ~self._layout.known & only
        self._say(sensors, warning, status)
        self._overall[sensors] = np.maximum(self._overall[sensors], STATUSES.index(status))

    def _listed(self, sensors: Mask) -> str:
        names = [repr(self._names[sensor]) for sensor in np.flatnonzero(sensors)]
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")

    def _others(self, sensor: int) -> list[int]:
        """The ties that show each other place of one sensor."""
        chosen, x = [0], self._ties.x[:, sensor]
        for k in np.flatnonzero(self._moved[:, sensor]).tolist():
            apart = np.linalg.norm(x[chosen] - x[k], axis=1)
            chosen += [k] * bool(apart.min() > 0.3 * apart[0])
        return chosen[1 : 1 + MAX_ALTERNATIVES]

    def _about_loose_sensors(self) -> None:
        layout, body = self._layout, self._rigid.body
        joined, d = layout.adjacent().any(1), layout.dimension
        loose = ~body & joined
        advice = f"Measure from each to at least {d + 1} sensors that are. {UNUSED}"
        self._say(loose, f"Not pinned down: {self._listed(loose)} can move freely. {advice}", "too few sensors")
        self._say(~body & ~joined, UNTIED, "too few sensors")
        apart = f"Not pinned down: no distance leads to a sensor that knows its position. {UNUSED}"
        self._say(body & ~self._usable, apart, "too few sensors")

    def _about_ties(self) -> None:
        layout, body = self._layout, self._rigid.body
        unknown, sizes = (body & ~layout.known).sum(), self._moved.sum(1)
        whole = self._moved[(sizes > unknown / 2) & layout.known.any()].any(0)
        advice = "give the position of a sensor out of line with the known ones, or set a region"
        self._say_of_all(f"Could be flipped: a mirror image of the survey fits as well; {advice}.", "ambiguous", whole)
        for k in np.argsort(sizes, kind="stable"):
            group = self._moved[k] & ~whole
            far = np.linalg.norm(self._ties.x[k] - self._x, axis=1) > SLIGHT
            warning = f"Could be flipped: another place for {self._listed(group)} fits as well. Measure to a sensor "
            self._say(group & (self._status == 0), warning + "out of line with the present neighbours.", "ambiguous")
            self._say(group & far, UNUSED)
            self._usable &= ~(group & far)
        # A framework with a bar that nothing checks has a second shape, even if no fold leads to it (Hendrickson).
        for pair in layout.pairs[self._unchecked() & (body.sum() > layout.dimension + 1)]:
            if body[pair].all() and not self._moved[:, pair].any():
                a, b = (self._names[sensor] for sensor in pair)
                warning = f"Could be flipped: no other distance checks the one from {a!r} to {b!r}. Measure more."
                self._say(pair[~layout.known[pair]], warning, "ambiguous")

    def _unchecked(self) -> Mask:
        weight = self._layout.weight
        return np.asarray((weight > 0) & (room(self._layout, self._census.layout.weight, self._x) * weight < 1e-7))

    def _about_distances(self) -> None:
        layout, names, unchecked = self._layout, self._names, np.flatnonzero(self._unchecked())
        lost = np.bincount(layout.pairs[list(self._audit.errors)].ravel(), minlength=len(names))
        kept = np.bincount(layout.pairs[layout.weight > 0].ravel(), minlength=len(names))
        for pair, error in self._audit.errors.items():
            ends = layout.pairs[pair]
            told = ends if layout.known[ends].all() else ends[~layout.known[ends]]
            size = f"{abs(error) * self._unit:.3g} too {'long' if error > 0 else 'short'}"
            which = f"The distance from {names[ends[0]]!r} to {names[ends[1]]!r}"
            self._say(told, f"{which} disagrees with the rest: it is {size}, and was left out.")
            bearing = self._rigid.between(layout, self._x, np.full(len(unchecked), pair), unchecked)
            for a, b in layout.pairs[unchecked[np.abs(bearing) > 1e-3]]:
                self._say(told, f"The wrong one may instead be that from {names[a]!r} to {names[b]!r}.", "inconsistent")
            for end in ends[(lost[ends] >= kept[ends]) & (lost[ends] > 1)]:
                cause = "check its position" if layout.known[end] else "it may have moved, or its clock or unit is off"
                self._say([end], f"Most distances of {names[end]!r} disagree with the rest: {cause}.", "inconsistent")
                self._usable[end] &= layout.known[end]

    def _about_the_frame(self) -> None:
        frame, geodetic = self._ties.frame, self._census.chart.axes[0] == 1
        axes = [("east", "north", "up")[k] if geodetic else f"+{'xyz'[k]}" for k in np.abs(frame.axes).argmax(1)]
        parts = [f"{self._names[marker]!r} towards {axis}" for marker, axis in zip(frame.markers, axes, strict=False)]
        if not self._layout.known.any():
            parts[:1] = [
                f"{self._names[frame.origin]!r} is at the origin",
                *(p.replace("towards", "along") for p in parts[:1]),
            ]
            self._say_of_all(f"No position is known, so the frame is a convention: {', '.join(parts)}.")
        elif len(frame.axes) > 1:
            warning = f"Not pinned down: the survey can turn about {self._listed(self._layout.known)}"
            needed = f"It takes {self._layout.dimension + 1} known positions that do not line up"
            self._say_of_all(f"{warning}, so the frame is a convention: {', '.join(parts)}. {needed}.", "ambiguous")

    def _about_the_noise(self) -> None:
        sigma, error = self._census.sigma, float(np.sqrt(self._noise.variance))
        estimated = self._noise.freedom < np.inf or error > 1.001 * (sigma or GUESS)
        if estimated and (sigma or error > COARSE):
            warning = f"The distances disagree, by {error * self._unit:.3g} rms"
            advice = "look for a wrong position, unit, sigma or number of dimensions"
            self._say_of_all(f"{warning}: {advice}.", "inconsistent" if error > COARSE else "ok")
        if self._spare < 1 and not sigma:
            self._say_of_all(f"No distance is to spare, so r95 takes them to be good to {GUESS:.0%}: state a sigma.")
        if self._census.carried.any():
            away = np.isin(np.arange(len(self._names)), self._layout.pairs[self._census.carried, 0])
            self._say_of_all(f"Without {self._listed(away)}, whose distances are carried over from the last survey.")
