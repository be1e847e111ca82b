"""Files for Compose 1.29 and v2, and for `docker stack deploy`."""

from typing import Any

from agent.errors import InputError
from coordinator.deploy.plan import HOME, PORT, RECORDINGS, Container, Plan, fingerprint

TOKEN_FILE = "/run/secrets/token"
SWARM_SECRET_BYTES = 500 * 1024 - 1
# Slim images have no curl. Unlike urllib, http.client ignores the proxies that Docker may set.
PROBE = (
    f"from http.client import HTTPConnection as C; c = C('127.0.0.1', {PORT}); "
    "c.request('GET', '/healthz'); assert c.getresponse().status == 200"
)
HARDENED = {
    "init": True,
    "read_only": True,
    "cap_drop": ["ALL"],
    "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
}
HEALTHCHECK = {"test": ["CMD", "python", "-S", "-c", PROBE], "interval": "10s", "timeout": "10s", "start_period": "60s"}
SCRATCH = {"type": "tmpfs", "target": "/tmp"}
RECORDING = {"type": "volume", "source": "recordings", "target": RECORDINGS}


def compose(plan: Plan, settings: dict[str, Any], folder: str, token: str | None, port: int) -> dict[str, Any]:
    """Every service gets `settings`, with `image` or `build`. `folder` holds the token and each container's folder."""
    if port + len(plan.agents) > 65535:
        raise InputError(f"{len(plan.containers)} ports from {port} would go past 65535: choose a lower --port")
    shared = settings | HARDENED | {"healthcheck": HEALTHCHECK, "security_opt": ["no-new-privileges:true"]}
    services = {}
    for index, container in enumerate(plan.containers):
        own = {"type": "bind", "source": f"{folder}/{container.name}", "target": HOME, "read_only": True}
        services[container.name] = {
            "<<": shared,
            "command": container.command(TOKEN_FILE if token else None),
            **_environment(container),
            "ports": [f"127.0.0.1:{port + index}:{PORT}"],
            "volumes": [own, *_volumes(plan, container)],
        } | ({"secrets": ["token"], "labels": {"annealnet.revision": container.revision(token)}} if token else {})
    secrets = {"secrets": {"token": {"file": f"{folder}/token"}}} if token else {}
    return {"x-container": shared, "services": services, "volumes": {"recordings": {}}} | secrets


def stack(plan: Plan, image: str, folder: str, token: str, port: int) -> dict[str, Any]:
    """A swarm's nodes share no folder, so each file travels as a secret of the services that need it."""
    # There is no health check: Swarm would withhold an agent's name until it passed, and the neighbours do not wait.
    shared = {"image": image} | HARDENED
    services: dict[str, Any] = {}
    # A secret cannot be changed, so its name follows its contents.
    token_name = f"token-{fingerprint(token, b'')}"
    secrets = {token_name: {"file": f"{folder}/token"}}
    for container in plan.containers:
        mounts = [{"source": token_name, "target": "token"}]
        for path, content in container.files.items():
            if not 0 < len(content) <= SWARM_SECRET_BYTES:
                raise InputError(f"{path} of {container.name} has {len(content):,} bytes; Swarm takes 1 B to 500 KB")
            name, path = f"file-{fingerprint(token, path.encode() + content)}", path.replace("$", "$$")
            secrets.setdefault(name, {"file": f"{folder}/{container.name}/{path}"})
            mounts.append({"source": name, "target": f"{HOME}/{path}"})
        services[container.name] = {
            "<<": shared,
            "command": container.command(TOKEN_FILE),
            **_environment(container),
            "secrets": mounts,
            "volumes": _volumes(plan, container),
            # There is one task to a service, so a virtual address would only stand in the way of long streams.
            "deploy": {"endpoint_mode": "dnsrr"},
        }
    observer = services[plan.observer.name]
    observer["ports"] = [{"target": PORT, "published": port, "mode": "host"}]
    observer["deploy"]["placement"] = {"constraints": ["node.role == manager"]}
    return {
        "version": "3.8",
        "x-container": shared,
        "services": services,
        "networks": {"default": {"driver": "overlay", "attachable": True}},
        "volumes": {"recordings": {}},
        "secrets": secrets,
    }


def _environment(container: Container) -> dict[str, Any]:
    return {"environment": container.environment} if container.environment else {}


def _volumes(plan: Plan, container: Container) -> list[dict[str, Any]]:
    return [dict(SCRATCH), dict(RECORDING)] if container is plan.observer else [dict(SCRATCH)]
