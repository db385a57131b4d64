"""Two other views of requests: as blocks that came together, and night by night."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.smooth import hashed
from firstk.calendar.demand.stays import Stays


def blocks(stays: Stays) -> Ints:
    """Numbers the blocks from 0. A block is what one group booked on one day for the same nights."""
    key = np.zeros(len(stays), np.int64)
    for column in (stays.start, days_ahead(stays), stays.nights, stays.group, stays.given):
        least = column.min(initial=0)
        key = key * (column.max(initial=0) - least + 1) + (column - least)
    return np.unique(key, return_inverse=True)[1]


def like_requests(stays: Stays) -> tuple[Ints, Ints]:
    """Of requests made on one day for the same nights, type and rate: the first of each kind, and each one's kind."""
    keys = hashed(stays.start, days_ahead(stays), stays.nights, stays.type, rates_of(stays), stays.weight)
    order = np.argsort(keys)
    firsts = np.append(True, np.diff(keys[order]) != 0)[: len(keys)]
    kinds = np.empty(len(keys), np.int64)
    kinds[order] = firsts.cumsum() - 1
    return np.minimum.reduceat(order, np.flatnonzero(firsts)), kinds


def in_blocks(stays: Stays) -> Stays:
    """Like requests of one day as one party. They are one piece of evidence, and they come all at once."""
    firsts, kinds = like_requests(stays)
    quantity, value = np.bincount(kinds, stays.quantity), np.bincount(kinds, stays.value)
    return attrs.evolve(stays.take(firsts), quantity=quantity.astype(np.int64), value=value.astype(np.float64))


def days_ahead(stays: Stays) -> Ints:
    """Whole days from the date of each request to its first night. One that came late counts as on the day."""
    return np.maximum(stays.start - np.floor(stays.time).astype(np.int64), 0)


def by_night(starts: Ints, nights: Ints) -> tuple[Ints, Ints]:
    """An entry for each night of each stay: the stay's place, and the night."""
    place: Ints = np.repeat(np.arange(len(starts)), nights)
    return place, np.asarray((starts - (nights.cumsum() - nights))[place] + np.arange(len(place)))


def nightly_sums(stays: Stays, amounts: Floats | Ints, first: int, count: int) -> Floats:
    """By type asked for and for `count` nights from `first`, the sum of `amounts` over the stays that use the night."""
    begun, ended = (
        np.bincount(
            (night - first).clip(0, count) + stays.type * (count + 1), amounts, len(stays.type_names) * (count + 1)
        )
        for night in (stays.start, stays.start + stays.nights)
    )
    return (begun - ended).reshape(-1, count + 1).cumsum(axis=1, dtype=np.float64)[:, :-1].round(6)
