"""A script's own folder comes first on `sys.path`, and in this field it often holds an `agent.py`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

PACKAGES = ("agent", "coordinator")


@contextmanager
def past_users_files() -> Iterator[None]:
    """Inside, the names in PACKAGES are our packages. Afterwards, any that the user has a module for is theirs again.

    Our own modules stay loaded under their dotted names, which is all that they need from then on.
    """
    theirs = {}
    for name in PACKAGES:
        ours = PathFinder.find_spec(name, [str(Path(__file__).parent.parent)])
        found = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else PathFinder.find_spec(name)
        if ours and not (found and found.origin == ours.origin):
            theirs[name] = sys.modules.get(name)
            sys.modules[name] = module_from_spec(ours)
    try:
        yield
    finally:
        for name, module in theirs.items():
            if module is None:
                del sys.modules[name]
            else:
                sys.modules[name] = module
