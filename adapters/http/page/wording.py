"""Numbers, days and decisions in plain words."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Callable, Iterable
from datetime import date, datetime, tzinfo
from typing import Any

from firstk.basics.times import DAY_SECONDS
from firstk.core.answers import Decision, PoolStatus
from firstk.core.records import Record
from firstk.policy import NO_LIMIT

_EVENTS = {
    "open": "Opened",
    "above_threshold": "Accepted",
    "tie_won": "Accepted by a draw",
    "tie_lost": "Refused by a draw",
    "below_threshold": "Refused on price",
    "sold_out": "Refused: no room",
    "recorded": "Recorded",
    "confirm": "Hold confirmed",
    "extend": "Hold extended",
    "expire": "Hold ran out",
    "release": "Cancelled",
    "replace": "Changed to another booking",
    "pause": "Sales paused",
    "resume": "Sales resumed",
    "reprice": "New prices",
    "close": "Closed for good",
}


def money(amount: float | None) -> str:
    if amount is None or amount >= NO_LIMIT:
        return "-" if amount is None else "no limit"
    return f"{amount:,.2f}" if amount == 0 or 0.01 <= abs(amount) < 1e12 else f"{amount:.3g}"


def rough(amount: float) -> str:
    return f"{amount:,.0f}" if 10 <= abs(amount) < 1e12 else f"{amount:.3g}" if abs(amount) >= 1 else f"{amount:.2g}"


def price(amount: float | None) -> str:
    """Of a night's next room, rounded up as in the month."""
    if not amount:
        return "none left" if amount is None else "any"
    return rough(math.ceil(amount) if amount >= 10 else amount)


def count(number: int, noun: str = "") -> str:
    return f"{number:,} {noun}{'' if number == 1 or not noun else 's'}".rstrip()


def signed(number: float) -> str:
    return f"{number:+,.0f}".replace("-", "\u2212") if round(number) else "0"


def percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def day(night: date, year: bool = True) -> str:
    return f"{night:%a} {night.day} {night:%b}" + (f" {night.year}" if year else "")


def moment(unix: float, zone: tzinfo) -> str:
    then = datetime.fromtimestamp(unix, zone)
    return f"{then.day} {then:%b %Y %H:%M}"


def age(seconds: float) -> str:
    for unit, length in (("day", DAY_SECONDS), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            return f"{count(int(seconds // length), unit)} ago"
    return "just now"


def runs(nights: Iterable[date]) -> list[tuple[date, date]]:
    """The first and last of each run of nights in a row."""
    groups = itertools.groupby(enumerate(nights), lambda each: each[1].toordinal() - each[0])
    return [(run[0][1], run[-1][1]) for run in (list(group) for _, group in groups)]


def event(record: Record) -> str:
    detail = json.loads(record.detail or "{}") if record.kind in ("floor", "resize", "allow") else {}
    if "floor" in detail:
        return f"Floor set at {money(detail['floor'])}" if detail["floor"] else "Floor lifted"
    if "capacity" in detail:
        return f"Capacity set to {detail['capacity']:,}"
    if "allowance" in detail:
        return f"Overbooking set to {detail['allowance']:,}"
    if record.kind in ("release", "replace") and not record.quantity:
        return f"{_EVENTS[record.kind]}, with nothing to give back here"
    return _EVENTS.get(record.reason or record.kind, record.kind)


def sales(pool: PoolStatus) -> str:
    if pool.excess:
        return f"over by {pool.excess:,}"
    return "closed" if pool.closed else "paused" if pool.paused else "open" if pool.remaining else "sold out"


def why(decision: Decision, lower_is_better: bool) -> str:
    if decision.reason == "recorded":
        return f"It was recorded at {money(decision.value)} by the owner, whatever the price and the room left."
    if decision.price is None:
        return "It was refused because there was no room for it, whatever it offered."
    value, price, gap = money(decision.value), money(decision.price), money(abs(decision.value - decision.price))
    verdict = "accepted" if decision.accepted else "refused"
    if decision.replaces and decision.accepted and not decision.price:
        return f"It was accepted at {value}: there was room for the change, and any total would have done."
    if decision.value == decision.price:
        return f"It was {verdict}: its {value} was exactly the price, " + (
            "and the tie went its way." if decision.accepted else "and it lost the draw that settles a tie."
        )
    if lower_is_better:
        side = "within" if decision.accepted else "beyond"
        return f"It was {verdict}: here lower is better, and its {value} was {side} the limit of {price}."
    if not decision.price:
        return f"It was accepted: it offered {value}, there was room, and any offer would have done."
    side = "more" if decision.accepted else "less"
    return f"It was {verdict}: it offered {value}, which is {gap} {side} than the price of {price} at that moment."


def sentence(error: Exception) -> str:
    text = str(error)
    begins_with_a_name = "." in text.partition(" ")[0]  # such as a file's
    return (text if begins_with_a_name else text[:1].upper() + text[1:]) + ("" if text.endswith(".") else ".")


FILTERS: dict[str, Callable[..., Any]] = {
    each.__name__: each
    for each in (money, rough, price, count, signed, percent, day, moment, age, runs, event, sales, why, sentence)
}
