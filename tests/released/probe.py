"""What annealnet offers to other programs, found from outside: each surface as a set of short lines.

The files beside this one hold what commit 653c0ed offered. They are never made again from later code: to pin more, run
`python -m tests.released.probe` in a checkout of that commit, with this folder copied in.
"""

import inspect
import io
import json
import lzma
import os
import re
import runpy
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import httpx

import annealnet
from tests.support.live import COMMAND, Live, environment, eventually

HERE = Path(__file__).parent
VERBS = ["run", "simulate", "serve", "status", "observe", "study", "figures", "check", "replay", "deploy"]
# Nearly in a line, so that the answer has an alternative.
NETWORK = {
    "seed": 1,
    "agents": {
        "a": {"position": [0, 0], "ranges": {"tag": 13.92}, "sigma": 0.05},
        "b": {"position": [11, 1], "ranges": {"tag": 6.1}, "sigma": 0.05},
        "c": {"position": [21, -1], "ranges": {"tag": 12.04}, "sigma": 0.05},
    },
    "clock": {"deadline": 30},
    "truth": {"tag": [12, 7]},
}
LISTINGS = ["/solves", "/results", "/agents", "/gaps", "/trajectories"]
KINDS = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}


def command(*arguments):
    """What the command prints. It runs in this process, which saves a second each time."""
    out = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["annealnet", *map(str, arguments)]),
        mock.patch.dict(os.environ, environment(COLUMNS="200"), clear=True),
        redirect_stdout(out),
        redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            runpy.run_module("coordinator", run_name="__main__")
        except SystemExit as end:
            assert not end.code, errors.getvalue()
    return re.sub(r"\x1b\[[\d;]*m", "", out.getvalue())


def fields(value, path):
    """The place of every value in a JSON document, without its type and with it."""
    yield path
    if value is not None:
        yield f"{path}: {KINDS[type(value)]}"
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from fields(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, f"{path}[]")


def declared(schema, path, root):
    """The place of every key that a JSON Schema describes, and the words that it allows there."""
    yield path
    if "$ref" in schema:
        inner = root
        for step in schema["$ref"].split("/")[1:]:
            inner = inner[step]
        if inner.get("title") != "JsonValue":
            yield from declared(inner, path, root)
    for word in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} = {word}"
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from declared(inner, path, root)
    for key, inner in schema.get("properties", {}).items():
        yield from declared(inner, f"{path}.{key}", root)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict) and inner:
            yield from declared(inner, f"{path}[]", root)


def routes(url):
    document = get(url, "/openapi.json").json()
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            yield (name := f"{method.upper()} {path}")
            yield from (f"{name} takes {parameter['name']}" for parameter in route.get("parameters", ()))
            for side, part in ("body", route.get("requestBody", {})), ("reply", route["responses"]["200"]):
                schema = part.get("content", {}).get("application/json", {}).get("schema", {})
                if schema:
                    # A body's schema may bring its own definitions.
                    yield from declared(schema, f"{name} {side}", document | schema)


def columns(text, name):
    """With their places, since programs also read columns by number."""
    return (f"{name} column {place} is {column}" for place, column in enumerate(text.splitlines()[0].split(",")))


def get(url, path):
    return httpx.get(url + path, trust_env=False, timeout=60).raise_for_status()


@contextmanager
def observer(*arguments):
    """Gives the address of `annealnet observe`."""
    arguments = [*COMMAND, "observe", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=environment()) as process:
        try:
            url = process.stdout.readline().strip().rstrip("/")
            assert url, "the observer did not start"
            yield url
        finally:
            process.terminate()


def flags():
    for verb in VERBS:
        yield from (f"{verb} {flag}" for flag in re.findall(r"--[a-z][a-z-]*", command(verb, "--help")))


def topology_keys():
    schema = json.loads((HERE.parents[1] / "docs/topology.schema.json").read_text(encoding="utf-8"))
    return declared(schema, "file", schema)


def python_names():
    yield from annealnet.__all__
    calls = {name: getattr(annealnet, name) for name in ("load", "build", "simulate", "run")}
    calls |= {"Topology.changed": annealnet.Topology.changed, "InputError": annealnet.InputError}
    for name, call in calls.items():
        parameters = inspect.signature(call).parameters.values()
        yield f"{name} needs {[each.name for each in parameters if each.default is each.empty]}"
        for place, each in enumerate(parameters):
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name} argument {place} is {each.name}{default}, {each.kind.description}"
    for name in "InputError", "RunError":
        yield from (f"{name} is a {base.__name__}" for base in getattr(annealnet, name).__mro__[1:])
    yield from (f"InputError.{name}" for name in vars(annealnet.InputError("cause")))
    for name in "Topology", "Result", "Solution", "Alternative":
        yield from (f"{name}.{field}" for field in getattr(annealnet, name).model_fields)


def outputs(folder):
    """Of the verbs that end by themselves."""
    paper = NETWORK | {"problem": {"loss": "paper"}, "method": {"name": "paper", "rounds": 10}}
    rows = [f"0,{name},tag,{entry['ranges']['tag']}" for name, entry in NETWORK["agents"].items()]
    (folder / "net.yaml").write_text(json.dumps(NETWORK))
    (folder / "paper.yaml").write_text(json.dumps(paper))
    (folder / "log.csv").write_text("\n".join(["time,sensor,target,range", *rows]))
    with chdir(folder):
        found = [*fields(json.loads(command("simulate", "net.yaml", "--json")), "simulate")]
        found += fields(json.loads(command("check", "paper.yaml", "--json")), "check")
        found += columns(command("replay", "net.yaml", "--ranges", "log.csv", "--window", 1), "replay")
        design = "--trials 2 --jobs 1 --at 5,10 --radii 1 --sweep method.c_gamma=0,1 --json --out study"
        found += fields(json.loads(command("study", "paper.yaml", *design.split())), "study")
        found += fields(json.loads(Path("study/study.json").read_text()), "study.json")
        for name in "table.csv", "trials.csv":
            found += columns(Path("study", name).read_text(), name)
    return found


def agent(live):
    url = live.urls["a"]
    yield from routes(url)
    yield from fields(live.post("a", {"tag": 13.9}, replace=True, solve=True).json(), "/readings")
    yield from fields(live.post("a", {"tag": -1}).json(), "refusal")
    live.settle()
    for path in "/healthz", "/state", "/result", "/history?after=-1&limit=2000&chains=true":
        yield from fields(get(url, path).json(), path.partition("?")[0])
    yield from fields(json.loads(command("status", live.file, "--json").splitlines()[0]), "status")
    yield f"/docs is {get(url, '/docs').headers['content-type']}"


def metrics(live):
    for line in get(live.urls["a"], "/metrics").text.splitlines():
        if line.startswith("# TYPE annealnet_"):
            yield line.removeprefix("# TYPE ")
        elif line.startswith("annealnet_"):
            yield line.rpartition(" ")[0]


def recorded(url, live):
    """Wait until the observer has each agent's latest result."""
    latest = {(name, result["solve"]) for name, result in live.settle().items()}

    def held():
        return {(row["result"]["id"], row["result"]["solve"]) for row in get(url, "/results").json()}

    eventually(lambda: latest <= held(), "the results are recorded")


def observed(url, live):
    recorded(url, live)
    yield from routes(url)
    for path in "/healthz", "/runs", *LISTINGS:
        yield from fields(get(url, path).json(), path)
    yield from columns(get(url, "/export.csv").text, "/export.csv")
    yield from fields(json.loads(get(url, "/export.jsonl").text.splitlines()[-1]), "/export.jsonl")
    with httpx.stream("GET", f"{url}/events", headers={"Last-Event-ID": "0"}, trust_env=False, timeout=60) as events:
        awaited, event = {"state", "result"}, None
        for line in events.iter_lines():
            key, _, value = line.partition(": ")
            if key == "event":
                event = value
            elif key == "data" and event in awaited:
                yield from fields(json.loads(value), f"/events {event}")
                awaited.remove(event)
                if not awaited:
                    break


def first_run(url):
    """All that the observer serves of a recording's first run."""
    paths = ["/runs?before=2", *(f"{path}?run=1" for path in LISTINGS), "/trajectories?run=1&solve=1"]
    served = {path: get(url, path).json() for path in paths}
    served["csv"] = [line.split(",") for line in get(url, "/export.csv?run=1").text.splitlines()]
    served["jsonl"] = [json.loads(line) for line in get(url, "/export.jsonl?run=1").text.splitlines()]
    return served


def pin(folder):
    found = {"flags": flags(), "topology": topology_keys(), "python": python_names(), "outputs": outputs(folder)}
    with Live(folder, NETWORK) as live, observer(live.file, "--db", folder / "old.db") as url:
        recorded(url, live)
        found |= {"agent": [*agent(live)], "metrics": [*metrics(live)], "observer": [*observed(url, live)]}
    with observer("--db", folder / "old.db") as url:
        (HERE / "served.json.xz").write_bytes(lzma.compress(json.dumps(first_run(url)).encode()))
    (HERE / "recording.db.xz").write_bytes(lzma.compress((folder / "old.db").read_bytes()))
    lines = []
    for surface, each in found.items():
        each = set(each)
        typed = {line.partition(": ")[0] for line in each if ": " in line}
        lines += [f"{surface} {line}\n" for line in sorted(each - typed)]
    (HERE / "surface.txt").write_text("".join(lines))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        pin(Path(scratch))
