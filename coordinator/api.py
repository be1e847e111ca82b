"""The functions of the `annealnet` package. None needs an event loop of its own, so they work in a notebook."""

import json
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.files.documents import plain
from agent.limits import MAX_TRIALS
from agent.results import Result, Solution
from agent.topology import Topology, reading
from coordinator import solving
from coordinator.launch import Network
from coordinator.replay.output import Summary
from coordinator.replay.session import Replay, topology_for
from coordinator.replay.truth import read_truth
from coordinator.replay.windows import Replayed
from coordinator.report import progress_bar
from coordinator.study import output, running
from coordinator.study.design import design

Source = Topology | Mapping[str, Any] | str | PathLike[str]


def load(path: str | PathLike[str]) -> Topology:
    """Read a topology file. Raises `InputError`, with the file and the line."""
    return reading.load(path)


def build(keys: Mapping[str, Any], folder: str | PathLike[str] = ".") -> Topology:
    """A topology from the same keys as a file has. Relative paths start at `folder`. Raises `InputError`."""
    return reading.build(keys, folder)


def simulate(topology: Source) -> Result:
    """Take the agents' steps in this process. With a Python objective, Ctrl-C gives the best point so far."""
    return solving.simulate(_topology(topology))


def run(topology: Source) -> Result:
    """Start one process for each agent, wait for their answer, and stop them. Raises `RunError` if all of them die."""
    with Network(_topology(topology)) as network:
        return solving.wait(network)


class Fixes(list[Replayed]):
    """What `replay` gives: one fix for each target in each window."""

    summary: str
    """What the command prints at its end: the counts, the readings that were set aside, and the errors."""
    positions: dict[str, Solution]
    """Of the sensors that were surveyed."""


def replay(
    topology: Source | None,
    readings: str | PathLike[str],
    window: float | None = None,
    *,
    smooth: bool = False,
    truth: str | PathLike[str] | None = None,
    network: bool = False,
    progress: bool = True,
) -> Fixes:
    """Turn a recording into fixes, `window` seconds apart, as `annealnet replay` does.

    A DWM1001's log needs no topology. `truth` is a CSV to score against in the summary.
    """
    if topology is None or isinstance(topology, str | PathLike):
        topology = topology_for(None if topology is None else Path(topology), Path(readings))
    loaded, fixes = _topology(topology), Fixes()
    windows = Replay(loaded, Path(readings), window, smooth=smooth, network=network)
    true = read_truth(Path(truth), loaded, windows.recording) if truth else None
    with progress_bar(hidden=not progress) as show:
        for some in windows:
            fixes += some
            show(f"{len(fixes)} fixes", windows.done)
    summary = Summary(windows.recording, true, keep_tracks=False, tracked=windows.tracked)
    for fix in fixes:
        summary.add(fix)
    fixes.summary, fixes.positions = "\n".join(summary.lines()), windows.positions
    return fixes


def study(
    topology: Source,
    trials: int = 100,
    *,
    at: Iterable[int] | None = None,
    radii: Iterable[float] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """Count the seeded trials that come near the topology's `truth`. Gives what `annealnet study --json` prints.

    `sweep` compares the values of one setting, as in {"method.c_gamma": [0, 1]}. `jobs` is how many processes to use.
    """
    for name, count, most in ("trials", trials, MAX_TRIALS), ("jobs", 1 if jobs is None else jobs, 1024):
        if not (isinstance(count, int | np.integer) and 1 <= count <= most):
            raise InputError(f"{name} must be a whole number from 1 to {most}, not {count!r}")
    if sweep is not None and not (isinstance(sweep, Mapping) and len(sweep) == 1):
        raise InputError('sweep takes one setting and its values, such as {"method.c_gamma": [0, 1]}')
    swept = next((f"{setting}={_listed(values)}" for setting, values in (sweep or {}).items()), None)
    loaded = _topology(topology)
    try:
        asked = design(loaded, _listed(at), _listed(radii), swept)
    except InputError as error:
        raise InputError(error.cause.removeprefix("--"), error.file, error.line) from None
    with progress_bar(hidden=not progress) as show:
        done = running.run(asked, int(trials), jobs, lambda part: show(f"{part:.0%} of {trials} trials", part))
    return dict(json.loads(output.as_json(done)))


def _listed(values: Any) -> str | None:
    """As the command's options take them."""
    if values is None:
        return None
    several = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    return json.dumps(plain(list(values) if several else [values]), ensure_ascii=False)[1:-1]


def _topology(source: Source) -> Topology:
    if isinstance(source, Topology):
        return source
    return build(source) if isinstance(source, Mapping) else load(source)
