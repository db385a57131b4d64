"""Which of a house's room types are in question for a stay, before `decide` takes the cheapest."""

from __future__ import annotations

from collections.abc import Mapping

from msgspec.structs import replace

from firstk.core.deciding import Booking, Uses, is_stopped, offered
from firstk.core.state import Pool


def narrowed(pools: Mapping[str, Pool], booking: Booking, time: float) -> Booking:
    """Its first alternative is the type that was asked for, and the others are upgrades."""
    told = booking.told
    if told is None or told.type is None or not booking.others:
        return booking
    if booking.recorded:  # the owner's guest is not upgraded for a price
        uses = next((uses for uses in booking.alternatives if _has_room(pools, uses, booking, time)), booking.uses)
        change = told.change and replace(told.change, adds_nothing=booking.adds_nothing(uses))
        return replace(booking, uses=uses, others=(), told=replace(told, change=change))
    stopped = any(is_stopped(pools[name], quantity, booking) for name, quantity in booking.uses.items())
    if stopped and not (told.change and told.change.adds_nothing):
        return replace(booking, others=())
    return replace(booking, others=_up_to_an_excess(pools, booking)[1:])


def _has_room(pools: Mapping[str, Pool], uses: Uses, booking: Booking, time: float) -> bool:
    return all(offered(pools[name], quantity, booking, time).price is not None for name, quantity in uses.items())


def _up_to_an_excess(pools: Mapping[str, Pool], booking: Booking) -> list[Uses]:
    """Nobody is upgraded past a room type that is over, as its own guests need those rooms. A guest may keep one."""
    found, over = [], False
    for uses in booking.alternatives:
        if not over or any(map(booking.back, uses)):
            found.append(uses)
        over = over or any(pools[name].state.summary.excess for name in uses)
    return found
