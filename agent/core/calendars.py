"""What a calendar is, as far as deciding needs to know: its settings, its clock and its prepared prices.

A calendar is a few JSON documents in the ledger, and a pool for each night that has been asked for.
"""

from __future__ import annotations

import hashlib
import hmac
from datetime import date, datetime, time, tzinfo
from typing import Any, TypeVar

import attrs
import msgspec

from firstk.basics.times import YEAR_DAYS, wall_days, year_before, zone_named
from firstk.core import transitions
from firstk.core.state import Step, Terms
from firstk.errors import InputError, LedgerError, shown
from firstk.policy import Policy

T = TypeVar("T")

HORIZON_DAYS = 1100
"""How far ahead a night may be booked: three years and a few days."""

SETTINGS = "settings"
REFIT = "refit"
"""The names of those documents. A night's prices go by its date."""


class Settings(msgspec.Struct, frozen=True):
    name: str
    capacity: int
    exceptions: dict[date, int]
    timezone: str
    rule: str
    seed: str
    sold_only: bool = False
    overbook: int = 0
    walk_cost: float = 0.0

    def __repr__(self) -> str:
        return f"Settings({self.name!r})"  # without the seed

    @property
    def zone(self) -> tzinfo:
        return zone_named(self.timezone)

    def pool(self, night: date) -> str:
        return f"{self.name}/{night.isoformat()}"

    def names_a_night(self, pool: str) -> bool:
        return pool[: -len("2027-07-01")] == f"{self.name}/"

    def capacity_on(self, night: date) -> int:
        return self.exceptions.get(night, self.capacity)

    def day_of(self, unix: float) -> date:
        return datetime.fromtimestamp(unix, self.zone).date()

    def wall_days(self, unix: float) -> float:
        """Days since 1970 on the calendar's wall clock."""
        wall = datetime.fromtimestamp(unix, self.zone).replace(tzinfo=None)
        days = wall_days(wall)
        # The first instant of a day is whole even where clocks skip midnight.
        return days // 1 if wall.hour == 1 and unix == self.midnight(wall.date()) else days

    def midnight(self, night: date) -> float:
        return datetime.combine(night, time(), self.zone).timestamp()


class Prepared(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the last refit made of a night, whether or not it is open."""

    policy: dict[str, Any]
    allowance: int = 0
    demand: float | None = None
    shows: float | None = None
    walk_risk: float | None = None
    walks: float | None = None


class Refit(msgspec.Struct, frozen=True):
    """A refit that knew `requests` requests at `as_of`, and was stored `at`, both in Unix seconds."""

    as_of: float
    at: float
    last_night: date
    requests: int
    repriced: int
    """How many open nights it changed."""
    notes: tuple[str, ...]


def night_of(pool: str) -> date:
    return date.fromisoformat(pool[-10:])


def stand_ins(night: date) -> list[str]:
    """The documents that may price a night, best first: its own, or that of its weekday in an earlier year."""
    return [year_before(night, years).isoformat() for years in range(HORIZON_DAYS // YEAR_DAYS + 1)]


def prepared_policy(settings: Settings, night: date, documents: dict[str, str]) -> tuple[Policy, int]:
    """The policy and allowance that a night would open with. With no prices, it is first come."""
    capacity = settings.capacity_on(night)
    # Whatever an earlier refit left beyond the last one's range may be older, or know more, than it should.
    last = read_document(settings.name, documents[REFIT], Refit).last_night.isoformat() if REFIT in documents else ""
    name = next((name for name in stand_ins(night) if name in documents and name <= last), None)
    if name is None:
        return Policy.first_come(capacity), 0
    prepared = read_document(settings.name, documents[name], Prepared)
    try:
        policy = attrs.evolve(Policy.from_dict(prepared.policy), capacity=capacity)
    except InputError as error:
        raise _damaged(settings.name, error) from None
    return policy, min(prepared.allowance, settings.overbook) if name == night.isoformat() and capacity else 0


def open_night(settings: Settings, night: date, documents: dict[str, str], now: float) -> list[Step]:
    pool, (policy, allowance) = settings.pool(night), prepared_policy(settings, night, documents)
    # A night's own seed, so that closing it reveals nothing of the others' draws.
    seed = hmac.new(settings.seed.encode(), night.isoformat().encode(), hashlib.sha256).hexdigest()
    opening = transitions.open_pool(Terms(pool, policy, seed, settings.name), settings.midnight(night), now)
    return [opening, *([transitions.allow(opening, allowance, settings.overbook, now)] if allowance else [])]


def document_text(thing: object) -> str:
    return msgspec.json.encode(thing).decode()


def read_document(calendar: str, text: str, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, TypeError) as error:
        raise _damaged(calendar, error) from None


def _damaged(calendar: str, error: Exception) -> LedgerError:
    return LedgerError(f"a document of calendar {shown(calendar)} is damaged: {error}", code="pool_damaged")
