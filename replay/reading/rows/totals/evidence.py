"""How each row agrees with its neighbours on one side, and which rows that convicts of being summaries."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.replay.reading.rows.totals import sums
from firstk.replay.reading.rows.totals.shapes import Shapes, count, share

# Bits of evidence: each halves the chance of a coincidence.
_ODD, _LABELLED, _PLAIN = 2, 6, 9
"""What it takes to convict rows that are odd, rows that share a label, and rows that look like any other."""
_UNUSUAL, _OWN = 6, 12
"""What it takes more for a row that is alone in its kind or above its parts, and for one with an id of its own."""
_DOUBT = 6


@attrs.frozen(eq=False)
class Figures:
    """A table's rows that have a figure, and what is known of them so far."""

    values: Floats
    sections: Ints
    """Changes wherever a row without a figure came between."""
    digits: Floats
    dilution: Floats
    """A figure that ordinary rows have too, as on a price list, says so many times less."""
    found: Bools
    bits: Floats
    """The evidence on which each was found."""
    is_part: Bools
    """A summary was seen to include it."""

    @classmethod
    def of(cls, values: Floats, sections: Ints, shapes: Shapes) -> Figures:
        ordinary, same = ~shapes.odd & ~shapes.worded, np.unique(values, return_inverse=True)[1]
        found, is_part = np.zeros((2, len(values)), bool)
        dilution = 1 + count(same, ordinary) - ordinary
        return cls(values, sections, sums.digits(values), dilution, found, np.zeros(len(values)), is_part)

    def closing(self, marks: Bools) -> Bools:
        """The marked rows that have only others like them, or summaries, below them."""
        return np.logical_and.accumulate((marks | self.found)[::-1])[::-1] & marks

    def reversed(self) -> Figures:
        """A view, so that what is found in it is found in this too."""
        return Figures(*(each[::-1] for each in attrs.astuple(self, recurse=False)))


class _Votes(NamedTuple):
    """How each row that is not yet found bears on its kind."""

    agrees: Bools
    exactly: Bools
    """It is the sum of the rows since a break, or since the last of its kind."""
    nearly: Bools
    several: Bools
    """It agrees, or nearly so, with more than one row."""
    could_be: Bools
    """Its figure does not rule it out."""
    bits: Floats
    misses: Floats
    """How many of its kind speak against it."""


class Evidence:
    """Of each row with those above it. A table whose totals stand on top is given `upside_down`."""

    def __init__(self, figures: Figures, shapes: Shapes, upside_down: bool = False) -> None:
        self.figures, self.shapes, self.upside_down = figures, shapes, upside_down
        values, found, rows = figures.values, figures.found, np.arange(len(figures.values))
        stands_out = shapes.odd | shapes.worded
        self.breaks = np.append(True, found[:-1] | (np.diff(figures.sections) != 0))
        self.marks = self.breaks | np.append(False, stands_out[:-1])
        self.direct = direct = sums.sums(values, figures.digits, ~found, self.marks, rows)
        # Rows that stand out together, like an average and a total, share the run above the first of them.
        ends = np.where(stands_out, np.maximum.accumulate((rows + 1) * ~(stands_out | found)), rows)
        shared = direct if (ends == rows).all() else sums.sums(values, figures.digits, ~found, self.marks, ends)
        prefer = shared.marked & (shared.bits > direct.bits)
        self.parts, self.first, self.marked, bits = (
            np.where(prefer, *both) for both in zip(shared, direct, strict=True)
        )
        self.ends = np.where(prefer, ends, rows)
        self.averages = sums.means(values, ~found, self.marks, ends) & stands_out & (not upside_down)
        self.bits = np.maximum(bits, self.averages * shapes.apart * (figures.digits - 3)) / figures.dilution
        self.since_a_break = self.marked & self.breaks[self.first] & (self.parts > 1)
        self.whole = self.since_a_break & (sums.running(values, ~found)[1][self.first] == 0)

        self.doubtful = self.since_a_break & (self.bits >= _DOUBT + _OWN * (shapes.own & ~stands_out))
        self.taken = self._by_word()
        if self.parts.any() or self.averages.any():
            self.taken |= self._by_kind()
            self.taken |= ~(self.taken & ~found).any() & self._by_figures()
        if (found & shapes.odd).any():  # where summaries stand out, a row that does not is none
            self.taken &= stands_out | self.whole
        self.taken &= ~found & ~figures.is_part

    @property
    def strength(self) -> tuple[float, int]:
        return float(self.bits[self.taken].sum()), int(self.taken.sum())

    def take(self) -> None:
        self.figures.found[self.taken], self.figures.bits[self.taken] = True, self.bits[self.taken]
        self.figures.is_part[self._within(self.taken) & ~self.figures.found] = True

    def _all_alike(self, kinds: Ints) -> Bools:
        """Whether a row and all that add up to it are of one kind."""
        changes = np.append(0, np.cumsum(np.diff(kinds) != 0))
        return np.asarray(changes[self.first] == changes)

    def _within(self, totals: Bools) -> Bools:
        """The parts of these totals, but for runs in which all rows are as odd as their total."""
        totals = totals & (self.parts > 0) & ~(self.shapes.odd & self._all_alike(self.shapes.kind))
        opened, closed = (np.bincount(rows[totals], minlength=len(totals)) for rows in (self.first, self.ends))
        return np.cumsum(opened - closed) > 0

    def _by_word(self) -> Bools:
        shapes, found = self.shapes, self.figures.found
        # Two rows in a row often have the same value, so a sum of one needs more to go by.
        copies = self.marked & (shapes.plainly | shapes.apart) & (not self.upside_down)
        adds_up = (self.parts > 1) & ((self.marked & (not self.upside_down)) | (self.bits >= _DOUBT) | ~shapes.own)
        times, last = count(shapes.word), self.figures.closing(shapes.worded)
        mean = self.averages & (shapes.apart | (shapes.plainly & np.where(times == 1, last, ~shapes.own | (times > 4))))
        agreeing = share(shapes.word, (shapes.says_sum & (adds_up | copies)) | mean | found)
        carried = agreeing > np.where(shapes.own & ~shapes.says_sum, 0.9, 0.5)
        return np.asarray(shapes.worded & (carried | (shapes.says_sum & self.whole & last)))

    def _by_kind(self) -> Bools:
        """Rows that are odd in the same way, and rows whose labels begin or end alike.

        The more kinds there are, the likelier it is that one agrees by chance.
        """
        shapes = self.shapes
        need = _ODD + 2 * np.log2(max(1, len(np.unique(shapes.kind[shapes.odd])))) + _ODD * self.upside_down
        found = self._convicted(shapes.kind, shapes.odd, need, least=1)
        for labels in shapes.labels:
            need = _LABELLED + np.log2(1 + (np.bincount(labels) > 1).sum()) + _ODD * self.upside_down
            # A label that stands on row after row names a group, and not its total.
            scattered = share(labels, np.append(False, np.diff(labels) == 0)) < 0.35
            found |= self._convicted(labels, (count(labels) > 1) & (labels > 0) & scattered, need, least=2)
        return found

    def _votes(self, kinds: Ints) -> _Votes:
        figures, found = self.figures, self.figures.found
        # Rows of one kind repeat and double each other's figures all the time, which says nothing.
        parts = self.parts * ~self._all_alike(kinds)
        run = sums.since_the_last(kinds, figures.values, ~found, figures.sections)
        exactly = ~found & (parts > 0) & (self.breaks[self.first] | (kinds[self.first - 1] == kinds))
        agrees = exactly | (~found & (self.averages | (parts > 1)))
        nearly = ~found & ~agrees & run.nearly
        several = (agrees & ((parts > 1) | self.averages)) | (nearly & (run.parts > 1))
        # The last of its kind is a mark too, which `self.bits` does not know of.
        closely = np.where(parts > 1, sums.closely(figures.digits, parts), np.minimum(figures.digits, 4))
        closely *= (exactly & ~(self.marked & (parts > 1))) / figures.dilution
        amounts = [figures.bits, np.maximum(self.bits, closely), np.log2(np.maximum(run.parts, 1))]

        # One that follows its like may sum up those, if it is larger or nothing but their like closes the table.
        follows, large = run.parts == 0, np.append(False, np.diff(figures.values) >= 0)
        closing = figures.closing(kinds == kinds[-1]) & (not self.upside_down)
        excused = follows & (large | closing | (run.first == 0) | (figures.values == 0))
        failing = ~agrees & ~found & ~nearly
        too_many = count(kinds, failing & excused) - count(kinds, agrees | found) - 3
        misses = count(kinds, failing & ~excused) + np.maximum(0, too_many)
        bits = np.select([found, agrees, nearly], amounts, 0)
        return _Votes(agrees, exactly, nearly, several, nearly | (large & ~follows), bits, misses)

    def _convicted(self, kinds: Ints, among: Bools, need: float, least: int) -> Bools:
        """A kind goes whole if most of its rows agree, `least` of them with several rows, on the evidence needed."""
        shapes, found = self.shapes, self.figures.found
        if not (among & (count(kinds, (self.parts > 0) | self.averages | found) >= least)).any():
            return np.zeros(len(kinds), bool)
        votes = self._votes(kinds)
        hits, near, evidence = (count(kinds, each) for each in (votes.agrees | found, votes.nearly, votes.bits))
        most = among & (hits > votes.misses) & (2 * hits >= near) & (count(kinds, found | votes.several) >= least)
        ends_section = self.marked & np.append((shapes.odd | self.breaks)[1:], True)
        alone = _UNUSUAL * ((hits + near == 1) & ~ends_section) + _ODD * (shapes.barely & (hits == 1))
        needed = need + 2 * votes.misses + _OWN * shapes.own + alone
        convicted = most & (evidence >= needed)
        self.doubtful |= most & (votes.agrees | votes.nearly) & (evidence >= needed / 2) & (votes.misses == 0)

        # A total of the whole table vouches for its parts, against one coincidence among them.
        vouched = self._within(self.whole & (convicted | shapes.says_sum))
        convicted &= ~(vouched & (count(kinds, vouched & (votes.agrees | votes.nearly)) <= 1))
        # So does a subtotal for those of its kind that agree less well, or not at all.
        sound = convicted & votes.exactly & votes.several
        others = (votes.nearly & votes.several) | (votes.could_be & ~self._within(convicted & votes.exactly))
        return np.asarray(sound | (convicted & ((votes.agrees & ~self._within(sound)) | (others & ~shapes.own))))

    def _by_figures(self) -> Bools:
        """Rows that look like any other, but sum many rows exactly, or divide the table into runs and their sums."""
        figures, own = self.figures, self.shapes.own
        need: float = _PLAIN + _UNUSUAL * self.upside_down
        found = (
            self.since_a_break & (self.parts > 2) & ~own & (self.bits >= need + _UNUSUAL + np.log2(self.marks.sum()))
        )
        if figures.found.any():
            return np.asarray(found)
        links, evidence, complete = sums.chain(self.direct, figures.values, figures.digits / figures.dilution)
        linked = np.isin(np.arange(len(own)), links)
        linked &= self.shapes.odd | ~self.shapes.odd[linked].any()
        need = max(need + _OWN * bool(own[linked].any()) + _UNUSUAL * (not complete), 3 * len(links))
        linked &= (self.direct.parts[linked] > 1).sum() >= 2 - complete
        self.doubtful |= linked & (evidence >= need - _PLAIN + _DOUBT)
        return np.asarray(found | (linked & (evidence >= need)))
