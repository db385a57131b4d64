"""The options of calendars and houses, which a backtest takes too."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from firstk.calendar import Calendar
from firstk.calendar.settings import span
from firstk.cli.options import open_pools, text
from firstk.errors import InputError, shown

_ROOMS = "The units a night, or the rooms of each type: standard=46,suite=22."
ACCEPTED_ONLY = "The calendar will not hear of the requests that its prices refuse."

Name = Annotated[str, typer.Argument(help="The calendar's name.", show_default=False)]
Rooms = Annotated[str, text(_ROOMS, "--capacity", "-k")]
OptionalRooms = Annotated[str | None, text(_ROOMS, "--capacity", "-k")]
Upgrades = Annotated[list[str] | None, text("Types from the lowest up: standard,suite. Repeatable.", "--upgrades")]
AcceptedOnly = Annotated[bool, typer.Option("--accepted-only", help=ACCEPTED_ONLY)]
WalkRisk = Annotated[float | None, text("With overbooking, the highest chance of a walk on any night.", "--walk-risk")]
Type = Annotated[str | None, text("Only this room type of a house.", "--type")]


@contextlib.contextmanager
def opened(ledger: str, name: str, read_only: bool = False) -> Iterator[Calendar]:
    with open_pools(ledger, read_only=read_only) as pools:
        yield Calendar(pools, name)


def rooms(given: str) -> int | dict[str, int]:
    if (units := _whole(given)) is not None:
        return units
    found: dict[str, int] = {}
    for part in given.split(","):
        name, equals, count = (each.strip() for each in part.rpartition("="))
        if not equals or (units := _whole(count)) is None:
            raise InputError(
                f"--capacity takes a whole number, or one for each type as in standard=46,suite=22; got {shown(part)}"
            )
        if name in found:
            raise InputError(f"--capacity names the type {shown(name)} twice")
        found[name] = units
    return found


def chains(given: list[str] | None) -> list[list[str]]:
    return [[name.strip() for name in chain.split(",")] for chain in given or []]


def exceptions(given: list[str] | None) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for each in given or []:
        where, _, count = each.rpartition("=")
        type, _, nights = where.rpartition(":")
        first, _, last = nights.partition("..")
        if not where or (units := _whole(count)) is None:
            raise InputError(
                f"--exception takes NIGHT=UNITS or FIRST..LAST=UNITS, in a house after TYPE:; got {shown(each)}"
            )
        for night in span(first, last or first):
            if night in found and isinstance(found[night], dict) != bool(type):
                raise InputError(f"--exception gives {night} a capacity both with a type and without")
            found[night] = {**found.get(night, {}), type.strip(): units} if type else units
    return found


def _whole(given: str) -> int | None:
    try:
        return int(given)
    except ValueError:
        return None
