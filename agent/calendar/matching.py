"""Telling that two stays are one booking, where one came from a history and the other from the ledger or an export."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from firstk.basics.arrays import Ints
from firstk.calendar.demand.stays import Stays


def refs_of(ids: Iterable[str]) -> Ints:
    """A stay that names no guest is known by its id, which it keeps only as this number."""
    texts = (id.encode(errors="replace") for id in ids)
    return np.fromiter((zlib.adler32(text) << 31 ^ zlib.crc32(text) for text in texts), np.int64)


def matched(stays: Stays, others: Stays) -> Ints:
    """For each of `stays`, the place of the same booking among `others`, or -1. None of those is used twice.

    The two were booked on one day, and have the same terms, or else the same `ref`.
    """
    found = np.full(len(stays), -1)
    near = np.isin(others.start, stays.start) | np.isin(others.ref, stays.ref[stays.ref != 0])
    # Of twins, the one that was kept is the one that takes rooms.
    free = np.flatnonzero(near)[np.argsort(-others.cancelled[near], kind="stable")]
    keys: list[Callable[[Stays], Iterator[Any]]] = [
        lambda some: zip(_ref(some), _terms(some), strict=True),
        _ref,
        _terms,
    ]
    for key in keys:
        open_places = np.flatnonzero((found < 0) & ((stays.ref != 0) | (key is _terms)))
        if len(free) and len(open_places):
            waiting: dict[Any, list[int]] = {}
            for each, place in zip(key(others.take(free[::-1])), free[::-1].tolist(), strict=True):
                waiting.setdefault(each, []).append(place)
            found[open_places] = [(waiting.get(each) or [-1]).pop() for each in key(stays.take(open_places))]
            free = free[~np.isin(free, found)]
    return found


def _ref(stays: Stays) -> Iterator[Any]:
    return zip(np.floor(stays.time).tolist(), stays.ref.tolist(), strict=True)


def _terms(stays: Stays) -> Iterator[Any]:
    columns = (np.floor(stays.time), stays.start, stays.nights, stays.quantity, stays.type, stays.value.round(2))
    return zip(*(column.tolist() for column in columns), strict=True)
