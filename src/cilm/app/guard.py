"""What stands between the network and the app: it admits only the app's own pages, and limits what they may do."""

import secrets
from typing import NamedTuple

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from cilm.project.uploads import MAX_UPLOAD_BYTES, too_large

LOOPBACK = "127.0.0.1"


class Refusal(NamedTuple):
    status: int
    words: str


_NOT_ADMITTED = Refusal(403, "To open cilm, paste the whole address that it printed into the address bar.")


class Guard:
    """Wraps a web application, whose every path starts with a secret.

    The secret is in the path, and not in a cookie, because a browser sends its cookies to every port of a machine.
    """

    def __init__(self, app: ASGIApp, port: int, secret: str) -> None:
        self.app = app
        self.secret = secret
        self.hosts = [f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")]
        sockets = " ".join(f"ws://{host}" for host in self.hosts)
        self.headers = {
            # Shiny needs inline styles, and makes functions from the text of its conditions.
            "content-security-policy": (
                "default-src 'self' data: blob:; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
                f"style-src 'self' 'unsafe-inline'; connect-src 'self' {sockets}; object-src 'none'; "
                "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
            ),
            "x-frame-options": "SAMEORIGIN",
            "referrer-policy": "no-referrer",
            "x-content-type-options": "nosniff",
            "cross-origin-resource-policy": "same-origin",
            "cross-origin-opener-policy": "same-origin",
            "cache-control": "no-store",  # A browser's cache is outside the project's folder.
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self.headers)
            await send(message)

        refusal = self.refusal(scope["path"], Headers(scope=scope))
        if refusal is None:
            await self.app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await WebSocket(scope, receive, send).close()
        else:
            await PlainTextResponse(refusal.words, refusal.status)(scope, receive, send_with_headers)

    def refusal(self, path: str, headers: Headers) -> Refusal | None:
        """Why a request is turned away, judged before any of its body is read."""
        first_part = path.removeprefix("/").partition("/")[0]
        has_secret = secrets.compare_digest(first_part.encode(errors="replace"), self.secret.encode())
        if not (has_secret and self._is_from_own_page(headers)):
            return _NOT_ADMITTED
        # The server reads no more of a body than its stated length, so that is all that needs checking.
        if "transfer-encoding" in headers:
            return Refusal(411, "An upload must state its length.")
        if int(headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
            return Refusal(413, str(too_large("The file")))
        return None

    def _is_from_own_page(self, headers: Headers) -> bool:
        """Another site shows in the origin, or in the host if it has pointed its own name at this machine."""
        host = headers.get("host")
        return (
            host in self.hosts
            and headers.get("origin") in (None, f"http://{host}")
            and headers.get("sec-fetch-site") in (None, "none", "same-origin")
        )
