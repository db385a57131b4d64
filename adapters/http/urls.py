"""What a URL names: a pool or calendar in its path, which may hold a slash, and the values in its query."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from firstk.basics.checks import check_calendar, check_pool
from firstk.errors import InputError, shown


def pool_of(request: Request) -> str:
    return check_pool(unquote(request.path_params["pool"]))


def calendar_of(request: Request) -> str:
    return check_calendar(unquote(request.path_params["calendar"]))


def whole_of(query: Mapping[str, str], name: str, default: int) -> Any:
    """The number, or else the text as it came, for a check to refuse."""
    text = query.get(name, str(default))
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else text


def flag_of(query: Mapping[str, str], name: str) -> bool | None:
    text = query.get(name)
    if text not in (None, "true", "false"):
        raise InputError(f"{name} must be true or false; got {shown(text)}")
    return None if text is None else text == "true"


def own_path(scope: Scope) -> str:
    """The path without the prefix that the application is mounted under."""
    path, root = str(scope["path"]), scope.get("root_path", "")
    return path[len(root) :] if f"{path}/".startswith(f"{root}/") else path


class KeepEncodedSlashes:
    """Encodes again each slash that was sent as %2F, and so each %, so that a name stays one segment.

    Middleware may have rewritten the path, so the raw one only tells which of its slashes belong to a name.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        raw = scope.get("raw_path") or b""
        if scope["type"] == "http" and (b"%" in raw or "%" in scope["path"] or not own_path(scope)):
            rest, kept = own_path(scope), ""
            root = scope["path"].removesuffix(rest)
            for segment in reversed(raw.decode("latin-1").partition("?")[0].split("/")):
                if rest.endswith(f"/{(name := unquote(segment))}"):
                    rest, kept = rest[: -len(name) - 1], f"/{name.replace('%', '%25').replace('/', '%2F')}{kept}"
            scope = {**scope, "path": root + (rest.replace("%", "%25") + kept or "/")}
        await self._app(scope, receive, send)
