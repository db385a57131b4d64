"""The prices that stood while a calendar heard only of what it accepted."""

from __future__ import annotations

import attrs

from firstk.basics.arrays import Floats, Ints


@attrs.frozen(eq=False)
class Stood:
    days: Ints
    """In rising order."""
    prices: Floats
    """By day, type and days ahead, the price of a night's next unit at noon. Infinite if it was not on sale."""
