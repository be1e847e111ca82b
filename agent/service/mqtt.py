"""Staying connected to an MQTT broker, on a thread of its own.

aiomqtt connects in a thread pool and then watches the socket by its number, some turns of the loop later. If the
broker goes away meanwhile, those callbacks fail, or find another socket under that number, and futures are left with
errors that nobody reads. So it never shares the agent's loop. Each connection gets a loop to itself, on which any such
failure just ends that connection, and which takes whatever is left over with it.
"""

import asyncio
import logging
import secrets
import ssl
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import aiomqtt

from agent.limits import MAX_WAITING_MESSAGES
from agent.service.broker import Broker
from agent.service.client import explain

# Seconds between attempts. They double from the first to the second.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.1, 2.0
# Seconds that the broker has to answer, and of silence before it is asked whether it is there.
TIMEOUT, KEEP_ALIVE = 5.0, 15
CONNECTED = "connected"
# The codes with which a broker refuses a login.
BAD_LOGIN = (134, 135)

# The libraries' own lines would repeat ours at every attempt, with tracebacks.
_unheard = logging.Logger("mqtt", logging.CRITICAL + 1)


class _Loop(asyncio.SelectorEventLoop):
    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        """Right here: nothing else waits for this thread, and a pool's would keep the process alive while DNS hangs."""
        done = self.create_future()
        done.set_result(func(*args))
        return done


class Connection:
    """`hear` gets each message's topic, payload and whether it was retained. `report` gets `CONNECTED` or the trouble.

    Both are called on the connection's thread.
    """

    def __init__(
        self,
        broker: Broker,
        tls: ssl.SSLContext | None,
        topics: Sequence[str],
        hear: Callable[[str, bytes, bool], None],
        report: Callable[[str], None],
    ) -> None:
        self._broker, self._tls, self._topics, self._hear, self._report = broker, tls, topics, hear, report
        self._outbox: deque[tuple[str, bytes]] = deque(maxlen=MAX_WAITING_MESSAGES)
        self._wake: Callable[[], object] = lambda: None
        self._stopping = threading.Event()
        self._pause = SHORTEST_PAUSE
        self._thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)
        self.published = 0

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Waits only for as long as a goodbye takes."""
        self._stopping.set()
        self._nudge()
        self._thread.join(0.2)

    def publish(self, topic: str, payload: bytes) -> None:
        """Never waits. Of what gathers while there is no connection, the last of each topic is sent."""
        self._outbox.append((topic, payload))
        self._nudge()

    def _nudge(self) -> None:
        with suppress(RuntimeError):  # That connection's loop has closed.
            self._wake()

    def _keep_up(self) -> None:
        while not self._stopping.is_set():
            try:
                with asyncio.Runner(loop_factory=_Loop) as runner:
                    runner.run(self._converse())
            except (Exception, asyncio.CancelledError) as error:
                if not self._stopping.is_set():  # The process may be ending, and its log with it.
                    self._report(_explain(error))
            self._stopping.wait(self._pause)
            self._pause = min(2 * self._pause, LONGEST_PAUSE)

    async def _converse(self) -> None:
        loop, task, hear, broker = asyncio.get_running_loop(), asyncio.current_task(), self._hear, self._broker
        loop.set_exception_handler(lambda *_: task and task.cancel())

        class Straight(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on as it is read, so that none piles up here."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                hear(item.topic.value, item.payload, item.retain)

        client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.user,
            password=broker.password,
            identifier=f"annealnet{secrets.token_hex(7)}",
            tls_context=self._tls,
            timeout=TIMEOUT,
            keepalive=KEEP_ALIVE,
            queue_type=Straight,
            logger=_unheard,
        )
        try:
            async with client, asyncio.TaskGroup() as tasks:
                watch = tasks.create_task(_until_lost(client))
                codes = await client.subscribe([(topic, 0) for topic in self._topics])
                refused = [t for t, code in zip(self._topics, codes, strict=True) if getattr(code, "is_failure", False)]
                self._report(f"{CONNECTED}, but not allowed to read {', '.join(refused)}" if refused else CONNECTED)
                self._pause = SHORTEST_PAUSE
                await self._send(client, watch)
                watch.cancel()
        finally:
            # aiomqtt leaves the socket open if the broker does not answer, and has no public way to it.
            if left := client._client.socket():
                left.close()

    async def _send(self, client: aiomqtt.Client, watch: asyncio.Task[None]) -> None:
        """Until `watch` ends. That also cancels this, but on Python 3.11 aiomqtt's waits can swallow a cancellation."""
        loop, news, outbox = asyncio.get_running_loop(), asyncio.Event(), self._outbox
        self._wake = lambda: loop.call_soon_threadsafe(news.set)
        watch.add_done_callback(lambda _: news.set())
        stale = dict(outbox.popleft() for _ in range(len(outbox)))
        for message in stale.items():
            await client.publish(*message)
            self.published += 1
        while not (self._stopping.is_set() or watch.done()):
            if outbox:
                await client.publish(*outbox.popleft())
                self.published += 1
            else:
                await news.wait()
                news.clear()


async def _until_lost(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass


def _explain(error: BaseException) -> str:
    code = getattr(error, "rc", None)
    if isinstance(error, aiomqtt.exceptions.MqttConnectError):
        return "it refuses the user name or password" if code in BAD_LOGIN else f"it refuses the connection: {code}"
    if isinstance(error.__context__, TimeoutError):
        return "no reply in time: check the port, and whether it wants mqtt:// or mqtts://"
    if isinstance(error.__context__, OSError):
        return explain(error)
    return "the connection was lost"
