"""The stays of an export as requests to a calendar, and which of them are still to come."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import cast

import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.checks import MAX_POOL_LENGTH
from firstk.basics.times import day_number, day_of, wall_time
from firstk.calendar.demand.stays import Stays
from firstk.core.calendars import Settings
from firstk.core.requests import Arrival, Recording


def cancellations_by(stays: Stays, now: float) -> Floats:
    """When each stay was cancelled, if that had happened by `now`.

    A cancellation that an export does not date is put on the first night, which may be after the export was made.
    """
    guessed = np.floor(stays.cancelled) == np.maximum(stays.start, np.floor(stays.time))
    played_back = (stays.time > now).any() and (guessed != np.isfinite(stays.cancelled)).any()
    return np.where(stays.cancelled <= now, stays.cancelled, np.where(guessed & (not played_back), now, np.inf))


def standing(history: Stays, settings: Settings, moment: float) -> Bools:
    """The stays that were booked by then, are not cancelled, and have a night from that day on."""
    now, ahead = settings.wall_days(moment), history.start + history.nights > day_number(settings.day_of(moment))
    return np.asarray(ahead & (history.time <= now) & np.isinf(cancellations_by(history, now)))


def in_order_of_housing(stays: Stays, marks: Bools, settings: Settings) -> Ints:
    """The marked rows, highest types first and then by date, so that no upgrade takes a room that is booked as such."""
    rows, above = np.flatnonzero(marks), np.array([len(settings.choices(type)) for type in stays.type_names])
    return rows[np.lexsort((stays.start[rows], above[stays.type[rows]]))]


def as_recordings(stays: Stays, ids: Sequence[str], calendar: str) -> list[Recording]:
    """Each at the time that it was booked."""
    return cast("list[Recording]", as_arrivals(stays, ids, map(wall_time, stays.time), calendar, Recording))


def as_arrivals(
    stays: Stays, ids: Sequence[str], times: Iterable[datetime], calendar: str, kind: type[Arrival] = Arrival
) -> list[Arrival]:
    columns = (stays.value, stays.start, stays.nights, stays.quantity, stays.group, stays.type, stays.ref)
    groups, types = [group_name(label) for label in stays.group_names], stays.type_names
    return [
        kind(
            id, value, time, calendar=calendar, start=day_of(start), nights=nights, quantity=quantity,
            group=groups[group], type=types[type] or None, ref=str(ref) if ref and kind is Arrival else None,
        )
        for id, time, value, start, nights, quantity, group, type, ref
        in zip(ids, times, *(each.tolist() for each in columns), strict=True)
    ]  # fmt: skip


def group_name(label: str) -> str | None:
    """A log's label as a request may give it."""
    return "".join(c if c.isprintable() else " " for c in label).strip()[:MAX_POOL_LENGTH] or None
