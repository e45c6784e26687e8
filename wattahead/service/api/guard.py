"""Check each request's token, host, origin and size, before its body is parsed."""

import asyncio
import base64
import binascii
import ipaddress
import json
import secrets
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from wattahead.service.schemas import MOST_BYTES

_BODY_SECONDS = 30
_SAFE_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
]
# Plotly styles its plots inline.
_POLICY = b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "


def refusal(status: int, detail: str, field: str | None = None) -> Response:
    # Unlike pydantic's, this encoder can quote half a surrogate pair from a request.
    body = json.dumps({"detail": detail, "field": field})
    return Response(body, status, media_type="application/json")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, trusted_proxy: str | None) -> None:
        self._app, self._token, self._trusted_proxy = app, token, trusted_proxy

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        # A trusted proxy has logged the user in, and shows the page in a frame of its own.
        proxied = (
            self._trusted_proxy is not None and (scope["client"] or [""])[0] == self._trusted_proxy
        )
        policy = _POLICY + (b"frame-ancestors 'self'" if proxied else b"frame-ancestors 'none'")

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    *message["headers"],
                    *_SAFE_HEADERS,
                    (b"content-security-policy", policy),
                ]
            await send(message)

        headers, posted = Headers(scope=scope), scope["method"] == "POST"
        refused = None if proxied or scope["path"] == "/healthz" else self._check_caller(headers)
        if posted and not refused:
            body = _check_post(headers, proxied) or await _read(receive)
            if isinstance(body, Response):
                refused = body
            else:
                receive = _replaying(body, receive)
        await (refused or self._app)(scope, receive, send_safely)

    def _check_caller(self, headers: Headers) -> Response | None:
        if self._token is None:
            # A web page can point its own name at 127.0.0.1, but cannot change this header.
            if is_loopback(_host(f"//{headers.get('host', '')}")):
                return None
            remedy = "Use 127.0.0.1 or localhost, or start the service with a token."
            return refusal(403, f"Host: This name is not served. {remedy}", "Host")
        if secrets.compare_digest(_presented_token(headers), self._token.encode()):
            return None
        remedy = "Send `Bearer TOKEN`, or give the token as the password in a browser."
        answer = refusal(401, f"Authorization: It is missing or wrong. {remedy}", "Authorization")
        answer.headers.append("WWW-Authenticate", 'Basic realm="Wattahead"')
        answer.headers.append("WWW-Authenticate", "Bearer")
        return answer


def _host(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _presented_token(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value.encode()).partition(b":")[2]
        except binascii.Error:
            return b""
    return value.strip().encode() if scheme.lower() == "bearer" else b""


def _check_post(headers: Headers, proxied: bool) -> Response | None:
    origin = headers.get("origin")
    host = (proxied and headers.get("x-forwarded-host")) or headers.get("host")
    if origin is not None and origin.partition("://")[2] != host:
        return refusal(403, "Origin: Another site's page may not post here.", "Origin")
    length = int(headers.get("content-length", 0))
    if not length and "transfer-encoding" not in headers:
        return None
    # A browser sends this type to another site only with its consent, which is never given here.
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        return refusal(415, "Content-Type: Set it to application/json.", "Content-Type")
    return _too_large() if length > MOST_BYTES else None


def _too_large() -> Response:
    return refusal(413, f"body: Send at most {MOST_BYTES // 2**20} MiB at a time.", "body")


async def _read(receive: Receive) -> bytes | Response:
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise TimeoutError
                body += message.get("body", b"")
                if len(body) > MOST_BYTES:
                    return _too_large()
                more = message.get("more_body", False)
    except TimeoutError:
        return refusal(408, f"body: Send all of it within {_BODY_SECONDS} seconds.", "body")
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting = [{"type": "http.request", "body": body}]

    async def again() -> Message:
        return waiting.pop() if waiting else await receive()

    return again
