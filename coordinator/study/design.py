"""What a study is asked: the settings to compare, and the rounds and radii of its table."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.errors import InputError
from agent.files.documents import parse
from agent.topology import Paper, Ranging, Topology
from agent.topology.origin import did_you_mean
from coordinator.study.trials import targets_of, trial_seed

# In a sweep a comma always separates values, whereas in a file 0,5 may be a decimal.
SEPARATOR = re.compile(r",\s*")
# The columns of the paper's table, as fractions of its run, and its rows, as multiples of the first.
PAPER_ROUNDS = (0.05, 0.1, 0.2, 0.5, 1)
PAPER_RADII = (1, 2, 3, 4, 5)
# The ensemble's answers are exact, so its rows are far apart.
ENSEMBLE_RADII = (0.002, 0.02, 0.2, 2)
# More rounds than the ensemble takes before it stops by itself.
UNTIL_IT_STOPS = 10**7
# Trials are measured at these multiples of each power of ten, so memory does not grow with the rounds.
MARKS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)


class Variant(NamedTuple):
    value: Any
    """Of the setting that is swept."""
    topology: Topology


@dataclass(frozen=True)
class Design:
    setting: str | None
    variants: list[Variant]
    at: list[int] | None
    """None leaves it to the length of the ensemble's trials."""
    radii: list[float]

    @property
    def marks(self) -> list[int]:
        """The rounds after which trials are measured: the table's, and enough more to draw a curve."""
        last = max(self.at or [UNTIL_IT_STOPS])
        curve = {int(mark * 10**power) for mark in MARKS for power in range(len(str(last)))}
        return sorted(mark for mark in curve.union(self.at or ()) if mark <= last)

    def trial(self, number: int) -> Topology:
        """The topology that runs one trial alone."""
        if len(self.variants) > 1:
            raise InputError("--trial gives one file, so give --sweep one value")
        topology = self.variants[0].topology
        rounds = {"method.rounds": max(self.marks[-1], 1)} if isinstance(topology.method, Paper) else {}
        return topology.changed({"seed": trial_seed(topology.seed, number), **rounds})


def design(topology: Topology, at: str | None = None, radii: str | None = None, sweep: str | None = None) -> Design:
    """From the text of the command's options. What they leave out is fitted to the problem."""
    setting, variants = _sweep(topology, sweep) if sweep is not None else (None, [Variant(None, topology)])
    for variant in variants:
        _require_truth(variant.topology)
    lengths = [variant.topology.method.rounds for variant in variants if isinstance(variant.topology.method, Paper)]
    rounds = sorted({math.ceil(max(lengths) * part) for part in PAPER_ROUNDS}) if lengths else None
    if at is not None:
        given = _numbers("--at", at)
        if wrong := [number for number in given if not (number.is_integer() and 0 <= number <= 1e12)]:
            raise InputError(f"--at takes whole numbers of rounds from 0 to 1e12, not {wrong[0]:g}")
        rounds = [int(number) for number in given]
    if radii is None:
        unit = _unit(topology)
        distances = [float(f"{unit * multiple:.3g}") for multiple in (PAPER_RADII if lengths else ENSEMBLE_RADII)]
    elif min(distances := _numbers("--radii", radii)) <= 0:
        raise InputError(f"--radii takes distances above 0, not {min(distances):g}")
    return Design(setting, variants, rounds, distances)


def rounds_up_to(longest: int) -> list[int]:
    """Five round numbers, of which the last is the first that `longest` does not pass."""
    series = [mark * 10**power for power in range(len(str(longest)) + 1) for mark in (1, 2, 5)]
    return series[: sum(mark < longest for mark in series) + 1][-5:]


def _require_truth(topology: Topology) -> None:
    targets = targets_of(topology)
    if not targets:
        raise topology.error(("agents",), "no agent has a reading")
    if not topology.truth:
        example = f"truth: {{{targets[0]}: [...]}}"
        raise topology.error((), f"a study measures the distance to the true point, so it needs `{example}`")
    for target in topology.truth:
        if target not in targets:
            raise topology.error(("truth", target), f"no agent has a range to this{did_you_mean(target, targets)}")


def _unit(topology: Topology) -> float:
    """1, 2 or 5 times a power of ten: about a thirtieth of the mean range, or a hundredth of the region's width."""
    if isinstance(topology.problem, Ranging):
        length = np.mean([length for entry in topology.agents.values() for length in entry.ranges.values()]) / 30
    else:
        length = np.ptp(topology.problem.region, axis=1).mean() / 100
    exponent = round(3 * math.log10(length or 1))
    return (1, 2, 5)[exponent % 3] * 10.0 ** (exponent // 3)


def _numbers(option: str, text: str) -> list[float]:
    try:
        numbers = [float(word) for word in text.strip(" ,").split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}")
    return numbers


def _sweep(topology: Topology, text: str) -> tuple[str, list[Variant]]:
    setting, _, listed = (part.strip() for part in text.partition("="))
    try:
        values: Sequence[Any] = parse(f"[{SEPARATOR.sub(', ', listed)}]")
    except InputError:
        values = ()
    if not (setting and values and isinstance(values, list)):
        raise InputError(f"--sweep takes a setting and its values, such as method.c_gamma=0,0.5,1, not {text!r}")
    # The file's constants belong to its own method, and the other method takes its defaults.
    key = "method" if setting == "method.name" else setting
    variants = []
    for value in values:
        try:
            same = key == "method" and value == topology.method.name
            variants.append(Variant(value, topology if same else topology.changed({key: value})))
        except InputError as error:
            raise InputError(f"--sweep {setting}={value}: {error}") from None
    return setting, variants
