"""The named values of a query, a body or a form. None is passed over in silence."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from typing import Any
from urllib.parse import quote, unquote

from starlette.requests import Request

from firstk.adapters.http.bodies import MAX_BODY_BYTES, MAX_POLICY_BYTES, has_body, json_body
from firstk.adapters.http.schemas import NAMES_TAKEN, Schema
from firstk.errors import InputError, shown

Fields = dict[str, Any]

IGNORED_HEADER = "Firstk-Ignored"

_KINDS = {
    **dict.fromkeys(("rule", "timezone", "day_ends", "seed", "type"), (str, "text")),
    **dict.fromkeys(("sold_only", "accepted_only", "force"), (bool, "true or false")),
    "exceptions": (dict, "an object"),
}
_MEANT_TO_ACT = (NAMES_TAKEN | {"cursor", "dry_run", "end", "first", "last", "price"}) - {"id", "ref", "time"}
"""With a few that a sender might guess, and without those that may well be its own."""
_ALIKE = 0.75
_MOST_NAMED, _LONGEST_NAME = 20, 40


async def fields_of(request: Request, query: Schema, body: Schema | None) -> tuple[Fields, str]:
    """Those of the body, or else of the query; and for `IGNORED_HEADER`, the names that are the sender's own."""
    fields: Fields = {}
    ignored = []
    if request.scope["query_string"]:
        given = each_once(request.query_params.multi_items())
        ignored += _foreign(request, given, query, "the query")
        fields = {name: given[name] for name in given.keys() & query}
    if body is not None and (body["required"] or has_body(request)):
        fields = await json_body(request, MAX_POLICY_BYTES if "policy" in body["properties"] else MAX_BODY_BYTES)
        if "ref" not in body["properties"]:  # a request of the wire format is checked as on every other adapter
            ignored += _foreign(request, fields, body["properties"], "the body")
    elif body is None and has_body(request):
        try:
            stray = await json_body(request)
        except InputError:
            stray = {"body": True}
        ignored += _foreign(request, stray, (), "the body")
    return fields, ",".join(quote(name[:_LONGEST_NAME], errors="replace") for name in ignored[:_MOST_NAMED])


def given_of(fields: Fields, names: Iterable[str]) -> Fields:
    """Those of these that are not null. Python would take any text for true, so their kinds are checked here."""
    given = {name: fields[name] for name in names if fields.get(name) is not None}
    for name in given.keys() & _KINDS:
        kind, words = _KINDS[name]
        if not isinstance(given[name], kind):
            raise InputError(f"{name} must be {words}; got {shown(given[name])}")
    return given


def each_once(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for name, text in pairs:
        if fields.setdefault(name, text) != text:
            raise InputError(f"{shown(name)} is given twice, with different values", code="invalid_field")
    return fields


def _foreign(request: Request, fields: Fields, taken: Collection[str], place: str) -> list[str]:
    """A name that acts on another route, or looks like a slip for one that is `taken`, is refused."""
    in_path = {name: unquote(each) for name, each in request.path_params.items()}
    unused = [name for name, each in fields.items() if name not in taken and each not in (None, in_path.get(name))]
    for number, name in enumerate(unused):
        compared = list(taken) if number < _MOST_NAMED else []
        meant = difflib.get_close_matches(name[:_LONGEST_NAME].lower(), compared, 1, _ALIKE)
        if meant or name in _MEANT_TO_ACT:
            advice = f"Did you mean {meant[0]!r}?" if meant else f"It takes {', '.join(taken) or 'nothing'}."
            raise InputError(f"{place} has {shown(name)}, which would do nothing here. {advice}", code="invalid_field")
    return unused
