"""Prometheus metrics. Only open pools get a label, so the series are bounded."""

from __future__ import annotations

import contextlib

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from firstk.allocation.pools import Pools
from firstk.errors import FirstkError


class Metrics:
    def __init__(self, pools: Pools) -> None:
        self._pools, self._registry = pools, CollectorRegistry()
        decisions = Counter(
            "firstk_decisions", "New decisions made by this server.", ["reason"], registry=self._registry
        )
        self.errors = Counter("firstk_errors", "Requests refused or failed.", ["code"], registry=self._registry)
        self.seconds = Histogram("firstk_request_seconds", "Time to answer.", ["route"], registry=self._registry)
        pools.on_decision(lambda decision: decisions.labels(decision.reason).inc())

    def render(self) -> bytes:
        now = CollectorRegistry()
        gauges = {
            name: Gauge(f"firstk_pool_{name}", f"The pool's {name}, by the ledger.", ["pool"], registry=now)
            for name in ("capacity", "remaining", "held", "arrivals")
        }
        up = Gauge("firstk_ledger_up", "Whether every pool could be read.", registry=now)
        with contextlib.suppress(FirstkError):
            for status in self._pools.statuses():
                for name, gauge in gauges.items() if not status.closed else ():
                    gauge.labels(status.pool).set(getattr(status, name))
            up.set(1)
        return generate_latest(self._registry) + generate_latest(now)
