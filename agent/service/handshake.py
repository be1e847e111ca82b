"""What two neighbours compare when a stream opens. It travels in the headers of the request and of the reply."""

from collections.abc import Mapping
from urllib.parse import quote

from agent.errors import PeerError
from agent.service.wire import VERSION
from agent.topology import Topology

PROTOCOL, DIGEST, SENDER = "annealnet-protocol", "annealnet-digest", "annealnet-id"
# The dimension of an agent that has yet to be surveyed, which goes with any.
UNPLACED = f"{None}d"


class Handshake:
    def __init__(self, topology: Topology, name: str) -> None:
        # Without a region, only the private positions show the dimension, so the public digest lacks it.
        self._digest = f"{topology.digest()}-{topology.dimension}d"
        self.headers = {PROTOCOL: str(VERSION), DIGEST: self._digest, SENDER: quote(name, safe="")}

    def check(self, headers: Mapping[str, str], neighbour: str) -> None:
        """Raises `PeerError` unless the headers are those of `neighbour`, in this same network."""
        version, digest, sender = (headers.get(key, "")[:200] for key in (PROTOCOL, DIGEST, SENDER))
        if not version:
            raise PeerError("protocol", "what answers at its address is not an annealnet agent")
        if version != str(VERSION):
            raise PeerError("protocol", f"it speaks protocol version {version!r}, and this agent version {VERSION}")
        (settings, _, dimension), (own_settings, _, own) = digest.partition("-"), self._digest.partition("-")
        same = settings == own_settings
        if not same or (dimension != own and UNPLACED not in (dimension, own)):
            what = "its position has another dimension" if same else "it has other settings (the digests differ)"
            raise PeerError("settings", f"{what}: start every agent from the same topology")
        if headers.get(SENDER) != quote(neighbour, safe=""):
            raise PeerError("identity", f"the agent at its address is called {sender!r}")
