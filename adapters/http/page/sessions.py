"""Who is at the browser, and whether a form came from this page.

Signing in trades a token for a cookie that is signed with it. So the token is stored nowhere, every host with
the same token knows the cookie, and a new token ends all sessions. The other routes never read the cookie.
"""

from __future__ import annotations

import hashlib
import hmac
import re
import time
from collections.abc import Mapping

import attrs
from starlette.requests import Request
from starlette.responses import Response

from firstk.adapters.http.tokens import ROLES, Role, Tokens
from firstk.errors import FirstkError

COOKIE = "firstk_session"
SESSION_SECONDS = 12 * 3600


@attrs.frozen
class Visitor:
    role: Role | None
    proof: str = ""
    """What the forms of one who has signed in must send back. No other site can read it."""

    def check_form(self, form: Mapping[str, str]) -> None:
        if self.proof and not hmac.compare_digest(form.get("proof", "").encode(), self.proof.encode()):
            raise FirstkError("that form is out of date, and nothing was changed. Try again.", code="forbidden")


def visitor_of(request: Request, tokens: Tokens) -> Visitor:
    bearer, cookie = tokens.bearer(request), request.cookies.get(COOKIE, "")
    found = re.fullmatch(r"([0-9]{1,12})\.[0-9a-f]{64}", cookie)
    if bearer != "admin" and found and int(found[1]) > time.time():
        for role in ROLES:
            if (token := tokens.of(role)) is not None and hmac.compare_digest(cookie, _signed(token, found[1])):
                return Visitor(role, hashlib.sha256(f"form {cookie}".encode()).hexdigest())
    return Visitor(bearer)


def sign_in(request: Request, response: Response, tokens: Tokens, token: str) -> None:
    if tokens.role_of(token) is None:
        raise FirstkError("that is not one of this server's tokens", code="unauthorized")
    _set(request, response, _signed(token.strip(), str(int(time.time()) + SESSION_SECONDS)), SESSION_SECONDS)


def sign_out(request: Request, response: Response) -> None:
    _set(request, response, "", 0)


def check_same_origin(request: Request) -> None:
    """A browser says where a form was sent from, and no page can make it lie. Another port is another site."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        same = site == "same-origin"
    else:  # browsers send that header only over HTTPS and to localhost
        same = origin is None or origin.partition("://")[2] == request.headers.get("host")
    if not same:
        raise FirstkError("that form was sent from another site, and nothing was changed", code="forbidden")


def _signed(token: str, until: str) -> str:
    return f"{until}.{hmac.new(token.encode(), f'firstk session {until}'.encode(), hashlib.sha256).hexdigest()}"


def _set(request: Request, response: Response, value: str, seconds: int) -> None:
    secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
    # With no path, a browser keeps it for the folder that it sees the page in, whatever the prefix.
    response.set_cookie(COOKIE, value, seconds, path=None, secure=secure, httponly=True, samesite="strict")
