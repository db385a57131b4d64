"""Estimates the requests that a history of sales lacks, because they came when a night was full.

Requests come at some rate for each first night, lead time and length. The history shows that rate for as long as
all of the stay's nights were open. Where they were not, the rate and the values come from completing the week's
booking curves, and all else from sales of a like lead time and length.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.closures import Closures, cut_off_warning, find_closures
from firstk.calendar.demand.completion import request_rates, value_levels
from firstk.calendar.demand.exposure import Exposure, length, measure_exposure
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
    """For the owner. Empty if there is no imported history."""

    @property
    def requests(self) -> float:
        return float(self.added.weight.sum())


def unconstrain(stays: Stays, capacity: int, as_of: float) -> Unconstrained:
    """Adds what the imported rows lack up to `as_of`. The calendar's own rows lack nothing, and only inform."""

    def unchanged(reason: str) -> Unconstrained:
        none = np.zeros(0, np.int64)
        return Unconstrained(stays, stays.take(none), none, 0.0, 0.0, reason and f"No demand was added: {reason}.")

    if stays.own.all():
        return unchanged("")
    closures = find_closures(stays, capacity)
    if closures is None:
        return unchanged(f"the history goes well beyond the capacity of {capacity:,}, so it was not cut off there")
    if not len(closures.nights):
        return unchanged(f"no night of the history reached the capacity of {capacity:,}")
    exposure = measure_exposure(closures, stays.take(stays.own), as_of)
    if not len(exposure.rows) or not exposure.open_days.any():
        return unchanged("the history is too short to show how requests come while a night is open")

    rates, variances = request_rates(exposure)
    added = _turned_away(exposure, rates, closures)
    total = float(added.weight.sum())
    errors = np.exp(_RANGE_DEVIATIONS * np.sqrt(variances[exposure.curve(added), exposure.band(added)]))
    luck = _RANGE_DEVIATIONS * np.sqrt(total * exposure.block.mean())
    low = max(0.0, total - float(np.hypot(total - added.weight @ (1 / errors), luck)))
    high = total + float(np.hypot(added.weight @ errors - total, luck))
    note = (
        f"The history was full on {len(closures.nights):,} of its {np.count_nonzero(closures.peaks):,} nights. An "
        f"estimated {_rounded(total)} requests were turned away, and are added to the {len(closures.sales):,} that it "
        f"holds (+{total / len(closures.sales):.0%}). The true number may well be anywhere from {_rounded(low)} to "
        f"{_rounded(high)}."
    )
    whole, added = (_named_as(Stays.joined(parts), stays) for parts in ([stays, added], [added]))
    return Unconstrained(whole, added, closures.nights, low, high, note)


def _turned_away(exposure: Exposure, rates: Floats, closures: Closures) -> Stays:
    """Draws the whole demand of the cells that were ever closed, and keeps what would have found no room."""
    # A fixed seed makes a refit a function of its history.
    rows, random = exposure.rows, np.random.default_rng(0)
    missing = exposure.by_curve(rates * exposure.closed_days).sum(axis=(1, 2, 3))
    weight = max(_LEAST_WEIGHT, float(missing.sum()) / _MOST_ROWS)
    running = (rates * np.diff(exposure.edges)[:, None] * (exposure.closed_days > 0)).cumsum()
    cells = np.searchsorted(running, np.arange(weight / 2, running[-1], weight))
    day, band, kind = np.unravel_index(cells, rates.shape)
    ahead = random.integers(exposure.edges[band], exposure.edges[band + 1])
    model = _models(exposure, band, kind, random)
    nights, quantity = rows.nights[model], rows.quantity[model]

    # Where the limit varied, some of what came above its lowest level was sold after all.
    sold = np.bincount(exposure.curve(closures.sales)[closures.levels > closures.ceiling], minlength=len(missing))
    lacking = (1 - sold / np.maximum(missing, 1e-9))[day // (7 * exposure.weeks)]
    refused = _refused(exposure.room, day, ahead, nights, np.minimum(quantity, closures.ceiling))
    weights = weight * refused * exposure.unlogged[day, ahead] * lacking
    levels, ratios = value_levels(exposure)
    start = exposure.first + day
    drawn = Stays.of(
        start - ahead,
        start,
        levels[day, band] * ratios[model] * nights * quantity,
        nights=nights,
        quantity=quantity,
        weight=weights,
        group=rows.group[model],
        group_names=rows.group_names,
    )
    return drawn.take(weights > 0)


def _models(exposure: Exposure, band: Ints, kind: Ints, random: np.random.Generator) -> Ints:
    """For each draw, a row of its class of lengths: one of its band, or one of the few that lie next to it."""
    bands = len(exposure.edges) - 1
    keys = length(exposure.rows) * bands + exposure.band(exposure.rows)
    order = np.argsort(keys, kind="stable")
    bounds = np.searchsorted(keys[order], np.arange(exposure.open_days[0].size + 1))
    least = np.maximum(bounds[kind * bands + band] - _SPARE_MODELS, bounds[kind * bands])
    most = np.minimum(bounds[kind * bands + band + 1] + _SPARE_MODELS, bounds[(kind + 1) * bands])
    return np.asarray(order[random.integers(least, most)])


def _refused(room: Ints, day: Ints, ahead: Ints, nights: Ints, quantity: Ints) -> Bools:
    refused, asking = np.zeros(len(day), np.bool_), np.arange(len(day))
    for night in range(nights.max(initial=0)):
        refused[asking] = room[day[asking] + night, ahead[asking] + night] < quantity[asking]
        asking = asking[~refused[asking] & (nights[asking] > night + 1)]
    return refused


def _named_as(stays: Stays, original: Stays) -> Stays:
    """With the groups in their original places, which joining sorts."""
    places = np.argsort(original.group_names)
    return attrs.evolve(stays, group=places[stays.group], group_names=original.group_names)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"
