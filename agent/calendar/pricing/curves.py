"""Demand curves: the units that will be asked for at each value or more. A pool is one type's rooms for one night."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.smooth import Between

COARSE, FINE = 30, 80
"""Numbers of bins. A mean over the bins needs few, and a threshold, which is one of them, needs many."""
_REACH, _BEND = 3.0, 0.3


def value_places(ratios: Floats, bins: int) -> Floats:
    """Where values, as multiples of their night's usual one, lie among the bins from dear to cheap.

    Bins are finest near the usual.
    """
    place = np.arcsinh(np.log(ratios.astype(np.float32).clip(1e-9, 1e9)) / _BEND)
    return np.asarray(((_REACH - place) * ((bins - 1) / 2 / _REACH)).clip(0, bins - 1))


@attrs.frozen(eq=False)
class Curves:
    """Each pool's demand curve from each of its moments on. The last moment is the night's end."""

    values: Floats
    """By night, the mean value in each bin."""
    units: Floats
    """By moment, type and night, the units expected to be asked for and kept, in each bin and all dearer ones."""
    squares: Floats
    """The same with each unit counted by the size of its party, which is their variance."""
    doubt: Floats
    """By night, the relative variance of the forecast's error."""
    type_doubt: Floats
    """By type and night, what the error in the type's share adds to that."""

    @classmethod
    def of(
        cls, cells: Between, values: Floats, units: Floats, squares: Floats, usual: Floats, doubts: Floats
    ) -> Curves:
        """The rows of `cells` are by moment, type and night. `doubts` has `doubt` first, and then `type_doubt`."""
        worth = cells.summed(units * values)
        shape = (-1, len(doubts) - 1, len(usual), worth.shape[1])
        sums = np.array([cells.summed(each).reshape(shape) for each in (units, squares)])
        for moment in range(sums.shape[1] - 2, -1, -1):
            sums[:, moment] += sums[:, moment + 1]
        found, middles = sums[0, 0].sum(axis=0), np.exp(_BEND * np.sinh(np.linspace(_REACH, -_REACH, shape[-1])))
        some = found > 1e-9 * found.sum(axis=1, keepdims=True)
        means = np.divide(worth.reshape(-1, *found.shape).sum(axis=0), found, out=usual[:, None] * middles, where=some)
        curves = np.pad(sums.cumsum(axis=-1), ((0, 0), (0, 1), (0, 0), (0, 0), (0, 0)))
        return cls(means, curves[0], curves[1], doubts[0], doubts[1:])
