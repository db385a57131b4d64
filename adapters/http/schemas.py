"""The OpenAPI description of bodies. The checks themselves are those of the wire format."""

from __future__ import annotations

import re
from typing import Any, get_args

import msgspec

from firstk.adapters.http.problems import MEDIA_TYPE
from firstk.adapters.wire import MAX_REF_LENGTH
from firstk.allocation.pools import MAX_FEED_RECORDS
from firstk.basics.checks import (
    MAX_ALTERNATIVES,
    MAX_CALENDAR_LENGTH,
    MAX_CAPACITY,
    MAX_ID_LENGTH,
    MAX_POOL_LENGTH,
    MAX_POOLS,
    MAX_QUANTITY,
)
from firstk.calendar import CalendarStatus
from firstk.calendar.views.hurdles import Hurdle
from firstk.core.answers import PoolStatus, ReceiptStatus
from firstk.core.records import Reason, State
from firstk.core.requests import ACTIONS, MAX_HOLD_SECONDS
from firstk.policy.policy import FORMAT, FORMAT_VERSION

Schema = dict[str, Any]

MAX_BATCH_REQUESTS = 1000
DEFAULT_PAGE_POOLS, MAX_PAGE_POOLS = 100, 1000
DEFAULT_FEED_RECORDS = 1000


def _object(required: Schema, **optional: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": {**required, **optional}}


def _list(items: Schema, **more: Any) -> Schema:
    return {"type": "array", "items": items, **more}


def _by_name(values: Schema, **more: Any) -> Schema:
    return {"type": "object", "additionalProperties": values, **more}


def _whole(least: int, most: int, **more: Any) -> Schema:
    return {"type": "integer", "minimum": least, "maximum": most, **more}


def _maybe(schema: Schema, description: str | None = None) -> Schema:
    kinds = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    return {**schema, "type": [*kinds, "null"], **({} if description is None else {"description": description})}


def _of(kind: type, **more: Schema) -> Schema:
    """Of a class whose fields are all sent as they are, so that the two cannot part."""
    described = msgspec.json.schema(kind)

    def inlined(part: Any) -> Any:
        if isinstance(part, dict) and "$ref" in part:
            return inlined(described["$defs"][part["$ref"].rpartition("/")[2]])
        if isinstance(part, dict):
            whole = {"required": list(part["properties"])} if "title" in part and "properties" in part else {}
            return {**{name: inlined(each) for name, each in part.items() if name != "default"}, **whole}
        return [inlined(each) for each in part] if isinstance(part, list) else part

    found = inlined(described)
    return {**found, **_object({**more, **found["properties"]})}


_TEXT, _NUMBER, _COUNT, _FLAG = ({"type": name} for name in ("string", "number", "integer", "boolean"))
_MONEY = {"type": "number", "minimum": 0}
_NAMES = {
    name: {"type": "string", "minLength": 1, "maxLength": most}
    for name, most in (("pool", MAX_POOL_LENGTH), ("calendar", MAX_CALENDAR_LENGTH))
}
_ID = {"type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID_LENGTH}
_CAPACITY = _whole(0, MAX_CAPACITY)
_MOMENT = _maybe({"type": ["string", "number"]}, "ISO 8601, or a number.")
_DATE = {"type": "string", "description": "A date, such as 2027-07-01.", "examples": ["2027-07-01"]}
_STAMP = {"type": "string", "format": "date-time"}
_SEED = _maybe({"type": "string", "minLength": 1})
_HOLD = {"type": "number", "exclusiveMinimum": 0, "maximum": MAX_HOLD_SECONDS, "description": "Seconds."}

_WHERE = {name: _maybe(schema) for name, schema in _NAMES.items()}
_ADDRESS = {**_WHERE, "ref": _maybe({"type": "string", "maxLength": MAX_REF_LENGTH}, "Comes back in the answer.")}
_USES = _by_name(_whole(1, MAX_QUANTITY), minProperties=1, maxProperties=MAX_POOLS)
_WANTED = {
    **_ADDRESS,
    "quantity": _whole(1, MAX_QUANTITY),
    "uses": _maybe(_USES, "The units wanted of each pool."),
    "any_of": _maybe(
        _list(_USES, minItems=1, maxItems=MAX_ALTERNATIVES), "Of those that have room, the cheapest is judged."
    ),
    # These have no type, since without a calendar they are the sender's own fields and may hold anything.
    "start": {"description": "In a calendar: the first night, such as 2027-07-01."},
    "nights": {"description": f"In a calendar: the length of the stay, from 1 to {MAX_POOLS}."},
    "until": {"description": "In a calendar: the day of leaving, in place of nights."},
    "type": {"description": "In a house: the room type that is asked for."},
    "replaces": {
        "anyOf": [_maybe(_ID), _object({"id": _ID}, **_WHERE)],
        "description": "A booking that ends if this one is accepted. This is the way to change one, also in part.",
    },
    "time": _MOMENT,
}
ARRIVAL = _object(
    {"id": _ID, "value": {**_MONEY, "description": "For the whole booking."}},
    hold=_maybe(_HOLD),
    group={"description": "In a calendar: the name of its segment, by which cancellations are learned."},
    **_WANTED,
)
RECORDING = {
    **ARRIVAL,
    "properties": {**ARRIVAL["properties"], "given": {"description": "In a house: the room type that the guest has."}},
}
QUOTE = _object({}, id=_maybe(_ID), **_WANTED)
ABOUT = _object({"id": _ID}, **_ADDRESS)
RELEASE = _object(
    {"id": _ID},
    time={"description": "When it was cancelled, if not now. Nights that were past by then stay sold."},
    **_ADDRESS,
)
EXTENSION = _object({"id": _ID, "hold": _HOLD}, **_ADDRESS)
BATCH = _object({
    "requests": _list(
        {"description": f'A request, whose "action" is one of {", ".join(ACTIONS)}. A bad one gets an error.'},
        maxItems=MAX_BATCH_REQUESTS,
    )
})  # fmt: skip

_POLICY = {
    "description": "The content of a policy file.",
    **_object({
        "format": {"const": FORMAT},
        "format_version": _whole(1, FORMAT_VERSION),
        "capacity": _CAPACITY,
        "threshold": _MONEY,
        "tie_probability": {"type": "number", "minimum": 0, "maximum": 1},
    }),
}  # fmt: skip
OPENING = _object({"pool": _NAMES["pool"], "policy": _POLICY}, seed=_SEED, origin=_MOMENT)
REPRICING = _object({"policy": _POLICY}, origin=_MOMENT)
_FORCE = _maybe(_FLAG, "Go below the units out. No booking is lost, and nothing is sold until there is room again.")
RESIZING = _object({"capacity": _CAPACITY}, force=_FORCE)
FLOORING = _object({"floor": _MONEY})
_ROOMS = {
    "anyOf": [_whole(0, MAX_QUANTITY), _by_name(_whole(0, MAX_QUANTITY), minProperties=1)],
    "description": "Units a night, or those of each room type.",
}
_SELLING = {
    "rule": _maybe(_TEXT, "By default, adaptive."),
    "sold_only": _maybe(_FLAG, "The history holds none of the requests that were turned away."),
    "accepted_only": _maybe(_FLAG, "The calendar will not hear of the requests that its prices refuse."),
    "overbook": _maybe({**_COUNT, "minimum": 0}, "The most units a night beyond capacity."),
    "walk_cost": _maybe({**_NUMBER, "exclusiveMinimum": 0}),
    "walk_risk": _maybe({**_NUMBER, "minimum": 0, "maximum": 1}, "The highest chance of a walk on any night."),
    "refit_every": _maybe({**_NUMBER, "minimum": 0}, "The days between refits that overbooking may count on."),
    "day_ends": _maybe(_TEXT, "Such as 05:00: until then, the night that began yesterday is on sale."),
    "as_of": _MOMENT,
}
CALENDAR_OPENING = {
    "additionalProperties": False,
    **_object(
        {"calendar": _NAMES["calendar"], "capacity": _ROOMS},
        upgrades=_maybe(
            _list({"anyOf": [_TEXT, _list(_TEXT)]}), "Room types from the lowest up, or several such lists."
        ),
        timezone=_maybe(_TEXT, "Such as Europe/Lisbon. By default, UTC."),
        exceptions=_maybe(_by_name({"anyOf": [_CAPACITY, _by_name(_CAPACITY)]}), "Other capacities, by date."),
        seed=_SEED,
        **_SELLING,
    ),
}
CONFIGURING = _object({}, capacity={**_ROOMS, "anyOf": [*_ROOMS["anyOf"], {"type": "null"}]}, force=_FORCE, **_SELLING)
REFITTING = _object({}, as_of=_MOMENT)
_WHICH = {
    "to": _maybe(_DATE, "The last night. By default, the first."),
    "type": _maybe(_TEXT, "Only this room type of a house."),
}
NIGHTS = _object({"from": _DATE}, **_WHICH)
NIGHTS_RESIZING = _object({"from": _DATE, "capacity": _CAPACITY}, force=_FORCE, **_WHICH)
NIGHTS_FLOORING = _object({"from": _DATE, "floor": _MONEY}, **_WHICH)

POOL_FILTERS = {
    "limit": _whole(1, MAX_PAGE_POOLS, default=DEFAULT_PAGE_POOLS),
    "after": {**_TEXT, "description": "Only names that sort after this."},
    "prefix": {**_TEXT, "description": "Only names that start with this."},
    "closed": _FLAG,
    "night": {**_FLAG, "description": "Only the nights of calendars, or only the other pools."},
}
NIGHT_FILTERS = {
    "from": _DATE,
    "to": _DATE,
    "type": {**_TEXT, "description": "Only this room type of a house."},
    "at": {**_TEXT, "description": "The prices that an arrival then meets."},
}
FEED_FILTERS = {
    "after": {**_COUNT, "minimum": 0, "description": "The last cursor that you have dealt with."},
    "past_gaps": {**_FLAG, "description": "Go on past what was archived unseen, with a record of the kind `gap`."},
    "limit": _whole(1, MAX_FEED_RECORDS, default=DEFAULT_FEED_RECORDS),
}

_BODIES = (RECORDING, BATCH, OPENING, CALENDAR_OPENING, NIGHTS_RESIZING, FLOORING)
_NAMED = (*(body["properties"] for body in _BODIES), POOL_FILTERS, NIGHT_FILTERS, FEED_FILTERS)
NAMES_TAKEN = {name for each in _NAMED for name in each}
"""By some route."""

_STATE = {"enum": list(get_args(State))}
_PRICE = _maybe(_NUMBER, "What the value must clear; null with no room, and for a booking that was recorded.")
_ANSWER = {"id": _TEXT, "pool": _TEXT, "seq": _COUNT, "remaining": _COUNT, "repeat": _FLAG, "state": _STATE}
_BOOKING = _object({"id": _TEXT, "pool": _TEXT})
_NOTED = {"ref": _TEXT, "ignored": _list(_TEXT, description="The fields of the request that had no effect.")}
_SINCE = {"expires_at": _STAMP, "replaced_by": {**_BOOKING, "description": "The booking that stands now."}, **_NOTED}
_CHOSEN = {"uses": _by_name(_COUNT), "type": _TEXT, "given": {**_TEXT, "description": "The room type that it gets."}}
_REASON = {"enum": [each for each in get_args(Reason) if each != "passed_over"]}
DECISION = _object(
    {**_ANSWER, "value": _NUMBER, "accepted": _FLAG, "reason": _REASON, "price": _PRICE},
    quantity=_COUNT,
    prices=_by_name(_PRICE),
    calendar=_TEXT,
    replaces=_BOOKING,
    **_CHOSEN,
    **_SINCE,
)
_KEPT = _list(_TEXT, description="The pools that gave nothing back: nights that were slept, and closed ones.")
RECEIPT = _object({**_ANSWER, "status": {"enum": list(get_args(ReceiptStatus))}}, kept=_KEPT, **_SINCE)
QUOTATION = _object(
    {"pool": _TEXT, "available": _FLAG, "price": _PRICE, "prices": _by_name(_PRICE), "remaining": _by_name(_COUNT)},
    id=_TEXT,
    **_CHOSEN,
    **_NOTED,
)
_OPEN_HOLD = _object({"id": _TEXT, "pool": _TEXT, "expires_at": _STAMP, "state": _STATE})
HOLDS = _object({"holds": _list(_OPEN_HOLD)}, **_NOTED)
_ERROR = _object({"id": _maybe(_TEXT), "error": _object({"code": _TEXT, "message": _TEXT})}, ref=_TEXT)
ANSWERS = _object({"answers": _list({"anyOf": [DECISION, RECEIPT, QUOTATION, HOLDS, _ERROR]})})
STATUS = _of(PoolStatus)
STATUSES = _object({"pools": _list(STATUS)}, next=_maybe(_TEXT, "The next page's `after`, or null on the last."))
CALENDAR = _of(CalendarStatus)
CALENDARS = _object({"calendars": _list(CALENDAR)})
HURDLES = _object({"nights": _list(_of(Hurdle, night=_DATE))})
_FED = _object(
    {"cursor": _COUNT, "pool": _TEXT, "seq": _COUNT, "kind": _TEXT},
    remaining=_COUNT,
    archive=_maybe(_TEXT, "Of a gap: the file that holds what was missed."),
)
FEED = _object({"records": _list(_FED), "cursor": {**_COUNT, "description": "The next call's `after`."}})
HEALTH = _object({"status": {"const": "ok"}})

_PROBLEM = _object({**dict.fromkeys(("type", "title", "detail", "code"), _TEXT), "status": _COUNT, "id": _maybe(_TEXT)})
_PARAMETER = re.compile(r"{(\w+)}")
_PROBLEMS = {
    400: "The body is not JSON.",
    401: "The token is missing or wrong.",
    403: "This needs the admin token.",
    404: "No such pool, calendar or id.",
    409: "It contradicts the ledger: another value for a decided id, a closed or paused pool, an expired hold.",
    410: "The feed has a gap, as records were archived before this reader had them. `detail` says where they are.",
    413: "The body is over the limit.",
    415: "The body is not application/json.",
    422: "A field is not valid.",
    503: "The ledger is busy or down. This is no rejection: send the same request again.",
}


def operation(
    reply: Schema,
    body: Schema | None,
    *,
    path: str,
    query: Schema,
    secured: bool,
    statuses: tuple[int, ...],
    media_type: str,
) -> dict[str, Any]:
    """The part of an OpenAPI operation that FastAPI cannot read off a handler which takes the raw request."""
    responses = {
        **{str(status): {"description": "Done.", "content": {media_type: {"schema": reply}}} for status in statuses},
        **{
            str(status): {"description": text, "content": {MEDIA_TYPE: {"schema": _PROBLEM}}}
            for status, text in _PROBLEMS.items()
        },
    }
    described: dict[str, Any] = {"responses": responses}
    if body is not None:
        described["requestBody"] = {
            "required": bool(body["required"]),
            "content": {"application/json": {"schema": body}},
        }
    described["parameters"] = [
        *({"name": name, "in": "path", "required": True, "schema": _NAMES[name]} for name in _PARAMETER.findall(path)),
        *({"name": name, "in": "query", "schema": schema} for name, schema in query.items()),
    ]
    if secured:
        described["security"] = [{"bearer": []}]
    return described
