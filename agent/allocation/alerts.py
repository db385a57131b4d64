"""The warnings that an owner should hear with nobody looking: a pool that is over, and a forecast that is stale."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from firstk.basics import telemetry
from firstk.core.guarantees import drift_in
from firstk.core.state import Pool, Step
from firstk.policy.drift import Drift

GLANCE_RECORDS = 8
"""A `glance` can find something to do only at a multiple of this."""


class Alerts:
    def __init__(self) -> None:
        self._stale: set[str] = set()

    def look(self, steps: Sequence[Step]) -> None:
        """At records that are durable."""
        for name, step in _put_over(steps).items():
            summary = step.state.summary
            _warn("over_capacity", pool=name, excess=summary.excess, out=step.state.out, capacity=summary.capacity)
        for step in self._tested(steps).values():
            self.note_drift(step.terms.pool, drift_in(step))

    def are_due(self, steps: Sequence[Step]) -> bool:
        return bool(_put_over(steps)) or any(drift_in(step).stale for step in self._tested(steps).values())

    def glance(self, pool: Pool, since: int) -> None:
        """After the records beyond seq `since`. It tests eight times while they double, which no offer can feel."""
        if pool.terms.policy.passing is not None and pool.terms.pool not in self._stale:
            stride = max(1 << pool.state.seq.bit_length() >> 4, GLANCE_RECORDS)
            if pool.state.seq // stride > since // stride:
                self.note_drift(pool.terms.pool, drift_in(pool))

    def note_drift(self, pool: str, drift: Drift) -> None:
        if drift.stale and pool not in self._stale:
            self._stale.add(pool)
            counts = {"arrivals": drift.arrivals, "passed": drift.passed, "expected": drift.expected}
            _warn("forecast_stale", pool=pool, direction=drift.verdict, **counts, message=drift.message)

    def _tested(self, steps: Sequence[Step]) -> dict[str, Step]:
        return {
            step.terms.pool: step
            for step in steps
            if step.terms.policy.passing is not None and step.terms.pool not in self._stale
        }


def _put_over(steps: Sequence[Step]) -> dict[str, Step]:
    """The last step of each pool whose excess the owner has raised. A refit that lowers an allowance is no news."""
    before: dict[str, int] = {}
    last, owned = {}, set()
    for step in steps:
        name = step.terms.pool
        before.setdefault(name, step.before.summary.excess)
        last[name] = step
        if step.record.reason == "recorded" or step.record.kind == "resize":
            owned.add(name)
    return {name: step for name, step in last.items() if name in owned and step.state.summary.excess > before[name]}


def _warn(event: str, **fields: Any) -> None:
    with contextlib.suppress(Exception):  # the records are durable, so a failing log may not raise
        telemetry.logger().warning(event, **fields)
