"""How many units each night may sell beyond its capacity, and what that risks.

The allowance caps the units out until the next refit, and weighs what a sale pays against the walks that it is
expected to cause. Under a fixed price it is the only guard, so it has to be right for the whole of that time.
The prices of `adaptive` themselves rise with the risk, so there it only bars what would not pay even today.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.losses import Book
from firstk.calendar.pricing.occupancy import Uses, on_hand
from firstk.calendar.pricing.until_next_refit import Outcomes

_RUSH = 0.02
"""The weight given to demand without end, so that a night that is not expected to fill gets a sound cap too."""
_RESALE = 0.8
"""What a later guest is worth beside one sold now. It is below 1 as units may come back too late to be sold again."""
_QUARTERS = np.array([1.5, 1.12, 0.89, 0.67])
"""What each quarter of a night's requests pays, from the dearest down, over their mean."""
_CANDIDATES = 7
_LEAST_PRICED_RISK = 0.2
"""A lower one is kept by the allowance."""
_EARLY_RISK = 0.5
"""The share of the risk allowed that a night may run before its last refit."""


@attrs.frozen(eq=False)
class Overbooking:
    """An entry for each night of the outlook, type by type."""

    allowance: Ints
    shows: Floats
    """Units booked so far that are expected to turn up."""
    walk_risk: Floats
    """The chance that those, and what is sold until the next refit, overfill the night."""
    walks: Floats
    """The expected units beyond capacity, likewise."""


def most_beyond(outlook: Outlook) -> Floats:
    """By type and night, a share of what the owner allows. What does not divide goes to the lowest types."""
    rooms, upgrades = outlook.rooms, outlook.upgrades
    order = sorted(range(len(rooms)), key=lambda kind: len(upgrades.upward(kind)))
    running = rooms[order].cumsum(axis=0)
    shares = np.diff(np.floor(running / np.maximum(running[-1], 1) * outlook.overbook), axis=0, prepend=0)
    return np.asarray(shares[np.argsort(order)])


def plan_overbooking(outlook: Outlook, model: Cancellations, coming: Stays) -> Overbooking:
    """`coming` are the requests to come that the prices would accept.

    A guest is walked only if no room of that type or above is free. So each type is planned together with those
    above it, as one pool, and gets what that pool may sell beyond what they have got.
    """
    upgrades, most = outlook.upgrades.apart(), most_beyond(outlook).astype(np.int64)
    allowance, (shows, risk, walks) = np.zeros_like(most), np.zeros((3, *most.shape))
    sets = sorted(map(upgrades.upward, range(upgrades.size)), key=len)
    for types in sets:
        (kind, *above), pooled = types, outlook.pooled(types)
        # The risk is shared out among the pools. The larger get more, as a room more of theirs adds less to it.
        share = pooled.capacities**2.0 / np.maximum(sum(outlook.rooms[each].sum(axis=0) ** 2 for each in sets), 1)
        limit = np.where(outlook.rooms[kind] > 0, most[types].sum(axis=0), 0) * (model.rate > 0)
        plan = _as_one_pool(pooled, model, coming.within(types), limit, share)
        allowance[kind] = np.maximum(plan.allowance - allowance[above].sum(axis=0), 0)
        shows[kind], risk[kind] = np.maximum(plan.shows - shows[above].sum(axis=0), 0), plan.walk_risk
        walks[kind] = np.maximum(plan.walks - walks[above].sum(axis=0), 0)
    return Overbooking(allowance.ravel(), shows.ravel(), risk.ravel(), walks.ravel())


def _as_one_pool(outlook: Outlook, model: Cancellations, coming: Stays, most: Ints, share: Floats) -> Overbooking:
    days = outlook.days_to_next_refit
    book, uses = Book.of(on_hand(outlook), outlook.nights, model), Uses.of(coming, outlook.nights)
    outcomes, capacities = Outcomes.of(outlook, model, book, coming, days), outlook.capacities
    safe = most
    if outlook.walk_risk is not None:
        # This holds however strong demand is. Each later refit fills the night up again, and so adds to its risk.
        risk = outlook.walk_risk * share * np.where(outlook.nights < outlook.as_of + days, 1, _EARLY_RISK)
        safe = _up_to(outcomes.overflow.level(risk), capacities, most)
    if outlook.rule == "adaptive" and most.any():
        # A stay that one full night keeps out is lost to its other nights too, which may not be full.
        bids = _worth(outlook, coming, uses, np.power(coming.nights, 0.25, dtype=np.float64)) * _QUARTERS[:, None]
        risks = bids / np.maximum(bids, walk_costs(outlook, _worth(outlook, coming, uses)) + 1e-300)
        limit = 1 if outlook.walk_risk is None else outlook.walk_risk * share
        today, at_prices = Outcomes.of(outlook, model, book, coming, 0).overflow, _sold_at_prices(outcomes, risks)
        allowance = _up_to(today.level(np.minimum(risks[0], limit)), capacities, most)
        # Prices hold sales back too, so it comes down towards the safe one only as far as they leave too much risk.
        while True:
            sold = np.minimum(outcomes.sold(capacities + allowance), at_prices)
            risky = (allowance > safe) & (outcomes.expected(outcomes.overflow.risk(outcomes.remaining + sold)) > limit)
            if not risky.any():
                break
            allowance = np.where(risky, safe + (allowance - safe) * 3 // 4, allowance)
    else:
        later = coming.weight * coming.quantity * model.kept(coming) * (coming.time >= outlook.as_of + days)
        allowance = _most_gainful(outlook, outcomes, safe, _worth(outlook, coming, uses), uses.by_night(later))
        sold = outcomes.sold(capacities + allowance)
    out = outcomes.remaining + sold
    risk, walks = outcomes.expected(outcomes.overflow.risk(out)), outcomes.expected(outcomes.overflow.walks(out))
    return Overbooking(allowance, book.total(model.kept(book.stays, outlook.as_of)), risk.clip(0, 1), walks)


def walk_costs(outlook: Outlook, rates: Floats) -> Floats:
    """By night. Where the risk is limited, a walk counts for so much that a guest at these `rates` pays for no more."""
    risk = np.inf if outlook.walk_risk is None else max(outlook.walk_risk, _LEAST_PRICED_RISK)
    return np.maximum(outlook.walk_cost, rates / risk)


def _up_to(levels: Floats, capacities: Ints, most: Ints) -> Ints:
    return np.asarray(np.clip(np.floor(levels + 1e-6) - capacities, 0, most), np.int64)


def _worth(outlook: Outlook, coming: Stays, uses: Uses, premium: Floats | float = 1.0) -> Floats:
    """By night, what a unit to come pays. Where next to none are forecast, the history's mean rate stands in."""
    usual = outlook.stays.value.sum() / max((outlook.stays.nights * outlook.stays.quantity).sum(), 1)
    paid = uses.by_night(coming.weight * premium * coming.value / coming.nights)
    return np.asarray((paid + usual / 10) / (uses.by_night(coming.weight * coming.quantity) + 0.1))


def _most_gainful(outlook: Outlook, outcomes: Outcomes, most: Ints, worth: Floats, later: Floats) -> Ints:
    """The allowance whose sales most exceed the cost of its walks and of the `later` guests that it displaces."""
    overflow, rush = outcomes.overflow, attrs.evolve(outcomes, demand=np.full((len(most), 1, 1), 1e18))

    def gain(some: Outcomes, allowance: Ints) -> Floats:
        sold = some.sold(outlook.capacities + allowance)
        out = some.remaining + sold
        served = (1 - overflow.loss) * sold - _RESALE * overflow.displaced(out, later)
        return worth * some.expected(served) - outlook.walk_cost * some.expected(overflow.walks(out))

    low, high = np.zeros_like(most), most
    while (high > low).any():
        step = -((low - high) // (_CANDIDATES - 1))
        tried = np.minimum(low + step * np.arange(_CANDIDATES)[:, None], high)
        gains = [gain(outcomes, each) + _RUSH * gain(rush, each) for each in tried]
        best = tried[np.argmax(gains, axis=0), np.arange(len(most))]
        low, high = np.clip(best - step + 1, low, best), np.clip(best + step - 1, best, high)
    return low


def _sold_at_prices(outcomes: Outcomes, risks: Floats) -> Floats:
    """Each quarter of the demand is sold up to the risk that it pays for, before it is known how many will cancel."""
    counted_on = outcomes.expected(outcomes.remaining)
    quarters = [
        np.minimum(
            outcomes.demand * (place + 1) / len(risks), (outcomes.overflow.level(risk) - counted_on)[:, None, None]
        )
        for place, risk in enumerate(risks)
    ]
    return np.asarray(np.max(quarters, axis=0).clip(0))
