"""A small HTTP server on loopback, for tests that play another system."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: object


@contextmanager
def http_stand_in(answer):
    """Yields the address. `answer` takes a `Request`, and returns a body, or a tuple of a status,
    a body and optionally headers, or None to drop the connection. Text is sent as it is."""

    class Handler(BaseHTTPRequestHandler):
        def handle_any(self):
            url, raw = (
                urlsplit(self.path),
                self.rfile.read(int(self.headers["Content-Length"] or 0)),
            )
            query, sent = dict(parse_qsl(url.query)), json.loads(raw or "null")
            found = answer(Request(self.command, url.path, query, self.headers, sent))
            if found is None:
                return
            status, body, headers = (
                (*found, {})[:3] if isinstance(found, tuple) else (200, found, {})
            )
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        do_GET = do_POST = do_DELETE = handle_any

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
