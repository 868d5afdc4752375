"""A loopback proxy between one replica and a server, which can be cut or stalled."""

import socket
import threading
from contextlib import contextmanager, suppress

from consumer.local.stack.processes import LOOPBACK, free_port


class Link:
    """Any number of proxied ports that fail together. `harmed` counts what a fault has hit."""

    def __init__(self):
        self.harmed = 0
        self._listeners, self._sockets = [], set()
        self._severed, self._flowing = False, threading.Event()
        self._flowing.set()

    def route(self, target):
        """A new port, whose every connection is passed on to the loopback port `target()`."""
        listener = socket.create_server((LOOPBACK, free_port()))
        self._listeners.append(listener)
        _spawn(self._accept, listener, target)
        return listener.getsockname()[1]

    @contextmanager
    def cut(self):
        """Close every connection, and each new one at once."""
        self._severed = True
        self.harmed += _hang_up(*self._sockets)
        try:
            yield
        finally:
            self._severed = False

    @contextmanager
    def stalled(self):
        """Hold all bytes back. They arrive afterwards, even if their sender has given up."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    def close(self):
        _hang_up(*self._listeners, *self._sockets)
        for listener in self._listeners:
            listener.close()

    def _accept(self, listener, target):
        with suppress(OSError):
            while True:
                _spawn(self._serve, listener.accept()[0], target)

    def _serve(self, client, target):
        with suppress(OSError), client, socket.create_connection((LOOPBACK, target())) as server:
            self._sockets.add(client)
            if not self._severed:
                replies = _spawn(self._pump, server, client)
                self._pump(client, server)
                replies.join()
        self._sockets.discard(client)

    def _pump(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if not self._flowing.is_set():
                    self.harmed += 1
                    self._flowing.wait()
                sink.sendall(data)
        _hang_up(source, sink)


def _spawn(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _hang_up(*sockets):
    """Returns how many were open."""
    ended = 0
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
            ended += 1
    return ended
