"""Errors as problem+json (RFC 9457)."""

from __future__ import annotations

from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from firstk.adapters import wire
from firstk.adapters.http.urls import own_path
from firstk.errors import ConflictError, FirstkError, LedgerError, NotFoundError

MEDIA_TYPE = "application/problem+json"

_BY_CODE = {
    "invalid_json": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "feed_gap": 410,
    "too_large": 413,
    "unsupported_media_type": 415,
    "not_storable": 422,
}
_BY_CLASS = ((NotFoundError, 404), (ConflictError, 409), (LedgerError, 503), (FirstkError, 422))
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def status_and_headers(error: FirstkError) -> tuple[int, dict[str, str]]:
    status = _BY_CODE.get(error.code) or next(status for kind, status in _BY_CLASS if isinstance(error, kind))
    return status, _HEADERS.get(status, {})


def problem(request: Request, error: Exception) -> Response:
    id = None
    if isinstance(error, FirstkError):
        status, headers = status_and_headers(error)
        code, detail, id = error.code, str(error), error.id
    elif isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, dict(error.headers or {})
        code = HTTPStatus(status).name.lower()
        if "Allow" in headers:  # Starlette names the methods of the path's first route alone
            routes = [route for route in request.app.routes if route.path_regex.match(own_path(request.scope))]
            headers["Allow"] = (
                ", ".join(sorted(method for route in routes for method in route.methods)) or headers["Allow"]
            )
    else:
        status, code, detail, headers = 500, "internal_error", "The request may be sent again.", {}
    standard = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(wire.encode({**standard, "code": code, "id": id}), status, headers, MEDIA_TYPE)
