"""Reaching a neighbour through what real networks put in the way. Every name and server here is a loopback mock."""

import asyncio
import json
import logging
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest

from agent.errors import InputError
from agent.service import resolver, server
from agent.service.addresses import urls
from agent.service.client import explain
from agent.service.handshake import Handshake
from agent.service.resolver import Resolver
from agent.service.transport import stream_client
from agent.topology import build
from coordinator.status import survey
from tests.support.impostor import Impostor, chunk, head
from tests.support.live import Live, environment, eventually, sensors

# An agent whose DNS never answers for lost*.test, and takes longer than an attempt to connect for slow.test.
BAD_DNS = """
import socket, time
def look_up(host, *rest, real=socket.getaddrinfo, **more):
    if host.endswith(".test"):
        time.sleep(1.2 if host == "slow.test" else 3600)
    return real("127.0.0.1", *rest, **more)
socket.getaddrinfo = look_up
from coordinator.cli import main
main()
"""


def at(host, port):
    return socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (host, port)


def test_each_obstacle_is_named_and_names_without_an_answer_hold_up_neither_the_rest_nor_the_end(tmp_path):
    topology = sensors(11, links="star", clock={"deadline": 0.5})
    agents = topology["agents"]
    cases = {
        "s1": (200, {"content-encoding": "gzip"}, "turn compression off"),
        "s2": (426, {}, "proxy_http_version 1.1"),
        "s3": (301, {"location": "https://there.test/stream?peer=s0"}, "redirects to 'https://there.test/stream'"),
    }
    with ExitStack() as stack:
        for name, (status, headers, _) in cases.items():
            own = Handshake(build(topology), name).headers if status == 200 else {}
            agents[name]["url"] = stack.enter_context(Impostor(head(own | headers, status))).url
        slow = stack.enter_context(Impostor(head({}, 503)))
        agents["s4"]["url"] = slow.url.replace("127.0.0.1", "slow.test")
        for n in range(5, 11):
            agents[f"s{n}"]["url"] = f"http://lost{n}.test:1"
        live = stack.enter_context(Live(tmp_path, topology, start=[]))
        with (tmp_path / "agent-0.log").open("w") as log:
            command = [sys.executable, "-P", "-c", BAD_DNS, "serve", live.file, "--id", "s0"]
            agent = live.processes["s0"] = subprocess.Popen(command, stderr=log, env=environment())
        eventually(lambda: len(slow.requests) > 2, "the neighbour with the slow name is called again and again")
        assert "accept-encoding: identity" in slow.requests[0].lower()
        for name, cause in {**{name: case[2] for name, case in cases.items()}, "s10": "DNS has not answered"}.items():
            eventually(lambda n=name, c=cause: c in (live.get("s0", "/state")["neighbours"][n]["problem"] or ""), cause)
        agent.terminate()
        assert agent.wait(60) == 0
    assert "Traceback" not in live.log("s0") and re.search("WARNING.*proxy_http_version", live.log("s0"))


def test_the_last_address_serves_while_dns_is_down_but_not_once_it_is_denied(monkeypatch):
    old, new, again = [at("127.0.0.1", 1)], [at("127.0.0.2", 1)], socket.gaierror(socket.EAI_AGAIN, "later")
    answers = [old, again, new, socket.gaierror(socket.EAI_NONAME, "unknown")]

    def look_up(*_):
        if isinstance(answer := answers.pop(0), OSError):
            raise answer
        return answer

    async def story():
        names = Resolver()
        assert [await names.getaddrinfo("b.test", 1) for _ in range(3)] == [old, old, new]
        with pytest.raises(socket.gaierror, match="unknown"):
            await names.getaddrinfo("b.test", 1)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(resolver, "FRESH_WAIT", 60)
    asyncio.run(story())


def test_status_does_not_wait_for_a_name_without_an_answer(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: released.wait() and [])
    monkeypatch.setattr("coordinator.status.TIMEOUT", 0.1)
    try:
        assert survey({"a": "http://lost.test:1"}, None, None)[0].trouble == "no reply in time"
    finally:
        released.set()


def test_a_silent_address_gives_way_to_the_next():
    host = "::1" if socket.has_dualstack_ipv6() and can_bind("::1") else "127.0.0.1"
    with ExitStack() as stack:
        # Once its queue is full, a socket that accepts nobody ignores further callers.
        deaf = stack.enter_context(socket.create_server((host, 0), family=at(host, 0)[0], backlog=0))
        with suppress(TimeoutError):
            for _ in range(20):
                stack.enter_context(socket.create_connection(deaf.getsockname()[:2], timeout=0.3))
            pytest.skip("this system's sockets do not fall silent")
        good = stack.enter_context(Impostor(head({}) + chunk(b"")))

        async def both(*_, **__):
            return [at(*deaf.getsockname()[:2]), at(*good.server_address)]

        async def get():
            asyncio.get_running_loop().getaddrinfo = both
            async with stream_client(None, None, 30) as client:
                return await client.get("http://both.test")

        assert asyncio.run(get()).status_code == 200


def can_bind(host):
    with suppress(OSError), socket.create_server((host, 0), family=at(host, 0)[0]):
        return True
    return False


@pytest.mark.parametrize("host", ["127.0.0.300", "1.2.3.04", "a..b", "a" * 64, "xn--a", "\u2603\u200d.test", "[v1.x]"])
def test_a_url_that_no_request_could_use_is_refused_by_name(host):
    with pytest.raises(InputError, match=r"agents\.b\.url.*URL"):
        urls(build({"agents": {"a": {"position": [0, 0]}, "b": {"position": [1, 0], "url": f"http://{host}:1"}}}))


@pytest.fixture
def bound(monkeypatch):
    """Notes where `listen` would listen, on a machine with no IPv6, and gives it a loopback socket."""
    places, create = [], socket.create_server

    def note(where, family, **_):
        places.append(where[0])
        if family == socket.AF_INET6:
            raise OSError(server.errno.EAFNOSUPPORT, "")
        return create(("127.0.0.1", 0))

    monkeypatch.setattr(socket, "create_server", note)
    monkeypatch.setattr(server, "log", logging.getLogger("listening"))
    return places


@pytest.mark.parametrize(
    ("address", "token", "places", "said"),
    [
        ("127.0.1.1", True, ["::", "0.0.0.0"], "listening on every address"),
        ("127.0.1.1", False, ["127.0.1.1"], "set ANNEALNET_TOKEN and pass --host ::"),
        ("127.0.0.1", True, ["127.0.0.1"], "pass --host ::"),
    ],
)
def test_a_host_name_that_is_loopback_here_is_warned_of(bound, monkeypatch, caplog, address, token, places, said):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [at(address, 1)])
    server.listen("myhost", 1, beyond_loopback=token).close()
    assert bound == places and f"myhost is {address} here" in caplog.text and said in caplog.text


def test_every_address_is_ipv4_where_there_is_no_ipv6_and_localhost_needs_no_warning(bound, caplog):
    server.listen("::", 1, beyond_loopback=True).close()
    server.listen("localhost", 1).close()
    assert bound == ["::", "0.0.0.0", "127.0.0.1"] and not caplog.records


def shake_hands(folder):
    """With the checks that Python 3.13 makes by default."""
    caller, callee = (
        ssl.create_default_context(cafile=folder / "authority.pem"),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
    )
    caller.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    callee.load_cert_chain(folder / "s1.pem", folder / "s1.key")
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = caller.wrap_bio(back, there, server_hostname="s1.example"), callee.wrap_bio(there, back, server_side=True)
    for end in ends * 2:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return json.dumps(ends[0].getpeercert())


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_the_manuals_certificates_pass_strict_checks_and_a_plain_authority_gets_a_remedy(tmp_path):
    page = (Path(__file__).parents[2] / "docs/operations.md").read_text(encoding="utf-8")
    [recipe] = re.findall(r"(?s)```sh\n(openssl .*?)```", page)
    subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, check=True, capture_output=True)
    assert "s1.example" in shake_hands(tmp_path)
    if ssl.OPENSSL_VERSION_INFO >= (3,):
        plain = re.sub(r"-addext keyUsage=critical,keyCertSign\S*", "", recipe)
        subprocess.run(["sh", "-ec", plain], cwd=tmp_path, check=True, capture_output=True)
        with pytest.raises(ssl.SSLError) as caught:
            shake_hands(tmp_path)
        assert "recipe" in explain(caught.value)


def test_no_error_number_is_shown():
    assert explain(httpx.ReadError("[Errno 104] Connection reset by peer")) == "Connection reset by peer"
