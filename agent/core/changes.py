"""A booking that replaces another, as it is judged: what stays with the old one, and what would come back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from msgspec.structs import replace

from firstk.core.calendars import in_any_type, night_of, night_past, type_in
from firstk.core.deciding import Booking, Uses, offered, refusal
from firstk.core.records import NOTHING_TOLD, RETURNING, Change, Met, Reference, Story, particulars, uses_of
from firstk.core.state import Pool
from firstk.errors import InputError
from firstk.policy import NO_LIMIT


def as_change(
    pools: Mapping[str, Pool],
    booking: Booking,
    old: tuple[str, Story],
    kept: Collection[str],
    time: float,
    is_past: Callable[[Pool], bool],
) -> Booking:
    """`kept` are the old booking's pools that give nothing back. The new one does not take those units again."""
    pool, story = old
    had, before, ended = uses_of(pool, story[0]), particulars(story[0]), story[-1].kind in RETURNING
    stays = (particulars(story[-1]).kept or ()) if ended else kept
    slept = Counter(before.slept) + Counter({name: had[name] for name in stays})
    back = {} if ended else {name: units for name, units in had.items() if units and name not in kept}

    # A guest who moves to another room type has slept those nights all the same.
    there = slept.copy()
    if before.type is not None:
        over = (name for name in booking.pools if pools[name].state.summary.closed or is_past(pools[name]))
        there |= Counter({name: in_any_type(name, slept) for name in over})
    same_type = before.type is not None and before.type == (booking.told or NOTHING_TOLD).type
    named = _in_question(pools, booking, there, back, type_in(pool) if same_type else None)
    asked, carried = named[0], sum(min(units, there[name]) for name, units in named[0].items())
    wanted = [{name: units - there[name] for name, units in each.items() if units > there[name]} for each in named]
    if booking.calendar is not None and not booking.recorded:
        wanted = _adding_nothing_past(wanted, back, lambda name: is_past(pools[name]))
    if takes_nothing := not wanted[0]:  # it still needs a record
        if (home := next((name for name in had if not pools[name].state.summary.closed), None)) is None:
            raise refusal(pools[pool])
        if booking.calendar is None:
            raise refusal(pools[next(iter(asked))])
        wanted = [{home: 0}]

    # The old value is compared for the units that the new value is for.
    value, covered, compared = story[0].value or 0.0, sum((before.asked or had).values()), sum(back.values()) + carried
    unpriced = {name: Met(units, pools[name].state.seq, None) for name, units in back.items()}
    share = value if compared == covered else min(value / covered * compared, NO_LIMIT)
    change = Change(share, unpriced, carried > 0, any(_is_within(uses, back) for uses in wanted))
    told = replace(
        booking.told or NOTHING_TOLD,
        replaces=Reference(story[0].id or "", pool),
        change=change,
        slept=dict(sorted(slept.items())) or None,
        asked=asked if carried else None,
    )
    units, hold = sum((asked if carried else wanted[0]).values()), None if takes_nothing else booking.hold
    new = replace(booking, uses=wanted[0], others=wanted[1:], units=units, hold=hold, told=told)
    return replace(new, told=replace(told, change=replace(change, back=_priced(pools, new, unpriced, time))))


def _is_within(uses: Uses, has: Mapping[str, int]) -> bool:
    return all(units <= has.get(name, 0) for name, units in uses.items())


def _in_question(
    pools: Mapping[str, Pool], booking: Booking, there: Counter[str], back: Uses, given: str | None
) -> list[Uses]:
    """The alternatives that are weighed. One that names units which are `there` already is judged alone.

    A guest who asks for the same type again keeps the one that was `given`, once in the house or if adding nothing.
    """
    named, has = booking.alternatives, there + Counter(back)
    for uses in named:
        if type_in(next(iter(uses))) == given and (there or _is_within(uses, has)):
            return [uses]
    naming = [uses for uses in named if any(there[name] for name in uses)]
    if booking.calendar is not None:  # a move in the middle of a stay, to the nearest type that has room
        has += Counter({name: pools[name].state.remaining for name in booking.pools})
    within = [uses for uses in naming if _is_within(uses, has)]
    return within[:1] or [uses for uses in named if uses not in naming] or naming[:1]


def _adding_nothing_past(wanted: list[Uses], back: Uses, is_past: Callable[[str], bool]) -> list[Uses]:
    past = [[name for name, units in uses.items() if units > back.get(name, 0) and is_past(name)] for uses in wanted]
    if all(past):
        raise night_past(night_of(past[0][0]), "a change can add nothing to it. Let the new stay start today")
    return [uses for uses, nights in zip(wanted, past, strict=True) if not nights]


def _priced(pools: Mapping[str, Pool], booking: Booking, back: dict[str, Met], time: float) -> dict[str, Met]:
    """Units have no price in a pool that ranks the other way, or whose clock the request does not tell."""
    lower_is_better = pools[next(iter(booking.uses))].terms.policy.lower_is_better
    if any(pools[name].terms.policy.lower_is_better != lower_is_better for name in back):
        return back
    try:
        return {name: offered(pools[name], met.quantity, booking, time) for name, met in back.items()}
    except InputError:
        return back
