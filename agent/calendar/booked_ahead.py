"""The bookings of an export that are still to come, which a new calendar must not sell again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from firstk.basics.arrays import Bools
from firstk.basics.checks import MAX_POOL_LENGTH
from firstk.basics.times import day_of, wall_time
from firstk.calendar.demand.stays import Stays, known_from
from firstk.core.calendars import Settings
from firstk.core.requests import Arrival


def standing(history: Stays, settings: Settings, moment: float) -> Bools:
    """The stays that were booked by that day, are not cancelled, and have a night from it on."""
    now = settings.wall_days(moment)
    ahead = history.start + history.nights > now // 1
    return np.asarray(ahead & (history.time <= now) & (known_from(history.cancelled) > now + 1))


def as_booked(stays: Stays, ids: Sequence[str], calendar: str) -> list[Arrival]:
    """Each at the time that it was booked, or at its first night if the export has it booked later."""
    return as_arrivals(stays, ids, map(wall_time, np.minimum(stays.time, stays.start + 0.999)), calendar)


def as_arrivals(stays: Stays, ids: Sequence[str], times: Iterable[datetime], calendar: str) -> list[Arrival]:
    columns = [each.tolist() for each in (stays.value, stays.start, stays.nights, stays.quantity, stays.group)]
    groups = [group_name(label) for label in stays.group_names]
    return [
        Arrival(
            id, value, time, calendar=calendar, start=day_of(start), nights=nights, quantity=quantity,
            group=groups[group],
        )
        for id, time, value, start, nights, quantity, group in zip(ids, times, *columns, strict=True)
    ]  # fmt: skip


def group_name(label: str) -> str | None:
    """A log's label as a request may give it."""
    return "".join(c if c.isprintable() else " " for c in label).strip()[:MAX_POOL_LENGTH] or None
