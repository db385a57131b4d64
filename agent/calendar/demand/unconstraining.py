"""Estimates the requests that left no trace, because they came when a night was full or its price above theirs.

Requests come at some rate for each first night, lead time and length. A log shows that rate for as long as all of
the stay's nights were open, and for the share of requests that passed their price. The rest of the rate and the values
come from completing the week's booking curves, and all else from sales of a like lead time and length.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.bounds import Bounds, Stood
from firstk.calendar.demand.closures import Capacity, Choices, as_house, closures_by_type, cut_off_warning
from firstk.calendar.demand.completion import request_rates, value_levels
from firstk.calendar.demand.exposure import Exposure, length, measure_exposure
from firstk.calendar.demand.smooth import GOLDEN, hashed, softly
from firstk.calendar.demand.stays import Stays

__all__ = ["Unconstrained", "cut_off_warning", "unconstrain"]

_MOST_ROWS, _LEAST_WEIGHT = 10_000, 0.25
_RANGE_DEVIATIONS = 1.5
_SPARE_MODELS = 5


@attrs.frozen(eq=False)
class Unconstrained:
    stays: Stays
    """The rows given and those `added`, in the order of time."""
    added: Stays
    closed: Ints
    """The nights that were full at some time."""
    low: float
    high: float
    """A range for `requests`, had all the closed weeks been misjudged in one direction."""
    note: str
    """For the owner. Empty if nothing can have gone unseen."""

    @property
    def requests(self) -> float:
        return float(self.added.weight.sum())


def unconstrain(
    stays: Stays,
    capacity: Capacity,
    as_of: float,
    *,
    choices: Choices = (),
    sold_only: bool = True,
    stood: Stood | None = None,
) -> Unconstrained:
    """Adds the requests up to `as_of` that left no trace: those of the imported history, if it is `sold_only`, and the
    calendar's own on the days of `stood`.

    For a house, `capacity` has the rooms of each type, and `choices` the places of the types that each may be given.
    """
    house, rooms, upgrades = as_house(stays, capacity, choices)
    sold_only, priced = sold_only and not stays.own.all(), bool(stood and len(stood.days) and stays.own.any())
    by_type = closures_by_type(house, rooms, upgrades) if sold_only else [None] * len(rooms)
    closed = np.unique(np.concatenate([np.zeros(0, np.int64), *(each.nights for each in by_type if each)]))
    parts, low, high = [house.take(np.zeros(0, np.int64))], 0.0, 0.0
    for kind, closures in enumerate(by_type):
        cut = closures if closures and len(closures.nights) else None
        if cut or priced:
            exposure = measure_exposure(house, kind, cut, Bounds(stood, upgrades.upward(kind)), as_of)
            if exposure and exposure.open_days.any():
                added, least, most = _estimated(exposure, _MOST_ROWS * rooms[kind] / max(sum(rooms), 1) + 500)
                parts, low, high = [*parts, added], low + least, high + most

    added = _named_as(Stays.joined(parts), stays)
    total, notes = float(added.weight.sum()), []
    if sold_only and not len(closed):
        limit = f"the capacity of {sum(rooms):,}"
        reason = (
            f"no night of the history reached {limit}"
            if any(by_type)
            else f"the history goes well beyond {limit}, so it was not cut off there"
        )
        notes.append(f"No demand was added{' to the history' * priced}: {reason}.")
    elif sold_only and len(parts) == 1:
        notes.append("No demand was added: the history is too short to show how requests come while a night is open.")
    elif sold_only:
        nights = len(np.unique(np.concatenate([each.first + np.flatnonzero(each.peaks) for each in by_type if each])))
        notes.append(f"The history was full on {len(closed):,} of its {nights:,} nights.")
    if len(parts) == 1:
        return Unconstrained(stays, added, closed[:0], 0.0, 0.0, " ".join(notes))
    known = len(stays) if priced else np.count_nonzero(~stays.own)
    notes += ["The calendar hears only of the requests that it accepts."] * priced
    notes.append(
        f"An estimated {_rounded(total)} requests were turned away, and are added to the {known:,} that it holds "
        f"(+{total / known:.0%}). The true number may well be anywhere from {_rounded(low)} to {_rounded(high)}."
    )
    return Unconstrained(_named_as(Stays.joined([stays, added]), stays), added, closed, low, high, " ".join(notes))


def _estimated(exposure: Exposure, most_rows: float) -> tuple[Stays, float, float]:
    """The requests that went unseen, and a range for their number."""
    levels, ratios, passing = value_levels(exposure)
    exposure = exposure.thinned(passing)
    rates, variances = request_rates(exposure)
    added = _turned_away(exposure, rates, levels, ratios, most_rows)
    total = float(added.weight.sum())
    errors = np.exp(_RANGE_DEVIATIONS * np.sqrt(variances[exposure.curve(added), exposure.band(added)]))
    luck = _RANGE_DEVIATIONS * np.sqrt(total * exposure.block.mean())
    low = max(0.0, total - float(np.hypot(total - added.weight @ (1 / errors), luck)))
    return added, low, total + float(np.hypot(added.weight @ errors - total, luck))


def _turned_away(exposure: Exposure, rates: Floats, levels: Floats, ratios: Floats, most_rows: float) -> Stays:
    """Draws the whole demand of the cells that were ever closed, and keeps what would have gone unseen.

    A draw is fixed by its cell, so one more request changes its weight and its rate a little, and nothing else.
    """
    rows, missing = exposure.rows, exposure.by_curve(rates * exposure.closed_days).sum(axis=(1, 2, 3))
    weight = max(_LEAST_WEIGHT, float(missing.sum()) / most_rows)
    wanted = (rates * np.diff(exposure.edges)[:, None] * (exposure.closed_days > 0)).ravel() / weight
    cells, turn = by_night(np.zeros(len(wanted), np.int64), np.ceil(wanted).astype(np.int64))
    day, band, kind = np.unravel_index(cells, rates.shape)
    start, chances = exposure.first + day, np.minimum(wanted[cells] - turn, 1)
    weights = weight * chances * softly((start * 2**0.5 + band * 3**0.5 + kind * GOLDEN + turn * 7**0.5) % 1, chances)
    day, band, kind, turn, start = (each[weights > 0] for each in (day, band, kind, turn, start))
    lot = hashed(start, band, kind, turn, np.full(len(start), rows.type[0]))
    ahead = exposure.edges[band] + (lot * np.diff(exposure.edges)[band]).astype(np.int64)
    model = _models(exposure, ratios, band, kind, lot * 1e4 % 1)
    nights, quantity = rows.nights[model], rows.quantity[model]
    drawn = Stays.of(
        start - ahead, start, levels[day, band] * ratios[model] * nights * quantity, nights=nights, quantity=quantity,
        group=rows.group[model], type=rows.type[0], ref=1 + lot * 2**52,
        group_names=rows.group_names, type_names=rows.type_names,
    )  # fmt: skip
    # Some of what the bound was against was sold after all.
    sold = np.bincount(exposure.curve(exposure.excepted), minlength=len(missing))
    weights = weights[weights > 0] * exposure.unseen(drawn)
    weights *= (1 - sold / np.maximum(missing, 1e-9))[exposure.curve(drawn)]
    return attrs.evolve(drawn, weight=weights).take(weights > 0)


def _models(exposure: Exposure, ratios: Floats, band: Ints, kind: Ints, lots: Floats) -> Ints:
    """For each draw, a row of its class of lengths: one of its band, or one of the few that lie next to it."""
    bands = len(exposure.edges) - 1
    keys = length(exposure.rows) * bands + exposure.band(exposure.rows)
    order = np.lexsort((ratios, keys))
    bounds = np.searchsorted(keys[order], np.arange(exposure.open_days[0].size + 1))
    least = np.maximum(bounds[kind * bands + band] - _SPARE_MODELS, bounds[kind * bands])
    most = np.minimum(bounds[kind * bands + band + 1] + _SPARE_MODELS, bounds[(kind + 1) * bands])
    return np.asarray(order[least + (lots * (most - least)).astype(np.int64)])


def _named_as(stays: Stays, original: Stays) -> Stays:
    """With the groups in their original places, which joining sorts."""
    places = np.argsort(original.group_names)
    return attrs.evolve(stays, group=places[stays.group], group_names=original.group_names)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"
