"""What a pool's unit is worth: what it would fetch for a prophet who saw the requests still to come.

With u units to sell, that is the u-th highest value to come. Its mean is the integral, over all values, of the chance
that u units are claimed at that value or more. The spread of the claims holds chance, parties, cancellations and the
forecast's own error.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.upgrades import Upgrades
from firstk.calendar.pricing.claims import Claims, below, neighbours
from firstk.calendar.pricing.curves import Curves
from firstk.calendar.pricing.evidence import Evidence
from firstk.calendar.pricing.returns import Returns

_NO_FORESIGHT = 0.3
"""A seller gets less for the last units than a prophet: about what a prophet would with this many more to sell.

It fades as the units come to be enough for all.
"""
_CAUTION = 0.5
"""Of the moments at which the limit may bind, that one counts whose claims are highest at so many deviations up."""
_ROUNDING = 1.0001


@attrs.frozen(eq=False)
class Supply:
    """Arrays are by type and night."""

    capacity: Floats
    limit: Floats
    """The most units that may be out: capacity and allowance."""
    upgrades: Upgrades = attrs.field(default=Upgrades(1, ()))
    evidence: Evidence | None = None
    returns: Returns | None = None
    walk_cost: Floats | None = None
    """By night."""


class Worth:
    """Of the pools of some `nights`, which now have `left` units. Where bookings cancel, units count as shows."""

    def __init__(self, curves: Curves, supply: Supply, left: Floats, nights: Ints | slice = slice(None)) -> None:
        self._curves, self._supply, self._nights = curves, supply, nights
        self._left, self._limit = left[:, nights], supply.limit[:, nights]
        self._values = curves.values[nights]
        self._doubt = _short(curves.doubt[nights, None])
        self._kept = np.ones((len(curves.units), 1, 1)) if supply.returns is None else supply.returns.kept[..., nights]
        self._top = self._values[:, :1]
        self._steps = _short(-np.diff(self._values, append=0.0) / self._top)

    def now(self) -> Floats:
        """By type and night, the worth of the next unit."""
        return self._summed(self._chances(0, np.maximum(self._left, 0)[:, None], self._left))[..., 0]

    def table(self, units: Floats) -> Floats:
        """By type, night and moment, the worth of the last of each of `units`, which are by type and night too."""
        prices = np.zeros((*self._left.shape, len(self._curves.units), units.shape[-1]))
        lefts = self._lefts()
        for moment in range(len(lefts) if self._supply.walk_cost is not None else len(lefts) - 1):
            prices[:, :, moment] = self._summed(self._chances(moment, units.transpose(0, 2, 1), lefts[moment]))
        return prices

    def shared(self) -> Floats:
        """By type, night and bin, the claims to be expected once upgrades have evened them out."""
        own = self._curves.units[0][:, self._nights].copy()
        for kind, (over, spare) in enumerate(self._neighbours(self._own(0)[0], self._left)):
            own[kind] += (0 if over is None else over.positive().mean) - (0 if spare is None else spare.positive().mean)
        return np.maximum.accumulate(own.clip(0), axis=-1)

    def _summed(self, chances: Floats) -> Floats:
        """Rounding can leave two bins' values out of order, and so a sum just below zero."""
        return np.asarray(np.einsum("tunb,nb->tnu", chances, self._steps) * (self._top * (1 - 1e-6))).clip(0)

    def _lefts(self) -> Floats:
        """The units that each pool is expected to have left at each moment, at today's prices."""
        units, steps = self._curves.units, self._supply.upgrades.steps
        if not steps:
            return np.broadcast_to(self._left, (len(units), *self._left.shape))
        passing = 1 - self._chances(0, np.maximum(self._left, 0)[:, None], self._left)[:, 0]
        to_come = np.einsum("mtnb,tnb->mtn", units[:, :, self._nights], -np.diff(passing, append=0.0))
        lefts = self._limit - ((self._limit - self._left) * self._kept[0] + to_come[0] - to_come) / self._kept
        for low, high in steps:
            lefts[1:, high] += np.minimum(lefts[1:, low], 0) / len(self._supply.upgrades.higher(low))
        return np.asarray(lefts.clip(0))

    def _own(self, moment: int) -> tuple[Claims, Floats, Bools]:
        """By type, night and bin: the claims of the type's own guests, their parties' size, and where walks count.

        The limit on units out holds at every later moment, and the tightest of those counts. Units that have come
        back by then are taken off the claims. With overbooking, capacity at the night itself is one more such limit.
        """
        curves, supply, nights = self._curves, self._supply, self._nights
        units, squares = (_short(each[moment:, :, nights]) for each in (curves.units, curves.squares))
        type_doubt, deviation = _short(curves.type_doubt[:, nights, None]), np.sqrt(self._doubt)
        party, walking = np.maximum(squares[0] / (units[0] + 1e-9), 1), np.zeros(units.shape[1:], np.bool_)

        def until(later: int) -> Claims:
            asked = units[0] - units[later]
            return Claims(asked, deviation * asked, squares[0] - squares[later] + type_doubt * asked**2)

        if supply.returns is None:
            return until(-1), party, walking
        kept, limit = _short(self._kept[moment:, ..., None]), _short(self._limit[..., None])
        clump, swing = _short(supply.returns.clump[:, nights, None]), supply.returns.swing

        def net(later: int, rooms: Floats, then: Floats | float) -> tuple[Floats, Floats]:
            claims, gone = until(later), np.maximum(then - kept[0], 0)
            mean = claims.mean - (rooms - limit * kept[0])
            out = np.maximum(limit - np.maximum(mean, 0) / kept[0], 0)
            variance = claims.variance + clump * out * kept[0] * gone + swing * (out * gone) ** 2
            return np.array([mean, claims.common, variance]), mean + _CAUTION * np.sqrt(variance + claims.common**2)

        best, height = net(-1, limit * kept[-1], kept[-1])
        for later in range(1, len(units) - 1):
            claims, other = net(later, limit * kept[later], kept[later])
            best, height = np.where(other > height, claims, best), np.maximum(other, height)
        if supply.walk_cost is not None:
            capacity = _short(supply.capacity[:, nights, None])
            claims, other = net(-1, capacity, 1.0)
            walking = (other > height) & (limit > capacity) & (self._values <= supply.walk_cost[nights, None])
            best = np.where(walking, claims, best)
        return Claims(*best), party, walking

    def _neighbours(self, own: Claims, rooms: Floats) -> list[tuple[Claims | None, Claims | None]]:
        excess = own._replace(mean=own.mean - _short(rooms[..., None]))
        return neighbours(self._supply.upgrades, [Claims(*each) for each in zip(*excess, strict=True)])

    def _chances(self, moment: int, units: Floats, left: Floats) -> Floats:
        """By type, each of its `units`, night and bin, the chance that the last of so many units is claimed."""
        own, party, walking = self._own(moment)
        kept, evidence = self._kept[moment], self._supply.evidence
        curves = _short(self._curves.units[moment][:, self._nights])
        scarcity = (1 - units / (curves[:, None, :, -1] + 1e-9)).clip(0, 1)
        rooms = _short(np.maximum(units + _NO_FORESIGHT * scarcity, _NO_FORESIGHT) * kept[:, None])[..., None]
        house = curves.sum(axis=0)
        chances = np.empty((*units.shape, house.shape[-1]), np.float32)
        for kind, (over, spare) in enumerate(self._neighbours(own, left * kept)):
            alone, doubt = Claims(*(each[kind] for each in own)), self._curves.type_doubt[kind, self._nights, None]
            # Where walks count, the allowance is no room. It is taken off the rooms, as it is no uncertain demand.
            real, lacking = rooms[kind], 0.0
            if self._supply.walk_cost is not None:
                beyond = (self._limit[kind] * kept[kind] - self._supply.capacity[kind, self._nights]).clip(0)
                beyond = _short(beyond[:, None]) * walking[kind]
                real = np.maximum(rooms[kind] - beyond, np.minimum(rooms[kind], 1))
                alone, lacking = alone._replace(mean=alone.mean - beyond), real - rooms[kind] + beyond
            needed = _Needed(real, lacking, party[kind], self._doubt + _short(doubt))
            # Guests left over below can only add to the claims, and rooms to spare above only take from them.
            found = [
                np.minimum(needed.deviations(claims), needed.deviations(claims.plus(spare.negated())))
                if spare else needed.deviations(claims)
                for claims in ([alone, alone.plus(over)] if over else [alone])
            ]  # fmt: skip
            most = house / rooms[kind]  # Markov's bound, for values that next to nobody will offer
            if evidence is not None:
                shares = np.maximum(*(each / (each[:, -1:] + 1e-9) for each in (curves[kind], house)))
                np.minimum(most, evidence.chance(kind, self._nights, rooms[kind], shares), out=most)
            np.minimum(below(functools.reduce(np.maximum, found)), most + walking[kind], out=chances[kind])
        return chances


class _Needed:
    """The expected demand that it takes to fill some numbers of rooms: a gamma variable, by number, night and bin."""

    def __init__(self, rooms: Floats, lacking: Floats | float, party: Floats, doubt: Floats) -> None:
        """`lacking` of the rooms are taken for certain."""
        # A party much larger than the room left is no rival for it.
        rivals = (party - 1) * (rooms / (rooms + 2 * party[:, -1:]))
        self._variance = rivals * rooms + rooms * (1 + doubt * rooms)
        self._middle = rivals / 2 + (rooms * (1 + doubt) - lacking)
        self._spread, self._party, self._doubt = np.sqrt(self._variance), party, doubt
        self._skew = np.minimum(self._spread / rooms, 1)

    def deviations(self, claims: Claims) -> Floats:
        """By how many the claims exceed it, in Wilson and Hilferty's normal form of a gamma variable."""
        some, spread, skew = np.maximum(claims.mean, 0), self._spread, self._skew
        noise = claims.variance + claims.common**2 - (self._party + self._doubt * some) * some * _ROUNDING
        if (noise > 0).any():
            spread = np.sqrt(self._variance + np.maximum(noise, 0))
            share = self._spread / spread
            skew = skew * share * share * share
        skew = np.maximum(skew, 0.005)
        return np.asarray((np.cbrt(1 + skew * (claims.mean - self._middle) / spread) - 1) * 3 / skew + skew / 3)


def _short(numbers: Floats) -> Floats:
    """In single precision, which is ample for a chance and twice as fast."""
    return numbers.astype(np.float32)
