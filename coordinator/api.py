"""The functions of the `annealnet` package. None needs an event loop of its own, so they work in a notebook."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from agent.results import Result
from agent.topology import Topology, reading
from coordinator import simulate as simulator
from coordinator.launch import Network

Source = Topology | Mapping[str, Any] | str | PathLike[str]


def load(path: str | PathLike[str]) -> Topology:
    """Read a topology file. Raises `InputError`, with the file and the line."""
    return reading.load(path)


def build(keys: Mapping[str, Any], folder: str | PathLike[str] = ".") -> Topology:
    """A topology from the same keys as a file has. Relative paths start at `folder`. Raises `InputError`."""
    return reading.build(keys, folder)


def simulate(topology: Source) -> Result:
    """Take the agents' steps in this process."""
    return simulator.simulate(_topology(topology))


def run(topology: Source) -> Result:
    """Start one process for each agent, wait for their answer, and stop them. Raises `RunError` if all of them die."""
    with Network(_topology(topology)) as network:
        return network.wait()


def _topology(source: Source) -> Topology:
    if isinstance(source, Topology):
        return source
    return build(source) if isinstance(source, Mapping) else load(source)
