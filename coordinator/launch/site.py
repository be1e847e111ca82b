"""What a network that stays up needs, so that sensors and people can find it."""

import logging
from pathlib import Path
from typing import NamedTuple

from agent.errors import RunError
from agent.service.addresses import is_loopback, urls
from agent.service.broker import Broker
from agent.topology import Topology
from agent.topology.values import address

log = logging.getLogger("annealnet.launch")


class Site(NamedTuple):
    urls: dict[str, str]
    """An agent that is not named takes a free port."""
    broker: Broker | None = None
    ca: Path | None = None

    def orders(self, name: str) -> dict[str, str | None]:
        """For a child's standard input, where other users cannot see the broker's password."""
        mqtt, ca = self.broker.url if self.broker else None, str(self.ca) if self.ca else None
        return {"url": self.urls.get(name), "mqtt": mqtt, "ca": ca}


def kept_urls(topology: Topology, *, strict: bool, secured: bool) -> dict[str, str]:
    """The urls that `serve` would take. If one cannot be had, that is an error when `strict`, and else none is kept."""
    from agent.service.server import listen

    wanted = urls(topology)
    for name, url in wanted.items():
        host, port, _ = address(url)
        try:
            if url.lower().startswith("https:"):
                raise RunError("https needs `serve`, with --cert and --key")
            if not (is_loopback(host) or (strict and secured)):
                raise RunError("beyond loopback it needs --keep-urls and ANNEALNET_TOKEN")
            listen(host, port, beyond_loopback=secured).close()
        except (RunError, ValueError) as error:
            cause = f"agent {name} cannot have {url}: {str(error).partition(';')[0]}"
            if strict:
                raise RunError(cause) from None
            log.warning("warning: %s. The agents take free ports, where `status` will not look", cause)
            return {}
    return wanted
