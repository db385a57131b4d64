"""The routes for requests of the wire format. Each is there for a pool, for a calendar, and for neither."""

from __future__ import annotations

import asyncio
import time
import weakref
from http import HTTPStatus
from typing import Any

from starlette.requests import Request

from firstk.adapters import wire
from firstk.adapters.aio import AsyncAllocator
from firstk.adapters.http import schemas
from firstk.adapters.http.fields import Fields
from firstk.adapters.http.problems import status_and_headers
from firstk.adapters.http.service import Service
from firstk.adapters.http.tokens import Role
from firstk.adapters.http.urls import calendar_of, pool_of
from firstk.core.answers import Answer
from firstk.core.requests import ACTIONS
from firstk.errors import FirstkError, InputError, shown

# Each prefix, and what it adds to the names of its operations.
_PLACES = {"/pools/{pool}": "", "/calendars/{calendar}": "_in_calendar", "": "_anywhere"}

_ROUTES = (
    ("offer", schemas.ARRIVAL, schemas.DECISION, "Decide on an arrival, or repeat the decision that its id got."),
    ("record", schemas.RECORDING, schemas.DECISION, "Enter a booking, whatever the price and the room left."),
    ("release", schemas.RELEASE, schemas.RECEIPT, "Give back all of a booking's units."),
    ("confirm", schemas.ABOUT, schemas.RECEIPT, "Make a hold final. One that lapsed first gets 409, code `expired`."),
    ("extend", schemas.EXTENSION, schemas.RECEIPT, "Let a hold last until `hold` seconds from now."),
    ("lookup", schemas.ABOUT, schemas.DECISION, "The decision on an id, and its `state` now. It records nothing."),
    ("quote", schemas.QUOTE, schemas.QUOTATION, "Whether there is room, and at what price. It records nothing."),
)


def add_routes(service: Service, allocator: AsyncAllocator) -> None:
    pools = service.pools
    turns: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()

    async def ask(request: Request, fields: Fields, action: str) -> dict[str, Any]:
        if fields.setdefault("action", action) != action:
            raise InputError(f'this route is for the action "{action}"; each has its own', code="invalid_action")
        asked, tags = _message(fields, *_place(request))
        if isinstance(asked, FirstkError):
            raise asked
        return wire.to_object(await allocator.ask(asked), tags)

    for action, body, reply, meaning in _ROUTES:

        async def single(request: Request, fields: Fields, action: str = action) -> Any:
            return await ask(request, fields, action)

        single.__doc__, leaf = meaning, "offers" if action == "offer" else action
        needs: Role = "admin" if ACTIONS[action].for_owner else "user"
        for prefix, suffix in _PLACES.items():
            service.route("POST", f"{prefix}/{leaf}", reply, body, name=action + suffix, needs=needs)(single)

    async def holds(request: Request, fields: Fields) -> Any:
        """The holds that are open, soonest to lapse first."""
        return await ask(request, {}, "holds")

    async def batch(request: Request, fields: Fields) -> Any:
        """Answer many requests in order, with one commit. A `record` among them needs the admin token."""
        listed, (pool, calendar) = fields.get("requests"), _place(request)
        if not isinstance(listed, list) or len(listed) > schemas.MAX_BATCH_REQUESTS:
            raise InputError(f'"requests" must be a list of at most {schemas.MAX_BATCH_REQUESTS}')
        messages = [_message(each, pool, calendar) for each in listed]
        if service.tokens.bearer(request) != "admin":
            messages = [wire.without_record(each, "send it with the admin token") for each in messages]

        def work() -> list[Answer]:
            # A place that is not there is the whole list's error, unless some request does without it.
            if calendar is not None:
                service.calendar(calendar)
            elif pool is not None and not any(_names(each, "uses", "any_of", "calendar") for each in listed):
                pools.desk.pool(pool)
            answers = pools.apply([each.request for each in messages])
            errors = [answer for answer in answers if isinstance(answer, FirstkError)]
            failures = [error for error in errors if status_and_headers(error)[0] == HTTPStatus.SERVICE_UNAVAILABLE]
            if failures and len(errors) == len(answers):
                raise failures[0].about(None)
            for error in errors:
                service.note(error)
            return answers

        came = time.monotonic()
        async with turns.setdefault(pool or f"{calendar}/", asyncio.Lock()):  # a locked pool takes up one thread
            answers = await service.on_thread(work, came)
        return {"answers": [wire.to_object(answer, each.tags) for answer, each in zip(answers, messages, strict=True)]}

    for prefix, suffix in _PLACES.items():
        service.route("POST", f"{prefix}/batch", schemas.ANSWERS, schemas.BATCH, name=f"batch{suffix}")(batch)
        if prefix:
            service.route("GET", f"{prefix}/holds", schemas.HOLDS, name=f"holds{suffix}")(holds)


def _place(request: Request) -> tuple[str | None, str | None]:
    named = request.path_params
    return pool_of(request) if "pool" in named else None, calendar_of(request) if "calendar" in named else None


def _message(fields: Any, pool: str | None, calendar: str | None) -> wire.Message:
    """A request may repeat its route's calendar, but not contradict it."""
    if calendar is None or not isinstance(fields, dict) or _names(fields, "uses", "any_of"):
        return wire.from_object(fields, pool)
    message = wire.from_object({**fields, "calendar": calendar})
    if (named := fields.get("calendar")) not in (None, calendar):
        problem = f"the request names calendar {shown(named)}, and was sent to calendar {shown(calendar)}"
        return message._replace(request=InputError(problem, code="invalid_calendar", id=message.request.id))
    return message


def _names(fields: Any, *places: str) -> bool:
    return isinstance(fields, dict) and any(fields.get(place) is not None for place in places)
