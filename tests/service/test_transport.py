import asyncio
import os

import httpx
import pytest

from agent.limits import MAX_BACKLOG_BYTES
from agent.service.client import async_client, client
from agent.service.outlets import Outlet
from agent.service.transport import stream_client
from tests.support.impostor import Impostor, chunk, head


def fetch(url, timeout=30):
    async def get():
        async with stream_client("s3cret", None, timeout) as client:
            return await client.get(url, params={"peer": "a b&c"})

    return asyncio.run(get())


def test_a_reply_is_read_whole():
    with Impostor(head({"x": "y"}) + chunk(b"ab") + chunk(b"c" * 10**6) + chunk(b"")) as server:
        reply = fetch(server.url)
    assert (reply.status_code, reply.headers["x"], reply.content) == (200, "y", b"ab" + b"c" * 10**6)
    assert server.requests[0].startswith("GET /?peer=a+b%26c HTTP/1.1") and "Bearer s3cret" in server.requests[0]


def test_every_client_goes_past_a_proxy_that_would_capture_a_plain_one(monkeypatch):
    async def get(url):
        async with async_client(timeout=30) as http:
            return await http.get(url)

    with Impostor(head({}) + chunk(b"")) as server, Impostor(head({}, 502) + chunk(b"")) as proxy:
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        assert httpx.get(server.url, timeout=30).status_code == 502
        with client(timeout=30) as http:
            replies = http.get(server.url), asyncio.run(get(server.url)), fetch(server.url)
    assert [reply.status_code for reply in replies] == [200] * 3 and len(proxy.requests) == 1


@pytest.mark.parametrize(
    ("reply", "hang_up", "error"),
    [
        (b"", False, httpx.ReadTimeout),
        (head({}) + chunk(b"a"), False, httpx.ReadTimeout),
        (head({}) + chunk(b"a"), True, httpx.ReadError),
        (b"SSH-2.0-OpenSSH\r\n", False, httpx.RemoteProtocolError),
        (b"HTTP/1.1 200 OK\r\nx: " + b"y" * 10**6, False, httpx.RemoteProtocolError),
    ],
    ids=["no reply", "silence in the body", "cut off", "not HTTP", "endless headers"],
)
def test_every_way_of_failing_is_an_httpx_error(reply, hang_up, error):
    with Impostor(reply, hang_up=hang_up) as server, pytest.raises(error):
        fetch(server.url, 0.2 if error is httpx.ReadTimeout else 30)


def test_a_pumped_body_arrives_in_order_and_the_takers_error_reaches_the_caller():
    body, taken = bytes(range(256)) * 8000, bytearray()

    def take(data):
        taken.extend(data)
        if len(taken) == len(body):
            raise LookupError

    async def pump(url):
        async with stream_client(None, None, 30) as client, client.stream("GET", url) as response:
            await response.extensions["pump"](take)

    with Impostor(head({}) + chunk(body)) as server, pytest.raises(LookupError):
        asyncio.run(pump(server.url))
    assert taken == body


def test_frames_for_a_reader_that_never_reads_are_dropped_and_not_kept():
    async def flood():
        accepted = asyncio.Queue()
        async with await asyncio.start_server(lambda _, writer: accepted.put_nowait(writer), "127.0.0.1", 0) as server:
            _, reader = await asyncio.open_connection(*server.sockets[0].getsockname())
            writer = await accepted.get()
            outlet = Outlet(writer.transport, "a", spectator=False)
            written = [outlet.write(bytes(1000)) for _ in range(50_000)]
            held = writer.transport.get_write_buffer_size()
            writer.transport.abort()
            reader.close()
        return written, held

    written, held = asyncio.run(flood())
    assert written[0] and not written[-1]
    assert held <= MAX_BACKLOG_BYTES + 4000
