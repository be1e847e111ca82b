"""Where the MQTT broker is, and the names of its topics."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote, urlsplit

from agent.errors import InputError, import_extra
from agent.files.text import read_text
from agent.limits import MAX_HEAD_BYTES

BROKER_VARIABLE = "ANNEALNET_MQTT"
PORTS = {"mqtt": 1883, "mqtts": 8883}
READINGS, FIXES, ESPRESENSE = "annealnet/readings/", "annealnet/fixes/", "espresense/devices/"


@dataclass(frozen=True)
class Broker:
    """Printed, it shows neither the user nor the password."""

    scheme: str
    host: str
    port: int
    url: str = field(repr=False)
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str, source: Path | str = "--mqtt") -> Self:
        """No error quotes the URL: a password may be in any part of one that is wrong."""
        scheme, _, rest = url.strip().partition("://")
        # By hand, so that a password may hold @, / or # as it is.
        login, _, place = rest.rpartition("@")
        user, colon, password = login.partition(":")
        try:
            parts, scheme = urlsplit(f"//{place.removesuffix('/')}"), scheme.lower()
            host, port = parts.hostname or "", PORTS[scheme] if parts.port is None else parts.port
            found = scheme in PORTS and port and host.encode("idna") and re.fullmatch(r"[\w.:%\[\]-]+/?", place)
            login = unquote(login, errors="strict")
            usable = bool(found) and login.isprintable() and len(login) < 4096
        except (KeyError, ValueError):
            usable = False
        if not usable:
            raise InputError("a broker's URL is mqtt://[USER:PASSWORD@]HOST[:PORT], or mqtts://... for TLS", source)
        return cls(scheme, host, port, url, unquote(user) if login else None, unquote(password) if colon else None)

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def named_broker(url: str | None) -> Broker | None:
    """The broker at `url`, or else the one that the environment names, if any."""
    if url is not None:
        return Broker.parse(url)
    if url := os.environ.get(BROKER_VARIABLE):
        return Broker.parse(url, BROKER_VARIABLE)
    if file := os.environ.get(f"{BROKER_VARIABLE}_FILE"):
        return Broker.parse(read_text(Path(file), MAX_HEAD_BYTES), file)
    return None


def read_broker(url: str | None) -> Broker | None:
    """As `named_broker`, for a process that will talk to it."""
    if broker := named_broker(url):
        import_extra("aiomqtt", "mqtt", "--mqtt")
    return broker


def level(name: str) -> str:
    """A name as one level of a topic: what has a meaning there, or may not be there, is percent-encoded."""
    return "".join(quote(c, safe="") if c in "/+#%" or not c.isprintable() else c for c in name)


def subscriptions(name: str, agents: Collection[str]) -> list[str]:
    """The topics of one agent's readings, and of no other's."""
    rooms = [level(name)]
    room = _room(name)
    if room and room != name and sum(_room(other) == room for other in agents) == 1:
        rooms.append(room)
    return [READINGS + level(name), *(f"{ESPRESENSE}+/{room}" for room in rooms)]


def _room(name: str) -> str:
    """As an ESPresense node spells it: `Living Room` publishes under `living_room`."""
    return re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_").lower()
