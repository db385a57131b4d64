"""A small generated hotel's requests, as rows of a log, and independent answers about them."""

from collections import Counter
from datetime import date, timedelta

import numpy as np

FIRST_NIGHT = date(2026, 3, 1)
COLUMNS = {"round": "start", "time": "booked", "value": "value", "id": "id", "nights": "nights"}
HOUSE = {"twin": 3, "double": 2, "suite": 2}


def day(number):
    return FIRST_NIGHT + timedelta(int(number))


def requests(days=70, daily=7, seed=0, longest=3, party=1):
    """In the order of booking. Rates are few, so that ties are drawn, and late requests pay more."""
    rng, rows = np.random.default_rng(seed), []
    for start in np.repeat(np.arange(days), rng.poisson(daily, days)).tolist():
        ahead, nights, rooms = (int(rng.integers(*span)) for span in ((0, 15), (1, longest + 1), (1, party + 1)))
        rate = 20 * int(rng.integers(3, 7) + 3 * (ahead < 5))
        rows.append(
            {
                "booked": day(start - ahead),
                "start": day(start),
                "nights": nights,
                "rooms": rooms,
                "value": rate * nights * rooms,
                "cancelled": day(start - rng.integers(ahead + 1)) if rng.random() < 0.3 else None,
            }
        )
    rng.shuffle(rows)
    return [{"id": f"r{n}", **row} for n, row in enumerate(sorted(rows, key=lambda row: row["booked"]))]


def with_types(rows):
    """Most ask for the lowest of `HOUSE`, and the others pay more."""
    kinds = np.random.default_rng(1).choice(len(HOUSE), len(rows), p=[0.7, 0.2, 0.1]).tolist()
    return [
        {**row, "room": list(HOUSE)[kind], "value": row["value"] * (2 + kind) / 2}
        for row, kind in zip(rows, kinds, strict=True)
    ]


def units(rows):
    """By night."""
    return Counter(row["start"] + timedelta(n) for row in rows for n in list(range(row["nights"])) * row["rooms"])


def first_come(rows, capacity, cancellations=False):
    """The rows that are sold."""
    sold = []
    for row in rows:
        held = [old for old in sold[-150:] if not (cancellations and (old["cancelled"] or date.max) < row["booked"])]
        if max(units([*held, row]).values()) <= capacity:
            sold.append(row)
    return sold
