"""Reading a request's body, within its limits of type, size and time."""

from __future__ import annotations

import asyncio
from typing import Any

from starlette.requests import ClientDisconnect, Request

from firstk.adapters import wire
from firstk.errors import InputError

MAX_BODY_BYTES = 2**20
MAX_POLICY_BYTES = 2**23
_BODY_SECONDS = 10


def has_body(request: Request) -> bool:
    return request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers


async def json_body(request: Request, limit: int = MAX_BODY_BYTES) -> dict[str, Any]:
    # A web page can post other types to any address without asking.
    fields = wire.parse_json(await body_of(request, "application/json", limit))
    if not isinstance(fields, dict):
        raise InputError("the body must be a JSON object")
    return fields


def media_type_of(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


async def body_of(request: Request, media_type: str, limit: int, seconds: int = _BODY_SECONDS) -> bytes:
    if media_type_of(request) != media_type:
        raise InputError(f"send the body with `Content-Type: {media_type}`", code="unsupported_media_type")
    body = bytearray()
    try:
        async with asyncio.timeout(seconds):  # else a client that stalls would keep the server from stopping
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise wire.too_large(limit)
    except TimeoutError:
        raise InputError(f"the body did not come whole within {seconds} s", code="invalid_json") from None
    except ClientDisconnect:
        raise InputError("the body ended early", code="invalid_json") from None
    return bytes(body)
