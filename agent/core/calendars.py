"""What a calendar is, as far as deciding needs to know: its settings, its clock and its prepared prices.

A calendar is a few JSON documents in the ledger, and a pool for each night that has been asked for.
"""

from __future__ import annotations

import functools
import hashlib
import hmac
from collections.abc import Callable, Collection, Mapping
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any, TypeVar

import attrs
import msgspec

from firstk.basics.times import DAY_SECONDS, YEAR_DAYS, wall_days, year_before, zone_named
from firstk.core import transitions
from firstk.core.state import Pool, Step, Terms
from firstk.errors import InputError, LedgerError, shown
from firstk.policy import Policy

T = TypeVar("T")

HORIZON_DAYS = 1100
"""How far ahead a night may be booked: three years and a few days."""

SETTINGS = "settings"
REFIT = "refit"
"""The names of those documents. A night's prices go by `prepared_name`."""


class RoomType(msgspec.Struct, frozen=True):
    capacity: int
    exceptions: dict[date, int] = {}


class Settings(msgspec.Struct, frozen=True):
    """Of a house, with its `types` in the owner's order; or of a plain calendar, whose one type is named ""."""

    name: str
    capacity: int
    exceptions: dict[date, int]
    timezone: str
    rule: str
    seed: str
    sold_only: bool = False
    overbook: int = 0
    walk_cost: float = 0.0
    day_ends: int = 0
    """Seconds after midnight."""
    accepted_only: bool = False
    walk_risk: float | None = None
    types: dict[str, RoomType] = {}
    upgrades: tuple[tuple[str, ...], ...] = ()
    """Chains of types, each from the lowest up."""

    def __repr__(self) -> str:
        return f"Settings({self.name!r})"  # without the seed

    @property
    def zone(self) -> tzinfo:
        return zone_named(self.timezone)

    @property
    def type_names(self) -> tuple[str, ...]:
        return tuple(self.types) or ("",)

    def choices(self, type: str | None) -> tuple[str, ...]:
        """The types that a guest who asks for this one may be given: itself, then those above it, nearest first."""
        if (type or "") not in self.type_names:
            calendar, listed = f"calendar {shown(self.name)}", ", ".join(map(shown, self.types))
            if not self.types:
                raise InputError(
                    f"{calendar} has no room types, so give no type; got {shown(type)}", code="invalid_type"
                )
            if not type:
                raise InputError(f"type is missing: {calendar} has the room types {listed}", code="invalid_type")
            raise InputError(f"{calendar} has no room type {shown(type)}; it has {listed}", code="unknown_type")
        return _above(type or "", self.upgrades)

    def pool(self, night: date, type: str = "") -> str:
        return pool_of(self.name, night, type)

    def type_of(self, pool: str) -> str:
        return type_in(pool) if self.types else ""

    def names_a_night(self, pool: str) -> bool:
        return pool[: -len("2027-07-01")] in (
            f"{self.name}/{type}/" if type else f"{self.name}/" for type in self.type_names
        )

    def capacity_on(self, night: date, type: str = "") -> int:
        rooms = self.types[type] if type else self
        return rooms.exceptions.get(night, rooms.capacity)

    def day_of(self, unix: float) -> date:
        """The night that is on at that time: yesterday's, until the day ends."""
        wall = datetime.fromtimestamp(unix, self.zone)
        return (wall - timedelta(seconds=self.day_ends) if self.day_ends else wall).date()

    def wall_days(self, unix: float) -> float:
        """Days since 1970 on the calendar's wall clock."""
        wall = datetime.fromtimestamp(unix, self.zone).replace(tzinfo=None)
        days = wall_days(wall)
        # The first instant of a day is whole even where clocks skip midnight.
        return days // 1 if wall.hour == 1 and unix == self.midnight(wall.date()) else days

    def midnight(self, night: date) -> float:
        return datetime.combine(night, time(), self.zone).timestamp()


@functools.lru_cache(maxsize=256)
def _above(type: str, chains: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    found = [type]
    for lower in found:  # it grows meanwhile
        nearest = (chain[chain.index(lower) + 1] for chain in chains if lower in chain[:-1])
        found += [each for each in dict.fromkeys(nearest) if each not in found]
    return tuple(found)


class Prepared(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the last refit made of a night, whether or not it is open."""

    policy: dict[str, Any]
    allowance: int = 0
    demand: float | None = None
    shows: float | None = None
    walk_risk: float | None = None
    walks: float | None = None
    price_before: float | None = None


class Refit(msgspec.Struct, frozen=True):
    """A refit that knew `requests` requests at `as_of`, and was stored `at`, both in Unix seconds."""

    as_of: float
    at: float
    last_night: date
    requests: int
    repriced: int
    """How many open nights it changed."""
    notes: tuple[str, ...]
    every: float = 7.0
    """The days until the next refit that its allowances were planned for; 0 if none is to come."""
    first_come: bool = False
    set_aside: dict[str, int] = {}

    def overdue(self, time: float, now: float) -> bool:
        """Whether its allowances have fallen to none, for an arrival at `time`."""
        return self.every > 0 and max(time - self.as_of, now - self.at) > (self.every + 1) * DAY_SECONDS


Documents = Callable[[str, Collection[str]], dict[str, str]]
"""Reads those of a calendar's documents that it has."""


class Clocks:
    """What time has done to nights, for one commit. It reads a calendar's documents when they first matter."""

    def __init__(self, documents: Documents) -> None:
        self._documents = documents
        self._read: dict[tuple[str, str], Any] = {}

    def is_past(self, pool: Pool, time: float) -> bool:
        if pool.terms.calendar is None or time < (pool.state.summary.origin or time):
            return False
        settings = self._document(pool.terms.calendar, SETTINGS, Settings)
        return settings is not None and night_of(pool.terms.pool) < settings.day_of(time)

    def fallen(self, pool: Pool, time: float, now: float) -> list[Step]:
        """The step that ends a night's allowance, if the refit that should have followed has not come."""
        summary = pool.state.summary
        if pool.terms.calendar is None or not summary.allowance or summary.closed:
            return []
        refit = self._document(pool.terms.calendar, REFIT, Refit)
        return [transitions.allow(pool, 0, summary.allowance, now)] if refit and refit.overdue(time, now) else []

    def _document(self, calendar: str, name: str, kind: type[T]) -> T | None:
        if (calendar, name) not in self._read:
            text = self._documents(calendar, [name]).get(name)
            self._read[calendar, name] = None if text is None else read_document(calendar, text, kind)
        found: T | None = self._read[calendar, name]
        return found


def pool_of(calendar: str, night: date, type: str) -> str:
    return f"{calendar}/{prepared_name(night, type)}"


def night_of(pool: str) -> date:
    return date.fromisoformat(pool[-10:])


def type_in(pool: str) -> str:
    """Of a house's night, whose name is CALENDAR/TYPE/DATE."""
    return pool[: -len("/2027-07-01")].rpartition("/")[2]


def in_any_type(pool: str, units: Mapping[str, int]) -> int:
    """How many of these units are on that pool's night of its house."""
    return sum(count for name, count in units.items() if name.rsplit("/", 2)[::2] == pool.rsplit("/", 2)[::2])


def night_past(night: date, why: str) -> InputError:
    return InputError(f"the night of {night} is past: {why}", code="night_past")


def prepared_name(night: date, type: str = "") -> str:
    return f"{type}/{night.isoformat()}" if type else night.isoformat()


def stand_ins(night: date, type: str = "") -> list[str]:
    """The documents that may price a night, best first: its own, or that of its weekday in an earlier year."""
    return [prepared_name(year_before(night, years), type) for years in range(HORIZON_DAYS // YEAR_DAYS + 1)]


def prepared_policy(settings: Settings, night: date, documents: dict[str, str], type: str = "") -> tuple[Policy, int]:
    """The policy and allowance that a night would open with. With no prices, it is first come."""
    capacity, names = settings.capacity_on(night, type), stand_ins(night, type)
    # Whatever an earlier refit left beyond the last one's range may be older, or know more, than it should.
    last = read_document(settings.name, documents[REFIT], Refit).last_night if REFIT in documents else date.min
    name = next((name for name in names if name in documents and night_of(name) <= last), None)
    if name is None:
        return Policy.first_come(capacity), 0
    prepared = read_document(settings.name, documents[name], Prepared)
    try:
        policy = attrs.evolve(Policy.from_dict(prepared.policy), capacity=capacity)
    except InputError as error:
        raise _damaged(settings.name, error) from None
    return policy, min(prepared.allowance, settings.overbook) if name == names[0] and capacity else 0


def open_night(settings: Settings, night: date, documents: dict[str, str], now: float, type: str = "") -> list[Step]:
    pool, (policy, allowance) = settings.pool(night, type), prepared_policy(settings, night, documents, type)
    # A night's own seed, so that closing it reveals nothing of the others' draws.
    seed = hmac.new(settings.seed.encode(), prepared_name(night, type).encode(), hashlib.sha256).hexdigest()
    opening = transitions.open_pool(Terms(pool, policy, seed, settings.name), settings.midnight(night), now)
    return [opening, *([transitions.allow(opening, allowance, settings.overbook, now)] if allowance else [])]


def catching_up(pool: Pool, fresh: Pool, now: float) -> list[Step]:
    """The steps that make a night which has just opened what it would open as now, unless a refit has reached it."""
    steps, wanted = [], fresh.state.summary
    if pool.state.summary.capacity != wanted.capacity:
        steps.append(pool := transitions.resize(pool, wanted.capacity, now))
    if not pool.state.summary.policy_seq:
        old, new = pool.terms.policy, fresh.terms.policy
        if old.rule != new.rule or not new.decides_like(attrs.evolve(old, capacity=new.capacity)):
            steps.append(pool := transitions.reprice(pool, new, now))
        if pool.state.summary.allowance != wanted.allowance:
            steps.append(transitions.allow(pool, wanted.allowance, wanted.allowance, now))
    return steps


def document_text(thing: object) -> str:
    return msgspec.json.encode(thing).decode()


def read_document(calendar: str, text: str, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, TypeError) as error:
        raise _damaged(calendar, error) from None


def _damaged(calendar: str, error: Exception) -> LedgerError:
    return LedgerError(f"a document of calendar {shown(calendar)} is damaged: {error}", code="pool_damaged")
