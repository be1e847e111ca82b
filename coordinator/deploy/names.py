"""Any name to one that is valid as a host name, a Compose service and a Kubernetes object."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable

# Kubernetes and Swarm allow 63 characters, and put the network's name in front.
LENGTH = 20
# Compose's keys and Kubernetes' objects share a namespace with these.
RESERVED = ("observer", "token", "localhost")


def slug(name: str, kind: str) -> str:
    """Lower-case letters, digits and hyphens, starting with a letter. `kind` stands in front where none would."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    words = re.findall("[a-z0-9]+", letters)
    if not words or words[0][0].isdigit():
        words.insert(0, kind)
    return "-".join(words)[:LENGTH].rstrip("-")


def service_names(agents: Iterable[str]) -> dict[str, str]:
    """A distinct name for each agent. One that is valid already is kept, and the order of the agents does not count."""
    slugs = {name: slug(name, "agent") for name in agents}
    taken, chosen = set(RESERVED), {}
    for name in sorted(slugs, key=lambda name: (slugs[name] != name, name)):
        service, digest = slugs[name], name
        while service in taken:
            digest = hashlib.sha256(digest.encode()).hexdigest()
            service = f"{slugs[name]}-{digest[:6]}"
        taken.add(service)
        chosen[name] = service
    return {name: chosen[name] for name in slugs}
