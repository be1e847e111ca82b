"""Whom an agent talks to, and what it does with a neighbour that is wrong."""

import json
import struct
from contextlib import ExitStack

import numpy as np
import pytest
import trustme

from agent.network.frames import Frame, Step
from agent.service.client import HTTPError, client, explain
from agent.service.handshake import DIGEST, PROTOCOL, SENDER, Handshake
from agent.service.wire import encode
from agent.topology import build
from tests.support.impostor import Impostor, chunk, head
from tests.support.live import Live, eventually, sensors


def test_an_agent_contacts_only_its_neighbours_and_needs_only_its_own_data(tmp_path):
    topology = sensors(3, links="line", clock={"deadline": 0.5})
    agents = topology["agents"]
    with Impostor(head({}, 404)) as neighbour, Impostor() as stranger:
        agents["s1"], agents["s2"] = {"url": neighbour.url}, {"url": stranger.url, "data": "elsewhere.yaml"}
        with Live(tmp_path, topology, start=["s0"]) as live:
            assert live.settle()["s0"]["missing"] == ["s1", "s2"]
    assert neighbour.requests and not stranger.requests
    assert {request.split()[1] for request in neighbour.requests} == {"/stream?peer=s0"}


def test_agents_that_each_hold_only_their_own_part_solve_and_send_none_of_it(tmp_path):
    with Live(tmp_path, sensors(3), start=[]) as live:
        for name, url in live.urls.items():
            live.topology["agents"][name]["url"] = live.urls[name] = f"{url}/under/{name}"
        for name in live.urls:
            (tmp_path / name).write_text(json.dumps(build(live.topology).part(name).document()))
            assert (tmp_path / name).read_text().count("position") == 1
            live.start(name, file=tmp_path / name)
        assert live.settle()["s0"]["solutions"]["tag"]["x"] == pytest.approx([1, 2], abs=0.2)
        assert live.client.get(live.urls["s1"].removesuffix("/under/s1") + "/state").json()["id"] == "s1"
        assert "Warning" not in live.log("s1")
        replies = "".join(str(live.get("s1", path)) for path in ("/state", "/result", "/history"))
        own = live.topology["agents"]["s1"]
        assert not any(f"{number:.8f}"[:-1] in replies for number in (own["position"][1], own["ranges"]["tag"]))


def test_each_kind_of_bad_neighbour_is_dropped_counted_and_logged_once(tmp_path):
    nan = encode(Frame(1, None, 0, 0, 0, 0, (Step(1, np.array([[np.nan]])),)))
    topology = sensors(8, links="star", clock={"deadline": 0.5})
    digest = Handshake(build(topology), "s0").headers[DIGEST]
    cases = {
        "s1": ("malformed", "malformed", {}, (struct.pack("<I", 3) + b"abc") * 3),
        "s2": ("oversized", "over the cap", {}, b"\xff" * 8),
        "s3": ("not_finite", "not finite", {}, nan * 3),
        "s4": ("settings", "other settings", {DIGEST: "0-2d"}, b""),
        "s5": ("settings", "another dimension", {DIGEST: digest.replace("-2d", "-3d")}, b""),
        "s6": ("protocol", "version '99'", {PROTOCOL: "99"}, b""),
        "s7": ("identity", "called 's1'", {SENDER: "s1"}, b""),
    }
    with ExitStack() as stack:
        for name, (_, _, headers, data) in cases.items():
            reply = head(Handshake(build(topology), name).headers | headers) + (chunk(data) if data else b"")
            topology["agents"][name]["url"] = stack.enter_context(Impostor(reply)).url
        live = stack.enter_context(Live(tmp_path, topology, start=["s0"]))
        assert live.settle()["s0"]["missing"] == list(cases)
        keys = [f'annealnet_frames_rejected_total{{cause="{cases[n][0]}",neighbour="{n}"}}' for n in cases]
        eventually(lambda: all(live.metrics("s0").get(key, 0) >= 3 for key in keys), "each is counted again")
        assert live.metrics("s0")["annealnet_frames_received_total"] == 0
        for name, (_, cause, _, _) in cases.items():
            [line] = [line for line in live.log("s0").splitlines() if f"dropping what comes from {name}" in line]
            assert cause in line


def test_an_agent_with_the_wrong_token_is_left_out(tmp_path):
    (tmp_path / "token").write_text("wrong-token\n")
    with Live(tmp_path, sensors(2, clock={"deadline": 0.5}), start=["s0"], token="right-token") as live:
        live.start("s1", "--token-file", tmp_path / "token")
        eventually(lambda: all("refuses this agent's token" in live.log(name) for name in live.urls))
        assert live.settle(["s0"])["s0"]["missing"] == ["s1"]
        assert live.metrics("s0")['annealnet_requests_refused_total{cause="token"}'] > 0
        assert "-token" not in live.log("s0") + live.log("s1")


def test_agents_solve_over_tls_and_distrust_another_authority(tmp_path):
    authority, files = trustme.CA(), {name: tmp_path / f"{name}.pem" for name in ("cert", "key", "ca")}
    issued = authority.issue_cert("127.0.0.1")
    for name, pem in zip(files, (issued.cert_chain_pems[0], issued.private_key_pem, authority.cert_pem), strict=True):
        pem.write_to_path(files[name])
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    flags = [f"--{name}={file}" for name, file in files.items()]
    topology = sensors(3, clock={"deadline": 1})
    with Live(tmp_path, topology, token="t", flags=flags, scheme="https", ca=files["ca"]) as live:
        assert live.settle()["s2"]["solutions"]["tag"]["x"] == pytest.approx([1, 2], abs=0.2)
        with client("t") as untrusting, pytest.raises(HTTPError) as caught:
            untrusting.get(live.urls["s0"] + "/state")
        assert "certificate is not trusted" in explain(caught.value)

        live.processes["s2"].terminate()
        assert live.processes["s2"].wait(30) == 0
        live.start("s2", "--ca", tmp_path / "other.pem")
        eventually(lambda: "WARNING s2: cannot hear s0" in live.log("s2") and "not trusted" in live.log("s2"))
        assert live.settle(["s0", "s1"])["s0"]["missing"] == ["s2"]
        assert not any("Traceback" in live.log(name) for name in live.urls)
