"""One agent of a baseline in transport.py. It prints the seconds that its solve took, and stays up."""

import asyncio
import json
import socket
import sys
import time

import uvloop

from agent.assemble import make_node
from agent.service.wire import Splitter, decode, encode
from agent.topology import build


class Peer:
    def __init__(self, document, name):
        self.node = make_node(build(document, only=name), name, now=time.monotonic(), patience=600)
        self.writers, self._splitters = {}, {other: Splitter() for other in self.node.links}

    def feed(self, sender, data):
        for body in self._splitters[sender].feed(data):
            self.node.receive(sender, decode(body), time.monotonic())
        self.tick()

    def tick(self):
        if len(self.writers) < len(self.node.links):
            return
        while True:
            now = time.monotonic()
            for neighbour, frame in self.node.tick(now):
                self.writers[neighbour](encode(frame))
            if self.node.wake_at > now:
                break
        if self.node.answers.news:
            report = self.node.answers.news.pop()
            assert report.status == "finished"
            print(report.seconds, flush=True)


async def over_tcp(peer, listener, ports):
    """One connection for each link, and no HTTP."""
    loop, own = asyncio.get_running_loop(), peer.node.name

    class Link(asyncio.Protocol):
        def __init__(self, neighbour):
            self.neighbour = neighbour

        def connection_made(self, transport):
            peer.writers[self.neighbour] = transport.write
            peer.tick()

        def data_received(self, data):
            peer.feed(self.neighbour, data)

    connections = {}
    for neighbour in peer.node.links:
        if neighbour < own:
            connections[neighbour] = socket.create_connection(("127.0.0.1", ports[neighbour]))
            connections[neighbour].sendall(own.encode().ljust(16))
    while len(connections) < len(peer.node.links):
        connection, _ = listener.accept()
        connections[connection.recv(16, socket.MSG_WAITALL).decode().strip()] = connection
    for neighbour, connection in connections.items():
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await loop.create_connection(lambda neighbour=neighbour: Link(neighbour), sock=connection)
    await asyncio.Event().wait()


async def over_gets(peer, listener, ports):
    """A GET waits for the neighbour's next frame, on a connection that is kept alive."""
    import httpx
    import uvicorn
    from fastapi import FastAPI, Response

    app, queues = FastAPI(), {neighbour: asyncio.Queue() for neighbour in peer.node.links}

    @app.get("/frame")
    async def frame(reader: str):
        if reader not in peer.writers:
            peer.writers[reader] = queues[reader].put_nowait
            peer.tick()
        return Response(await queues[reader].get())

    async def pull(neighbour):
        while True:
            reply = await http.get(f"http://127.0.0.1:{ports[neighbour]}/frame", params={"reader": peer.node.name})
            peer.feed(neighbour, reply.content)

    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    http = httpx.AsyncClient(timeout=None, trust_env=False)
    server = uvicorn.Server(uvicorn.Config(app, log_level="critical", access_log=False, timeout_keep_alive=600))
    await asyncio.gather(server.serve([listener]), *map(pull, peer.node.links), return_exceptions=True)


if __name__ == "__main__":
    kind, document, name, descriptor, ports = json.loads(sys.argv[1])
    carry = over_tcp if kind == "tcp" else over_gets
    uvloop.run(carry(Peer(document, name), socket.socket(fileno=descriptor), ports))
