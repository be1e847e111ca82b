"""Whatever worked against commit 653c0ed still does. More may be offered, and never less."""

import json
import lzma
import math
import struct

import httpx
import pytest

from tests.released import probe
from tests.support.live import Live

PINNED = [line.split(" ", 1) for line in (probe.HERE / "surface.txt").read_text().splitlines()]


def lost(surface, offered):
    pinned = {line for name, line in PINNED if name == surface}
    assert pinned
    return sorted(pinned - set(offered))


def differences(old, new, path=""):
    """Where `new` lacks something of `old`. An object may have gained keys, and a row of CSV further cells."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "is gone"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list):
        new = new[: len(old)] if path.startswith(".csv[") else new
        if len(old) != len(new):
            yield f"{path} has {len(new)} items, and had {len(old)}"
        for place, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{path}[{place}]")
    elif old != new:
        yield f"{path} is {new!r}, and was {old!r}"


def unpack(name):
    return lzma.decompress((probe.HERE / name).read_bytes())


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with Live(tmp_path_factory.mktemp("live"), probe.NETWORK) as live:
        live.settle()
        yield live


@pytest.fixture(scope="module")
def observer(live):
    """It adds to the old recording."""
    (live.folder / "old.db").write_bytes(unpack("recording.db.xz"))
    with probe.observer(live.file, "--db", live.folder / "old.db") as url:
        probe.recorded(url, live)
        yield url


def test_verbs_and_flags():
    assert lost("flags", probe.flags()) == []


def test_topology_keys():
    assert lost("topology", probe.topology_keys()) == []


def test_python_names_and_arguments():
    assert lost("python", probe.python_names()) == []


def test_the_fields_and_columns_that_verbs_write(tmp_path):
    assert lost("outputs", probe.outputs(tmp_path)) == []


def test_an_agents_routes_and_fields(live):
    assert lost("agent", probe.agent(live)) == []


def test_metrics(live):
    assert lost("metrics", probe.metrics(live)) == []


def test_the_observers_routes_and_fields(live, observer):
    assert lost("observer", probe.observed(observer, live)) == []


def test_an_old_recording_is_whole_after_more_is_added(observer):
    assert [run["id"] for run in probe.get(observer, "/runs").json()] == [2, 1]
    assert list(differences(json.loads(unpack("served.json.xz")), probe.first_run(observer))) == []


def test_an_old_recording_is_served_whole_and_left_as_it_is(tmp_path):
    (tmp_path / "old.db").write_bytes(unpack("recording.db.xz"))
    with probe.observer("--db", tmp_path / "old.db") as url:
        assert list(differences(json.loads(unpack("served.json.xz")), probe.first_run(url))) == []
    assert (tmp_path / "old.db").read_bytes() == unpack("recording.db.xz")


def frames(chunks):
    """A reader of version 1 of the wire format, as its documentation gave it. Gives each frame's boot and round."""
    held = b""
    for chunk in chunks:
        held += chunk
        while len(held) >= 4 and len(held) >= (end := 4 + int.from_bytes(held[:4], "little")):
            body, held = held[4:end], held[end:]
            *integers, count, size = struct.unpack_from("<7QHI", body)
            assert max(integers) < 2**63
            at = 62 + size
            for _version, _left_out, _fault in json.loads(body[62:at] or b"{}").values():
                pass
            for _ in range(count):
                kind, _round, size = struct.unpack_from("<BQI", body, at)
                sums, least, _names = json.loads(body[at + 13 : at + 13 + size])
                numbers = struct.unpack_from(f"<{math.prod(sums) + math.prod(least)}d", body, at + 13 + size)
                assert kind in (0, 1, 2)
                assert all(map(math.isfinite, numbers))
                at += 13 + size + 8 * len(numbers)
            assert at == len(body)
            yield integers[:2]


@pytest.mark.parametrize("query", ["", "?peer=b"])
def test_a_spectator_of_version_1_follows_the_rounds(live, query):
    live.settle()
    state = live.get("a", "/state")
    with httpx.stream("GET", f"{live.urls['a']}/stream{query}", trust_env=False, timeout=60) as response:
        assert (response.headers["annealnet-protocol"], response.headers["annealnet-id"]) == ("1", "a")
        assert response.headers["annealnet-digest"].endswith("-2d")
        live.post("a", {"tag": 13.95 if query else 13.85})
        for boot, round_ in frames(response.iter_raw()):
            assert f"{boot:016x}" == state["boot"]
            if round_ > state["round"]:
                return
    pytest.fail("the stream ended")
