"""Telling that two stays are one booking, where one came from a history and the other from the ledger or an export."""

from __future__ import annotations

import zlib
from collections.abc import Iterable

import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.smooth import hashed
from firstk.calendar.demand.stays import Stays

_TERMS = ("start", "nights", "quantity", "type", "value")
_LOOSER = (("start", "type"), ("start",), ("nights", "type"), ())


def refs_of(ids: Iterable[str]) -> Ints:
    """A stay that names no guest is known by its id, which it keeps only as this number."""
    texts = [id.encode("utf-8", "replace") for id in ids]
    high, low = (np.fromiter(map(checksum, texts), np.int64) for checksum in (zlib.adler32, zlib.crc32))
    return high << 20 ^ low  # which a float holds exactly


def matched(stays: Stays, others: Stays, changed: bool = False) -> Ints:
    """For each of `stays`, the place of the same booking among `others`, or -1. None of those is used twice.

    The two were booked on one day, and have the same `ref` or else the same terms. `others` are the older news, so
    by its terms alone, one of them that is cancelled is no stay that stands. If they may have `changed`, any two of
    one day will do, and the most alike come first.
    """
    if not len(stays):
        return np.empty(0, np.int64)
    found, free = np.full(len(stays), -1), np.isin(others.start, stays.start) | (others.ref != 0) | changed
    every, named, kept = np.True_, stays.ref != 0, np.isinf(others.cancelled)
    for columns, some, of_others in (
        (("ref", *_TERMS), named, every),
        (("ref",), named, every),
        (_TERMS, np.isfinite(stays.cancelled), ~kept),
        (_TERMS, every, kept),
        *((columns, every, kept) for columns in _LOOSER * changed),
    ):
        rows, places = np.flatnonzero((found < 0) & some), np.flatnonzero(free & of_others)
        if len(rows) and len(places):
            wanted, offered = _keys(stays.take(rows), columns), _keys(others.take(places), columns)
            asking, offering = np.argsort(wanted, kind="stable"), np.argsort(offered, kind="stable")
            wanted, offered = wanted[asking], offered[offering]
            turn = offered.searchsorted(wanted) + np.arange(len(rows)) - wanted.searchsorted(wanted)
            met = turn < offered.searchsorted(wanted, "right")
            found[rows[asking[met]]] = twins = places[offering[turn[met]]]
            free[twins] = False
    return found


def _keys(stays: Stays, columns: tuple[str, ...]) -> Floats:
    """A hash of the day of booking and these columns, with values to the cent."""
    some = ((stays.value * 100).round() if name == "value" else getattr(stays, name) for name in columns)
    return hashed(np.floor(stays.time), *some)
