"""A house: a calendar with room types, and chains of upgrades between them."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import attrs

from firstk.basics.checks import MAX_ALTERNATIVES, MAX_QUANTITY, check_whole
from firstk.core.calendars import RoomType, Settings
from firstk.errors import InputError, shown

if TYPE_CHECKING:
    from firstk.calendar.demand.stays import Stays

Capacity = int | Mapping[str, int]
"""Units a night, or those of each room type."""
Upgrades = Sequence[Sequence[str]] | Sequence[str]
"""Chains of types, each from the lowest up; or one such chain."""

WHOLE_HOUSE = "(house)"
"""Stands in a table's column of types, in the row for them all."""

_MOST_TYPES = 64
_NAMED_TYPES = 12


@attrs.frozen
class House:
    """As pricing counts it. A calendar without types has one, whose name is empty."""

    types: tuple[str, ...]
    rooms: tuple[int, ...]
    choices: tuple[tuple[int, ...], ...]
    """For each type, the places of those that it may be given, its own first."""

    @classmethod
    def of(cls, capacity: Capacity, upgrades: Upgrades = ()) -> House:
        types = room_types(capacity)
        units = total(types, capacity)
        return cls.under(Settings("", units, {}, "UTC", "", "", types=types, upgrades=chains(upgrades, types)))

    @classmethod
    def under(cls, settings: Settings) -> House:
        if not (names := tuple(settings.types)):
            return cls(("",), (settings.capacity,), ((0,),))
        choices = tuple(tuple(map(names.index, settings.choices(name))) for name in names)
        if len(most := max(choices, key=len)) > MAX_ALTERNATIVES:
            raise InputError(
                f"{shown(names[most[0]])} has {len(most) - 1} types above it; the limit is {MAX_ALTERNATIVES - 1}"
            )
        return cls(names, tuple(each.capacity for each in settings.types.values()), choices)


def room_types(capacity: Capacity) -> dict[str, RoomType]:
    """There are none for a plain number."""
    if not isinstance(capacity, Mapping):
        return {}
    if not 1 <= len(capacity) <= _MOST_TYPES:
        raise InputError(f"a house has from 1 to {_MOST_TYPES} room types; got {len(capacity):,}")
    for name in capacity:
        if not (isinstance(name, str) and name and name.isprintable() and name == name.strip()) or "/" in name:
            raise InputError(f'a room type needs a name, with no "/" and no space at its ends; got {shown(name)}')
        if name == WHOLE_HOUSE:
            raise InputError(f"{shown(name)} stands for all types together, so no type may be called so")
    return {
        name: RoomType(check_whole(rooms, f"the capacity of room type {shown(name)}", most=MAX_QUANTITY))
        for name, rooms in capacity.items()
    }


def total(types: Mapping[str, RoomType], capacity: object) -> int:
    """The rooms of a house, or else the `capacity` of a plain calendar."""
    units = sum(each.capacity for each in types.values()) if types else capacity
    return check_whole(units, "capacity", least=0, most=MAX_QUANTITY)


def chains(upgrades: Upgrades, types: Mapping[str, RoomType]) -> tuple[tuple[str, ...], ...]:
    lists = (list, tuple)
    given = [upgrades] if isinstance(upgrades, lists) and upgrades and isinstance(upgrades[0], str) else upgrades
    if not isinstance(given, lists) or not all(isinstance(chain, lists) and len(chain) > 1 for chain in given):
        raise InputError(f"upgrades must list two room types or more, from the lowest up; got {shown(upgrades)}")
    order: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for chain in given:
        for name in chain:
            if not isinstance(name, str) or name not in types:
                known = f"It has {_listed(types)}" if types else "Give each type its rooms: standard=46,suite=22"
                raise InputError(f"upgrades name the room type {shown(name)}, which has no capacity. {known}.")
        for lower, higher in itertools.pairwise(chain):
            order.add(higher, lower)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        circle = " to ".join(map(shown, error.args[1]))
        raise InputError(f"upgrades go in a circle, from {circle}. List each chain from the lowest up.") from None
    return tuple(map(tuple, given))


def types_meant(settings: Settings, type: str | None) -> tuple[str, ...]:
    """That one, or with None all of them."""
    if type is not None and not (isinstance(type, str) and type):
        raise InputError(f"type must be the name of a room type; got {shown(type)}", code="invalid_type")
    return settings.type_names if type is None else settings.choices(type)[:1]


def type_named(name: str, types: Collection[str]) -> str | None:
    """The house's own name for a type that a file names, whatever its case. The only type needs none."""
    fitting = [name] if name in types else [each for each in types if name.casefold() in ("", each.casefold())]
    return fitting[0] if len(fitting) == 1 else None


def left_by_type(settings: Settings, remaining: Sequence[int], excess: Sequence[int]) -> dict[str, int]:
    """A night's rooms left of each type, once the guests of a type that is over have rooms above."""
    left = dict(zip(settings.type_names, remaining, strict=True))
    for type, displaced in zip(settings.type_names, excess, strict=True):
        for above in settings.choices(type)[1:]:
            moved = min(displaced, left[above])
            left[above], displaced = left[above] - moved, displaced - moved
    return left


def typed(stays: Stays, types: tuple[str, ...]) -> Stays:
    """A log's stays with the types of the calendar. One without types takes all stays alike."""
    if types == ("",):
        return stays.typed(types)
    stays = attrs.evolve(stays, type_names=tuple(type_named(name, types) or name for name in stays.type_names))
    if stays.type_names == ("",) and len(stays):
        raise InputError(f"the house has the types {_listed(types)}, so name the log's column of types with --type")
    counts = {
        name: int((stays.type == place).sum()) for place, name in enumerate(stays.type_names) if name not in types
    }
    if unknown := sorted(filter(counts.get, counts), key=lambda name: -counts[name]):
        named = ", ".join(f"{shown(name) if name else 'none'} ({counts[name]:,})" for name in unknown[:_NAMED_TYPES])
        more = f" and {len(unknown) - _NAMED_TYPES:,} more" if len(unknown) > _NAMED_TYPES else ""
        raise InputError(
            f"the log has stays of room types that --capacity lacks: {named}{more}. The house has {_listed(types)}. "
            f"Map them with --type-map {shown((unknown[0] or '*') + '=' + types[0])}, or leave them out with --where.",
            code="unknown_type",
        )
    return stays.typed(types)


def _listed(types: Sequence[str] | Mapping[str, RoomType]) -> str:
    return ", ".join(map(shown, types))
