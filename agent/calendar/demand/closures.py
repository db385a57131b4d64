"""When the nights of a history of sales were full.

Such a history gives itself away: many nights peak at one level, and next to none just above it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.blocks import by_night, nightly_sums
from firstk.calendar.demand.stays import Stays, known_from
from firstk.calendar.demand.upgrades import Upgrades

Capacity = int | Mapping[str, int]
Choices = Sequence[Sequence[int]]

_REACH = 0.15
"""How far from the stated capacity a ceiling is looked for, as a share of it."""
_PLAIN_EVIDENCE = 9.0
"""The log-likelihood ratio from which a pile is no accident."""


@attrs.frozen(eq=False)
class Closures:
    """Sales stopped somewhere from `ceiling` to `top` units. The two differ where the limit varied."""

    ceiling: int
    top: int
    evidence: float
    sales: Stays
    """With times of day, and with `cancelled` as the moment that the units came back."""
    first: int
    peaks: Ints
    """The most units that were ever out, for each night from `first`."""
    levels: Ints
    """For each of `sales`, the units out on its fullest limited night once it was sold."""

    @property
    def nights(self) -> Ints:
        """The nights that were full at some time."""
        return self.first + np.flatnonzero((self.peaks >= self.ceiling) & (self.peaks <= _beyond(self.top)))

    def room(self, nights: int, leads: int) -> Ints:
        """Units surely on sale, by night from `first` and by days to go, at one moment of each day.

        The moments spread evenly over the hours, so a sum over days measures time.
        """
        rows, times, changes = _movements(self.sales)
        day = np.floor(times).astype(np.int64)
        day += times - day > day * (5**0.5 - 1) / 2 % 1
        movement, night = by_night(self.sales.start[rows], self.sales.nights[rows])
        to_go = np.minimum(night - day[movement], leads - 1)
        limited = (to_go >= 0) & (self.peaks <= _beyond(self.top))[night - self.first]
        moved = np.bincount(((night - self.first) * leads + to_go)[limited], changes[movement][limited], nights * leads)
        return self.ceiling - moved.astype(np.int64).reshape(-1, leads)[:, ::-1].cumsum(axis=1)[:, ::-1]


def find_closures(stays: Stays, capacity: int) -> Closures | None:
    """Of the imported rows. None if they go well beyond `capacity` and do not pile up near it."""
    stays = usual_dates(stays.take(~stays.own))
    if not len(stays) or capacity < 1:
        return None
    readings = [known_from(stays.cancelled)]
    if not np.isfinite(stays.cancelled).any():
        # Each night peaks at its end, which spares a history that was not cut off the replay of its sales.
        first, end = stays.start.min(), (stays.start + stays.nights).max()
        peaks = nightly_sums(stays, stays.quantity, first, end - first).sum(axis=0)
        if peaks.max() > _beyond(capacity) and _pile(peaks.astype(np.int64), capacity)[2] < _PLAIN_EVIDENCE:
            return None
    else:
        # Where cancellations have no true date, only the kept stays pile up. Under a quota on sales, all of them do.
        readings += [np.where(np.isfinite(stays.cancelled), -np.inf, np.inf), np.full(len(stays), np.inf)]
    timed = attrs.evolve(stays, time=_times_of_day(stays.time))
    found = []
    for freed in readings:
        found.append(_read(attrs.evolve(timed, cancelled=freed), capacity))
        if found[-1].evidence >= _PLAIN_EVIDENCE:
            return found[-1]
    return found[0] if found[0].peaks.max() <= _beyond(capacity) else None


def closures_by_type(stays: Stays, rooms: Sequence[int], upgrades: Upgrades) -> list[Closures | None]:
    """Each type's requests were stopped by its own rooms or, where guests were upgraded, by those of a set of types.

    Such a set is one type and all above it. Unless its own piles up, the one that was full most often is taken.
    """
    sets = {frozenset(types) for kind in range(upgrades.size) for types in ([kind], upgrades.upward(kind))}
    found = {
        types: find_closures(
            stays.take(~stays.own & np.isin(stays.type, list(types))), sum(rooms[each] for each in types)
        )
        for types in sorted(sets, key=lambda types: (len(types), sorted(types)))
    }

    def for_type(kind: int) -> Closures | None:
        if (own := found[frozenset([kind])]) and own.evidence >= _PLAIN_EVIDENCE:
            return own
        others = (each for types, each in found.items() if each and kind in types)
        return max(others, key=lambda each: len(each.nights), default=None)

    return list(map(for_type, range(upgrades.size)))


def as_house(stays: Stays, capacity: Capacity, choices: Choices) -> tuple[Stays, list[int], Upgrades]:
    """With one number for `capacity`, all types are one."""
    rooms = capacity if isinstance(capacity, Mapping) else {"": capacity}
    return stays.typed(tuple(rooms)), list(rooms.values()), Upgrades.of(len(rooms), choices)


def cut_off_warning(stays: Stays, capacity: Capacity, *, choices: Choices = ()) -> str | None:
    """What to tell the owner if the imported rows pile up at capacity. The arguments are those of `unconstrain`."""
    stays, rooms, upgrades = as_house(stays, capacity, choices)
    piles = [each for each in closures_by_type(stays, rooms, upgrades) if each and each.evidence >= _PLAIN_EVIDENCE]
    if not piles:
        return None
    closures = max(piles, key=lambda each: each.evidence)
    level = f"{closures.top:,}" if closures.ceiling == closures.top else f"{closures.ceiling:,} to {closures.top:,}"
    types = ", ".join(stays.type_names[each] for each in np.unique(closures.sales.type))
    piled = np.count_nonzero((closures.peaks >= closures.ceiling) & (closures.peaks <= closures.top))
    return (
        f"The history piles up at capacity: {piled:,} of its {np.count_nonzero(closures.peaks):,} nights stop at "
        f"{level} units{types and f' of {types}'}. If it holds only what was sold, prices fitted on it are too low; "
        "--sold-only estimates what was turned away."
    )


def usual_dates(stays: Stays) -> Stays:
    """Without the few rows that start years from all others. A mistyped year must not stretch the tables."""
    if not len(stays):
        return stays
    early, late = np.quantile(stays.start, 0.01, method="higher"), np.quantile(stays.start, 0.99, method="lower")
    usual = (stays.start >= early - 730) & (stays.start <= late + 730)
    return stays if usual.all() else stays.take(usual)


def _beyond(top: int) -> int:
    """A night that went above this had no limit."""
    return top + top // 10


def _read(sales: Stays, capacity: int) -> Closures:
    first = int(sales.start.min())
    size = int((sales.start + sales.nights).max()) - first
    rows, times, changes = _movements(sales)
    movement, night = by_night(sales.start[rows], sales.nights[rows])
    order = np.argsort((night - first).astype(np.min_scalar_type(size)), kind="stable")
    movement, night = movement[order], night[order] - first
    totals = np.bincount(night, changes[movement], size).astype(np.int64)
    out = changes[movement].cumsum() - (totals.cumsum() - totals)[night]
    peaks, levels = np.zeros(size, np.int64), np.zeros(len(sales), np.int64)
    np.maximum.at(peaks, night, out)
    ceiling, top, evidence = _pile(peaks, capacity)
    if ceiling < top or evidence < _PLAIN_EVIDENCE:
        # A unit that is cancelled and sold again on one date seems to be out twice. At midnight it is not.
        day = np.ceil(times)[movement]
        settled = (np.diff(day, append=np.inf) != 0) | (np.diff(night, append=-1) != 0)
        by_midnight = np.zeros(size, np.int64)
        np.maximum.at(by_midnight, night[settled], out[settled])
        low, high, plain = _pile(by_midnight, capacity)
        if plain >= _PLAIN_EVIDENCE:
            ceiling, top, evidence = low, high, plain
    np.maximum.at(levels, rows[movement], out * ((changes[movement] > 0) & (peaks <= _beyond(top))[night]))
    return Closures(ceiling, top, evidence, sales, first, peaks, levels)


def _pile(peaks: Ints, capacity: int) -> tuple[int, int, float]:
    """The levels at which the peaks pile up, and the evidence for it. With too little, `capacity` is believed."""
    ordered = np.sort(peaks)

    def within(low: Ints, high: Ints) -> Floats:
        return (np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low)).astype(np.float64)

    # Chance alone blurs an edge over about the square root of its level, so a limit is an edge sharper than that.
    blur = max(1, int(capacity**0.5))
    tops = np.unique(ordered[np.abs(ordered - capacity) <= _REACH * capacity])[:, None]
    if not tops.size:
        return capacity, capacity, 0.0
    widths = np.unique(np.geomspace(1, blur, 8).round().astype(np.int64))
    inside = within(tops - widths + 1, tops)
    above = np.maximum(within(tops + 1, tops + widths), within(tops + 1, tops + blur) * widths / blur)
    expected = inside**2 / np.maximum(within(tops - 2 * widths + 1, tops - widths), inside)
    # A wide edge counts for less: the nights of one high season share guests, and so peak near one another.
    evidence = np.where(above <= expected / 5, _surprise(above, expected) / np.sqrt(widths), 0).max(axis=1)
    if evidence.max() < _PLAIN_EVIDENCE:
        return capacity, capacity, float(evidence.max())

    top = tops[evidence.argmax()]
    # The pile begins where the levels below the edge split best into a thin stretch and a dense one.
    span, widths = 3 * blur, np.arange(1, min(2 * blur, int(2 * _REACH * capacity) + 1) + 1)
    inside, total = within(top - widths + 1, top), within(top - span + 1, top)
    share = widths / span
    split = _surprise(inside, total * share) + _surprise(total - inside, total * (1 - share))
    width = widths[np.where(inside > total * share, split, 0).argmax()]
    return int(top[0] - width + 1), int(top[0]), float(evidence.max())


def _surprise(seen: Floats, expected: Floats) -> Floats:
    """The log-likelihood ratio against a Poisson count having the expected mean."""
    return np.asarray(expected - seen + seen * np.log(np.maximum(seen, 1) / expected))


def _times_of_day(times: Floats) -> Floats:
    """Spreads the requests of a date that has no time of day evenly over it, in their order."""
    before, through = np.searchsorted(times, times), np.searchsorted(times, times, "right")
    return np.where(
        times == np.floor(times), times + (np.arange(len(times)) - before + 0.5) / (through - before), times
    )


def _movements(sales: Stays) -> tuple[Ints, Floats, Ints]:
    """Each sale and each return in the order of time: its row, its time, and the change in units out."""
    taken = np.flatnonzero(sales.cancelled > sales.time)
    back = taken[np.isfinite(sales.cancelled[taken])]
    times = np.concatenate([sales.cancelled[back], sales.time[taken]])
    changes = np.concatenate([-sales.quantity[back], sales.quantity[taken]])
    order = np.argsort(times, kind="stable")
    return np.concatenate([back, taken])[order], times[order], changes[order]
