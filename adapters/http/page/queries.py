"""What an address or a form says, and links to other views."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from firstk.adapters.http.service import Service
from firstk.basics.times import iso
from firstk.errors import InputError, shown

Query = Mapping[str, str]
View = tuple[str, dict[str, Any]]
"""A template, and what it shows."""

_QUOTED = ("view", "start", "nights", "quantity", "value", "time", "replaces")
_PLACE = ("calendar", "pool", "month", "night", "type", "id", "after", "prefix", "calendars_after", *_QUOTED)


class Noted(dict[str, str]):
    """A query or form that knows which of its values nobody has read."""

    def __init__(self, query: Query) -> None:
        super().__init__(query)
        self.unread = {name for name, text in query.items() if text and name not in ("done", "proof")}

    def __getitem__(self, name: str) -> str:
        self.unread.discard(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def check_all_read(self) -> None:
        if self.unread:
            raise InputError(f"nothing was changed: the form has {shown(min(self.unread))}, which does nothing here")


def place_of(query: Query) -> dict[str, str]:
    """What of a query says where the visitor is."""
    return {name: query[name] for name in _PLACE if name in query}


def link(**query: object) -> str:
    return "?" + urlencode({name: each for name, each in query.items() if each not in (None, "")})


def number_in(form: Mapping[str, str], name: str, default: float | None = None) -> Any:
    """The number, or else the text as it was typed, for a check to refuse."""
    text = form.get(name, "").strip()
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text or default


def ticked(form: Query, name: str) -> bool:
    if (text := form.get(name)) not in (None, "on"):
        raise InputError(f"{name} is a box to tick, and its only value is on; got {shown(text)}")
    return text is not None


def wanted_in(service: Service, form: Query) -> dict[str, Any]:
    """The keywords that a quote, an offer and a record share."""
    wanted = {"quantity": number_in(form, "quantity", 1), "replaces": form.get("replaces") or None}
    if (calendar := form.get("calendar")) is None:
        return {**wanted, "pool": form.get("pool"), "time": number_in(form, "time")}
    stay = {"start": form.get("start"), "nights": number_in(form, "nights", 1), "type": form.get("type") or None}
    return {**wanted, **stay, "calendar": calendar, "time": iso(service.calendar(calendar).present())}
