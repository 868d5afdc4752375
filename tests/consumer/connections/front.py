"""One loopback address in front of a server, as a load balancer or a TLS terminator is."""

import select
import socket
import threading
from contextlib import ExitStack, suppress
from socketserver import ThreadingTCPServer

from consumer.local.stack.processes import LOOPBACK


class Front(ThreadingTCPServer):
    """A change to `target` or `context` applies to new connections, and leaves the old ones be."""

    daemon_threads = True

    def __init__(self, target, context=None):
        super().__init__((LOOPBACK, 0), None)
        self.target, self.context = target, context
        self.port = self.server_address[1]
        self.address = f"{LOOPBACK}:{self.port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, outer, _):
        with suppress(OSError), ExitStack() as opened:
            if self.context:
                outer = opened.enter_context(self.context.wrap_socket(outer, server_side=True))
            inner = opened.enter_context(socket.create_connection((LOOPBACK, self.target)))
            while self.relay(select.select([outer, inner], [], [])[0][0], outer, inner):
                pass

    def relay(self, source, outer, inner):
        """Pass on what `source` has sent. Returns whether it is still there."""
        data = source.recv(2**16)
        if source is outer:
            self.forward(data, inner)
        else:
            outer.sendall(data)
        return bool(data)

    def forward(self, data, server):
        server.sendall(data)
