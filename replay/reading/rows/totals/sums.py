"""Whether each row's figure is the sum or the mean of the rows just above it, and how unlikely that is by chance."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints

_CENT = 0.006
_STEPS = np.array([step * 10**power for power in range(13) for step in (1, 5)])


class Sums(NamedTuple):
    """An entry for each row."""

    parts: Ints
    """How many figures other than zero add up to its own; 0 if no run does."""
    first: Ints
    """The row at which that run begins."""
    marked: Bools
    """Whether it begins at a mark. Only then may the sum be rounded."""
    bits: Floats
    """The evidence: a coincidence is about as likely as so many heads in a row."""


def digits(values: Floats) -> Floats:
    """The bits in each figure: few in 500, and many in 663.5. Prices that all are multiples of 20 have few.

    So has a multiple of a price that stands twice beside it, as two nights at one rate do.
    """
    cents = np.round(np.minimum(abs(values), 1e15) * 100).astype(np.int64)
    unit = np.full(len(cents), max(1, np.gcd.reduce(cents)))
    for step in _STEPS[unit[0] < _STEPS]:
        unit[cents % step == 0] = step
    for step in (1, -1):
        price, again = np.roll(cents, step), np.roll(cents, 2 * step)
        repeated = (price == again) & (price > unit) & (cents % np.maximum(price, 1) == 0)
        unit[repeated] = price[repeated]
    return np.asarray(np.log2(np.maximum(cents / unit, 1)))


def running(values: Floats, counted: Bools) -> tuple[Floats, Ints]:
    """The sum of the counted figures above each row, and how many of them are not zero."""
    parts = np.where(counted, values, 0)
    return np.append(0, np.cumsum(parts)[:-1]), np.append(0, np.cumsum(parts != 0)[:-1])


def sums(values: Floats, bits: Floats, counted: Bools, marks: Bools, ends: Ints) -> Sums:
    """Of runs of `counted` rows that end just above the row `ends`. One is likely to begin at the `marks`."""
    above, number = running(values, counted)
    wanted, exact = above[ends] - values, _CENT + 1e-12 * abs(above[ends])
    places = np.flatnonzero(marks)
    at_mark, anywhere = places[_nearest(above[places], wanted)], _nearest(above, wanted)
    miss = abs(above[at_mark] - wanted)
    # A total may be rounded, or worked out before its parts were. A single figure is simply copied.
    slack = np.minimum(1, 0.002 * values) * (number[ends] - number[at_mark] > 1)
    marked = (miss <= exact + slack) & (number[at_mark] < number[ends])
    first = np.where(marked, at_mark, anywhere)
    fits = (values > 0) & (marked | (abs(above[first] - wanted) <= exact))
    parts = np.maximum(number[ends] - number[first], 0) * fits

    # Each other place where the run could have begun was another chance of a coincidence.
    passed = np.cumsum(marks & counted[np.maximum(np.arange(len(values)) - 1, 0)])
    chances = np.where(number[first] == 0, 1, np.where(marked, 1 + passed[ends] - passed[first], parts + 1))
    precision = np.where(marked & (miss > exact), np.log2(np.maximum(values / (2 * slack + _CENT), 1)), np.inf)
    evidence = closely(np.minimum(bits, precision), parts) - 2 * np.log2(np.maximum(chances, 1))
    return Sums(parts, first, marked & fits, np.maximum(evidence, 0) * (parts > 1))


def means(values: Floats, counted: Bools, marks: Bools, ends: Ints) -> Bools:
    """Of figures that differ, since the last mark or since the first row."""
    above, number = running(values, counted)[0], np.append(0, np.cumsum(counted)[:-1])
    changes = np.append([0, 0], np.cumsum(np.diff(values[counted]) != 0))
    last_mark = np.maximum.accumulate(np.arange(len(values)) * marks)[np.maximum(ends - 1, 0)]
    step = np.where(values % 1 == 0, 0.5, np.where(values.round(1) == values, 0.05, 0.005))
    found = np.zeros(len(values), bool)
    for first in (last_mark, np.zeros_like(ends)):
        miss = abs(values - (above[ends] - above[first]) / np.maximum(number[ends] - number[first], 1))
        differ = changes[number[ends]] > changes[np.minimum(number[first] + 1, len(changes) - 1)]
        found |= differ & (miss <= np.minimum(step, 0.03 * values) + 1e-9)
    return found


def chain(found: Sums, values: Floats, bits: Floats) -> tuple[list[int], float, bool]:
    """Sums from the top down, each of the rows since the one before; the evidence; and whether they end the table.

    Up to two rows after a sum may be passed over, as totals of totals.
    """
    rows = np.flatnonzero(values)
    parts, closing = found.parts[rows], dict[int, int]()
    for place in sorted(np.flatnonzero(parts).tolist(), key=lambda place: parts[place] == 1):
        closing.setdefault(place - int(parts[place]), place)
    links: list[int] = []
    start, evidence, best = 0, 0.0, (0, 0.0)
    while (gap := next((gap for gap in range(3 if links else 1) if start + gap in closing), None)) is not None:
        if gap and values[rows[start : start + gap]].min() < values[links[-1]]:
            break
        place = closing[start + gap]
        links.append(int(rows[place]))
        evidence += (
            closely(bits[rows[place]], parts[place]) if parts[place] > 1 else min(bits[rows[place]], 2)
        ) - 4 * gap
        start = place + 1
        best = max(best, (len(links), evidence), key=lambda each: each[1])
    if len(rows) - start < 2 and (values[rows[start:]] >= values[links[-1:]]).all():
        grand = len(links) > 1 and start < len(rows) and abs(values[rows[-1]] - values[links].sum()) <= _CENT
        return links, evidence + (closely(bits[rows[-1]], len(links)) if grand else 0), True
    return links[: best[0]], best[1], False


class Runs(NamedTuple):
    """For each row, the rows since the last of its kind."""

    first: Ints
    parts: Ints
    nearly: Bools
    """Its figure is about their sum; or more, where they are several or one of them has no figure."""


def since_the_last(kinds: Ints, values: Floats, counted: Bools, sections: Ints) -> Runs:
    order, first = np.argsort(kinds, kind="stable"), np.zeros(len(kinds), np.int64)
    first[order[1:]] = np.where(np.diff(kinds[order]) == 0, order[:-1] + 1, 0)
    above, number = running(values, counted)
    parts, miss = number - number[first], values - (above - above[first])
    may_be_more = (parts > 2) | (sections != sections[np.maximum(first - 1, 0)])
    return Runs(
        first, parts, (parts > 0) & (values > 0) & (miss >= -0.1 * values) & (may_be_more | (miss <= 0.25 * values))
    )


def closely(bits: Any, parts: Any) -> Any:
    """The evidence in a sum whose run could begin nowhere else. The more parts, the less an applicant is like it."""
    return bits + 2 + 2 * np.log2(np.maximum(parts - 1, 1))


def _nearest(among: Floats, wanted: Floats) -> Ints:
    order = np.argsort(among, kind="stable")
    ordered = among[order]
    right = ordered.searchsorted(wanted).clip(0, len(among) - 1)
    left = (right - 1).clip(0)
    return order[np.where(abs(ordered[left] - wanted) < abs(ordered[right] - wanted), left, right)]
