"""Demand curves: the units that will be asked for at each value or more. A pool is one type's rooms for one night."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints

COARSE, FINE = 30, 80
"""Numbers of bins. A mean over the bins needs few, and a threshold, which is one of them, needs many."""
_REACH, _BEND = 3.0, 0.3


def value_bins(ratios: Floats, bins: int) -> Ints:
    """Of values as multiples of their night's usual one, from dear to cheap. Bins are finest near the usual."""
    place = np.arcsinh(np.log(ratios.astype(np.float32).clip(1e-9, 1e9)) / _BEND)
    return ((_REACH - place) * (bins / 2 / _REACH)).astype(np.int64).clip(0, bins - 1)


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
        cls,
        cells: Ints,
        values: Floats,
        units: Floats,
        squares: Floats,
        moments: int,
        bins: int,
        usual: Floats,
        doubts: Floats,
    ) -> Curves:
        """`cells` are flat places by moment, type, night and bin. `doubts` has `doubt` first, and then `type_doubt`."""
        shape = (moments, len(doubts) - 1, len(usual), bins)
        mass, squares = (np.bincount(cells, each, np.prod(shape)).reshape(shape) for each in (units, squares))
        for moment in range(moments - 3, -1, -1):
            mass[moment] += mass[moment + 1]
            squares[moment] += squares[moment + 1]
        worth = np.bincount(cells, units * values, np.prod(shape)).reshape(-1, len(usual), bins).sum(axis=0)
        found = mass[0].sum(axis=0)
        middles = np.append(np.exp(_BEND * np.sinh(_REACH - (np.arange(bins - 1) + 0.5) * 2 * _REACH / bins)), 0)
        means = np.where(found > 0, worth / np.maximum(found, 1e-300), usual[:, None] * middles)
        return cls(means, mass.cumsum(axis=-1), squares.cumsum(axis=-1), doubts[0], doubts[1:])
