"""A stand-in for a neighbour, which answers every request with whatever bytes a test likes."""

import socketserver
import threading
from contextlib import suppress


def head(headers, status=200):
    lines = [
        f"HTTP/1.1 {status} X",
        "transfer-encoding: chunked",
        *(f"{key}: {value}" for key, value in headers.items()),
    ]
    return "\r\n".join([*lines, "", ""]).encode()


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


class Impostor(socketserver.ThreadingTCPServer):
    """Sends `reply`, and then nothing until the caller hangs up. `requests` holds the head of each request."""

    daemon_threads = True

    def __init__(self, reply=b"", *, hang_up=False):
        super().__init__(("127.0.0.1", 0), None)
        self.reply, self.hang_up, self.requests = reply, hang_up, []
        self.url = f"http://127.0.0.1:{self.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, connection, _):
        with suppress(OSError):
            self.requests.append(connection.recv(65536).decode("latin-1"))
            connection.sendall(self.reply)
            while not self.hang_up and connection.recv(65536):
                pass
