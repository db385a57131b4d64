"""The rule `adaptive` for nights: each one's prices by time and units left, as a packed schedule."""

from __future__ import annotations

import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.pricing.curves import Curves
from firstk.calendar.pricing.worth import Supply, Worth
from firstk.policy import Policy, Schedule
from firstk.policy.tables import HOUR_SECONDS, MOST_TICKS, Pace, Table

_BELOW = 8
_KNOTS = _BELOW + 2


def adaptive_policies(
    curves: Curves, supply: Supply, limit: Floats, out: Floats, hours: Ints, nights: Ints
) -> list[Policy]:
    """For these `nights`, type by type. `hours` are the moments of `curves`, counted from each night's own midnight.

    Units left count from the `limit` now in force. That of the `supply` is as far as later refits may raise it.
    """
    worth, later = Worth(curves, supply, supply.limit - out, nights), (supply.limit - limit)[:, nights, None]
    left, limit = (limit - out)[:, nights].ravel(), limit[:, nights].ravel()
    units = _unit_knots(left, limit)
    prices = worth.table(units.reshape(*later.shape[:2], _KNOTS) + later).reshape(len(left), len(hours), _KNOTS)
    prices = np.minimum.accumulate(prices, axis=-1)
    # A tick is a round number, which is short to write. Prices go down to it, so one at a common rate lets that in.
    powers = np.ceil(np.log10(np.maximum(prices.max(axis=(1, 2)), 1e-200) / MOST_TICKS * (1 + 1e-9))).astype(np.int64)
    ticks = np.floor(prices / 10.0 ** powers[:, None, None] * (1 - 1e-12))
    counts = np.maximum((units <= limit[:, None]).sum(axis=1), 1)
    pace, policies = Pace(range(len(hours))), []
    for capacity, now, count, power, times, knots, cells in zip(
        supply.capacity[:, nights].astype(np.int64).ravel().tolist(), left.tolist(), counts.tolist(), powers.tolist(),
        (hours.T[nights] * HOUR_SECONDS).tolist() * len(later), units.tolist(), ticks, strict=True,
    ):  # fmt: skip
        if cells.any():
            table = Table(times, knots[:count], cells[:, None, :count].tolist(), tick=float(f"1e{power}"))
            opening = float(f"{table.gliding(-1, times[0], max(1, int(now))):.6g}")
            policies.append(Policy(capacity, opening, rule="adaptive", schedule=Schedule("date", table, pace)))
        else:
            policies.append(Policy(capacity, 0.0, rule="adaptive"))
    return policies


def _unit_knots(left: Floats, limit: Floats) -> Floats:
    """Close together for the last units, one at the units left now, and two above for those that come back."""
    now = np.maximum(left, _BELOW)[:, None]
    below = 1 + np.arange(_BELOW) + np.round((now - _BELOW) * np.linspace(0, 1, _BELOW) ** 2)
    next_up = now + np.maximum(np.round((limit[:, None] - now) / 5), 1)
    return np.hstack([below, next_up, np.maximum(limit[:, None], next_up + 1)])
