"""The morning's view of a calendar, as the page lays it out."""

from __future__ import annotations

from collections import Counter
from datetime import date, timedelta
from typing import Any

from firstk.calendar import Calendar

_BUSIEST_NIGHTS, _MONTHS, _NIGHTS_AHEAD = 3, 12, 28


def morning_of(calendar: Calendar) -> dict[str, Any]:
    morning, refit = calendar.morning(), calendar.last_refit
    by_night, by_month = morning.pickup.by_night, Counter[date]()
    for night, units in by_night.items():
        by_month[night.replace(day=1)] += units
    largest = sorted((month for month, units in by_month.items() if units), key=lambda month: -abs(by_month[month]))
    gaining = sorted((night for night, units in by_night.items() if units > 1), key=lambda night: -by_night[night])
    ahead = calendar.show(morning.today, morning.today + timedelta(_NIGHTS_AHEAD - 1)).nights
    return {
        "morning": morning,
        "ahead": [night for night in ahead if night.type is None],
        "months": {month: by_month[month] for month in sorted(largest[:_MONTHS])},
        "busiest": {night: by_night[night] for night in gaining[:_BUSIEST_NIGHTS]},
        "notes": morning.status.notes if refit is None else refit.notes,
    }
