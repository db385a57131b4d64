"""Moments as Unix seconds. A time with no zone is taken as UTC, unless a zone is given for it."""

from __future__ import annotations

import contextlib
import functools
import math
import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

from firstk.basics.checks import as_number
from firstk.errors import InputError, shown

Moment = float | str | date
"""A number on the round's own clock, a date or datetime, or ISO 8601 text."""

DAY_SECONDS = 86_400

YEAR_DAYS = 364
"""From a night to the same night a year on: 52 weeks, so that it keeps its weekday."""

UNIX_RANGE = (1e9, 1e10)
"""Numbers in this range (the years 2001 to 2286) are Unix times, not times within a round."""

_EPOCH = datetime(1970, 1, 1)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_LIMITS = (datetime(2, 1, 1, tzinfo=UTC).timestamp(), datetime(9999, 1, 1, tzinfo=UTC).timestamp())


def timestamp(moment: object, zone: tzinfo = UTC) -> float | None:
    """Unix seconds of a date, datetime or ISO 8601 text; None for anything else."""
    if isinstance(moment, str):
        try:
            moment = datetime.fromisoformat(moment.strip())
        except ValueError:
            return None
    if not isinstance(moment, date) or moment != moment:  # pandas' missing time is a datetime too
        return None
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    seconds = (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    return seconds if _LIMITS[0] <= seconds <= _LIMITS[1] else None


def split_time(moment: object, id: str | None = None, zone: tzinfo = UTC) -> tuple[float | None, float | None]:
    """An arrival's time as (Unix seconds, number on the round's clock). At most one is given."""
    if moment is None:
        return None, None
    if (seconds := timestamp(moment, zone)) is not None:
        return seconds, None
    if isinstance(moment, str) and (day := _TIME_OF_DAY.fullmatch(moment.strip())):
        return None, 3600 * int(day[1]) + 60 * int(day[2]) + float(day[3] or 0)  # as a log's times of day are read
    if math.isfinite(number := as_number(moment)):
        return None, number
    raise InputError(
        f"time must be a finite number or an ISO 8601 time such as 2027-07-01T09:30:00Z; got {shown(moment)}",
        code="invalid_time",
        id=id,
    )


def check_moment(moment: object, what: str = "origin", zone: tzinfo = UTC) -> float:
    seconds = as_number(moment) if (stamp := timestamp(moment, zone)) is None else stamp
    if not _LIMITS[0] <= seconds <= _LIMITS[1]:
        raise InputError(f"{what} must be a date, an ISO 8601 time or Unix seconds; got {shown(moment)}")
    return seconds


def is_unix(moment: object) -> bool:
    """Whether it is a point in time, and no place on a round's own clock."""
    return timestamp(moment) is not None or UNIX_RANGE[0] <= as_number(moment) < UNIX_RANGE[1]


def check_unix(moment: Moment, zone: tzinfo) -> float:
    if (seconds := timestamp(moment, zone)) is not None:
        return seconds
    if not is_unix(moment):
        raise InputError(
            f"time must be an ISO 8601 time or Unix seconds here; got {shown(moment)}", code="invalid_time"
        )
    return check_moment(moment, "time", zone)


def check_date(day: date | str, what: str = "start") -> date:
    found: object = day
    with contextlib.suppress(ValueError):
        found = date.fromisoformat(day.strip()) if isinstance(day, str) else day
    # The limits leave room for a stay and a horizon on either side.
    if not isinstance(found, date) or isinstance(found, datetime) or not 1000 <= found.year <= 9000:
        raise InputError(
            f"{what} must be a date such as 2027-07-01, of the years 1000 to 9000; got {shown(day)}",
            code=f"invalid_{what}",
        )
    return found


def is_date(thing: Any) -> bool:
    with contextlib.suppress(InputError):
        return thing is not None and bool(check_date(thing))
    return False


@functools.lru_cache(maxsize=64)
def zone_named(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"{shown(name)} is not a time zone such as Europe/Lisbon") from None


def year_before(night: date, years: int = 1) -> date:
    return night - timedelta(YEAR_DAYS * years)


def day_number(day: date) -> int:
    """Days since 1970-01-01, which is how arrays hold nights."""
    return (day - _EPOCH.date()).days


def day_of(number: int) -> date:
    return wall_time(number).date()


def wall_time(days: float) -> datetime:
    """The time on a wall clock that shows so many days since 1970."""
    return _EPOCH + timedelta(float(days))


def wall_days(wall: datetime) -> float:
    return (wall - _EPOCH).total_seconds() / DAY_SECONDS


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
