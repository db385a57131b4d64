"""Which type the requests to come will find room in. A stay keeps one type, so one full night moves all of it up."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.occupancy import Uses


def placed(outlook: Outlook, coming: Stays, left: Floats) -> Stays:
    """With `given` set, and split where less than a room is `left`, which is by type and night."""
    if not outlook.upgrades.steps:
        return coming
    chances = left.ravel().clip(0, 1)
    choices = np.array([[*each, *[-1] * (len(left) + 1 - len(each))] for each in outlook.choices])
    parts = []
    for turn in range(len(left)):
        uses, following = Uses.of(coming, outlook.nights), choices[coming.type, turn + 1]
        staying = np.minimum.reduceat(chances[uses.night], uses.stay.searchsorted(np.arange(len(coming))))
        staying[following < 0] = 1
        parts.append(attrs.evolve(coming, weight=coming.weight * staying).take(staying > 0))
        coming = attrs.evolve(coming, weight=coming.weight * (1 - staying), given=following).take(staying < 1)
    return Stays.joined(parts)
