"""What a request must pass before it reaches a pool: its token, its host, and its body's type and size."""

from __future__ import annotations

import asyncio
import hmac
import ipaddress
import re
from typing import Any
from urllib.parse import unquote

import attrs
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Receive, Scope, Send

from firstk.adapters import wire
from firstk.errors import FirstkError, InputError

MAX_BODY_BYTES = 2**20
_BODY_SECONDS = 10
MAX_POLICY_BYTES = 2**23


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@attrs.frozen
class Tokens:
    """Without `token`, offers need none. Without `admin`, nobody can open or change a pool."""

    token: str | None = attrs.field(repr=False)
    admin: str | None = attrs.field(repr=False)
    local_only: bool

    def __attrs_post_init__(self) -> None:
        if any(each is not None and not re.fullmatch(r"[!-~]+", each) for each in (self.token, self.admin)):
            raise InputError("a token must be printable ASCII without spaces, and not empty")
        if self.token is not None and self.token == self.admin:
            raise InputError("the admin token must differ from the token for offers")

    def check(self, request: Request, admin: bool) -> None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        is_user, is_admin = (
            each is not None
            and scheme.lower() == "bearer"
            and hmac.compare_digest(given.strip().encode(), each.encode())
            for each in (self.token, self.admin)
        )
        if is_admin or (is_user and not admin):
            return
        if admin and self.admin is None:
            raise FirstkError("pools cannot be changed here: the server has no admin token", code="forbidden")
        if admin and is_user:
            raise FirstkError("opening and changing pools needs the admin token", code="forbidden")
        if admin or self.token is not None:
            raise FirstkError("send a valid token as `Authorization: Bearer TOKEN`", code="unauthorized")
        # A web page can make its own name point at this machine, but cannot change the Host that it sends.
        if self.local_only and not is_loopback(request.url.hostname or ""):
            raise FirstkError("a server without a token answers only to localhost", code="forbidden")


async def json_body(request: Request, limit: int = MAX_BODY_BYTES) -> dict[str, Any]:
    # A web page can post other types to any address without asking.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise InputError("send the body with `Content-Type: application/json`", code="unsupported_media_type")
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):  # else a client that stalls would keep the server from stopping
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise wire.too_large(limit)
    except TimeoutError:
        raise InputError(f"the body did not come whole within {_BODY_SECONDS} s", code="invalid_json") from None
    except ClientDisconnect:
        raise InputError("the body ended early", code="invalid_json") from None
    fields = wire.parse_json(bytes(body))
    if not isinstance(fields, dict):
        raise InputError("the body must be a JSON object")
    return fields


class KeepEncodedSlashes:
    """Leaves %2F in the path as it is, so that a pool with a slash in its name stays one segment."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if raw := scope.get("raw_path"):
            scope["path"] = unquote(re.sub(r"(?i)%(2F|25)", r"%25\1", raw.decode("latin-1")))
        await self._app(scope, receive, send)
