"""What the owner can do from the page. Each is the call that the admin route of its name makes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from firstk.adapters.http.page.queries import Noted, Query, number_in, ticked, wanted_in
from firstk.adapters.http.service import Service
from firstk.basics.checks import check_pool
from firstk.basics.times import check_date, iso
from firstk.errors import InputError, shown

DONE = {
    "floor": "The floor is set. It stays, whatever the prices do, until you lift it.",
    "lift": "The floor is lifted.",
    "resize": "The capacity is changed.",
    "pause": "Sales are paused. Cancellations still go through.",
    "resume": "Sales go on.",
    "refit": "The prices are refitted.",
    "record": "The booking is recorded.",
    "offer": "The offer has its answer.",
    "release": "The booking is cancelled. Nights that are past stay sold.",
}

Call = Callable[[], object]
Place = dict[str, str]


def perform(service: Service, fields: Query, place: Place) -> Place:
    """Do what the form says, and give the query of the view that shows it."""
    form = Noted(fields)
    action = form.get("action", "")
    if action not in DONE or (action == "refit" and "calendar" not in form):
        raise InputError(f"there is no action {shown(action)} here")
    if action in ("record", "offer", "release"):
        call, place = _booking(service, form, action), {"id": form.get("id", "")}
        place.update({"pool": form["pool"]} if "calendar" not in form and "pool" in form else {})
    elif action == "refit":
        call = functools.partial(service.refit, service.calendar(form["calendar"]))
    else:
        call, place = _steering(service, form, action, place)
    form.check_all_read()
    call()
    return {**place, "done": action}


def _booking(service: Service, form: Query, action: str) -> Call:
    pools, id = service.pools, form.get("id", "")
    if action == "release" and "calendar" in form:
        calendar = service.calendar(form["calendar"])
        return functools.partial(calendar.release, id, time=iso(calendar.present()))
    if action == "release":
        return functools.partial(pools.release, id, form.get("pool"))
    enter = pools.record if action == "record" else pools.offer
    return functools.partial(enter, id, number_in(form, "value"), **wanted_in(service, form))


def _steering(service: Service, form: Query, action: str, place: Place) -> tuple[Call, Place]:
    target: Any
    which: dict[str, Any] = {}
    if "calendar" in form:
        target, first = service.calendar(form["calendar"]), check_date(form.get("from", ""), "from")
        which = {"first": first, "last": check_date(form.get("to", first), "to"), "type": form.get("type")}
        if place.get("night") != first.isoformat():
            place = {"calendar": target.name, "month": f"{first:%Y-%m}"}
    else:
        target = service.pools[check_pool(form.get("pool"))]
    if action in ("floor", "lift"):
        typed = number_in(form, "floor")  # the two buttons share a form
        return functools.partial(target.set_floor, typed if action == "floor" else 0, **which), place
    if action == "resize":
        return functools.partial(
            target.resize, number_in(form, "capacity"), force=ticked(form, "force"), **which
        ), place
    return functools.partial(getattr(target, action), **which), place
