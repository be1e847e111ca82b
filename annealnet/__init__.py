"""Distributed global optimisation from Python. These names are the whole public interface.

>>> import annealnet
>>> annealnet.simulate("examples/five-sensors.yaml").status
'converged'
"""

from annealnet._shadow import past_users_files

with past_users_files():
    from agent.errors import InputError, RunError
    from agent.results import Alternative, Result, Solution
    from agent.topology import Topology
    from coordinator.api import build, load, run, simulate

__all__ = [
    "Alternative",
    "InputError",
    "Result",
    "RunError",
    "Solution",
    "Topology",
    "build",
    "load",
    "run",
    "simulate",
]
