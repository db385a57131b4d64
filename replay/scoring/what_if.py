"""A log that housed more guests than the stated capacity holds: its result is that of a smaller hotel."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from firstk.basics.times import day_of
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import Stays
from firstk.calendar.houses import House, typed
from firstk.replay.scoring.gains import counted
from firstk.replay.scoring.rooming import without_room


@attrs.frozen
class WhatIf:
    """On `nights_over` nights the stays that were kept do not fit. On the worst, `beyond` of `housed` rooms do not."""

    nights_over: int
    night: str
    housed: int
    beyond: int

    @classmethod
    def of(cls, stays: Stays, house: House) -> WhatIf | None:
        kept = stays.take(np.isinf(stays.cancelled))
        if not len(kept):
            return None
        stay, night = by_night(kept.start, kept.nights)
        nights, place = np.unique(night, return_inverse=True)
        units = kept.quantity[stay]
        if not (beyond := without_room(house, typed(kept, house.types).type[stay], place, units, len(nights))).any():
            return None
        worst = int(beyond.argmax())
        figures = day_of(nights[worst]).isoformat(), int(units[place == worst].sum()), int(beyond[worst])
        return cls(int(np.count_nonzero(beyond)), *figures)

    def __str__(self) -> str:
        nights = counted(self.nights_over, "night")
        return (
            f"This is a what-if: the stated capacity is below what the log housed on {nights}. On {self.night} it "
            f"housed {self.housed:,} rooms, and {self.beyond:,} of them would not fit. If the log lists bookings that "
            "were taken, those guests all had a bed, and nothing was to be gained by choosing among them."
        )

    def to_dict(self) -> dict[str, Any]:
        return {"message": str(self), **attrs.asdict(self)}
