"""A TLS server and proxies on loopback, with certificates that openssl makes for them."""

import base64
import json
import select
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

# No resolver knows this name, so only the test's own proxy can reach it.
PRIVATE_NAME = "cluster.invalid"
AUTHORITY = "basicConstraints=critical,CA:TRUE"
NAMES = f"subjectAltName=IP:127.0.0.1,DNS:{PRIVATE_NAME}"


def certificate(folder, name, extension, issuer=None):
    """As older tools made them: with no key usage and no key identifiers. Its key is beside it."""
    path, config = folder / f"{name}.crt", folder / f"{name}.cnf"
    config.write_text(
        "[req]\ndistinguished_name=subject\nx509_extensions=own\n[subject]\n[own]\n"
        f"{extension}\nsubjectKeyIdentifier=none\nauthorityKeyIdentifier=none\n"
    )
    command = ["openssl", "req", "-x509", "-config", config, "-subj", f"/CN={name}", "-days", "2"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-keyout", path.with_suffix(".key"), "-out", path]
    command += ["-CA", issuer, "-CAkey", issuer.with_suffix(".key")] if issuer else []
    subprocess.run(command, check=True, capture_output=True)
    return path


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    tls = None

    def finish_request(self, request, address):
        # Some tests expect the client to break off the handshake.
        with suppress(OSError):
            if self.tls:
                request = self.tls.wrap_socket(request, server_side=True)
            with request:
                super().finish_request(request, address)


@contextmanager
def serving(handler, own_certificate=None, client_authority=None):
    """Its `asked` lists what a proxy was asked for: a host, and the login that came with that."""
    with _Server(("127.0.0.1", 0), handler) as server:
        server.port, server.asked = server.server_address[1], []
        if own_certificate:
            server.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            server.tls.load_cert_chain(own_certificate, own_certificate.with_suffix(".key"))
        if client_authority:
            server.tls.verify_mode = ssl.CERT_OPTIONAL
            server.tls.load_verify_locations(client_authority)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class WhoAmI(BaseHTTPRequestHandler):
    """Answers with the name in the client's certificate."""

    def do_GET(self):
        subject = (self.connection.getpeercert() or {}).get("subject")
        body = json.dumps({"user": subject[0][0][1] if subject else "anonymous"}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class HttpProxy(BaseHTTPRequestHandler):
    def do_CONNECT(self):
        host, _, port = self.path.rpartition(":")
        login = self.headers.get("Proxy-Authorization", "").removeprefix("Basic ")
        self.server.asked.append((host, base64.b64decode(login).decode()))
        self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
        _relay(self.connection, int(port))


class SocksProxy(socketserver.StreamRequestHandler):
    """As much of RFC 1928 and RFC 1929 as one connection needs."""

    def handle(self):
        read, login = self.rfile.read, ""

        def counted():
            return read(read(1)[0])

        _version, methods = read(1), counted()
        wants_login = 2 in methods
        self.wfile.write(bytes([5, 2 if wants_login else 0]))
        if wants_login:
            _version, user, password = read(1), counted(), counted()
            login = f"{user.decode()}:{password.decode()}"
            self.wfile.write(bytes([1, 0]))
        is_name = read(4)[3] == 3
        host = counted().decode() if is_name else socket.inet_ntoa(read(4))
        port = int.from_bytes(read(2))
        self.server.asked.append((host, login))
        self.wfile.write(bytes([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]))
        _relay(self.connection, port)


def _relay(client, port):
    """Whatever host was asked for, the server is on loopback."""
    with socket.create_connection(("127.0.0.1", port)) as server:
        while True:
            for ready in select.select([client, server], [], [])[0]:
                if not (data := ready.recv(65536)):
                    return
                (server if ready is client else client).sendall(data)
