"""A way to a server on loopback that can be cut, as an outage would cut it."""

import contextlib
import select
import socket
import socketserver
import threading


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Passing)
        self.target, self.port, self.is_cut = ("127.0.0.1", port), self.server_address[1], False
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.is_cut = True
        self.shutdown()
        self.server_close()


class _Passing(socketserver.BaseRequestHandler):
    def handle(self):
        with contextlib.suppress(OSError), socket.create_connection(self.server.target) as far:
            other = {self.request: far, far: self.request}
            while not self.server.is_cut:
                for end in select.select(other, [], [], 0.1)[0]:
                    if not (data := end.recv(65_536)):
                        return
                    other[end].sendall(data)
