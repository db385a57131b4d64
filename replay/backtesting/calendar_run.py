"""Real calendars, one for each rule, led through a log in the order of time."""

from __future__ import annotations

import copy
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import attrs
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.arrays import Bools, Ints
from firstk.basics.checks import MAX_QUANTITY, as_number, check_id
from firstk.basics.times import YEAR_DAYS, day_number, wall_time, zone_named
from firstk.calendar import DEFAULT_REFIT_DAYS, Calendar
from firstk.calendar.booked_ahead import as_arrivals, group_name
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import known_from
from firstk.calendar.houses import Capacity, House, Upgrades, typed
from firstk.calendar.pricing import foresee, price_nights
from firstk.calendar.pricing.rules import Foresight
from firstk.core.answers import Decision
from firstk.core.calendars import HORIZON_DAYS
from firstk.core.requests import Release
from firstk.core.tie_break import Seed
from firstk.errors import InputError, shown
from firstk.fitting.auto import MOVING_RULES
from firstk.fitting.playing.outcomes import REASONS, Play
from firstk.ledger import Ledger
from firstk.policy import Policy
from firstk.replay.backtesting import second_core
from firstk.replay.reading.log import DEFAULT_SEED, Log

DEFAULT_CALENDAR = "backtest"

Progress = Callable[[int, int], object]
_Forecasts = dict[object, Foresight]
"""Those of one refit, by the upgrades that they assume."""

_WORTH_A_PROCESS = 300_000
"""Arrivals times refits, from which a second process saves more time than it takes to start."""
_RELEASE, _REFIT, _ARRIVAL = range(3)
"""At one moment, they come in this order."""


def _interval(days: float) -> float:
    if not ((number := as_number(days)) == 0 or 1 / 24 <= number < math.inf):
        raise InputError(f"--refit-every takes a number of days, an hour at least, or 0 for never; got {shown(days)}")
    return number


@attrs.frozen
class Setup:
    """What the calendars of all rules have in common."""

    capacity: Capacity
    refit_every: float = attrs.field(default=DEFAULT_REFIT_DAYS, converter=_interval)
    sold_only: bool = False
    overbook: int = 0
    walk_cost: float | None = None
    seed: Seed | None = attrs.field(default=None, repr=False)
    name: str = DEFAULT_CALENDAR
    upgrades: Upgrades = ()
    accepted_only: bool = False
    walk_risk: float | None = None

    @property
    def house(self) -> House:
        return House.of(self.capacity, self.upgrades)

    @property
    def rooms(self) -> int:
        """Of all types."""
        return sum(self.house.rooms)

    def overbooks(self, rule: str) -> bool:
        return self.overbook > 0 and rule != "last_year"


@attrs.frozen(eq=False)
class Outcome:
    play: Play
    """Of the scored arrivals, in the order of the log's rounds."""
    policy: Policy
    """The last that the night of the last arrival had."""
    predicted_walks: float
    """The sum over the nights of what the last refit before each expected."""
    given: Ints
    """The type that each scored arrival got, or else the one that it asked for."""


@attrs.define
class _Player:
    rule: str
    calendar: Calendar
    walks: dict[int, float]
    decisions: list[Decision] = attrs.Factory(list)

    def outcome(self, types: tuple[str, ...], order: Ints) -> Outcome:
        decisions = [self.decisions[place] for place in order.tolist()]
        reasons = np.array([REASONS.index(each.reason) for each in decisions], np.int8)
        return Outcome(
            Play(reasons, np.array([each.price for each in decisions], np.float64)),
            self.calendar.pools.desk.pool(self.decisions[-1].pool).terms.policy,
            sum(self.walks.values()),
            np.array([types.index(each.given or each.type or "") for each in decisions]),
        )


def bookable(log: Log) -> Bools:
    """The arrivals that a calendar decides. It answers the others with an error, whatever its rule."""
    stays, marks = log.stays(), np.zeros(log.arrivals, bool)
    ahead = stays.start - np.floor(stays.time)
    marks[log.arrival_order] = (ahead >= 0) & (ahead + stays.nights - 1 <= HORIZON_DAYS)
    marks[log.arrival_order] &= stays.quantity <= MAX_QUANTITY
    return marks


class CalendarRun:
    """The `scored` arrivals of a log as requests to a calendar, which imports those of `history`."""

    def __init__(self, log: Log, scored: Bools, history: Bools, setup: Setup) -> None:
        stays, order = typed(log.stays(), setup.house.types), log.arrival_order
        stays = attrs.evolve(stays, group_names=tuple(group_name(name) or "" for name in stays.group_names))
        self._setup, self._timezone, self._rows = setup, log.timezone or "UTC", order[scored[order]]
        self.history, self.stays = stays.take(history[order]), stays.take(scored[order])
        assert log.stamps is not None
        self._stamps = log.stamps[self._rows]
        ids = [_usable(id) for id in itertools.compress(log.stay_ids(), scored[order])]
        times = (datetime.fromtimestamp(stamp, UTC) for stamp in self._stamps.tolist())
        self._arrivals = as_arrivals(self.stays, ids, times, setup.name)
        ends = None if log.terms is None else log.terms.cancelled
        self._ends = np.full(len(ids), np.inf) if ends is None else ends[self._rows]
        # A cancelled stay pays nothing, and a release after its first night would leave that night sold.
        stated, cancelled = self._ends.copy(), np.flatnonzero(np.isfinite(self._ends))
        for place in cancelled[self.stays.cancelled[cancelled] >= self.stays.start[cancelled] + 1]:
            stated[place] = max(self._unix(self.stays.start[place]), self._stamps[place])
        self._releases = {
            place: Release(ids[place], calendar=setup.name, time=datetime.fromtimestamp(stated[place], UTC))
            for place in cancelled.tolist()
        }
        # The wall clock goes back once a year, and the order of arrival does not.
        self._times = np.maximum.accumulate(self.stays.time)
        first, last = math.floor(self._times[0]), self._times[-1]
        step = setup.refit_every or last - first + 1
        self._moments = first + step * np.arange((last - first) // step + 1)
        self._now = self._unix(first)
        stay, night = by_night(self.stays.start, self.stays.nights)
        self._opens_a_night = np.bincount(stay[np.unique(night, return_index=True)[1]], minlength=len(ids)) > 0

    def play(
        self, rules: Sequence[str], progress: Progress | None = None, ledger: Ledger | None = None
    ) -> dict[str, Outcome]:
        """Each rule's calendar lives in memory. A single one may be given a `ledger`."""
        apart = [rule for rule in rules[:-1] if not self._shares_a_forecast(rule)]
        if len(self._rows) * len(self._moments) < _WORTH_A_PROCESS or not second_core.is_there() or not apart:
            return self._play(rules, progress, ledger)
        here = [rule for rule in rules if rule not in apart]
        with second_core.meanwhile(functools.partial(copy.copy(self)._play_ahead, apart, here)) as sent:
            outcomes = self._play(here, progress, forecasts=sent) | next(sent)
        return {rule: outcomes[rule] for rule in rules}

    def _shares_a_forecast(self, rule: str) -> bool:
        """A forecast does not depend on who was accepted, unless the refused go unheard."""
        forecasts = rule != "last_year" and (rule != "first_come" or self._setup.overbooks(rule))
        return forecasts and not self._setup.accepted_only

    def _play(
        self,
        rules: Sequence[str],
        progress: Progress | None,
        ledger: Ledger | None = None,
        forecasts: Iterator[_Forecasts] | None = None,
    ) -> dict[str, Outcome]:
        players = [self._player(rule, ledger) for rule in rules]
        for place in self._between_refits(players):
            self._refit(players, place, {} if forecasts is None else next(forecasts))
            if progress is not None:
                progress(place + 1, len(self._moments))
        return self._outcomes(players)

    def _play_ahead(self, rules: Sequence[str], others: Sequence[str]) -> Iterator[Any]:
        """For each refit, the forecast that the `others` will share; and then the outcomes of `rules`."""
        players = [self._player(rule, None) for rule in rules]
        for place in self._between_refits(players):
            wanted = any(self._shares_a_forecast(rule) and self._matters(rule, place) for rule in others)
            outlooks = [players[-1].calendar.outlook()] if wanted else []
            yield {each.choices: foresee(each) for each in outlooks}
            self._refit(players, place, {})
        yield self._outcomes(players)

    def _between_refits(self, players: list[_Player]) -> Iterator[int]:
        """Plays all but the refits, and stops at each."""
        for kind, places in self._events():
            if kind == _ARRIVAL:
                self._offer(players, places)
            elif kind == _RELEASE:
                self._release(players, places)
            else:
                for place in places:
                    self._now = self._unix(self._moments[place])
                    yield place

    def _outcomes(self, players: list[_Player]) -> dict[str, Outcome]:
        return {each.rule: each.outcome(self._setup.house.types, np.argsort(self._rows)) for each in players}

    def _player(self, rule: str, ledger: Ledger | None) -> _Player:
        """Opening a calendar is its first refit."""
        setup, self._now = self._setup, self._unix(self._moments[0])
        calendar = Calendar.open(
            Pools(ledger, now=lambda: self._now), setup.name, setup.capacity, rule=rule, history=self.history,
            upgrades=() if rule == "first_come" else setup.upgrades, timezone=self._timezone,
            sold_only=setup.sold_only, accepted_only=setup.accepted_only, overbook=setup.overbook,
            walk_cost=setup.walk_cost, walk_risk=setup.walk_risk, refit_every=setup.refit_every,
            seed=DEFAULT_SEED if setup.seed is None else setup.seed,
        )  # fmt: skip
        nights = calendar.show().nights if setup.overbooks(rule) else []
        # In a house, the row of all types is each night's last.
        return _Player(rule, calendar, {day_number(each.night): each.expected_walks or 0.0 for each in nights})

    def _events(self) -> Iterator[tuple[int, list[int]]]:
        """Runs of one kind, as places among the stays or the refits."""
        cancelled = np.array(list(self._releases), np.int64)
        freed = np.maximum(known_from(self.stays.cancelled[cancelled]), np.nextafter(self._times[cancelled], np.inf))
        places = (cancelled, np.arange(1, len(self._moments)), np.arange(len(self._times)))
        kinds = np.repeat([_RELEASE, _REFIT, _ARRIVAL], [len(each) for each in places])
        order = np.lexsort((kinds, np.concatenate([freed, self._moments[1:], self._times])))
        events = zip(kinds[order].tolist(), np.concatenate(places)[order].tolist(), strict=True)
        for kind, run in itertools.groupby(events, lambda event: event[0]):
            yield kind, [place for _, place in run]

    def _refit(self, players: list[_Player], place: int, shared: _Forecasts) -> None:
        """Most of the time goes into refits, so it leaves out what no arrival would meet before the next one."""
        setup, (until, coming) = self._setup, self._after(place)
        asked = np.unique(by_night(self.stays.start[coming], self.stays.nights[coming])[1])
        for player in (each for each in players if self._matters(each.rule, place)):
            outlook, foresight = player.calendar.outlook(), None
            if self._shares_a_forecast(player.rule):
                foresight = shared[outlook.choices] = shared.get(outlook.choices) or foresee(outlook)
            ending = (outlook.nights < until) & setup.overbooks(player.rule)
            wanted = None if setup.accepted_only else _pricing(asked, outlook.nights) | ending
            prices = price_nights(outlook, foresight, wanted)
            player.calendar.enact(self._now, outlook, prices)
            for night in np.flatnonzero(ending).tolist():
                types = prices.nights[night :: len(ending)]
                player.walks[int(outlook.nights[night])] = sum(each.walks or 0.0 for each in types if each is not None)

    def _after(self, place: int) -> tuple[float, slice]:
        """The moment of the refit after this one, and the arrivals until then."""
        until = self._moments[place + 1] if place + 1 < len(self._moments) else math.inf
        return until, slice(*self._times.searchsorted([self._moments[place], until]))

    def _matters(self, rule: str, place: int) -> bool:
        """A static rule prices a night once. An accepted-only calendar learns from all the prices that have stood."""
        if self._setup.overbooks(rule) or rule == "first_come":
            return self._setup.overbooks(rule)
        if self._setup.accepted_only and rule != "last_year":
            return True
        repriced, (_, coming) = rule in MOVING_RULES or len(self._setup.house.types) > 1, self._after(place)
        return coming.start < coming.stop and (repriced or bool(self._opens_a_night[coming].any()))

    def _offer(self, players: list[_Player], places: list[int]) -> None:
        self._now, arrivals = float(self._stamps[places[-1]]), self._arrivals[places[0] : places[-1] + 1]
        for player in players:
            player.decisions += player.calendar.pools.offer_many(arrivals)

    def _release(self, players: list[_Player], places: list[int]) -> None:
        self._now = max(self._now, float(self._ends[places].max()))
        for player in players:
            booked = [self._releases[place] for place in places if player.decisions[place].accepted]
            for answer in player.calendar.pools.apply(booked):
                if isinstance(answer, Exception):
                    raise answer

    def _unix(self, wall_days: float) -> float:
        return wall_time(wall_days).replace(tzinfo=zone_named(self._timezone)).timestamp()


def _pricing(asked: Ints, nights: Ints) -> Bools:
    """Those of `nights` whose prices the `asked` ones have: their own, or beyond them those of a year before."""
    years = -(np.minimum(nights[-1] - asked, 0) // YEAR_DAYS)
    return np.isin(nights, asked - years * YEAR_DAYS)


def _usable(id: str) -> str:
    """A log may hold an id that a ledger would refuse. Its hash stands in for it."""
    try:
        return check_id(id)
    except InputError:
        return hashlib.sha256(id.encode(errors="replace")).hexdigest()
