"""Telling subscribers and the log what is durable, and nothing else."""

from __future__ import annotations

import contextlib
import inspect
import threading
from collections.abc import Callable, Iterable, Sequence

from firstk.allocation.alerts import Alerts
from firstk.basics import telemetry
from firstk.core.answers import Decision, decision_of
from firstk.core.records import uses_of
from firstk.core.state import Step
from firstk.errors import InputError, LedgerError, shown
from firstk.ledger.base import Fate

Subscriber = Callable[[Decision], object]

_POLL_SECONDS = 0.02


def _checked(subscriber: Subscriber) -> Subscriber:
    if not callable(subscriber) or inspect.iscoroutinefunction(subscriber):
        raise InputError(
            f"a subscriber is a plain function, called on the thread that decides; got {shown(subscriber)}. "
            "To reach an event loop, have it call asyncio.run_coroutine_threadsafe."
        )
    return subscriber


class Subscribers:
    """Those of one pool go by its name, and those of all pools by None."""

    def __init__(self, alerts: Alerts) -> None:
        self._alerts = alerts
        self._on_decision: dict[str | None, list[Subscriber]] = {}
        self._on_sold_out: dict[str | None, list[Subscriber]] = {}
        self.any = False
        self._lock = threading.RLock()
        self._waiting: list[tuple[Fate, Sequence[Step]]] = []
        self._watcher: threading.Thread | None = None
        self._stopped = threading.Event()

    def on_decision(self, pool: str | None, subscriber: Subscriber) -> Subscriber:
        self._on_decision.setdefault(pool, []).append(_checked(subscriber))
        self.any = True
        return subscriber

    def on_sold_out(self, pool: str | None, subscriber: Subscriber) -> Subscriber:
        self._on_sold_out.setdefault(pool, []).append(_checked(subscriber))
        self.any = True
        return subscriber

    def announce(self, steps: Iterable[Step]) -> None:
        """The records are durable by now, so neither a subscriber nor a failing log may raise."""
        log = telemetry.logger() if telemetry.listening() else None
        for step in steps:
            pool, record = step.terms.pool, step.record
            if record.reason == "passed_over":
                continue
            if record.kind != "decision":
                if log is not None:
                    with contextlib.suppress(Exception):
                        log.info(record.kind, pool=pool, id=record.id, remaining=record.remaining)
                continue
            decision, subscribers = decision_of(pool, record), list(self._on_decision.get(pool, ()))
            if pool == min(uses_of(pool, record)):  # once for the whole booking
                subscribers += self._on_decision.get(None, ())
                if log is not None:
                    with contextlib.suppress(Exception):
                        log.info("decision", **decision.to_dict(), threshold=record.threshold)
            if record.remaining == 0 < step.before.remaining:
                subscribers += (*self._on_sold_out.get(pool, ()), *self._on_sold_out.get(None, ()))
            for subscriber in subscribers:
                try:
                    subscriber(decision)
                except Exception:
                    with contextlib.suppress(Exception):
                        telemetry.logger().exception("subscriber_failed", pool=pool, id=record.id)

    def announce_if_committed(self, fate: Fate, steps: Sequence[Step]) -> None:
        """Hold records of the host's transaction back until it ends; drop them if it rolls back."""
        with self._lock:
            self._waiting.append((fate, steps))
            if self._watcher is None or not self._watcher.is_alive():
                self._watcher = threading.Thread(target=self._watch, name="firstk-subscribers", daemon=True)
                self._watcher.start()

    def flush(self) -> None:
        """Announce what hosts have committed by now."""
        with self._lock:
            # A transaction holds its pools until it ends, so on each pool they end in the order that they wait in.
            busy: set[str] = set()
            for waiting in list(self._waiting):
                fate, steps = waiting
                pools = {step.terms.pool for step in steps}
                try:
                    committed = None if pools & busy else fate()
                except LedgerError:
                    return
                if committed is None:
                    busy |= pools
                elif waiting in self._waiting:  # unless a subscriber has flushed meanwhile
                    self._waiting.remove(waiting)
                    if committed:
                        self._alerts.look(steps)
                        self.announce(steps)

    def stop(self) -> None:
        self._stopped.set()
        self.flush()

    def _watch(self) -> None:
        while not self._stopped.wait(_POLL_SECONDS):
            with self._lock:
                self.flush()
                if not self._waiting:
                    self._watcher = None
                    return
