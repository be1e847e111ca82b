"""Kubernetes objects: for each container a Secret, a Service, a Deployment and a NetworkPolicy."""

from base64 import b64encode
from collections.abc import Iterator
from typing import Any

from agent.errors import InputError
from coordinator.deploy.plan import HOME, PORT, RECORDINGS, USER, Container, Plan

SECRET_BYTES = 2**20
NETWORK = "app.kubernetes.io/instance"
MEMBER = "app.kubernetes.io/component"
# A pod with this label, set to the network's name, may post readings and ask for results or metrics. In another
# namespace it may do so only if that namespace has the label too.
CLIENT = "annealnet/client"
# Not /run/secrets, under which clusters mount things of their own.
TOKEN_FOLDER = "/run/annealnet"

Object = dict[str, Any]


def objects(plan: Plan, network: str, image: str, token: str) -> Iterator[Object]:
    def named(version: str, kind: str, name: str, **body: Any) -> Object:
        return {"apiVersion": version, "kind": kind, "metadata": {"name": name, "labels": _labels(network)}} | body

    yield named("v1", "Secret", f"{network}-token", data={"token": b64encode(token.encode()).decode()})
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "2Gi"}}}
    yield named("v1", "PersistentVolumeClaim", plan.observer.name, spec=claim)
    for container in plan.containers:
        name, own = container.name, _labels(network) | {MEMBER: container.name}
        if (size := sum(map(len, container.files.values()))) > SECRET_BYTES:
            raise InputError(f"the files of {name} have {size:,} bytes; a Kubernetes Secret holds 1 MB")
        data = {f"file-{n}": b64encode(content).decode() for n, content in enumerate(container.files.values())}
        yield named("v1", "Secret", name, data=data)
        # Agents judge each other's health themselves, and should find a neighbour as soon as it listens.
        service = {"selector": own, "publishNotReadyAddresses": True, "ports": [{"name": "http", "port": PORT}]}
        yield named("v1", "Service", name, spec=service)
        deployment = {
            "replicas": 1,
            # In an update, two pods at once would be two agents with one name.
            "strategy": {"type": "Recreate"},
            "selector": {"matchLabels": dict(own)},
            "template": {
                "metadata": {"labels": dict(own), "annotations": {"annealnet/revision": container.revision(token)}},
                "spec": _pod(plan, container, network, image),
            },
        }
        yield named("apps/v1", "Deployment", name, spec=deployment)
        yield named("networking.k8s.io/v1", "NetworkPolicy", name, spec=_policy(plan, container, network))


def _labels(network: str) -> dict[str, str]:
    return {"app.kubernetes.io/name": "annealnet", NETWORK: network}


def _pod(plan: Plan, container: Container, network: str, image: str) -> Object:
    items = [{"key": f"file-{n}", "path": path} for n, path in enumerate(container.files)]
    volumes: dict[str, tuple[str, Object]] = {
        "files": (HOME, {"secret": {"secretName": container.name, "items": items}}),
        "token": (TOKEN_FOLDER, {"secret": {"secretName": f"{network}-token"}}),
        "scratch": ("/tmp", {"emptyDir": {}}),
    }
    if container is plan.observer:
        volumes["recordings"] = RECORDINGS, {"persistentVolumeClaim": {"claimName": container.name}}

    def probe(period: int, failures: int) -> Object:
        request = {"path": "/healthz", "port": PORT}
        return {"httpGet": request, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": failures}

    main = {
        "name": "annealnet",
        "image": image,
        "args": container.command(f"{TOKEN_FOLDER}/token"),
        "env": [{"name": name, "value": value} for name, value in container.environment.items()],
        "ports": [{"name": "http", "containerPort": PORT}],
        "startupProbe": probe(2, 150),
        "readinessProbe": probe(10, 3),
        "livenessProbe": probe(10, 6),
        "resources": {"requests": {"cpu": "100m", "memory": "256Mi" if container is plan.observer else "128Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [{"name": name, "mountPath": path} for name, (path, _) in volumes.items()],
    }
    return {
        "automountServiceAccountToken": False,
        # Otherwise every Service in the namespace becomes environment variables, some perhaps called ANNEALNET_*.
        "enableServiceLinks": False,
        # A deleted pod is replaced at once, so the old one must not linger.
        "terminationGracePeriodSeconds": 5,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": USER,
            "runAsGroup": USER,
            "fsGroup": USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [main],
        "volumes": [{"name": name} | source for name, (_, source) in volumes.items()],
    }


def _policy(plan: Plan, container: Container, network: str) -> Object:
    def members(names: list[str]) -> Object:
        among = [{"key": MEMBER, "operator": "In", "values": list(names)}]
        return {"podSelector": {"matchLabels": _labels(network), "matchExpressions": among}}

    def clients() -> Object:
        return {"matchLabels": {CLIENT: network}}

    callers = [{"podSelector": clients()}, {"namespaceSelector": clients(), "podSelector": clients()}]
    if container is plan.observer:
        called = [agent.name for agent in plan.agents.values()]
    else:
        called = container.neighbours
        callers.append(members([*called, plan.observer.name]))
    egress: list[Object] = [{"ports": [{"port": 53, "protocol": "UDP"}, {"port": 53, "protocol": "TCP"}]}]
    if called:
        egress.append({"to": [members(called)], "ports": [{"port": PORT}]})
    if plan.broker and container is not plan.observer:
        # A policy cannot name a host.
        egress.append({"ports": [{"port": plan.broker.port}]})
    return {
        "podSelector": {"matchLabels": _labels(network) | {MEMBER: container.name}},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"from": callers, "ports": [{"port": PORT}]}],
        "egress": egress,
    }
