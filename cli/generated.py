"""The demo's made-up logs."""

from __future__ import annotations

from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.times import day_number

_SEGMENTS = {
    # Requests a day, and the mean days ahead, nights and rate; then the share that cancels.
    "agent": (1.6, 55, 5.0, 78, 0.2),
    "online": (4.5, 28, 2.8, 112, 0.3),
    "direct": (2.0, 20, 2.4, 125, 0.12),
    "business": (3.0, 4, 1.4, 150, 0.08),
}
ROOMS = {"standard": 12, "superior": 5, "suite": 3}
_TYPE_SHARES, _TYPE_RATES = np.array([0.7, 0.21, 0.09]), np.array([1.0, 1.3, 1.9])
_PAST_DAYS, _LONGEST_LEAD = 540, 90


def rounds(count: int) -> pl.DataFrame:
    """Like rounds of independent applicants in random order, as the paper assumes."""
    generator = np.random.default_rng(7)
    numbers = np.repeat(np.arange(1, count + 1), generator.poisson(80, count))
    values = generator.lognormal(4.6, 0.35, len(numbers)).round()
    return pl.DataFrame({"round": numbers, "id": [f"a{n + 1}" for n in range(len(numbers))], "value": values})


def one_night_bookings(first_night: date, nights: int) -> pl.DataFrame:
    """Nights differ in demand and price, and late bookings pay more, as in real hotels."""
    generator = np.random.default_rng(7)
    rows: list[tuple[str, date, date, float]] = []
    for place in range(nights):
        night, season = first_night + timedelta(place), np.sin(place / 25)
        busy = np.exp(0.15 * season + generator.normal(0, 0.2))
        days_ahead = np.sort(generator.gamma(1.2, 30, generator.poisson(60 * busy)).astype(int))[::-1]
        rates = generator.lognormal(4.7 + 0.15 * season - days_ahead / 500, 0.3).round()
        for days, rate in zip(days_ahead.tolist(), rates.tolist(), strict=True):
            rows.append((f"g{len(rows) + 1}", night, night - timedelta(days), rate))
    return pl.DataFrame(rows, schema=["id", "night", "booked", "rate"], orient="row")


def stays(today: date) -> pl.DataFrame:
    """As a hotel would export them this morning, but with the requests that it turned away. It is high season."""
    generator, days = np.random.default_rng(7), np.arange(-_PAST_DAYS, _LONGEST_LEAD)
    (season, weekend), parts = _seasons(days, today), []
    for segment, (daily, ahead, length, rate, cancels) in _SEGMENTS.items():
        pull = 0.3 * season + weekend * (-0.8 if segment == "business" else 0.45)
        day = np.repeat(
            np.arange(len(days)), generator.poisson(daily * np.exp(pull + generator.normal(0, 0.15, len(days))))
        )
        lead = generator.gamma(1.5, ahead / 1.5, len(day)).clip(0, _LONGEST_LEAD).astype(np.int64)
        nights, booked = 1 + generator.poisson(length - 1, len(day)), days[day] - lead
        room = generator.choice(len(ROOMS), len(day), p=_TYPE_SHARES)
        total = nights * (rate * _TYPE_RATES[room] * generator.lognormal(_dearness(season, weekend)[day], 0.25)).round()
        cancelled = booked + (generator.random(len(day)) * (lead + 1)).astype(np.int64)
        cancelled[generator.random(len(day)) >= cancels] = 0
        columns = {"booked_on": booked, "check_in": days[day], "check_out": days[day] + nights, "total": total}
        columns |= {"cancelled_on": cancelled, "room": np.array([*ROOMS])[room]}
        parts.append(pl.DataFrame(columns).with_columns(segment=pl.lit(segment)))
    table = pl.concat(parts).filter(pl.col("booked_on") < 0)
    table = table[np.lexsort((generator.random(len(table)), table["booked_on"]))]
    table = table.with_columns(pl.when(pl.col("cancelled_on") < 0).then("cancelled_on"))
    dates = pl.col("booked_on", "check_in", "check_out", "cancelled_on") + day_number(today)
    return table.with_columns(dates.cast(pl.Date)).insert_column(
        0, pl.Series("id", [f"s{n + 1}" for n in range(len(table))])
    )


def reservations(requests: pl.DataFrame) -> pl.DataFrame:
    """Those of `stays` that first come, first served had a room for: what the hotel's own system would export."""
    holding: dict[tuple[str, date], list[date]] = defaultdict(list)
    housed = []
    for row in requests.iter_rows(named=True):
        stay = [row["check_in"] + timedelta(day) for day in range((row["check_out"] - row["check_in"]).days)]
        nights = [holding[row["room"], night] for night in stay]
        housed.append(all(sum(end >= row["booked_on"] for end in ends) < ROOMS[row["room"]] for ends in nights))
        for ends in nights if housed[-1] else ():
            ends.append(row["cancelled_on"] or date.max)
    return requests.filter(pl.Series(housed))


def rates(today: date) -> pl.DataFrame:
    """What the hotel asks for each type on the coming nights."""
    usual = 110 * np.exp(_dearness(*_seasons(np.arange(_LONGEST_LEAD), today)))
    rows = [
        (today + timedelta(day), room, round(rate * factor))
        for day, rate in enumerate(usual.tolist())
        for room, factor in zip(ROOMS, _TYPE_RATES.tolist(), strict=True)
    ]
    return pl.DataFrame(rows, schema=["date", "type", "rate"], orient="row")


def _seasons(days: Ints, today: date) -> tuple[Floats, Bools]:
    """Of days from today: how high the season is, and whether it is a weekend."""
    return np.cos(2 * np.pi * days / 365), np.isin((days + today.weekday()) % 7, (4, 5))


def _dearness(season: Floats, weekend: Bools) -> Floats:
    return 0.2 * season + 0.1 * weekend
