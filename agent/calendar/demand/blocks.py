"""Two other views of requests: as blocks that came together, and night by night."""

from __future__ import annotations

import numpy as np

from firstk.basics.arrays import Ints
from firstk.calendar.demand.stays import Stays


def blocks(stays: Stays) -> Ints:
    """Numbers the blocks from 0. A block is what one group booked on one day for the same nights."""
    key = np.zeros(len(stays), np.int64)
    for column in (stays.start, days_ahead(stays), stays.nights, stays.group):
        least = column.min(initial=0)
        key = key * (column.max(initial=0) - least + 1) + (column - least)
    return np.unique(key, return_inverse=True)[1]


def days_ahead(stays: Stays) -> Ints:
    """Whole days from the date of each request to its first night. One that came late counts as on the day."""
    return np.maximum(stays.start - np.floor(stays.time).astype(np.int64), 0)


def by_night(starts: Ints, nights: Ints) -> tuple[Ints, Ints]:
    """An entry for each night of each stay: the stay's place, and the night."""
    place: Ints = np.repeat(np.arange(len(starts)), nights)
    return place, np.asarray((starts - (nights.cumsum() - nights))[place] + np.arange(len(place)))
