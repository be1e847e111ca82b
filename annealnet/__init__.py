"""Distributed global optimisation from Python. The names in `__all__` are the whole public interface.

The minimum of a sum of functions, with one agent for each:

>>> import annealnet
>>> result = annealnet.minimize([lambda x: (x[0] - 1) ** 2, lambda x: (x[0] - 3) ** 2], [(-10, 10)])
>>> result.x.round(3)
array([2.])

A target from three sensors' ranges. `annealnet init` writes a file with the same keys, and its path will do here too:

>>> places = {"a": [0, 0], "b": [6, 0], "c": [3, 9]}
>>> agents = {name: {"position": place, "ranges": {"tag": 5}} for name, place in places.items()}
>>> [round(value, 3) for value in annealnet.simulate({"agents": agents}).solutions["tag"].x]
[3.0, 4.0]
"""

from importlib import import_module
from typing import TYPE_CHECKING

from annealnet._shadow import past_users_files

# A pool's worker imports the user's script again, and must then find an objective's modules through this one.
with past_users_files():
    import_module("agent.problems.usercode")

__all__ = [
    "Alternative",
    "Fixes",
    "InputError",
    "Minimum",
    "Replayed",
    "Result",
    "RunError",
    "Solution",
    "Topology",
    "build",
    "load",
    "minimize",
    "replay",
    "run",
    "simulate",
    "study",
]
__version__: str

if TYPE_CHECKING:
    from agent.errors import InputError, RunError
    from agent.results import Alternative, Result, Solution
    from agent.topology import Topology
    from coordinator.api import Fixes, build, load, replay, run, simulate, study
    from coordinator.minimize import Minimum, minimize
    from coordinator.replay.windows import Replayed
else:
    _HOMES = {
        "agent.errors": ("InputError", "RunError"),
        "agent.results": ("Alternative", "Result", "Solution"),
        "agent.topology": ("Topology",),
        "coordinator.api": ("Fixes", "build", "load", "replay", "run", "simulate", "study"),
        "coordinator.minimize": ("Minimum", "minimize"),
        "coordinator.replay.windows": ("Replayed",),
    }

    def __getattr__(name):
        """On first use, so that `python -m annealnet` starts as the command does: quickly, and before numpy."""
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with past_users_files():
            for module, names in _HOMES.items():
                globals().update({each: getattr(import_module(module), each) for each in names})
        return globals()[name]

    def __dir__():
        return [*__all__, "__version__"]
