"""A file or a mapping to a checked topology."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from agent.errors import InputError
from agent.files.documents import line_of, plain, read_document
from agent.topology.checks import check
from agent.topology.messages import explain
from agent.topology.origin import Origin, Private, did_you_mean
from agent.topology.params import is_param
from agent.topology.schema import PRIVATE_KEYS, Document, fold_keys
from agent.topology.sensors import read_sensors
from agent.topology.values import lower


class Topology(Document):
    """A network of agents and the problem that they solve."""

    def changed(self, changes: Mapping[str, Any]) -> "Topology":
        """A copy with other values under dotted keys, such as {"method.c_gamma": 0}, checked as a file is."""
        # Defaults are left out, so that a change of method does not bring the old one's keys along.
        data = self.model_dump(mode="json", exclude_unset=True)
        for key, value in changes.items():
            _assign(data, key, value)
            data = plain(data, is_param)
        origin = self._origin
        # A fault lies in the changes, so it must not be blamed on a line of the file.
        copy = _assemble(data, Origin(origin.folder, None, origin.private, origin.only))
        copy._origin = origin
        return copy


def load(path: str | PathLike[str], *, private: Private = "all", only: str | None = None) -> Topology:
    """Read a topology file, with its agents' data files merged in.

    `private` says which data files to open: "all", the "available" ones, or "none". Only "all" demands private keys.
    `only` gives one agent's own view instead: it opens that agent's file, and returns its part.
    """
    path = Path(path)
    if path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(f"this is a table, not a topology: write a YAML file with `agents: {path.name}`", path)
    return _assemble(read_document(path, names="links"), Origin(path.absolute().parent, path, private, only))


def build(
    mapping: Mapping[str, Any], folder: str | PathLike[str] = ".", *, private: Private = "all", only: str | None = None
) -> Topology:
    """As `load`, for the same keys in Python data. Relative paths start at `folder`."""
    return _assemble(plain(mapping, is_param), Origin(Path(folder).absolute(), None, private, only))


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    # A name may itself hold dots, so the longest key that is already there wins.
    head = max((name for name in data if f"{key}.".startswith(f"{name}.")), key=len, default=key.partition(".")[0])
    if head == key:
        data[key] = value
        return
    if not isinstance(data.get(head), dict):
        data[head] = {"name": data[head]} if head == "method" and head in data else {}
    data[head] = dict(data[head])  # it may be the caller's
    _assign(data[head], key[len(head) + 1 :], value)


def _assemble(data: Any, origin: Origin) -> Topology:
    if not isinstance(data, dict):
        raise origin.error((), f"{'this is empty' if data is None else 'this is not a topology'}: it needs `agents:`")
    data = fold_keys(data)
    if isinstance(data.get("agents"), str):
        data["agents"] = _from_table(data, origin)
    if isinstance(agents := data.get("agents"), dict):
        if origin.only is not None and origin.only not in agents:
            raise origin.unknown_agent(origin.only, agents)
        data["agents"] = {name: _with_data(name, fold_keys(entry), origin) for name, entry in agents.items()}
    try:
        topology = Topology.model_validate(data)
    except ValidationError as error:
        raise origin.error(*explain(error)) from None
    topology._origin = origin
    check(topology, origin)
    return topology if origin.only is None else topology.part(origin.only)


def _from_table(data: dict[str, Any], origin: Origin) -> dict[str, Any]:
    file = origin.locate(data["agents"])
    if not os.access(file, os.F_OK):
        raise origin.error(("agents",), f"the table of sensors {file} does not exist")
    problem = fold_keys(data.get("problem"))
    agents = {}
    for name, line, entry in read_sensors(file, isinstance(problem, dict) and lower(problem.get("frame")) == "wgs84"):
        agents[name] = entry
        origin.rows[name] = file, line
    return agents


def _with_data(name: str, entry: Any, origin: Origin) -> Any:
    """An agent's entry, with the keys of its data file in place of the file's name."""
    if not (isinstance(entry, dict) and isinstance(entry.get("data"), str)):
        return entry
    file = origin.locate(entry["data"])
    if not origin.needs(name):
        if origin.only is not None or origin.private == "none" or not os.access(file, os.R_OK):
            return entry
    elif not os.access(file, os.F_OK):
        raise origin.error(("agents", name, "data"), f"{file} does not exist")
    private = fold_keys(read_document(file))
    if private is None:
        private = {}
    if not isinstance(private, dict):
        raise InputError(f"a data file holds an agent's private keys: {', '.join(PRIVATE_KEYS)}", file, 1)
    for key in private:
        if key not in PRIVATE_KEYS:
            hint = did_you_mean(key, PRIVATE_KEYS) or f"; it holds only {', '.join(PRIVATE_KEYS)}"
            raise InputError(f"{key!r} is not a key of a data file{hint}", file, line_of(file, (key,)))
        if key in entry:
            raise origin.error(("agents", name, key), f"is also in {file}: keep one of the two")
    origin.data[name] = file, frozenset(private)
    return {key: value for key, value in entry.items() if key != "data"} | private
