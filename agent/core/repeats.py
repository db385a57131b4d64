"""Whether a request that says something of a stored booking says the same."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from firstk.core.answers import decision_of
from firstk.core.calendars import night_of
from firstk.core.deciding import Booking
from firstk.core.records import NOTHING_TOLD, Record, particulars, uses_of
from firstk.errors import ConflictError, InputError, shown


def digest_of(thing: object) -> str:
    """Short whatever its size, and storable whatever its characters."""
    return hashlib.blake2b(json.dumps(thing).encode(), digest_size=8).hexdigest()


def check_same(booking: Booking, pool: str, decision: Record) -> None:
    """An id that comes again must come with its first request."""
    old, new = particulars(decision), booking.told or NOTHING_TOLD
    if decision.value != booking.value:
        other = f"another value than {booking.value!r}"
    elif (old.signature or old.asked or uses_of(pool, decision)) != (new.signature or booking.uses):
        other = "other units than these"
    elif (old.replaces and old.replaces.id) != (new.replaces and new.replaces.id):
        other = 'another "replaces" than this'
    else:
        return
    raise conflict(booking.id, other)


def conflict(id: str, other: str) -> ConflictError:
    return ConflictError(
        f"id {shown(id)} was already decided with {other}. Send the first request to hear that decision, "
        "or use a new id.",
        id=id,
    )


def check_repeated(action: str, repeated: Mapping[str, Any], pool: str, decision: Record, in_calendar: bool) -> None:
    """A release that repeats fields of its offer, but other ones, is meant for a part of the booking."""
    told = particulars(decision)
    uses = told.asked or uses_of(pool, decision)
    whole: dict[str, Any] = {
        **repeated,
        "quantity": max(uses.values()),
        "uses": uses,
        "any_of": None,
        "value": decision.value,
        "replaces": told.replaces and told.replaces.id,
        "type": told.type,
    }
    if in_calendar:
        whole.update(nights=len(uses), start=str(night_of(min(uses))), until=str(night_of(max(uses)) + timedelta(1)))
    elif repeated.get("nights", len(uses)) < len(uses):  # else these may be fields of the sender's own
        whole["nights"] = len(uses)
    if told.asked and repeated.get("uses") == (answered := decision_of(pool, decision).uses):
        whole["uses"] = answered
    if "any_of" in repeated and digest_of(repeated["any_of"]) == told.signature:
        whole["any_of"] = repeated["any_of"]
    for name, given in repeated.items():
        if given != whole[name]:
            raise only_whole(action, name, f"and {name} {shown(given)} is not that of the whole")


def only_whole(action: str, field: str, problem: str) -> InputError:
    return InputError(
        f"{'an' if action == 'extend' else 'a'} {action} covers the whole booking, {problem}. Leave {field} out; "
        'or, to change the booking or give back a part, offer what is to stay, with a new id and "replaces".',
        code=f"invalid_{field}",
    )
