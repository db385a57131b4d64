"""An export of reservations as of one moment, and whether it is older than the last."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Ints
from firstk.basics.times import DAY_SECONDS, day_number, wall_time
from firstk.calendar.booked_ahead import cancellations_by
from firstk.calendar.demand.stays import Stays
from firstk.calendar.histories import checked_stays
from firstk.calendar.settings import CLOCK_SLACK_SECONDS
from firstk.calendar.sync.outcomes import LastSync
from firstk.core.calendars import Settings
from firstk.errors import ConflictError, InputError, shown

_LATEST_EVENTS = 50
_REMEMBERED_EXPORTS = 60
_IF_NEWER = "If it is the newer all the same, say when it was made with --as-of"


@attrs.frozen(eq=False)
class Export:
    """Its rows that had been booked by `as_of`, with the cancellations that had happened."""

    stays: Stays
    ids: list[str | None]
    today: int
    now: float
    """A second before its moment, so that a refit as of that moment knows what the sync did."""
    memo: LastSync

    @classmethod
    def of(
        cls,
        stays: Stays,
        ids: Sequence[str | None],
        settings: Settings,
        as_of: float | None,
        clock: float,
        last: LastSync | None,
    ) -> Export:
        """With no `as_of`, all that it says has happened, and it is as of the `clock` when it was first synced."""
        stays = checked_stays(stays, ids, settings, "an export")
        names = [None if id is None else str(id) for id in ids]
        if len(set(names)) < len(names) and (twice := [id for id, n in Counter(names).items() if id and n > 1]):
            raise InputError(f"the export has id {shown(twice[0])} more than once; give what `log.stay_ids()` does")
        dated = np.floor(stays.cancelled) != stays.start
        if as_of is not None:
            rows = np.flatnonzero(stays.time <= settings.wall_days(as_of))
            stays = attrs.evolve(stays, cancelled=cancellations_by(stays, settings.wall_days(as_of))).take(rows)
            names, dated = [names[row] for row in rows.tolist()], dated[rows]
        dated &= np.isfinite(stays.cancelled)
        memo = _memo(stays, dated, settings, clock, as_of, last)
        now = settings.wall_days(memo.as_of) - 1 / DAY_SECONDS
        guessed = np.isfinite(stays.cancelled) & ~dated
        cancelled = np.where(guessed, np.minimum(stays.cancelled, now), stays.cancelled)
        return cls(
            attrs.evolve(stays, cancelled=cancelled),
            names,
            day_number(settings.day_of(clock if as_of is None else as_of)),
            now,
            memo,
        )

    def covers(self, starts: Ints) -> Bools:
        """Whether these first nights are among its dates."""
        own = self.stays.start
        return (starts >= own.min()) & (starts <= own.max()) if len(own) else np.zeros(len(starts), bool)


def _memo(
    stays: Stays, dated: Bools, settings: Settings, clock: float, as_of: float | None, last: LastSync | None
) -> LastSync:
    """`dated` marks the cancellations whose time the export states."""
    columns = ("time", "start", "nights", "quantity", "value", "cancelled", "type", "ref")
    digest = hashlib.sha256(b"".join(getattr(stays, name).tobytes() for name in columns)).hexdigest()
    if last is not None and last.digest == digest and as_of is None and last.as_of <= clock + CLOCK_SLACK_SECONDS:
        return last
    times, starts = np.append(stays.time, stays.cancelled[dated]), np.append(stays.start, stays.start[dated])
    now, moment = settings.wall_days(clock + CLOCK_SLACK_SECONDS), clock if as_of is None else as_of
    if len(times) and np.median(times) <= now and as_of is None:  # then a time far ahead is a slip of the pen
        times, starts = times[times <= now + 1], starts[times <= now + 1]
    latest = [(float(times[row]), int(starts[row])) for row in np.argsort(times)[-_LATEST_EVENTS:]]
    made = knows = settings.wall_days(moment)
    newest, previous, aliases, seen = float(times.max(initial=0.0)), None, {}, list[str]()
    if last is not None:
        seen = [each for each in (*last.earlier, last.digest) if each != digest][-_REMEMBERED_EXPORTS:]
        if as_of is None and digest in last.earlier:
            raise _older(f"it is the same as one that came before that. {_IF_NEWER}")
        # One that was said to be of the future holds up no other that is said to be of the past.
        _check_age(stays, newest, None if as_of is None or made <= now < last.made else made, last)
        previous, aliases = last.previous if last.digest == digest else last.as_of, last.aliases
    if as_of is None:  # it is sure to know only what had happened by its own last booking, or by the last sync
        earlier = [] if last is None else [last.knows, settings.wall_days(last.as_of)]
        made, knows = min(newest, made), max([newest, *(time for time in earlier if time <= now)])
    return LastSync(clock, moment, digest, made, knows, latest, aliases, previous, tuple(seen))


def _check_age(stays: Stays, newest: float, stated: float | None, last: LastSync) -> None:
    """Without a stated time, it is older if it lacks the last export's latest news of the dates that it covers."""
    if stated is not None:
        if stated < last.made:
            raise _older(f"it is as of {_text(stated)}, and that one of {_text(last.made)}")
    elif len(stays):
        first, end = stays.start.min(), stays.start.max()
        if later := [time for time, start in last.latest if time > newest and first <= start <= end]:
            raise _older(
                f"its last booking or cancellation is of {_text(newest)}, and that one had one of {_text(max(later))}. "
                f"{_IF_NEWER}"
            )


def _older(how: str) -> ConflictError:
    return ConflictError(f"this export is older than the last one, so nothing was changed: {how}", code="export_older")


def _text(moment: float) -> str:
    return wall_time(moment).isoformat(" ", "minutes").removesuffix(" 00:00")
