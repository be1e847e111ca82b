"""A real MQTT broker on a loopback port, and a client that records what it hears."""

import getpass
import json
import os
import shutil
import socket
import subprocess
from contextlib import suppress

import pytest
from paho.mqtt import client as paho

from tests.support.live import eventually, reserve_port

PROGRAM = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not PROGRAM, reason="needs mosquitto")


class Mosquitto:
    """`port` is open to anyone. With `tls`, a certificate and its key, `secure_port` wants TLS and the `login`."""

    def __init__(self, folder, *, tls=None, login=None):
        self._held, self.port = reserve_port()
        self._held_secure, self.secure_port = reserve_port()
        self.url, self._file, self._process = f"mqtt://127.0.0.1:{self.port}", folder / "mosquitto.conf", None
        # As root it would become another user, who cannot read the folder.
        lines = [f"user {getpass.getuser()}", "per_listener_settings true"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        if tls:
            subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "passwords", *login], check=True)
            lines += [f"listener {self.secure_port} 127.0.0.1", f"password_file {folder / 'passwords'}"]
            lines += [f"certfile {tls[0]}", f"keyfile {tls[1]}"]
        self._file.write_text("\n".join([*lines, ""]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        self._held.close()
        self._held_secure.close()

    def start(self):
        def up():
            assert self._process.poll() is None, "mosquitto did not start"
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        self._process = subprocess.Popen([PROGRAM, "-c", self._file], stderr=subprocess.DEVNULL)
        eventually(up, "mosquitto listens")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()


class Listener:
    """`fixes` holds each topic and fix under annealnet/fixes, from when the block is entered."""

    def __init__(self, broker):
        self.fixes, self._port, self._subscribed = [], broker.port, []
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("annealnet/fixes/#")
        client.on_subscribe = lambda *_: self._subscribed.append(True)
        client.on_message = lambda _, __, message: self.fixes.append((message.topic, json.loads(message.payload)))

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        eventually(lambda: self._subscribed, "the listener is subscribed")
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, body, *, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)
