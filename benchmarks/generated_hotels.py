"""Generated hotels of the kinds that a calendar must hold up on. None is real data.

A hotel's requests come from segments that differ in lead time, length, rate and size. Nights differ by season,
weekday, holidays and growth, and by drifts that no earlier year foretells.
"""

from __future__ import annotations

import heapq
from typing import Any

import attrs
import numpy as np
from scipy.ndimage import gaussian_filter1d

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.stays import Stays, known_from

FIRST_NIGHT = 19_540
"""2 July 2023, a Sunday."""

_LONGEST_LEAD = 500


@attrs.frozen
class Segment:
    name: str
    share: float
    """Of the units that are asked for."""
    lead: float
    """In days, on average, as `nights` and `party` are averages."""
    nights: float
    rate: float
    spread: float = 0.25
    """The deviation of the log rate."""
    party: float = 1.0
    block: bool = False
    """A party is logged as single rooms at one rate, which mostly cancel together."""
    cancels: float = 0.2
    """At a lead of 60 days."""
    weekend: float = 0.0
    """How much it favours Fridays and Saturdays, in logs."""
    seasonal: float = 1.0
    """How far its numbers follow the season. Groups and business come when others stay away."""


RESORT = (
    Segment("tour", 0.20, 130, 7, 68, 0.3, cancels=0.15),
    Segment("online", 0.40, 75, 4, 100, cancels=0.4, weekend=0.3),
    Segment("direct", 0.12, 60, 4, 105, 0.3, cancels=0.15, weekend=0.3),
    Segment("late", 0.14, 3, 1.5, 90, 0.3, weekend=0.2, seasonal=-0.6),
    Segment("group", 0.14, 160, 3.5, 75, party=18, block=True, cancels=0.35, seasonal=-0.5),
)
CITY = (
    Segment("online", 0.45, 70, 3, 118, cancels=0.42, weekend=0.2),
    Segment("direct", 0.08, 40, 3, 120, 0.3, cancels=0.18),
    Segment("business", 0.12, 7, 1.6, 105, 0.3, weekend=-0.7, seasonal=-0.3),
    Segment("agent", 0.13, 110, 3.2, 85, 0.2, party=2, block=True, cancels=0.3),
    Segment("group", 0.22, 190, 2.4, 80, 0.27, party=22, block=True, cancels=0.55),
)
INN = (
    Segment("planner", 0.5, 60, 3, 90, cancels=0.25, weekend=0.6),
    Segment("passer-by", 0.5, 5, 1.4, 110, 0.3, cancels=0.1, weekend=0.3),
)
PARTIES = (
    Segment("guest", 0.45, 30, 2.2, 100, 0.35, party=1.15, weekend=0.4),
    Segment("business", 0.2, 6, 1.6, 110, party=1.2, weekend=-0.8, seasonal=0.0),
    Segment("coach", 0.35, 110, 2.2, 72, 0.3, party=14, cancels=0.35),
)


@attrs.frozen
class RoomType:
    name: str
    rooms: float
    """Its share of the capacity, as `asked` is of the requests."""
    asked: float
    rate: float
    seasonal: float = 0.0
    """How far its share of the requests follows the season, in logs."""


class Desk:
    """Sells first come, first served. Its nights count from the first of `stays`."""

    def __init__(self, stays: Stays) -> None:
        self.stays, self.first = stays, int(stays.start.min())
        self.out = np.zeros(int((stays.start + stays.nights).max()) - self.first, np.int64)
        self.sold = np.zeros(len(stays), np.bool_)
        self._freed = known_from(stays.cancelled)
        self._returns: list[tuple[float, int]] = []
        self._next = 0

    def sell(self, limits: Ints | int, until: float = np.inf, held_back: float = 0.0) -> Bools:
        """`held_back` units are kept for late guests, and go on sale over the last 60 days."""
        stays, limits = self.stays, np.broadcast_to(limits, self.out.shape)
        while (row := self._next) < len(stays) and stays.time[row] < until:
            self._next += 1
            while self._returns and self._returns[0][0] <= stays.time[row]:
                _, gone = heapq.heappop(self._returns)
                self.out[self._nights(gone)] -= stays.quantity[gone]
            nights = self._nights(row)
            reserved = held_back * min((stays.start[row] - stays.time[row]) / 60, 1)
            if (limits[nights] - self.out[nights]).min() - reserved >= stays.quantity[row]:
                self.sold[row] = True
                self.out[nights] += stays.quantity[row]
                heapq.heappush(self._returns, (self._freed[row], row))
        return self.sold

    def _nights(self, row: int) -> slice:
        start = self.stays.start[row] - self.first
        return slice(start, start + self.stays.nights[row])


@attrs.frozen
class Hotel:
    """Sizes of effects are in logs."""

    segments: tuple[Segment, ...]
    rooms: float
    """Asked for on an average night."""
    capacity: int
    season: float = 0.3
    rate_season: float = 0.3
    growth: float = 0.0
    """In a year, as is `inflation`."""
    inflation: float = 0.03
    drift: float = 1.0
    """The size of what no earlier year foretells."""
    holidays: float = 0.3
    shock: float = 0.0
    """Requests fall by this, and rates by half of it, from the 100th scored night's date for five months."""
    opening: float = 0.0
    """The log starts thin, with few requests and none made long before: days that it takes to fill."""
    earlier: float = 0.0
    """Lead times grow by this in a year, and drift by half of it: bookings come sooner, and are no more for that."""
    rush: float = 0.0
    """The share of the long leads that are put off or brought forward to the nearest January."""
    history: int = 425
    scored: int = 365
    types: tuple[RoomType, ...] = ()
    """From the lowest up, as one chain of upgrades."""
    housed: int | None = None
    """The log holds only what a house of so many rooms sold, as a real export does."""

    @property
    def capacities(self) -> dict[str, int]:
        return {each.name: max(1, round(each.rooms * self.capacity)) for each in self.types}

    @property
    def house(self) -> dict[str, Any]:
        """Its rooms, as the keywords of a calendar or a backtest."""
        return {"capacity": self.capacities or self.capacity, "upgrades": list(self.capacities)}

    def asked(self, times: float) -> Hotel:
        """The same hotel, asked for so many times its capacity on an average night."""
        return attrs.evolve(self, rooms=times * self.capacity)

    @property
    def first_scored(self) -> int:
        return FIRST_NIGHT + self.history

    def stays(self, seed: int = 0, *, cancellations: bool = False, one_night: bool = False) -> Stays:
        """Every request, dated in whole days. With `one_night` each is for one unit and its first night."""
        rng, for_types = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        days = np.arange(-_LONGEST_LEAD, self.history + self.scored)
        angle = 2 * np.pi * (days / 365.25 - rng.uniform(-0.05, 0.15))
        season = (np.cos(angle) + 0.45 * np.cos(2 * angle + rng.uniform(-1, 1)) + 0.2 * np.cos(4 * angle)) / 1.2
        events = self.holidays * _holidays(rng, days)
        shock = self.shock * ((days > self.history + 100) & (days < self.history + 250))
        busy = self.growth * (days - self.history) / 365 + events + self.drift * _drift(rng, len(days), 0.1)
        dear = self.inflation * days / 365 + events / 2 + self.drift * _drift(rng, len(days), 0.05)
        busy_when_booked = self.drift * _drift(rng, len(days), 0.1) - shock
        dear_when_booked = self.drift * _drift(rng, len(days), 0.03) - shock / 2
        weekend = np.isin(days % 7, (5, 6))
        parts, tastes = [], self._tastes(for_types, season, weekend)
        for segment in self.segments:
            own_busy, own_dear = (self.drift * _drift(rng, len(days), size) for size in (0.15, 0.04))
            usual = self.rooms * segment.share / segment.nights / segment.party
            rates = usual * np.exp(
                self.season * segment.seasonal * season + segment.weekend * (weekend - 2 / 7) + busy + own_busy
            )
            start = np.repeat(np.arange(len(days)), rng.poisson(3 * rates * (days >= 0)))
            lead = self._leads(rng, segment, days, 0.25 * season, start)
            chance = np.exp(busy_when_booked[start - lead]) / 3
            if self.opening:
                chance *= ((days[start - lead] + self.opening) / (2 * self.opening)).clip(0.1, 1)
            comes = rng.random(len(start)) < chance
            start, lead = start[comes], lead[comes]
            # Rates rise towards a night of the high season, and fall towards one of the low.
            late = 0.5 * self.rate_season * season[start] * (np.exp(-lead / 60) - 0.5)
            level = (self.rate_season * season + dear + own_dear + 0.2 * segment.weekend * weekend)[start]
            level += late + dear_when_booked[start - lead] + segment.spread * rng.normal(size=len(start))
            kind, premium = _choice(for_types, segment, *tastes[:, start])
            rate = (segment.rate * np.exp(level + premium)).round(2) * (rng.random(len(start)) > 0.015)
            parts.append(_requests(rng, segment, FIRST_NIGHT + days[start], lead, rate, kind, cancellations, one_night))
        stays = attrs.evolve(Stays.joined(parts), type_names=tuple(self.capacities) or ("",))
        stays = stays.take(np.lexsort((rng.random(len(stays)), stays.time)))
        return stays.take(Desk(stays).sell(self.housed, held_back=self.housed / 3)) if self.housed else stays

    def _tastes(self, rng: np.random.Generator, season: Floats, weekend: Bools) -> Floats:
        """The logs of each type's share of the requests and of its rates, by first night and type."""
        shares, rates = np.zeros((2, len(season), len(self.types) or 1))
        for place, each in enumerate(self.types):
            shares[:, place] = np.log(each.asked) + each.seasonal * (season + weekend / 2)
            shares[:, place] += self.drift * _drift(rng, len(season), 0.2)
            rates[:, place] = np.log(each.rate) + each.seasonal * season / 6
            rates[:, place] += self.drift * _drift(rng, len(season), 0.04)
        return np.array([shares, rates])

    def _leads(self, rng: np.random.Generator, segment: Segment, days: Ints, longer: Floats, start: Ints) -> Ints:
        if self.earlier:
            longer = longer + self.earlier * (days - self.history) / 365 + _drift(rng, len(days), self.earlier / 2)
        lead = rng.gamma(1.3, segment.lead / 1.3 * np.exp(longer[start]))
        if self.rush:
            past_january = (FIRST_NIGHT + days[start] - lead - rng.normal(20, 12, len(lead)) + 182) % 365.25 - 182
            moves = (rng.random(len(lead)) < self.rush) & (lead > 45) & (lead + past_january > 45)
            lead += past_january * (moves & (abs(past_january) < 90))
        return lead.clip(0, _LONGEST_LEAD).astype(int)


def _choice(rng: np.random.Generator, segment: Segment, shares: Floats, rates: Floats) -> tuple[Ints, Floats]:
    """Each request's type, and the log of that type's rates. Cheap segments and groups lean to the lowest."""
    leaning = (segment.rate / 100 - 1 - 0.3 * (segment.party > 5)) * np.linspace(0, 3, shares.shape[1])
    kind = (shares + leaning + rng.gumbel(size=shares.shape)).argmax(axis=1)
    return kind, rates[np.arange(len(kind)), kind]


def _requests(
    rng: np.random.Generator, segment: Segment, start, lead, rate, kind, cancellations: bool, one_night: bool
) -> Stays:
    size = len(start)
    nights = 1 + rng.negative_binomial(3, 3 / (2 + segment.nights), size)
    if segment.nights >= 7:
        nights = np.where(rng.random(size) < 0.6, rng.choice([7, 7, 7, 14], size), nights)
    party = rng.geometric(1 / segment.party, size).clip(1, 50)
    rows = np.repeat(np.arange(size), party) if segment.block or one_night else np.arange(size)
    # Most rooms of a party share its fate.
    fate = np.where(rng.random(len(rows)) < 0.85, rng.random((2, size))[:, rows], rng.random((2, len(rows))))
    start, lead, nights = start[rows], lead[rows], 1 if one_night else nights[rows]
    quantity = 1 if segment.block or one_night else party
    goes = fate[0] < segment.cancels * 1.4 * (lead + 4) / (lead + 30)
    # Many cancel soon after booking, many shortly before the stay, and a few just do not come.
    waited = np.floor(lead * (1.04 * np.sin(np.pi / 2 * fate[1]) ** 2).clip(0, 1))
    return Stays.of(
        start - lead,
        start,
        rate[rows] * nights * quantity,
        nights=nights,
        quantity=quantity,
        cancelled=np.where(goes & cancellations, start - lead + waited, np.inf),
        tracked=cancellations,
        group_names=(segment.name,),
        type=kind[rows],
    )


def _drift(rng: np.random.Generator, days: int, size: float) -> Floats:
    """Noise that is smooth over a few days, weeks and months."""
    waves = [
        weight * gaussian_filter1d(rng.normal(size=days), width, mode="wrap") * np.sqrt(3.5 * width)
        for width, weight in ((1, 0.5), (10, 0.55), (70, 0.65))
    ]
    return size * np.sum(waves, axis=0)


def _holidays(rng: np.random.Generator, days) -> Floats:
    """Three that keep their date, three that keep their weekday, and two that move by weeks, as Easter does."""
    effect = np.zeros(len(days))
    for period, moves in [(365.25, 0)] * 3 + [(364, 0)] * 3 + [(364, 3)] * 2:
        first, length, size = rng.integers(365), rng.integers(2, 7), rng.uniform(0.6, 1.6)
        for year in range(days[-1] // 364 + 1):
            day = round(first + year * period) + 7 * rng.integers(-moves, moves + 1)
            effect += size * ((days >= day) & (days < day + length))
    return effect


HOTELS = {
    "resort": Hotel(RESORT, 200, 120, rate_season=0.65, growth=0.05, inflation=0.1),
    "sooner": Hotel(RESORT, 210, 120, season=0.15, rate_season=0.6, inflation=0.12, earlier=0.45, rush=0.5),
    "crowded": Hotel(CITY, 300, 170, rate_season=0.2, inflation=0.15, earlier=0.35, rush=0.2, opening=120),
    "steady": Hotel(CITY[:3], 200, 80, season=0.0, rate_season=0.0, inflation=0.0, drift=0.0, holidays=0.0),
    "city": Hotel(CITY, 300, 150, rate_season=0.2, growth=0.3, inflation=0.15, drift=1.3, opening=70, history=400),
    "decline": Hotel(RESORT, 150, 80, growth=-0.25, inflation=-0.08, drift=1.5),
    "holidays": Hotel(CITY[:4], 130, 70, rate_season=0.15, holidays=0.7, history=800),
    "shock": Hotel(CITY, 200, 90, rate_season=0.2, shock=0.6),
    "inn": Hotel(INN, 14, 8, season=0.5),
    "parties": Hotel(PARTIES, 75, 50, season=0.5, growth=0.1, inflation=0.08),
    "young": Hotel(RESORT, 150, 80, rate_season=0.45, history=120),
}

FOUR = (
    RoomType("standard", 0.4, 0.48, 0.85),
    RoomType("superior", 0.27, 0.25, 1.0, 0.2),
    RoomType("deluxe", 0.17, 0.16, 1.15, 0.1),
    RoomType("suite", 0.16, 0.11, 1.55, 0.5),
)
LOPSIDED = (
    RoomType("standard", 0.9, 0.93, 0.97),
    RoomType("deluxe", 0.05, 0.04, 1.3),
    RoomType("suite", 0.05, 0.03, 1.8, 0.4),
)
TEN = tuple(RoomType(f"type{n}", (14 - n) / 95, 0.78**n / 4.2, 0.8 * 1.09**n, n / 20) for n in range(10))
HOUSES = {
    "four": attrs.evolve(HOTELS["resort"], types=FOUR),
    "lopsided": attrs.evolve(HOTELS["crowded"], capacity=140, types=LOPSIDED),
    "ten": attrs.evolve(HOTELS["resort"], types=TEN),
}
