"""The warnings that an owner should hear with nobody looking: a pool that is over, and a forecast that is stale."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from firstk.basics import telemetry
from firstk.core.guarantees import drift_in, is_stale
from firstk.core.state import Pool, PoolState, Step
from firstk.policy.drift import Drift

GLANCE_RECORDS = 8
"""A `glance` can find something to do only at a multiple of this."""


class Alerts:
    def __init__(self) -> None:
        self._stale: set[str] = set()

    def look(self, steps: Sequence[Step]) -> None:
        """At records that are durable."""
        for before, pool, by_owner in _by_pool(steps):
            summary = pool.state.summary
            # A refit that lowers an allowance is no news.
            if by_owner and summary.excess > before.summary.excess:
                counts = {"excess": summary.excess, "out": pool.state.out, "capacity": summary.capacity}
                _warn("over_capacity", pool=pool.terms.pool, **counts)
            self.glance(pool, before.seq if summary.counted == before.summary.counted else -1)

    def may_warn(self, steps: Sequence[Step]) -> bool:
        return any(
            (by_owner and pool.state.summary.excess) or self._is_news(pool, before.seq)
            for before, pool, by_owner in _by_pool(steps)
        )

    def glance(self, pool: Pool, since: int) -> None:
        """After the records beyond seq `since`."""
        if self._is_news(pool, since):
            self.note_drift(pool.terms.pool, drift_in(pool))

    def note_drift(self, pool: str, drift: Drift) -> None:
        if drift.stale and pool not in self._stale:
            self._stale.add(pool)
            counts = {"arrivals": drift.arrivals, "passed": drift.passed, "expected": drift.expected}
            _warn("forecast_stale", pool=pool, direction=drift.verdict, **counts, message=drift.message)

    def _is_news(self, pool: Pool, since: int) -> bool:
        """The forecast is tested eight times while the records double, which no offer can feel."""
        if pool.terms.policy.passing is None or pool.terms.pool in self._stale:
            return False
        stride = max(1 << pool.state.seq.bit_length() >> 4, GLANCE_RECORDS)
        return pool.state.seq // stride > since // stride and is_stale(pool)


def _by_pool(steps: Sequence[Step]) -> list[tuple[PoolState, Pool, bool]]:
    """Each pool before and after these steps, and whether one of them was a record or a resize."""
    first, last = ({step.terms.pool: step for step in order} for order in (reversed(steps), steps))
    by_owner = {step.terms.pool for step in steps if step.record.reason == "recorded" or step.record.kind == "resize"}
    return [(first[name].before, pool, name in by_owner) for name, pool in last.items()]


def _warn(event: str, **fields: Any) -> None:
    with contextlib.suppress(Exception):  # the records are durable, so a failing log may not raise
        telemetry.logger().warning(event, **fields)
