"""One process for each agent on this machine: starting them, waiting for their answer, and stopping them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coordinator.launch.network import Network

__all__ = ["Network"]


def __getattr__(name: str) -> Any:
    # Not on import: a child passes through here, and must first tie its life to the launcher's.
    if name == "Network":
        from coordinator.launch.network import Network

        return Network
    raise AttributeError(name)
