"""Readings in and fixes out through a real mosquitto."""

import asyncio
import gc
import json
import logging
import math
import os
import signal
import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from itertools import takewhile
from urllib.parse import quote

import pytest
import trustme

from agent.errors import InputError
from agent.limits import MAX_BODY_BYTES
from agent.service.broker import Broker, level, read_broker, subscriptions
from agent.service.client import trusting
from agent.service.mqtt import Connection
from tests.support.live import COMMAND, PATIENCE, Live, environment, eventually
from tests.support.mosquitto import Listener, Mosquitto, needs_mosquitto

USER, PASSWORD = "site", "s3cret/#@:"
# A broker's replies to a client's first two packets.
ACCEPTED, SUBSCRIBED = b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x00"
# Each agent's position, and its level in a topic.
ROOMS = {"Living Room": ([0, 0], "Living Room"), "a/b": ([8, 0], "a%2Fb"), "#": ([0, 6], "%23")}
SITE = {"agents": {name: {"position": place} for name, (place, _) in ROOMS.items()}, "clock": {"deadline": 30}}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("broker"), trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    for name, pem in {
        "cert": issued.cert_chain_pems[0],
        "key": issued.private_key_pem,
        "ca": authority.cert_pem,
    }.items():
        pem.write_to_path(folder / name)
    with Mosquitto(folder, tls=(folder / "cert", folder / "key"), login=(USER, PASSWORD)) as broker:
        broker.ca, broker.secure_url = folder / "ca", f"mqtts://{USER}:{PASSWORD}@127.0.0.1:{broker.secure_port}"
        yield broker


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    """The agents start while the broker is down."""
    with Live(tmp_path_factory.mktemp("site"), SITE, flags=["--mqtt", broker.secure_url, "--ca", broker.ca]) as live:
        brokers_are(live, "nothing is listening there")
        broker.start()
        brokers_are(live, "connected")
        yield live


def brokers_are(live, health):
    eventually(lambda: all(live.get(name, "/state")["broker"] == health for name in live.urls), f"all say {health}")


def outcomes(live, name):
    prefix = 'annealnet_mqtt_messages_total{outcome="'
    return {key[len(prefix) : -2]: value for key, value in live.metrics(name).items() if key.startswith(prefix)}


def locate(listener, point, topic, message):
    """Publishes each room's distance until a fix at `point` comes on `topic`."""

    def found():
        for place, room in ROOMS.values():
            listener.publish(*message(room, math.dist(place, point)))
        time.sleep(0.2)
        return [fix for on, fix in listener.fixes if on == topic and fix["x"] == pytest.approx(point, abs=0.01)]

    return eventually(found, f"a fix at {point}")[0]


def ours(target):
    return lambda room, distance: (f"annealnet/readings/{room}", {"ranges": {target: distance}, "time": time.time()})


@contextmanager
def connected(url, tls=None):
    reports = []
    connection = Connection(Broker.parse(url), tls, ["topic"], lambda *_: None, reports.append)
    connection.start()
    try:
        yield connection, reports
    finally:
        connection.stop()


@needs_mosquitto
def test_each_fix_is_published_once_under_a_name_that_stays_one_level(broker, site):
    with Listener(broker) as listener:
        fix = locate(listener, (2, 3), "annealnet/fixes/x%2F%2B%23", ours("x/+#"))
        site.settle()
        site.kill(fix["agents"][0])  # Its neighbours tell it of the fix that it has published.
        site.start(fix["agents"][0])
        brokers_are(site, "connected")
        locate(listener, (3, 1), "annealnet/fixes/x%2F%2B%23", ours("x/+#"))
    assert fix["target"] == "x/+#"
    solves = [(fix["target"], fix["solve"]) for _, fix in listener.fixes]
    assert len(set(solves)) == len(solves) and all(fix["x"] for _, fix in listener.fixes)


@needs_mosquitto
def test_espresense_nodes_need_no_change(broker, site):
    def node(room, distance):
        body = {
            "mac": "5a1b2c3d4e5f",
            "id": "irk:0a1b",
            "rssi@1m": -65,
            "rssi": -70.5,
            "distance": distance,
            "int": 300,
        }
        return f"espresense/devices/irk:0a1b/{room.replace('Living Room', 'living_room')}", body

    with Listener(broker) as listener:
        assert locate(listener, (4, 4), "annealnet/fixes/irk:0a1b", node)["target"] == "irk:0a1b"


@needs_mosquitto
def test_bad_messages_are_counted_by_their_own_agent_and_change_nothing(broker, site):
    bad = [b"\xff not JSON", b"[]", b'{"ranges": {"new": -1}}', b'{"ranges": {"new": 1}}' + b" " * MAX_BODY_BYTES]
    before = {name: outcomes(site, name)["rejected"] for name in ROOMS}
    with Listener(broker) as listener:
        for body in bad:
            listener.publish("annealnet/readings/a%2Fb", body)
        for body in ({"rssi": -70}, {"distance": "far"}, 4.2):
            listener.publish("espresense/devices/new/a%2Fb", body)
        eventually(lambda: outcomes(site, "a/b")["rejected"] == before["a/b"] + 7)
    assert outcomes(site, "#")["rejected"] == before["#"]
    assert "new" not in site.post("a/b", {}, solve=False).json()["targets"]
    assert "ranges.new: Input should be greater than or equal to 0" in site.log("a/b")


@needs_mosquitto
def test_agents_solve_without_the_broker_and_come_back_to_it_with_a_clean_log(broker, site):
    for _ in range(3):
        broker.stop()
        broker.start()
    broker.stop()
    brokers_are(site, "nothing is listening there")
    for name, (place, _) in ROOMS.items():
        site.post(name, {"alone": math.dist(place, (1, 1))}).raise_for_status()
    eventually(
        lambda: site.get("#", "/result")["solutions"].get("alone", {}).get("x") == pytest.approx([1, 1], abs=0.01)
    )
    broker.start()
    brokers_are(site, "connected")
    with Listener(broker) as listener:
        locate(listener, (5, 2), "annealnet/fixes/tag", ours("tag"))
    for name in ROOMS:
        said = site.log(name) + json.dumps([site.get(name, "/state"), site.metrics(name)])
        assert "Traceback" not in said and "s3cret" not in said, said


@needs_mosquitto
def test_run_keeps_the_files_urls_and_takes_no_retained_reading(broker, site, tmp_path):
    topology = {"agents": {"p": {"position": [0, 0]}, "q": {"position": [5, 0]}}, "clock": {"deadline": 30}}
    topology["problem"] = {"region": [[0, 5], [0, 0]]}  # on a line, where two sensors are enough
    with Live(tmp_path, topology, start=[]) as live, Listener(broker) as listener:
        listener.publish("annealnet/readings/p", {"ranges": {"stale": 3}}, retain=True)
        command = [*COMMAND, "run", live.file, "--keep-urls", "--ca", broker.ca]
        env = environment(ANNEALNET_MQTT=broker.secure_url)
        with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as run:
            try:
                said = "".join(takewhile(lambda line: "Ctrl-C" not in line, run.stderr))
                eventually(lambda: outcomes(live, "p")["retained"], "the retained reading is counted")
                eventually(lambda: live.get("q", "/state")["broker"] == "connected")
                for name, distance in ("p", 3), ("q", 2):
                    listener.publish(f"annealnet/readings/{name}", {"ranges": {"fresh": distance}})
                eventually(lambda: any(fix["target"] == "fresh" for _, fix in listener.fixes))
                assert live.post("p", {}, solve=False).json()["targets"] == ["fresh"]
            finally:
                run.send_signal(signal.SIGTERM)
            said += run.stderr.read()
    assert run.returncode == 0 and live.urls["q"] in said and "s3cret" not in said


@needs_mosquitto
def test_a_wrong_password_and_an_unknown_authority_are_named(broker, site):
    with connected(broker.secure_url.replace("s3cret", "wrong"), trusting(broker.ca)) as (_, reports):
        eventually(lambda: "it refuses the user name or password" in reports)
    with connected(broker.secure_url, trusting(None)) as (_, reports):
        eventually(lambda: any("certificate is not trusted" in report for report in reports))


@needs_mosquitto
def test_of_the_fixes_that_gather_without_a_connection_the_last_of_each_target_is_sent(broker, site):
    connection = Connection(Broker.parse(broker.url), None, ["topic"], lambda *_: None, lambda _: None)
    for n in range(5):
        connection.publish(f"annealnet/fixes/held{n % 2}", b"%d" % n)
    with Listener(broker) as listener:
        connection.start()
        try:
            eventually(lambda: ("annealnet/fixes/held1", 3) in listener.fixes)
        finally:
            connection.stop()
    assert [fix for topic, fix in listener.fixes if "/held" in topic] == [4, 3]


def test_a_broker_that_vanishes_at_any_step_leaves_nothing_in_the_log_and_no_socket(caplog, monkeypatch):
    gc.collect()  # what other tests have left
    caplog.clear()
    escaped = []
    monkeypatch.setattr("sys.unraisablehook", escaped.append)
    monkeypatch.setattr("threading.excepthook", escaped.append)
    monkeypatch.setattr("agent.service.mqtt.LONGEST_PAUSE", 0.0)
    monkeypatch.setattr("agent.service.mqtt.SHORTEST_PAUSE", 0.0)
    monkeypatch.setattr("agent.service.mqtt.TIMEOUT", 0.05)
    scripts = [[], [b""], [ACCEPTED], [ACCEPTED, b""], [ACCEPTED, SUBSCRIBED], [ACCEPTED + b"\xff\x01\x00"], [b"HTTP"]]
    with caplog.at_level(logging.WARNING), socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        with connected(f"mqtt://127.0.0.1:{server.getsockname()[1]}") as (connection, _):
            for turn, script in enumerate(scripts * 2):
                with server.accept()[0] as caller, suppress(ConnectionError):
                    if turn % 2:  # a reset, and not an orderly end
                        caller.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    for reply in script:
                        connection.publish("topic", b"fix")
                        caller.recv(1000)
                        caller.sendall(reply)
            with server.accept()[0] as unanswered:
                unanswered.settimeout(60)
                while unanswered.recv(1000):
                    pass
        eventually(lambda: not any(thread.name == "mqtt" for thread in threading.enumerate()))
        gc.collect()
    assert not caplog.records and not escaped


def test_a_connection_that_is_lost_just_as_a_fix_goes_out_is_made_again(monkeypatch):
    async def publish(*_):
        """As `asyncio.wait_for` does in Python 3.11, if what it waits for ends in the same turn of the loop."""
        sending.set()
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()

    sending = threading.Event()
    monkeypatch.setattr("aiomqtt.Client.publish", publish)
    monkeypatch.setattr("agent.service.mqtt.TIMEOUT", PATIENCE)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        with connected(f"mqtt://127.0.0.1:{server.getsockname()[1]}") as (connection, _):
            connection.publish("topic", b"fix")
            with server.accept()[0] as caller:
                for reply in ACCEPTED, SUBSCRIBED:
                    caller.recv(1000)
                    caller.sendall(reply)
                assert sending.wait(PATIENCE)
            with server.accept()[0] as again:
                assert b"MQTT" in again.recv(1000)


@pytest.mark.parametrize(
    ("url", "shown", "login"),
    [
        ("mqtt://hub", "mqtt://hub:1883", (None, None)),
        (" MQTTS://me@[::1]/\n", "mqtts://[::1]:8883", ("me", None)),
        (f"mqtt://me:{PASSWORD}@hub:1", "mqtt://hub:1", ("me", PASSWORD)),
        (f"mqtt://m%3Ae:{quote(PASSWORD, safe='')}@hub", "mqtt://hub:1883", ("m:e", PASSWORD)),
    ],
)
def test_a_brokers_url_is_read_and_shown_without_its_login(url, shown, login):
    broker = Broker.parse(url)
    assert (str(broker), (broker.user, broker.password)) == (shown, login)
    assert "s3cret" not in repr(broker)


@pytest.mark.parametrize(
    "url",
    ["", "me:s3cret@hub", "http://me:s3cret@hub:1", "mqtt://me:s3cret", "mqtt://me:s3cret@a..b", "mqtt://hub/s3cret"],
)
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="--mqtt: a broker's URL is") as caught:
        read_broker(url)
    assert "s3cret" not in str(caught.value)


def test_the_url_may_be_in_a_file(tmp_path, monkeypatch):
    (tmp_path / "url").write_text("mqtt://me:s3cret@hub\r\n", encoding="utf-8-sig")
    monkeypatch.delenv("ANNEALNET_MQTT", raising=False)
    monkeypatch.setenv("ANNEALNET_MQTT_FILE", os.fspath(tmp_path / "url"))
    assert read_broker(None).password == "s3cret"


def test_no_two_agents_share_a_topic():
    names = ["Hall", "hall", "a/b", "a%2Fb", "a b", "+", "#", "Küche", "\uffff"]
    topics = [topic for name in names for topic in subscriptions(name, names)]
    assert len(set(topics)) == len(topics)
    assert all(level(name).isprintable() and not set(level(name)) & set("/+#") for name in names)
