"""Serves a container's log to the API server as a kubelet does, on loopback. kwok has no logs."""

import ssl
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


class LogServer(ThreadingHTTPServer):
    def __init__(self, plane):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.lines = []
        """Each begins with its timestamp."""
        self.has_ended = False
        self.cuts = []
        """For each of the next requests, the number of bytes after which it is cut."""
        identity = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        identity.load_cert_chain(plane.certificate, plane.key)
        self.socket = identity.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def node_status(self):
        return {
            "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": self.server_port}},
        }

    def close(self):
        self.has_ended = True
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Clients hang up."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def do_GET(self):
        room = self.server.cuts.pop(0) if self.server.cuts else 2**62
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.send_header("Connection", "close")
        self.end_headers()
        for line in self._lines(dict(parse_qsl(urlsplit(self.path).query))):
            data = line.encode()[:room]
            self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))
            if not (room := room - len(data)):
                return
        self.wfile.write(b"0\r\n\r\n")

    def _lines(self, query):
        lines, since = self.server.lines, query.get("sinceTime", "2000-01-01T00:00:00Z")
        at = max(0, len(lines) - int(query.get("tailLines", len(lines))))
        while at < len(lines) or (query.get("follow") == "true" and not self.server.has_ended):
            if at == len(lines):
                time.sleep(0.05)
                continue
            if datetime.fromisoformat(lines[at].split()[0]) >= datetime.fromisoformat(since):
                yield lines[at]
            at += 1
