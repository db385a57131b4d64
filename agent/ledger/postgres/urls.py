"""PostgreSQL URLs. No message quotes one, as a password that breaks its syntax could be in any part."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from firstk.errors import InputError

_SCHEME = re.compile(r"postgres(?:ql)?(?:\+\w+)?://")  # SQLAlchemy's URLs name a driver
_PORTS = re.compile(r"[\d,]*")


def read_url(url: str) -> dict[str, Any]:
    """The connection settings, of which the host, the port and the database may be shown."""
    if (scheme := _SCHEME.match(url)) and _is_plain(rest := url[scheme.end() :]):
        # Raised outside this block, the error below has no context that would quote the URL.
        with contextlib.suppress(psycopg.Error, UnicodeError):
            settings = conninfo_to_dict(f"postgresql://{rest}")
            if _PORTS.fullmatch(str(settings.get("port", ""))):
                return settings
    raise InputError(
        "the ledger URL is not valid. Give it as text, in the form postgresql://USER:PASSWORD@HOST:PORT/DB. "
        "Within a part, write @ as %40, / as %2F, ? as %3F, & as %26, % as %25 and a space as %20."
    )


def location_of(settings: dict[str, Any]) -> str:
    port = f":{settings['port']}" if "port" in settings else ""
    return f"postgresql://{settings.get('host', '')}{port}/{settings.get('dbname', '')}"


def _is_plain(rest: str) -> bool:
    """libpq ends the password at the first @ or /, and would take what follows for a host or a database."""
    found = re.match(r"[^@/]*@", rest)
    user = found[0] if found else ""
    address = rest[len(user) :].partition("?")[0]
    stray = "@" in address and ":" in user + address.rpartition("@")[0]
    return not (stray or "\0" in rest or re.search(r"[?&]\w*password=", user))
