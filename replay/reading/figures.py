"""Stays in a hotelier's own figures, by which a misreading shows, and the capacity that they show."""

from __future__ import annotations

import itertools
import math
from datetime import date
from typing import Any

import attrs
import numpy as np

from firstk.basics.arrays import Ints
from firstk.basics.times import day_of
from firstk.calendar.demand.stays import Stays

_FEWEST_FULL_NIGHTS = 5


@attrs.frozen
class Figures:
    """From `room_nights` on, they are of the stays that were kept."""

    stays: int
    cancelled: float | None
    """Their share, if the log tells."""
    room_nights: int
    revenue: float
    rate: float | None
    """The mean, for a room and a night."""
    length: float | None
    fullest_night: date | None
    fullest: int

    def to_dict(self) -> dict[str, Any]:
        fields = {**attrs.asdict(self), "fullest_night": self.fullest_night and self.fullest_night.isoformat()}
        return {name: None if each == math.inf else each for name, each in fields.items()}

    def __str__(self) -> str:
        counted = f"{_some(self.stays, 'stay')}, with no word of cancellations:"
        if self.cancelled is not None:
            gone = round(self.cancelled * self.stays)
            counted = f"{_some(self.stays, 'stay')}, {gone:,} cancelled ({self.cancelled:.1%}). Those kept:"
        if not self.room_nights:
            return f"{counted} none."
        return (
            f"{counted} {_some(self.room_nights, 'room night')}, revenue {self.revenue:,.2f}, mean nightly rate "
            f"{self.rate:,.2f}, mean length of stay {self.length:.1f} nights. The fullest night is "
            f"{self.fullest_night}, with {_some(self.fullest, 'room')}."
        )


def figures(stays: Stays) -> Figures:
    kept = stays.take(np.isinf(stays.cancelled))
    cancelled = 1 - len(kept) / len(stays) if stays.tracked.any() else None
    if not len(kept):
        return Figures(len(stays), cancelled, 0, 0.0, None, None, None, 0)
    rooms = _rooms_by_night(kept)
    with np.errstate(over="ignore"):
        nights, revenue = int(rooms.sum()), float(kept.value.sum())
    fullest, length = day_of(kept.start.min() + rooms.argmax()), float(kept.nights.mean())
    return Figures(len(stays), cancelled, nights, revenue, revenue / nights, length, fullest, int(rooms.max()))


@attrs.frozen
class Housed:
    """The capacity that the kept stays show. It is less than `most` only where a few nights were overbooked."""

    capacity: int
    most: int
    full_nights: int
    source: str
    """Where the capacity came from, in words that can follow it."""
    by_type: dict[str, Housed] = attrs.Factory(dict)
    """Where the stays have types."""

    @property
    def types_add_up(self) -> bool:
        """If not, they were never full together or guests got another type than they asked for, and show no rooms."""
        return bool(self.by_type) and sum(each.capacity for each in self.by_type.values()) <= 1.05 * self.most


def housed(stays: Stays) -> Housed:
    """The level at which nights pile up, or else the most that were ever housed."""
    kept = stays.take(np.isinf(stays.cancelled))
    by_type = {stays.type_names[each]: _housed(kept.take(kept.type == each)) for each in np.unique(stays.type)}
    return attrs.evolve(_housed(kept), by_type={} if stays.type_names == ("",) else by_type)


def _housed(kept: Stays) -> Housed:
    if not len(kept):
        return Housed(0, 0, 0, "no stay was kept")
    rooms = _rooms_by_night(kept)
    levels, counts = np.unique(rooms[rooms > 0], return_counts=True)
    most = int(levels[-1])

    def nights(above: int, up_to: int) -> int:
        return int(counts[(levels > above) & (levels <= up_to)].sum())

    # Demand alone thins out toward its peak. A wall shows as more nights at one level than at those just below it,
    # or, where no-shows blur it, at a few levels together.
    for width, level in itertools.product(sorted({1, most // 40 or 1}), levels[levels >= 0.8 * most][::-1].tolist()):
        full, over = nights(level - width, level), nights(level, most)
        below = nights(level - 4 * width, level - width) / max(1, min(3, level - 1))
        if full >= max(_FEWEST_FULL_NIGHTS, 3 * over) and full - below > 2 * math.sqrt(full + below):
            had = f"{level:,}" if width == 1 else f"{level - width + 1:,} to {level:,}"
            beyond = f", and only {over:,} had more (up to {most:,})" * bool(over)
            source = f"the level at which nights pile up: {full:,} nights had {had} sold{beyond}"
            return Housed(level, most, full + over, source)
    night = day_of(kept.start.min() + rooms.argmax())
    return Housed(most, most, int(counts[-1]), f"the most that were ever housed, first on {night}")


def _rooms_by_night(stays: Stays) -> Ints:
    """From the first night on."""
    start = stays.start - stays.start.min()
    size = (start + stays.nights).max() + 1
    change = np.bincount(start, stays.quantity, size) - np.bincount(start + stays.nights, stays.quantity, size)
    return np.cumsum(change).astype(np.int64)


def _some(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
