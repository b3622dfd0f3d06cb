"""Serves /metrics, /healthz, /readyz, and the /runbook that alerts link to.

/readyz means that the caches are synced. /healthz means that the loop, the election and every watch
are alive, and that cycles succeed. Nothing here is authenticated.
"""

import logging
import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from importlib.resources import files
from socketserver import TCPServer
from typing import Any, TypeAlias

from prometheus_client import (
    CollectorRegistry,
    MetricsHandler,
    ProcessCollector,
    disable_created_metrics,
)

from hesrpt.model.errors import InputError, quoted

log = logging.getLogger(__name__)

Probe: TypeAlias = Callable[[], str | None]
"""Returns what is wrong, or None."""


def new_registry() -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry


def parse_address(address: str) -> tuple[str, int]:
    """`:9090` means every interface, as it does to Go programs."""
    host, colon, port = address.rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and int(port) <= 65535):
        raise InputError(f"--metrics-address: {quoted(address)} is not HOST:PORT")
    return host.strip("[]"), int(port)


def serve(
    address: str, registry: CollectorRegistry, live: Probe, ready: Probe
) -> ThreadingHTTPServer:
    """Serve on a thread, until `shutdown`."""
    host, port = parse_address(address)
    probes = {"/healthz": live, "/readyz": ready}

    class Handler(MetricsHandler):
        timeout = 30

        def do_GET(self) -> None:  # noqa: N802
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path == "/runbook":
                page = files(__package__).joinpath("runbook.html").read_text(encoding="utf-8")
                self._answer(HTTPStatus.OK, page, "html")
            elif path not in probes:
                self._answer(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")
            elif fault := probes[path]():
                self._answer(HTTPStatus.SERVICE_UNAVAILABLE, fault)
            else:
                self._answer(HTTPStatus.OK, "ok")

        def _answer(self, status: HTTPStatus, text: str, kind: str = "plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", f"text/{kind}; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    Handler.registry = registry
    dual_stack = not host and socket.has_dualstack_ipv6()

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if dual_stack or ":" in host else socket.AF_INET

        def server_bind(self) -> None:
            if dual_stack:
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            # Not HTTPServer's, which looks its own name up in DNS.
            TCPServer.server_bind(self)

        def handle_error(self, request: Any, client_address: Any) -> None:
            log.debug("a request for metrics failed", exc_info=True)

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise InputError(
            f"cannot serve metrics on {address}: {error.strerror}; set --metrics-address"
        ) from None
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    return server
