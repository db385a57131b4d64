"""The units that a night loses to cancellations when blocks go together, and so how many too many turn up."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.blocks import blocks
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.occupancy import Uses

_DEEP = np.s_[:, None, None]
_MOST_STEPS = 1_000
_LARGE = 4
"""From this many steps on, a block's loss is too lumpy for its mean and variance to describe it."""


@attrs.frozen(eq=False)
class Book:
    """Bookings, with an entry for each block and each of its nights within a run of nights."""

    size: int
    """Of the run."""
    night: Ints
    """A place in the run."""
    stays: Stays
    """A booking of each entry's block."""
    units: Floats
    together: Floats
    """How many of the units are cancelled as one. The others go one by one."""
    swing: float

    @classmethod
    def of(cls, stays: Stays, nights: Ints, model: Cancellations) -> Book:
        block = blocks(stays)
        units, squares = np.bincount(block, stays.quantity), np.bincount(block, stays.quantity**2.0)
        # The lump that gives a block its variance: a party is one booking, and bookings of a block are correlated.
        pairs = squares + model.cohesion * (units**2 - squares) - units
        together = np.rint(0.5 + np.sqrt(0.25 + pairs))
        firsts = stays.take(np.unique(block, return_index=True)[1])
        uses = Uses.of(firsts, nights)
        sizes = units[uses.stay].astype(np.float64)
        return cls(uses.size, uses.night, firsts.take(uses.stay), sizes, together[uses.stay], model.swing)

    def total(self, chances: Floats | float) -> Floats:
        """For each night, the expected units among those that each have their entry's chance."""
        return self._sum(self.units * chances)

    def losses(
        self, chances: Floats, most: Floats, other_mean: Floats | float = 0, other_variance: Floats | float = 0
    ) -> tuple[Floats, Floats]:
        """By night, the chances of losing 0, 1, 2 and on steps, up to `most` units; and the units in a step.

        A step is one unit unless the house is huge. Other losses, of the given moments, are added.
        """
        step = np.maximum(np.ceil(most / _MOST_STEPS), 1)
        shifts = np.rint(self.together / step[self.night]).astype(np.int64)
        large = (shifts >= _LARGE) & (chances > 0)
        loose, together = self.units - self.together * large, np.where(large, 1, self.together)
        apart = self._sum((loose + together * (together - 1)) * chances * (1 - chances))
        exposed = self._sum(-loose * (1 - chances) * np.log1p(-np.minimum(chances, 1 - 1e-12)))
        mean, variance = self._sum(loose * chances) + other_mean, apart + self.swing * exposed**2 + other_variance
        table = _counts(mean / step, variance / step**2, int((most / step).max()) + 1)
        waiting = np.flatnonzero(large)
        while len(waiting):
            nights, firsts = np.unique(self.night[waiting], return_index=True)
            entries, waiting = waiting[firsts], np.delete(waiting, firsts)
            before = np.arange(table.shape[1]) - shifts[entries, None]
            lost = table[nights[:, None], before.clip(0)] * (before >= 0)
            table[nights] += chances[entries, None] * (lost - table[nights])
        return table, step

    def _sum(self, amounts: Floats) -> Floats:
        return np.bincount(self.night, amounts, self.size).astype(np.float64)


@attrs.frozen(eq=False)
class Overflow:
    """How many turn up beyond capacity, by the units out at some moment. Arrays have the night as first of three axes.

    Losses matter for a house that is about full, so they are worked out for one. Each unit more or fewer than
    that counts with its chance of turning up.
    """

    capacities: Ints
    full: Floats
    """The units out in that house."""
    loss: Floats
    """The chance that one more unit would be cancelled after the moment."""
    step: Floats
    fewer: Floats
    """By night and for 0, 1, 2 and on steps: the chance that fewer units than that are lost."""
    short: Floats
    """Likewise, by how many the losses are expected to fall short of it."""

    @classmethod
    def of(cls, capacities: Ints, book: Book, held: Floats, kept: Floats, loss: Floats, party: Floats) -> Overflow:
        """The book's entries are `held` until the moment and `kept` with these chances. New sales fill the house."""
        loss = np.minimum(loss, 0.9)
        filling = np.maximum(capacities - book.total(kept), 0) / (1 - loss)
        lost = filling * loss
        variance = lost * (1 - loss) * party + book.swing * lost * (lost + 2 * book.total(held - kept))
        losses, step = book.losses(held - kept, book.total(1.0) + 2 * lost + 10, lost, variance)
        fewer = np.pad(losses.cumsum(axis=1), ((0, 0), (1, 0))).clip(0, 1)
        full, short = book.total(held) + filling, fewer.cumsum(axis=1) * step[:, None]
        return cls(capacities[_DEEP], full[_DEEP], loss[_DEEP], step[_DEEP], fewer, short)

    def risk(self, out: Floats) -> Floats:
        return self._at(self.fewer, out) * self._over(out)

    def walks(self, out: Floats) -> Floats:
        return self._at(self.short, out) * self._over(out)

    def displaced(self, out: Floats, later: Floats) -> Floats:
        """How many of `later` more guests, by night, would find no room."""
        return self._at(self.short, out, later[_DEEP]) - self._at(self.short, out)

    def level(self, risk: Floats) -> Floats:
        """By night, the most units out at which a walk has no more than this chance."""
        place = np.where(risk < 1, (self.fewer <= risk[:, None]).sum(axis=1) - 1, np.inf)[_DEEP]
        return np.asarray(((place * self.step + self.capacities - self.loss * self.full) / (1 - self.loss))[:, 0, 0])

    def _over(self, out: Floats) -> Floats:
        """0 where no more are out than fit, whatever the tables' approximation says."""
        return np.asarray(np.clip(out - self.capacities, 0, 1))

    def _at(self, table: Floats, out: Floats, certain: Floats | float = 0) -> Floats:
        """Straight between the table's entries, and past its end."""
        places = np.maximum(out - self.loss * (out - self.full) + certain - self.capacities, 0) / self.step
        whole = np.minimum(places, table.shape[1] - 2).astype(np.int64)
        cells = whole + table.shape[1] * np.arange(len(table))[:, None, None]
        before = table.take(cells)
        return np.asarray(before + (places - whole) * (table.take(cells + 1) - before))


def _counts(mean: Floats, variance: Floats, most: int) -> Floats:
    """Panjer's family with these moments: binomial below the Poisson's variance, negative binomial above it."""
    ratio = np.maximum((variance + 1e-12) / (mean + 1e-12), 0.02)[:, None]
    count = np.arange(1, most + 1)
    steps = (mean[:, None] + (count - 1) * (ratio - 1)) / (ratio * count)
    logs = np.zeros((len(mean), most + 1))
    np.cumsum(np.log(np.maximum(steps, 1e-300)), axis=1, out=logs[:, 1:])
    table = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -600))
    return np.asarray(table / table.sum(axis=1, keepdims=True))
