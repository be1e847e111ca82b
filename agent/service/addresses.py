"""Where each agent is found."""

from ipaddress import ip_address
from itertools import count

import httpx

from agent.topology import Topology
from agent.topology.values import address

LOOPBACK = "127.0.0.1"
FIRST_PORT = 8001


def urls(topology: Topology) -> dict[str, str]:
    """Each agent's `url`. Without one, the n-th agent of the file is on the loopback port 8000 + n.

    If the file gives that port to another agent, it takes the next one after all the agents' own.
    """
    for name, entry in topology.agents.items():
        if entry.url and (flaw := _flaw(entry.url)):
            raise topology.error(("agents", name, "url"), f"not a valid URL: {flaw}")
    given = {address(entry.url)[:2] for entry in topology.agents.values() if entry.url}
    spare = (port for port in count(FIRST_PORT + len(topology.agents)) if (LOOPBACK, port) not in given)
    return {
        name: entry.url or f"http://{LOOPBACK}:{next(spare) if (LOOPBACK, port) in given else port}"
        for port, (name, entry) in enumerate(topology.agents.items(), FIRST_PORT)
    }


def is_loopback(host: str) -> bool:
    """Whether it means this machine alone, wherever it is read."""
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"


def _flaw(url: str) -> str | None:
    """What the client or the resolver would refuse, asked of them now rather than at the first request."""
    try:
        request = httpx.Request("GET", f"{url}/stream")
        request.url.raw_host.decode().encode("idna")
    except httpx.InvalidURL as error:
        return str(error)
    except ValueError:
        return "a part of its host is empty, too long, or not allowed in a name"
    return None
