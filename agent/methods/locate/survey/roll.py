"""The first sums of a survey: who takes part, who measured whom, and which positions are known."""

import re
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from agent.arrays import Array, Mask
from agent.errors import SolveError
from agent.limits import MAX_SURVEY_DISTANCES, MAX_SURVEYED
from agent.methods.base import UNSET, State, Steps, Task, add_up
from agent.methods.locate.survey.alike import alike
from agent.methods.locate.survey.chart import Chart, Tangent
from agent.methods.locate.survey.distances import Distances
from agent.methods.locate.survey.layout import Layout
from agent.topology import Topology


@dataclass(frozen=True)
class Census:
    """Public."""

    names: tuple[str, ...]
    """Of the sensors that lack a position or are at an end of a distance, in natural order."""
    ids: np.ndarray
    """Their numbers among all the agents."""
    layout: Layout
    chart: Chart
    positions: Array
    """Of the known sensors, as they gave them."""
    sigma: float | None
    """Of a distance with weight 1, in the chart's unit, if any agent states one."""
    carried: Mask
    """The pairs whose agent is away. They are as long as the last survey left them."""
    framed: bool
    """Some agent knows its position, in the survey or out of it."""

    @property
    def codes(self) -> np.ndarray:
        """A number for each pair, which stays the same from one survey to the next."""
        return _codes(self.ids[self.layout.pairs])


class Roll:
    """One agent's side of the census."""

    def __init__(self, topology: Topology, name: str) -> None:
        self._topology, self._name, self._entry = topology, name, topology.agents[name]

    @cached_property
    def _names(self) -> list[str]:
        return _in_natural_order(self._topology.graph.names)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {other: number for number, other in enumerate(self._names)}

    def call(self, task: Task) -> Steps[tuple[Census, Distances] | None]:
        """The census and this agent's term, or None if there is nothing to survey."""
        me, position = self._ids[self._name], self._entry.position
        held = {self._ids.get(r.other, me): r.value for r in task.readings if r.value is not None}
        others = sorted(held.keys() - {me})
        values = np.array([held[other] for other in others], dtype=float)
        table = np.zeros((3, len(self._names)))
        table[0, me], table[1, me] = len(others), self._entry.sigma_of("survey") or 0.0
        table[2, others], table[2, me] = 1, bool(others) or position is None
        size = np.array([np.log(values[values > 0]).sum(), (values > 0).sum()])
        shape = np.array([len(position), -len(position)] if position else [UNSET, UNSET])
        first = yield from add_up({"table": table, "size": size}, {"shape": shape})
        counts, sigmas, involved = first["table"]
        last = _of_the_absent(task.state or {}, [self._ids[name] for name in task.agents])
        dimension = self._dimension(first["shape"], last)
        if not counts.any() and not len(last["pairs"]):
            return None
        ids = np.union1d(np.flatnonzero(involved), last["pairs"]).astype(int)
        if len(ids) > MAX_SURVEYED or counts.sum() > MAX_SURVEY_DISTANCES:
            limits = f"{MAX_SURVEYED} sensors and {MAX_SURVEY_DISTANCES:,} distances"
            raise SolveError(f"a survey takes at most {limits}, and this one has {len(ids)} and {counts.sum():,.0f}")

        rows = int(counts[:me].sum()) + np.arange(len(others))
        ends, places = np.zeros(int(counts.sum())), np.zeros((len(ids), 1 + dimension))
        ends[rows] = others
        if position:
            places[ids == me] = [1, *position]
        second = yield from add_up({"ends": ends, "places": places})
        pairs = np.stack([np.repeat(np.arange(len(counts)), counts.astype(int)), second["ends"].astype(int)], 1)
        stated = sigmas[pairs[:, 0]]
        copied = yield from _copies(pairs, rows, values)
        sigma = float(np.median(stated[stated > 0])) if stated.any() else None
        weight = ((sigma or 1) / np.where(stated > 0, stated, sigma or 1)) ** 2 * ~copied

        known, positions = second["places"][:, 0] > 0, second["places"][:, 1:].copy()
        remembered = np.isin(ids, last["known"])
        positions[remembered] = last["positions"][np.isin(last["known"], ids)].reshape(-1, dimension)
        known |= remembered
        logs, count = first["size"] + [np.log(last["lengths"]).sum(), len(last["lengths"])]
        chart = self._chart(positions[known], dimension, float(np.exp(logs / max(count, 1))))
        carried = np.arange(len(pairs) + len(last["pairs"])) >= len(pairs)
        pairs, weight = np.searchsorted(ids, np.vstack([pairs, last["pairs"]])), np.append(weight, last["weight"])
        layout = Layout(pairs, weight, known, np.zeros_like(positions))
        layout.places[known] = chart.inward(positions[known])
        if self._name == task.agents[0]:
            rows, values = np.append(rows, np.flatnonzero(carried)), np.append(values, last["lengths"])
        names, framed = tuple(self._names[number] for number in ids), bool(first["shape"][0] != UNSET or known.any())
        census = Census(names, ids, layout, chart, positions, sigma and sigma / chart.unit, carried, framed)
        return census, Distances(rows, values / chart.unit, chart.lengths if chart.curved else None)

    def _dimension(self, shape: Array, last: State) -> int:
        stated = self._topology.stated_dimension
        if shape[0] == UNSET:
            return stated or last["positions"].shape[1]
        if shape[0] != -shape[1] or (stated and stated != shape[0]):
            raise SolveError("the agents' positions have different numbers of coordinates: give them all 2 or all 3")
        return int(shape[0])

    def _chart(self, known: Array, dimension: int, unit: float) -> Chart:
        if not self._topology.geodetic:
            return Chart(known[0] if len(known) else np.zeros(dimension), unit)
        if not len(known):
            raise SolveError("under wgs84, some sensor of the survey must know its position")
        return Tangent(known[0], unit)


def remembered(census: Census, layout: Layout, x: Array) -> dict[str, Array]:
    """What a finished survey keeps, so that the sensors stay where they are when an agent drops out."""
    used, chart = layout.weight > 0, census.chart
    lengths = (chart.lengths(*x[layout.pairs[used].T]) + layout.offset) * chart.unit
    return {
        "pairs": census.ids[layout.pairs[used]].astype(float),
        "weight": layout.weight[used],
        "lengths": np.maximum(lengths, 1e-9 * chart.unit),
        "known": census.ids[layout.known].astype(float),
        "positions": census.positions[layout.known],
    }


def _of_the_absent(state: State, members: list[int]) -> dict[str, np.ndarray]:
    if "pairs" not in state:
        empty = np.zeros(0)
        state = dict.fromkeys(("weight", "lengths", "known"), empty) | dict.fromkeys(
            ("pairs", "positions"), empty.reshape(0, 2)
        )
    pairs, known = ~np.isin(state["pairs"][:, 0], members), ~np.isin(state["known"], members)
    last: dict[str, np.ndarray] = {key: state[key][pairs] for key in ("pairs", "weight", "lengths")}
    return last | {
        "pairs": last["pairs"].astype(int),
        "known": state["known"][known],
        "positions": state["positions"][known],
    }


def _copies(pairs: np.ndarray, rows: np.ndarray, values: Array) -> Steps[Mask]:
    """A distance that is written at both of its ends is one measurement, and must not count as two that agree."""
    _, slots, uses = np.unique(_codes(np.sort(pairs, 1)), return_inverse=True, return_counts=True)
    twice, later = uses[slots] > 1, pairs[:, 0] > pairs[:, 1]
    if not twice.any():
        return twice
    # The two ends' marks cancel if the numbers are the same.
    marks = np.zeros(len(uses))
    marks[slots[rows]] = [int.from_bytes(blake2b(value.tobytes(), digest_size=2).digest()) for value in values]
    marks[slots[rows]] *= twice[rows] * np.where(later[rows], -1, 1)
    total = yield from add_up({"marks": marks})
    return np.asarray(twice & later & (total["marks"][slots] == 0))


def _codes(pairs: np.ndarray) -> np.ndarray:
    return np.asarray(pairs[:, 0] * 2**20 + pairs[:, 1])


@alike
def _in_natural_order(names: tuple[str, ...]) -> list[str]:
    """With s2 before s10."""
    return sorted(names, key=lambda name: (re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name), name))
