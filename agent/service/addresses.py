"""Where each agent is found."""

from itertools import count

from agent.topology import Topology
from agent.topology.values import address

LOOPBACK = "127.0.0.1"
FIRST_PORT = 8001


def urls(topology: Topology) -> dict[str, str]:
    """Each agent's `url`. Without one, the n-th agent of the file is on the loopback port 8000 + n.

    If the file gives that port to another agent, it takes the next one after all the agents' own.
    """
    given = {address(entry.url)[:2] for entry in topology.agents.values() if entry.url}
    spare = (port for port in count(FIRST_PORT + len(topology.agents)) if (LOOPBACK, port) not in given)
    return {
        name: entry.url or f"http://{LOOPBACK}:{next(spare) if (LOOPBACK, port) in given else port}"
        for port, (name, entry) in enumerate(topology.agents.items(), FIRST_PORT)
    }
