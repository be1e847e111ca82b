import json
import os
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import kubernetes_validate
import numpy as np
import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder

from agent.errors import InputError
from agent.problems.objective import load_objective
from agent.topology import load
from coordinator.deploy.demo import demo_files
from coordinator.deploy.image import build_context
from coordinator.deploy.names import service_names
from coordinator.observer.floor import from_topology
from tests.support.live import COMMAND, client, environment, eventually, reserve_port

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/five-sensors.yaml"
RANGES = {name: str(entry.ranges["target"]) for name, entry in load(EXAMPLE).agents.items()}
AWKWARD = ["007", "no", "y", "Küche", "kuche", "KUCHE", "observer", "a_b", "a.b", "-x", "北京", "上海", "$(HOME)"]
AWKWARD += ["x" * 127 + "1", "x" * 127 + "2"]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def awkward(tmp_path):
    file = tmp_path / "2 Straßen.json"
    file.write_text(json.dumps({"agents": {name: {"position": [n, 0]} for n, name in enumerate(AWKWARD)}}))
    return file


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def manifests(out):
    objects = list(yaml.safe_load_all((out / "private/kubernetes.yaml").read_text()))
    found = {(item["kind"], item["metadata"]["name"]): item for item in objects}
    assert len(found) == len(objects)
    return found


def test_the_top_level_file_is_the_generators_output():
    kept = {f"examples/compose/{name}": text for name, text in contents(ROOT / "examples/compose").items()}
    kept["docker-compose.yml"] = (ROOT / "docker-compose.yml").read_bytes()
    assert kept == demo_files(ROOT), "run: python -m coordinator.deploy.demo"


def test_the_top_level_file_keeps_to_loopback_and_suits_both_composes():
    document = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    services = document["services"]
    assert not {"version", "name"} & set(document)
    assert {name: own["ports"] for name, own in services.items()} == {
        name: [f"127.0.0.1:{8000 + n}:8000"] for n, name in enumerate(["observer", *RANGES])
    }
    assert all("healthcheck" in own and "depends_on" not in own for own in services.values())


def test_each_container_mounts_only_its_own_data(deploy, out):
    deploy("compose", EXAMPLE)
    for name, service in yaml.safe_load((out / "docker-compose.yml").read_text())["services"].items():
        (source,) = (volume["source"] for volume in service["volumes"] if volume["type"] == "bind")
        seen = b"".join(contents(out / source).values()).decode()
        assert [owner for owner, reading in RANGES.items() if reading in seen] == [name] * (name != "observer")
        assert load(out / source / "topology.json", private="none").digest() == load(EXAMPLE).digest()
        assert service["secrets"] == ["token"]
        assert "--no-auth" not in service["command"]


def test_the_observer_gets_the_sensors_on_request(deploy, out):
    deploy("compose", EXAMPLE, "--show-sensors")
    assert load(out / "private/observer/topology.json").agents["s2"].position == [5, -3]


def test_a_radius_becomes_a_list(deploy, out, tmp_path):
    (tmp_path / "s.csv").write_text("sensor,x,y\na,0,0\nb,1,0\nc,2,0\n")
    (tmp_path / "net.yaml").write_text("agents: s.csv\nlinks: {radius: 1.5}")
    deploy("compose", tmp_path / "net.yaml")
    assert load(out / "private/a/topology.json", only="a").links == [("a", "b"), ("b", "c")]


def test_private_files_are_closed_to_other_users_and_open_to_the_container(deploy, out):
    before = os.umask(0o077)
    try:
        deploy("compose", EXAMPLE)
    finally:
        os.umask(before)
    modes = [(out / "private" / name).stat().st_mode & 0o777 for name in ("", "token", "s1", "s1/topology.json")]
    assert modes == [0o700, 0o644, 0o755, 0o644]


def test_the_token_outlives_later_deployments_and_is_never_shown(deploy, out):
    shown = deploy("compose", EXAMPLE).output
    token = (out / "private/token").read_text().strip()
    shown += deploy("kubernetes", EXAMPLE).output + deploy("compose", EXAMPLE, "--swarm").output
    assert (out / "private/token").read_text().strip() == token
    assert len(token) == 64
    assert b64decode(manifests(out)["Secret", "five-sensors-token"]["data"]["token"]).decode() == token
    assert token not in shown
    assert [name for name, text in contents(out).items() if token.encode() in text] == ["private/token"]


def test_a_second_deployment_restarts_what_changed_and_removes_what_has_gone(deploy, out, tmp_path):
    def revisions(**agents):
        (tmp_path / "net.json").write_text(json.dumps({"agents": {a: {"position": p} for a, p in agents.items()}}))
        deploy("compose", tmp_path / "net.json", "--image", "mine:1")
        services = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]
        return {name: service["labels"] for name, service in services.items()}

    first, second = revisions(a=[0, 0], b=[1, 0]), revisions(a=[0, 0], b=[2, 0])
    assert [name for name in first if first[name] != second[name]] == ["b"]
    revisions(a=[0, 0])
    assert not (out / "private/b").exists()


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("name", ["docker-compose.yml", "private/s3/topology.json"])
def test_a_users_file_is_never_replaced(deploy, out, name, first):
    if first:
        deploy("compose", EXAMPLE)
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text("mine")
    before = contents(out)
    with pytest.raises(InputError, match="choose another --out"):
        deploy("compose", ROOT / "examples/paper.yaml")
    assert contents(out) == before


def test_awkward_names_become_valid_and_distinct():
    names = service_names(AWKWARD)
    assert all(re.fullmatch("[a-z]([a-z0-9-]{0,25}[a-z0-9])?", name) for name in names.values())
    assert len({*names.values(), "observer"}) == len(AWKWARD) + 1
    assert (names["kuche"], names["007"]) == ("kuche", "agent-007")
    assert service_names(reversed(AWKWARD)) == names
    assert len(set(service_names([*AWKWARD, names["Küche"]]).values())) == len(AWKWARD) + 1


def test_names_reach_the_command_as_text(deploy, out, awkward):
    deploy("compose", awkward)
    text = (out / "docker-compose.yml").read_text()
    commands = [service["command"] for service in yaml.safe_load(text)["services"].values()]
    assert [command[2] for command in commands[1:]] == [f"--id={name}".replace("$", "$$") for name in AWKWARD]
    assert '\n  "y":\n' in text


def test_an_objective_and_its_data_reach_only_the_agents_that_need_them(deploy, out, own_objective):
    deploy("compose", own_objective)
    code = {"topology.json", "model.py", "helpers/__init__.py", "helpers/shapes.py"}
    expected = {"007": ("data/a.txt", 2), "Küche $HOME": ("data/b $HOME.txt", 53), "observer": ("_outside/0/c.txt", 10)}
    for agent, service in service_names(expected).items():
        part, (data, cost) = load(out / "private" / service / "topology.json", only=agent), expected[agent]
        assert set(contents(part.folder)) == code | {data}
        assert load_objective(part.problem, part.agents[agent].params, part.folder).values(np.zeros((1, 2))) == cost
    assert set(contents(out / "private/observer")) == {"topology.json"}


def test_what_an_objective_needs_besides_is_installed_or_pointed_out(deploy, out, own_objective):
    with (own_objective.parent / "model.py").open("a") as model:
        model.write("import scipy.special, json, nowhere_to_be_found\nSHARED = 'data'\n")
    notes = deploy("compose", own_objective).stderr
    assert yaml.safe_load((out / "docker-compose.yml").read_text())["x-container"]["build"]["args"] == {
        "PACKAGES": "scipy"
    }
    assert "imports nowhere_to_be_found" in notes
    assert "'data' is not copied" in notes


@pytest.mark.parametrize("form", [["kubernetes"], ["compose", "--swarm"]])
def test_data_too_large_for_a_secret_is_refused(deploy, out, own_objective, form):
    (own_objective.parent / "data/a.txt").write_bytes(bytes(2**20))
    with pytest.raises(InputError, match=r"agent-007 ha(s|ve) 1,04"):
        deploy(form[0], own_objective, *form[1:])
    assert not out.exists()


def test_under_swarm_every_file_is_a_secret_and_only_the_observer_is_published(deploy, out):
    deploy("compose", EXAMPLE, "--swarm")
    stack = yaml.safe_load((out / "docker-stack.yml").read_text())
    for name, service in stack["services"].items():
        files = {mount["target"]: stack["secrets"][mount["source"]]["file"] for mount in service["secrets"]}
        assert files == {"token": "./private/token", "/etc/annealnet/topology.json": f"./private/{name}/topology.json"}
        assert ("ports" in service) == (name == "observer")
        assert "healthcheck" not in service  # Swarm would not resolve its name until the first check had passed.


def test_kubernetes_objects_pass_schema_validation(deploy, out, awkward, own_objective):
    for file in (awkward, own_objective):
        deploy("kubernetes", file, "--mqtt", "mqtt://broker")
        objects = manifests(out)
        assert all(re.fullmatch("[a-z]([a-z0-9-]{0,61}[a-z0-9])?", name) for _, name in objects)
        # The last container's four objects, the token and the claim cover every kind; each check takes a while.
        for item in [*objects.values()][:6] + [*objects.values()][-4:]:
            kubernetes_validate.validate(item, "1.33", strict=True)


def test_each_pod_has_a_secret_with_only_its_own_data_and_a_service_at_its_url(deploy, out):
    deploy("kubernetes", EXAMPLE)
    objects = manifests(out)
    for agent in RANGES:
        name = f"five-sensors-{agent}"
        pod = objects["Deployment", name]["spec"]["template"]
        secret = pod["spec"]["volumes"][0]["secret"]
        (item,) = secret["items"]
        part = json.loads(b64decode(objects["Secret", secret["secretName"]]["data"][item["key"]]))
        assert [other for other, entry in part["agents"].items() if "ranges" in entry] == [agent]
        assert part["agents"][agent]["url"] == f"http://{name}:8000"
        assert objects["Service", name]["spec"]["selector"] == pod["metadata"]["labels"]


def test_the_network_policy_follows_the_links(deploy, out):
    deploy("kubernetes", EXAMPLE)
    objects = manifests(out)

    def pods(peers):
        def selects(selector, labels):
            among = all(labels.get(rule["key"]) in rule["values"] for rule in selector.get("matchExpressions", []))
            return among and selector["matchLabels"].items() <= labels.items()

        return {
            name.removeprefix("five-sensors-")
            for (kind, name), item in objects.items()
            for peer in peers
            if kind == "Deployment" and selects(peer["podSelector"], item["spec"]["template"]["metadata"]["labels"])
        }

    neighbours = {name: set(others) for name, others in load(EXAMPLE).graph.neighbours.items()}
    for name, called in (neighbours | {"observer": set(RANGES)}).items():
        policy = objects["NetworkPolicy", f"five-sensors-{name}"]["spec"]
        assert pods([policy]) == {name}
        assert pods(policy["egress"][1]["to"]) == called
        assert pods(policy["ingress"][0]["from"]) == (set() if name == "observer" else called | {"observer"})


def test_a_labelled_pod_of_a_labelled_namespace_may_ask_for_metrics(deploy, out):
    deploy("kubernetes", EXAMPLE)
    label = {"matchLabels": {"annealnet/client": "five-sensors"}}
    [rule] = manifests(out)["NetworkPolicy", "five-sensors-s1"]["spec"]["ingress"]
    assert [peer for peer in rule["from"] if "namespaceSelector" in peer] == [
        {"namespaceSelector": label, "podSelector": label}
    ]


def test_a_secret_too_large_for_an_annotation_is_applied_on_the_server(deploy, own_objective):
    (own_objective.parent / "data/a.txt").write_bytes(bytes(900_000))
    assert "kubectl apply --server-side -f" in deploy("kubernetes", own_objective).stderr


def start_pod(objects, name, root, ports):
    """Does a kubelet's work: fills the pod's volumes, under `root`, and runs its command on a loopback port."""
    pod = objects["Deployment", name]["spec"]["template"]["spec"]
    [main], volumes = pod["containers"], {volume["name"]: volume for volume in pod["volumes"]}
    for mount in main["volumeMounts"]:
        (folder := root / mount["mountPath"][1:]).mkdir(parents=True)
        if secret := volumes[mount["name"]].get("secret"):
            data = objects["Secret", secret["secretName"]]["data"]
            for item in secret.get("items") or [{"key": key, "path": key} for key in data]:
                text = b64decode(data[item["key"]]).decode()
                text = re.sub(r"http://([\w-]+):8000", lambda url: f"http://127.0.0.1:{ports[url[1]]}", text)
                (folder / item["path"]).write_text(text)
    words = [f"{root}{word}" if word.startswith("/") else word for word in main["args"]]
    words[words.index("--host") + 1], words[words.index("--port") + 1] = "127.0.0.1", str(ports[name])
    return subprocess.Popen([*COMMAND, *words], cwd=root / "etc/annealnet", env=environment())


def test_pods_start_pass_their_probes_and_want_the_token(deploy, out, tmp_path):
    (tmp_path / "net.yaml").write_text("agents: {a: {position: [0, 0]}}")
    deploy("kubernetes", tmp_path / "net.yaml")
    objects, token = manifests(out), (out / "private/token").read_text().strip()
    routes = {"net-a": "/result", "net-observer": "/trajectories"}
    with ExitStack() as stack, client(timeout=30) as anyone, client(token, timeout=30) as trusted:
        ports = {name: stack.enter_context(reserve_port()[0]).getsockname()[1] for name in routes}
        for name in routes:
            stack.callback(stack.enter_context(start_pod(objects, name, tmp_path / name, ports)).kill)
        for name, route in routes.items():
            [main] = objects["Deployment", name]["spec"]["template"]["spec"]["containers"]
            url = f"http://127.0.0.1:{ports[name]}"
            assert eventually(lambda url=url + route: anyone.get(url)).status_code == 401
            assert trusted.get(url + route).status_code != 401
            for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
                assert anyone.get(url + main[probe]["httpGet"]["path"]).status_code == 200


def test_every_port_leads_to_the_one_on_which_the_pod_listens_and_its_user_can_write(deploy, out):
    forward = re.search(r"port-forward service/\S+ \d+:(\d+)", deploy("kubernetes", EXAMPLE).stderr)
    objects = manifests(out)
    user, group = map(int, re.search(r"(?m)^USER (\d+):(\d+)", (ROOT / "Dockerfile").read_text()).groups())
    for name in (name for kind, name in objects if kind == "Deployment"):
        pod = objects["Deployment", name]["spec"]["template"]["spec"]
        [main], [served] = pod["containers"], objects["Service", name]["spec"]["ports"]
        flags = dict(pairwise(main["args"]))
        probed = [main[key]["httpGet"]["port"] for key in main if key.endswith("Probe")]
        allowed = objects["NetworkPolicy", name]["spec"]["ingress"][0]["ports"][0]["port"]
        assert {served.get("targetPort", served["port"]), allowed, *probed} == {int(flags["--port"])}
        assert served["port"] == int(forward[1]) == 8000  # as in the agents' urls
        assert flags["--host"] == "::"  # A cluster may have no IPv4.
        # A new volume belongs to root, and only fsGroup opens it to the observer.
        assert [pod["securityContext"].get(key) for key in ("runAsUser", "fsGroup")] == [user, group]


@pytest.mark.parametrize("form", [["compose"], ["compose", "--swarm"], ["kubernetes"]])
def test_the_brokers_url_reaches_each_agent_as_a_private_file(deploy, out, form):
    url = "mqtt://me:pa$$w@rd@broker.example:1884"
    shown = deploy(form[0], EXAMPLE, *form[1:], "--mqtt", url, "--image", "mine:1").output
    assert "pa$$w" not in shown
    assert all(name.startswith("private/s") for name, text in contents(out).items() if b"pa$" in text)
    if form == ["kubernetes"]:
        objects = manifests(out)
        pod = objects["Deployment", "five-sensors-s1"]["spec"]["template"]["spec"]
        [variable], data = pod["containers"][0]["env"], objects["Secret", "five-sensors-s1"]["data"]
        files = {f"/etc/annealnet/{it['path']}": data[it["key"]] for it in pod["volumes"][0]["secret"]["items"]}
        assert (variable["name"], b64decode(files[variable["value"]]).decode()) == ("ANNEALNET_MQTT_FILE", f"{url}\n")
        assert {"ports": [{"port": 1884}]} in objects["NetworkPolicy", "five-sensors-s1"]["spec"]["egress"]
    else:
        services = yaml.safe_load(next(out.glob("docker-*.yml")).read_text())["services"]
        file = Path(services["s1"]["environment"]["ANNEALNET_MQTT_FILE"]).relative_to("/etc/annealnet")
        assert (out / "private/s1" / file).read_text() == f"{url}\n"
        assert "environment" not in services["observer"]


def test_a_broker_on_loopback_is_refused(deploy):
    with pytest.raises(InputError, match="is that container itself"):
        deploy("compose", EXAMPLE, "--mqtt", "mqtt://me:secret@localhost")


@pytest.mark.parametrize("compiled", [False, True])
def test_a_package_that_came_from_no_index_is_never_fetched_by_name(deploy, out, own_objective, monkeypatch, compiled):
    site, info = own_objective.parents[1] / "site", "our_tools-1.0.dist-info"
    files = {"ourtools/__init__.py": "import scipy\n", "ourtools/table.txt": "1", f"{info}/WHEEL": "Wheel-Version: 1.0"}
    files |= {f"{info}/METADATA": "Name: our-tools\nVersion: 1.0\n", f"{info}/top_level.txt": "ourtools\n"}
    files |= {f"{info}/direct_url.json": '{"url": "file:///src/our-tools", "dir_info": {}}'}
    for name, text in (files | ({"ourtools/fast.so": "."} if compiled else {})).items():
        (site / name).parent.mkdir(parents=True, exist_ok=True)
        (site / name).write_text(text)
    monkeypatch.syspath_prepend(site)
    with (own_objective.parent / "model.py").open("a") as model:
        model.write("import ourtools\n")
    notes = deploy("compose", own_objective).stderr
    build = yaml.safe_load((out / "docker-compose.yml").read_text())["x-container"]["build"]
    assert build.get("args") == (None if compiled else {"PACKAGES": "scipy"})
    assert (out / "private/agent-007/ourtools/table.txt").exists() != compiled
    assert ("--image" if compiled else "is copied") in next(line for line in notes.splitlines() if "ourtools" in line)


def test_the_observer_gets_the_floor_plan(deploy, out, tmp_path):
    (tmp_path / "plan.svg").write_text("<svg ></svg>")
    keys = {"agents": {"a": {"position": [0, 0]}}, "floor_plan": {"image": "plan.svg", "extent": [[0, 2], [0, 1]]}}
    (tmp_path / "net.json").write_text(json.dumps(keys))
    deploy("compose", tmp_path / "net.json", "--image", "mine:1")
    assert from_topology(load(out / "private/observer/topology.json", private="none")).image == b"<svg ></svg>"


def test_an_installed_wheel_writes_the_same_build_context_as_the_checkout(tmp_path):
    wheel = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    command = [sys.executable, "-P", "-m", "coordinator", "deploy", "compose", EXAMPLE]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)
    assert set(contents(tmp_path / "deploy/five-sensors/image")) == set(build_context()) >= {"Dockerfile"}
