"""What a night's unit is worth: what it would fetch for a prophet who saw the requests still to come.

With u units to sell, that is the u-th highest value to come. So it is read off the night's demand curve at an
uncertain volume, whose spread holds chance, parties, cancellations and the forecast's own error.
"""

from __future__ import annotations

from statistics import NormalDist

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.pricing.returns import Returns

BINS = 80
_REACH, _FINE = 3.0, 0.3
_NODES = np.array([NormalDist().inv_cdf((place + 0.5) / 12) for place in range(12)])
_NODES /= _NODES.std()
_NO_FORESIGHT = 0.3
"""A seller gets less for the last units than a prophet: about what a prophet would with this many more to sell."""


def value_bins(ratios: Floats) -> Ints:
    """Of values as multiples of their night's usual one, from dear to cheap. Bins are finest near the usual."""
    place = np.arcsinh(np.log(np.maximum(ratios, 1e-9)) / _FINE)
    return ((_REACH - place) * (BINS / 2 / _REACH)).astype(np.int64).clip(0, BINS - 1)


@attrs.frozen(eq=False)
class Curves:
    """Each night's demand curve from each of its moments on. The last moment is the night's end."""

    values: Floats
    """By night, the mean value in each bin, and then 0."""
    units: Floats
    """By moment and night, the units that are expected to be asked for and kept, in each bin and all dearer ones."""
    squares: Floats
    """The same with each unit counted by the size of its party, which is their variance."""
    doubt: Floats
    """By night, the relative variance of the forecast's error."""

    @classmethod
    def of(cls, cells: Ints, values: Floats, units: Floats, sizes: Floats, moments: int, doubt: Floats) -> Curves:
        """`cells` are flat places by moment, night and bin."""
        shape = (moments, len(doubt), BINS)
        mass, squares = (np.bincount(cells, each, np.prod(shape)).reshape(shape) for each in (units, units * sizes))
        worth = np.bincount(cells % mass[0].size, units * values, mass[0].size).reshape(shape[1:])
        for moment in range(moments - 2, -1, -1):
            mass[moment] += mass[moment + 1]
            squares[moment] += squares[moment + 1]
        means = np.pad(worth / np.maximum(mass[0], 1e-300), ((0, 0), (0, 1)))
        return cls(means, mass.cumsum(axis=-1), squares.cumsum(axis=-1), doubt)

    def marginal(self, since: int, until: int, room: Floats, noise: Floats, dearest: float | None = None) -> Floats:
        """By night, the expected value of the last of `room` units that are asked for between two moments.

        `noise` is the variance of `room`. Where there turns out to be none, the value is `dearest`, if given.
        """
        curve = self.units[since] - self.units[until]
        night = np.arange(len(curve))[:, None]
        total = curve[:, -1:] + 1e-9
        line = (curve / total + 2 * night).ravel()

        def bins(volumes: Floats) -> Ints:
            wanted = (volumes / total).clip(1e-9, 1.5) + 2 * night
            return np.asarray(line.searchsorted(wanted) - night * BINS)

        some = np.maximum(room, 0.05)
        at = night, np.minimum(bins(some), BINS - 1)
        party = np.maximum((self.squares[since][at] - self.squares[until][at]) / (curve[at] + 1e-9), 1)
        # A party much larger than the room left is no rival for it.
        party = 1 + (party - 1) * some / (some + 2 * party)
        own = party * some + self.doubt[:, None] * some**2
        spread = np.sqrt(own + noise)
        skew = (np.minimum(2 * np.sqrt(own) / some, 2) * (own / (own + noise)) ** 1.5).clip(0.01)[..., None] / 6
        # Wilson and Hilferty's form of a gamma variable.
        root = 1 + skew * (_NODES - skew)
        middle = room + (party - 1) / 2 + self.doubt[:, None] * some
        volumes = middle[..., None] + spread[..., None] / (3 * skew) * (root * root * root - 1)
        volumes = volumes.reshape(len(curve), -1)
        values = np.take_along_axis(self.values, bins(volumes), axis=1)
        if dearest is not None:
            values = np.where(volumes > 0, np.minimum(values, dearest), dearest)
        return values.reshape(*room.shape, -1)


@attrs.frozen(eq=False)
class Supply:
    """Arrays have an entry for each night."""

    capacity: Floats
    limit: Floats
    """The most units that may be out: capacity and allowance."""
    returns: Returns | None = None
    walk_cost: float | None = None


def unit_worth(curves: Curves, supply: Supply, moment: int, left: Floats) -> Floats:
    """By night, the worth of the last of `left` units at a moment.

    Where bookings cancel, all is counted in units that turn up. The limit then holds at every later moment,
    and the tightest of those sets the price.
    """
    last, returns, left = len(curves.units) - 1, supply.returns, left + _NO_FORESIGHT
    if returns is None:
        return np.asarray(curves.marginal(moment, last, left, np.zeros(left.shape)).mean(axis=-1))
    limit, capacity, kept = supply.limit[:, None], supply.capacity[:, None], returns.kept[..., None]
    out = np.maximum(limit - left, 0)
    shows, worth = out * kept[moment], np.zeros((*left.shape, len(_NODES)))
    for until in range(moment + 1, last + 1):
        noise = returns.variance(out, moment, kept[until])
        np.maximum(worth, curves.marginal(moment, until, limit * kept[until] - shows, noise), out=worth)
    if supply.walk_cost is not None:
        noise = returns.variance(out, moment, np.ones(limit.shape))
        walking = curves.marginal(moment, last, capacity - shows, noise, supply.walk_cost)
        np.maximum(worth, walking * (limit > capacity)[..., None], out=worth)
    return np.asarray(worth.mean(axis=-1))
