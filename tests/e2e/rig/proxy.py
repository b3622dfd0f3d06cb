"""A proxy on loopback, in front of the API server, that can be told to misbehave."""

import http.client
import json
import queue
import socket
import ssl
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

NO_ANSWER = 0
"""As a fault's status, it closes the connection."""


class Request(NamedTuple):
    time: float
    method: str
    path: str
    authorization: str
    status: int

    @property
    def is_watch(self):
        return "watch=true" in self.path


@dataclass
class Fault:
    """Answers matching requests with `status`. With `after`, they reach the server first.

    With `cut_at`, they get that many bytes of the server's own answer instead, and no more.
    """

    matches: object
    status: int
    times: float
    retry_after: int | None = None
    after: bool = False
    cut_at: int | None = None


@dataclass(eq=False)
class Stream:
    path: str
    lines: queue.Queue = field(default_factory=queue.Queue)
    silent: bool = False


class FaultProxy:
    def __init__(self, plane):
        self.requests = []
        self.watch_delay = 0.0
        self.severed = False
        """While set, requests get no answer at all."""
        self._faults = []
        self._streams = set()
        self._lock = threading.Lock()
        self._plane = plane
        self._trust = ssl.create_default_context(cafile=plane.certificate)
        identity = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        identity.load_cert_chain(plane.certificate, plane.key)
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.proxy = self
        self._server.socket = identity.wrap_socket(
            self._server.socket, server_side=True, do_handshake_on_connect=False
        )
        self.url = f"https://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self.severed = False
        self._server.shutdown()
        self._server.server_close()
        self.cut_watches()

    def fail(self, matches, status, times=float("inf"), **options):
        """`matches` is given the method and the path."""
        self._faults.append(Fault(matches, status, times, **options))

    def cut(self, matches, at, times=1):
        self.fail(matches, 200, times, after=True, cut_at=at)

    def heal(self):
        self._faults, self.watch_delay, self.severed = [], 0.0, False

    def watches(self, resource=""):
        return [each for each in list(self._streams) if f"{resource}?" in each.path]

    def cut_watches(self, resource=""):
        for stream in self.watches(resource):
            stream.silent = False
            stream.lines.put((0, None))

    def silence_watches(self, resource=""):
        """Those that are open now stay open, and never carry another byte."""
        for stream in self.watches(resource):
            stream.silent = True

    def expire_watches(self, resource=""):
        """End them as the server does when their place in history is gone."""
        gone = {"type": "ERROR", "object": {"kind": "Status", "code": 410, "message": "too old"}}
        for stream in self.watches(resource):
            stream.silent = False
            stream.lines.put((0, json.dumps(gone).encode() + b"\n"))
            stream.lines.put((0, b""))

    def _fault_for(self, method, path):
        with self._lock:
            for fault in self._faults:
                if fault.times > 0 and fault.matches(method, path):
                    fault.times -= 1
                    return fault
        return None


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """Broken connections are what this server is for."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        proxy = self.server.proxy
        # Read lazily: the server's deadline must start with the headers, as it would with no proxy.
        length = int(self.headers.get("Content-Length", 0))
        body = map(self.rfile.read, [length]) if length else None
        if proxy.severed:
            while proxy.severed:
                time.sleep(0.1)
            self.close_connection = True
            return
        fault = proxy._fault_for(self.command, self.path)
        if fault and not fault.after:
            self.rfile.read(length)
            self._refuse(fault)
            return
        upstream = http.client.HTTPSConnection("127.0.0.1", proxy._plane.port, context=proxy._trust)
        try:
            upstream.request(self.command, self.path, body, dict(self.headers))
            self._relay(upstream.getresponse(), fault)
        finally:
            # Closing alone would wait for the thread that is reading a watch.
            with suppress(OSError, AttributeError):
                upstream.sock.shutdown(socket.SHUT_RDWR)
            upstream.close()

    do_POST = do_PUT = do_PATCH = do_DELETE = do_GET  # noqa: N815

    def _relay(self, response, fault):
        if fault and fault.cut_at:
            self._begin_chunks(response.status)
            self._send_chunk(response.read(fault.cut_at))
        elif fault:
            self._refuse(fault)
        elif response.status == 200 and ("watch=true" in self.path or "follow=true" in self.path):
            self._stream(response)
        else:
            self._answer(response.status, response.read(), response.getheader("Retry-After"))

    def _refuse(self, fault):
        if fault.status == NO_ANSWER:
            self.close_connection = True
            return
        status = {"kind": "Status", "code": fault.status, "message": "injected fault"}
        self._answer(fault.status, json.dumps(status).encode(), fault.retry_after)

    def _begin(self, status):
        authorization = self.headers.get("Authorization", "")
        request = Request(time.monotonic(), self.command, self.path, authorization, status)
        self.server.proxy.requests.append(request)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")

    def _begin_chunks(self, status):
        self._begin(status)
        self.send_header("Transfer-Encoding", "chunked")
        self.send_header("Connection", "close")
        self.end_headers()

    def _send_chunk(self, data):
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

    def _answer(self, status, body, retry_after):
        self._begin(status)
        self.send_header("Content-Length", str(len(body)))
        if retry_after:
            self.send_header("Retry-After", str(retry_after))
        self.end_headers()
        self.wfile.write(body)

    def _stream(self, response):
        proxy, stream = self.server.proxy, Stream(self.path)

        def read():
            with suppress(OSError, ValueError, AttributeError, http.client.HTTPException):
                for line in response:
                    if not (stream.silent or proxy.severed):
                        stream.lines.put((time.monotonic() + proxy.watch_delay, line))
                    else:
                        # An event was lost, so nothing after it may be passed on either.
                        stream.silent = True
            if not (stream.silent or proxy.severed):
                stream.lines.put((0, b""))

        self._begin_chunks(200)
        proxy._streams.add(stream)
        threading.Thread(target=read, daemon=True).start()
        try:
            self._pass_on(stream)
        finally:
            proxy._streams.discard(stream)

    def _pass_on(self, stream):
        """An empty line ends the stream cleanly, and None cuts it."""
        with suppress(queue.Empty):
            while True:
                due, line = stream.lines.get(timeout=120)
                if line is None:
                    return
                time.sleep(max(0, due - time.monotonic()))
                self._send_chunk(line)
                if not line:
                    return
