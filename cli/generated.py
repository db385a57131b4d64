"""The demo's made-up logs."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import polars as pl

from firstk.basics.times import day_number

_SEGMENTS = {
    # Requests a day, and the mean days ahead, nights and rate; then the share that cancels.
    "agent": (1.6, 55, 5.0, 78, 0.2),
    "online": (4.5, 28, 2.8, 112, 0.3),
    "direct": (2.0, 20, 2.4, 125, 0.12),
    "business": (3.0, 4, 1.4, 150, 0.08),
}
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
    season, weekend = np.cos(2 * np.pi * days / 365), np.isin((days + today.weekday()) % 7, (4, 5))
    parts = []
    for segment, (daily, ahead, length, rate, cancels) in _SEGMENTS.items():
        pull = 0.3 * season + weekend * (-0.8 if segment == "business" else 0.45)
        day = np.repeat(
            np.arange(len(days)), generator.poisson(daily * np.exp(pull + generator.normal(0, 0.15, len(days))))
        )
        lead = generator.gamma(1.5, ahead / 1.5, len(day)).clip(0, _LONGEST_LEAD).astype(np.int64)
        nights, booked = 1 + generator.poisson(length - 1, len(day)), days[day] - lead
        total = nights * (rate * generator.lognormal(0.2 * season[day] + 0.1 * weekend[day], 0.25)).round()
        cancelled = booked + (generator.random(len(day)) * (lead + 1)).astype(np.int64)
        cancelled[generator.random(len(day)) >= cancels] = 0
        columns = {"booked_on": booked, "check_in": days[day], "check_out": days[day] + nights, "total": total}
        parts.append(pl.DataFrame({**columns, "cancelled_on": cancelled}).with_columns(segment=pl.lit(segment)))
    table = pl.concat(parts).filter(pl.col("booked_on") < 0)
    table = table[np.lexsort((generator.random(len(table)), table["booked_on"]))]
    table = table.with_columns(pl.when(pl.col("cancelled_on") < 0).then("cancelled_on"))
    dates = pl.col("booked_on", "check_in", "check_out", "cancelled_on") + day_number(today)
    return table.with_columns(dates.cast(pl.Date)).insert_column(
        0, pl.Series("id", [f"s{n + 1}" for n in range(len(table))])
    )
