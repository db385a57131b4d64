"""Who may ask what: the two tokens, and the hosts that a server without one answers to."""

from __future__ import annotations

import functools
import hmac
import ipaddress
import re
from typing import Literal

import attrs
from starlette.requests import Request

from firstk.errors import FirstkError, InputError

Role = Literal["admin", "user"]
ROLES: tuple[Role, ...] = ("admin", "user")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@attrs.frozen
class Tokens:
    """Without `token`, offers need none. Without `admin`, nobody can record a booking, or open or change a pool."""

    token: str | None = attrs.field(repr=False)
    admin: str | None = attrs.field(repr=False)
    local_only: bool

    def __attrs_post_init__(self) -> None:
        if any(each is not None and not re.fullmatch(r"[!-~]+", each) for each in (self.token, self.admin)):
            raise InputError("a token must be printable ASCII without spaces, and not empty")
        if self.token is not None and self.token == self.admin:
            raise InputError("the admin token must differ from the token for offers")

    def of(self, role: Role) -> str | None:
        return self.admin if role == "admin" else self.token

    def role_of(self, given: str) -> Role | None:
        for role in ROLES:
            if (token := self.of(role)) is not None and hmac.compare_digest(given.strip().encode(), token.encode()):
                return role
        return None

    def bearer(self, request: Request) -> Role | None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return self.role_of(given) if scheme.lower() == "bearer" else None

    def check(self, request: Request, needs: Role, role: Role | None) -> None:
        """Refuse a request unless the `role` that it has shown will do."""
        if role in ("admin", needs):
            return
        if needs == "admin" and self.admin is None:
            raise FirstkError("only the owner may do this, and the server has no admin token", code="forbidden")
        if role == "user":
            raise FirstkError("only the owner may do this: it needs the admin token", code="forbidden")
        if self.of(needs) is not None:
            raise FirstkError("send a valid token as `Authorization: Bearer TOKEN`", code="unauthorized")
        # A web page can make its own name point at this machine, but cannot change the Host that it sends.
        if self.local_only and not _is_local(request.headers.get("host", "localhost")):
            raise FirstkError("a server without a token answers only to localhost", code="forbidden")


@functools.lru_cache(maxsize=16)
def _is_local(host: str) -> bool:
    return is_loopback(re.sub(r":[0-9]*$", "", host).strip("[]"))
