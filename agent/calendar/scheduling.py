"""Refitting a ledger's calendars on a schedule: in another process, and on one host at a time."""

from __future__ import annotations

import contextlib
import gc
import json
import os
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Self

import msgspec

from firstk.allocation.pools import Pools
from firstk.basics import telemetry
from firstk.basics.times import DAY_SECONDS, Moment, check_moment
from firstk.calendar.calendar import Calendar
from firstk.calendar.settings import CLOCK_SLACK_SECONDS, DEFAULT_REFIT_DAYS, check_refit_days
from firstk.calendar.views.status import is_in_future
from firstk.core.batch import Batch
from firstk.core.calendars import Refit, document_text, read_document
from firstk.core.snapshot import Scope
from firstk.errors import ConflictError, FirstkError, LedgerError, shown
from firstk.ledger import open_ledger

if TYPE_CHECKING:
    from firstk.calendar.pricing import Outlook, Prices

_LEASE = "lease"
_LEASE_SECONDS = 120.0
_LONGEST_REFIT_SECONDS = 3600.0
_CHILD = "from firstk.calendar.scheduling import refit_as_child; refit_as_child()"


class _Lease(msgspec.Struct):
    holder: str
    until: float


class Refitter:
    """Within `with`, it refits each calendar at `location` whose prices are `every_days` old. 0 means never.

    A host takes a lease in the ledger first, and renews it while its refit runs. If that fails, any host tries again
    within a minute; if the host dies, once its lease has run out, in two. Prices dated in the future are due at once.
    """

    def __init__(self, pools: Pools, location: str | os.PathLike[str], every_days: float = DEFAULT_REFIT_DAYS) -> None:
        self._pools, self._location, self._days = pools, os.fspath(location), check_refit_days(every_days)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_fresh, name="firstk-refits", daemon=True)

    def __enter__(self) -> Self:
        if self._days:
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join(2)  # it may be waiting for a ledger that hangs

    def refit(self, calendar: str, as_of: Moment | None = None) -> None:
        """Refit one calendar now, in another process, and wait for it. Raises if one is running, or if it fails."""
        found = Calendar(self._pools, calendar)
        moment = None if as_of is None else check_moment(as_of, "as_of", found.settings.zone)
        if not self._refit(found, due_only=False, as_of=moment):
            raise ConflictError(f"calendar {shown(calendar)} is being refitted already", code="refit_running")

    def _keep_fresh(self) -> None:
        while True:
            names = []
            with contextlib.suppress(FirstkError):  # an outage is logged by the ledger
                names = self._pools.ledger.calendars()
            for name in names:
                try:
                    if not self._stopped.is_set() and self._is_due(calendar := Calendar(self._pools, name)):
                        self._refit(calendar, due_only=True)
                except (FirstkError, OSError) as error:
                    if not self._stopped.is_set():
                        telemetry.logger().warning("refit_failed", calendar=name, error=str(error))
            if self._stopped.wait(min(60.0, max(0.2, self._days * DAY_SECONDS / 4))):
                return

    def _is_due(self, calendar: Calendar) -> bool:
        last, now = calendar.last_refit, self._pools.desk.now()
        if last is None or is_in_future(last, now):
            return True
        # Prices that count on an earlier refit get it, and the next ones count on this schedule.
        return now >= last.at + min(self._days, last.every or self._days) * DAY_SECONDS

    def _refit(self, calendar: Calendar, due_only: bool, as_of: float | None = None) -> bool:
        holder = secrets.token_hex(8)

        def lease(seconds: float, wanted: Callable[[], bool] = lambda: True) -> bool:
            def work(batch: Batch) -> bool:
                stored = self._pools.ledger.documents(calendar.name, [_LEASE])
                old = read_document(calendar.name, stored[_LEASE], _Lease) if stored else _Lease(holder, 0.0)
                # One that lasts longer than any is taken for was written by a clock that is ahead.
                running = batch.now < old.until <= batch.now + _LEASE_SECONDS + CLOCK_SLACK_SECONDS
                if free := (old.holder == holder or not running) and wanted():
                    batch.commit.documents[calendar.name, _LEASE] = document_text(_Lease(holder, batch.now + seconds))
                return free

            return self._pools.desk.update(Scope(documents=True), work)

        if not lease(_LEASE_SECONDS, lambda: not due_only or self._is_due(calendar)):
            return False
        try:
            before = calendar.last_refit
            last_words = self._run_child(calendar.name, as_of, lambda: lease(_LEASE_SECONDS))
            # Its exit code proves nothing: where the host reaps its children, that is 0 whatever happened.
            if calendar.last_refit == before:
                raise LedgerError(f"the refit failed, and the old prices stand: {last_words}", code="refit_failed")
        finally:
            with contextlib.suppress(LedgerError):  # it then runs out by itself
                lease(0.0)
        telemetry.info("refitted", calendar=calendar.name)
        return True

    def _run_child(self, calendar: str, as_of: float | None, renew: Callable[[], bool]) -> str:
        """The last that it said."""
        # The environment keeps a password out of process lists. One thread leaves the other cores to the offers.
        told = {"FIRSTK_LEDGER": self._location, "FIRSTK_REFIT": json.dumps([calendar, as_of, self._days or None])}
        environment = {**os.environ, **told, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with tempfile.TemporaryFile() as said:
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", _CHILD],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=said,
                stderr=said,
            )
            try:
                started = renewed = time.monotonic()
                while child.poll() is None and not self._stopped.wait(0.05):
                    if time.monotonic() > renewed + _LEASE_SECONDS / 4:
                        renewed = time.monotonic()
                        if renewed > started + _LONGEST_REFIT_SECONDS or not renew():
                            break
            finally:
                child.kill()  # its prices are one commit, so none of them is left half written
                child.wait()
            said.seek(0)
            lines = said.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"its process ended with code {child.returncode or 'unknown'}"


class _Yielding(Calendar):
    """It fits at a low priority. But offers wait for its commit, so that runs in a thread that kept the usual one."""

    def __init__(self, pools: Pools, name: str) -> None:
        super().__init__(pools, name)
        self._committer = ThreadPoolExecutor(1)
        self._committer.submit(gc.disable).result()  # a collection, with scipy loaded, takes longer than the commit
        if hasattr(os, "nice"):
            os.nice(10)  # on Linux, of this thread alone

    def enact(self, as_of: Moment, outlook: Outlook, prices: Prices) -> Refit:
        return self._committer.submit(super().enact, as_of, outlook, prices).result()


def refit_as_child() -> None:
    try:
        # While it waits for one night it holds the others, so it gives up soon.
        with open_ledger(os.environ["FIRSTK_LEDGER"], create=False, timeout=5) as ledger, Pools(ledger) as pools:
            calendar, as_of, every_days = json.loads(os.environ["FIRSTK_REFIT"])
            _Yielding(pools, calendar).refit(as_of, every_days=every_days)
    except FirstkError as error:
        sys.exit(str(error))
