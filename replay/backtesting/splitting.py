"""Which rounds of a log a backtest scores, and by what method it fits their prices."""

from __future__ import annotations

from datetime import date
from typing import Literal

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats
from firstk.basics.times import DAY_SECONDS, YEAR_DAYS, check_date, day_number, timestamp
from firstk.errors import InputError
from firstk.fitting.auto import LARGEST_WINDOW, default_window
from firstk.fitting.playing.trials import Chronology
from firstk.replay.backtesting.calendar_run import bookable
from firstk.replay.reading import Log

Method = Literal["window", "calendar", "look_ahead"]

_SPARSEST_DAYS = 7
_LEAST_BOOKABLE = 0.9


@attrs.frozen(eq=False)
class Split:
    method: Method
    scored: Bools
    """For each round."""
    window: int | None
    """None for a calendar, which learns from all that is known."""


def suits_a_calendar(log: Log) -> bool:
    """Whether the rounds are dates, most weeks have one, and they are booked ahead.

    Dates that lie apart may stand for whole weeks, so there no arrival may come after its date.
    """
    try:
        stays, gap = log.stays(), np.median(np.diff(log.nights))
    except InputError:
        return False
    in_time = bookable(log).mean() >= (_LEAST_BOOKABLE if gap == 1 else 1)
    return bool(gap <= _SPARSEST_DAYS and in_time and (stays.time < stays.start).any())


def split(
    log: Log, past: Chronology, method: Method, window: int | None, first: date | str | None, last: date | str | None
) -> Split:
    """Without `first`, the first `window` rounds go unscored. A calendar would like a year's, and gets half at most."""
    rounds = len(log.labels)
    order = past.order if _dates(log) is None else np.arange(rounds)
    scored = np.ones(rounds, bool)
    if first is not None:
        scored = _days(log) >= _day(first, "--from")
        window, asked = window or LARGEST_WINDOW, f"--from {first}"
    else:
        if window is None and method == "calendar":
            window = max(1, min(rounds // 2, int((log.nights < log.nights[0] + YEAR_DAYS).sum())))
        window = window or default_window(rounds)
        scored[order[:window]], asked = False, f"a window of {window}"
    if last is not None:
        scored &= _days(log) <= _day(last, "--to")
        asked += f" with --to {last}"
    if not scored.any():
        fix = f"{'Use a smaller --window, or name' if rounds > 1 else 'Name'} the rounds with --round or --round-by."
        fix = fix if first is None and last is None else f"They run from {log.labels[0]} to {log.labels[-1]}."
        raise InputError(f"{log.source}: {asked} leaves none of the {rounds} rounds to score. {fix}")
    return Split(method, scored, None if method == "calendar" else window)


def _day(day: date | str, what: str) -> float:
    return day_number(check_date(day, what))


def _dates(log: Log) -> Floats | None:
    """Of the rounds, in days since 1970, if every label is one."""
    stamps = [timestamp(label) if "-" in label else None for label in log.labels]
    return None if None in stamps else np.array(stamps, np.float64) // DAY_SECONDS


def _days(log: Log) -> Floats:
    """Each round's date, or else that of its first arrival."""
    if (dates := _dates(log)) is not None:
        return dates
    if log.stamps is None:
        raise InputError(f"{log.source}: --from and --to need dates, as --round or --time. Use --window instead.")
    return np.floor(log.wall_days(log.stamps[log.history.starts[:-1]]))
