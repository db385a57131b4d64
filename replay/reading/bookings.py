"""A log's arrivals that take several units or several pools."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints


@attrs.frozen(eq=False, slots=False)
class Bookings:
    """`booking`, `pool` and `units` have an entry for each pool of each of a log's arrivals, in the log's order."""

    pools: list[str]
    origins: list[float | None]
    """Each pool's date in Unix seconds, unless its name is all that tells it."""
    booking: Ints
    pool: Ints
    units: Ints
    came: Floats
    """For each arrival, its place in the order of events."""
    gone: Floats
    """Likewise when it was cancelled; infinite if it was kept."""
    replaces: Ints | None = None
    """For each arrival, the one that it changes, or -1."""
    alternatives: list[list[dict[int, int]]] | None = None
    """Where any had several: for each arrival, the units by pool of each. The entries above are of the one judged."""

    @property
    def kept(self) -> Bools:
        return np.isinf(self.gone)

    @functools.cached_property
    def sizes(self) -> Floats:
        """Each arrival's units, over all of its pools."""
        return np.bincount(self.booking, self.units).astype(np.float64)

    def by_pool(self, amounts: Floats | Bools) -> Floats:
        """Each pool's sum over its units, of an amount for each unit of each arrival."""
        return np.bincount(self.pool, self.units * amounts[self.booking], len(self.pools)).astype(np.float64)
