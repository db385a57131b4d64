"""What a booking costs, from its prices in each pool: as a whole, and as a change of another."""

from __future__ import annotations

from collections.abc import Mapping

from firstk.core.records import Change
from firstk.policy import NO_LIMIT


def total(prices: Mapping[str, float | None]) -> float | None:
    """The price of a booking from those of its pools; None if one of them has no room."""
    whole = 0.0
    for name in sorted(prices):
        if (price := prices[name]) is None:
            return None
        whole += price
    return whole if len(prices) == 1 else rounded(whole)


def price_of_change(change: Change, prices: Mapping[str, float | None], lower_is_better: bool) -> float | None:
    """The kinder of two: the price of all its units, and the old value plus what its units cost more than the old."""
    whole, old = total(prices), {name: met.price for name, met in change.back.items()}
    if whole is not None and change.adds_nothing:
        return NO_LIMIT if lower_is_better else 0.0
    if whole is None or None in old.values():
        return whole
    more = sum((prices.get(name) or 0.0) - (old.get(name) or 0.0) for name in sorted({*prices, *old}))
    by_difference = rounded(max(change.value + more, 0.0))
    return by_difference if change.names_slept else (max if lower_is_better else min)(whole, by_difference)


def rounded(price: float) -> float:
    """To 15 digits, so that three units at 33.10 cost 99.30 and not a hair more."""
    if price < 1e12 and price == round(price * 100) / 100:  # whole cents, which need no text
        return price
    return min(float(f"{price:.15g}"), NO_LIMIT)
