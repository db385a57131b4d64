"""What the owner can do from the page. Each is the call that the admin route of its name makes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firstk.adapters.http.page.wording import number_in
from firstk.adapters.http.service import Service
from firstk.basics.checks import check_pool
from firstk.basics.times import check_date
from firstk.errors import InputError, shown

DONE = {
    "floor": "The floor is set. It stays, whatever the prices do, until you lift it.",
    "lift": "The floor is lifted.",
    "resize": "The capacity is changed.",
    "pause": "Sales are paused. Cancellations still go through.",
    "resume": "Sales go on.",
    "refit": "The prices are refitted.",
}
_OF_NIGHTS = ("calendar", "from", "to")
_TAKES = {"floor": ("floor",), "lift": ("floor",), "resize": ("capacity",)}


def perform(service: Service, form: Mapping[str, str], place: dict[str, str]) -> dict[str, str]:
    """Do what the form says, and give the query of the view that shows it."""
    action = form.get("action", "")
    if action not in DONE or (action == "refit" and "calendar" not in form):
        raise InputError(f"there is no action {shown(action)} here")
    place_names = ("pool",) if "calendar" not in form else ("calendar",) if action == "refit" else _OF_NIGHTS
    if unused := [name for name in form if name not in ("action", "proof", *place_names, *_TAKES.get(action, ()))]:
        raise InputError(f"nothing was changed: the form has {shown(unused[0])}, which would do nothing here")
    target: Any
    nights = []
    if "calendar" in form:
        target = service.calendar(form["calendar"])
        if action != "refit":
            first = check_date(form.get("from", ""), "from")
            nights = [first, check_date(form.get("to", first), "to")]
            if place.get("night") != first.isoformat():
                place = {"calendar": target.name, "month": f"{first:%Y-%m}"}
    else:
        target = service.pools[check_pool(form.get("pool"))]
    match action:
        case "floor" | "lift":
            target.set_floor(number_in(form, "floor") if action == "floor" else 0, *nights)
        case "resize":
            target.resize(number_in(form, "capacity"), *nights)
        case "pause":
            target.pause(*nights)
        case "resume":
            target.resume(*nights)
        case "refit":
            service.refit(target)
    return {**place, "done": action}
