"""An HTTP server on loopback, for stand-ins."""

import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from consumer.local.stack.processes import LOOPBACK


class StandIn(ThreadingHTTPServer):
    """Answers with `respond`, unless `fault(path)` gives another answer, or "drop" to hang up."""

    def __init__(self, context=None):
        super().__init__((LOOPBACK, 0), _Request)
        if context:
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(context)}://{LOOPBACK}:{self.server_address[1]}"
        self.fault, self.login, self.asked = lambda path: None, None, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def respond(self, path, body):
        """The status, and JSON or bytes. `body` is None for a GET."""
        raise NotImplementedError


class _Request(BaseHTTPRequestHandler):
    def do_GET(self, body=None):
        server = self.server
        server.asked.append(self.path)
        refused = server.login and self.headers["Authorization"] != server.login
        answer = (401, {}) if refused else server.fault(self.path)
        if answer == "drop":
            return
        status, content = answer or server.respond(self.path, body)
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Location", f"{server.url}/elsewhere")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(content)

    def do_POST(self):
        self.do_GET(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def log_message(self, *_):
        pass
