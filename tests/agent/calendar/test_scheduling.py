import json
import signal
import time
from datetime import UTC, datetime

import pytest

from firstk import Calendar, ConflictError, LedgerError, Pools
from firstk.calendar import Refitter
from firstk.core.snapshot import Scope
from tests.agent.calendar.samples import busy_year
from tests.support.servers import wait_until


def test_hosts_refit_on_a_schedule_one_at_a_time(tmp_path, caplog):
    caplog.set_level("INFO", "firstk")
    path, today = tmp_path / "l.db", datetime.now(UTC).date()
    with Pools(path, now=lambda: 1e9) as long_ago:
        Calendar.open(long_ago, "double", 3, history=busy_year(today))
    with Pools(path) as one, Pools(path) as other, Refitter(one, path), Refitter(other, path):
        double = Calendar(one, "double")
        assert double.show().prices_age_seconds > 1e8
        wait_until(lambda: "refitted" in caplog.text)
    with Pools(path) as pools:
        status = Calendar(pools, "double").show()
        assert status.prices_age_seconds < 300 and status.nights[100].price > 50 and caplog.text.count("refitted") == 1


def leased(pools, until):
    lease = {("double", "lease"): json.dumps({"holder": "another host", "until": until})}
    pools.desk.update(Scope(documents=True), lambda batch: batch.commit.documents.update(lease))


def test_another_hosts_lease_is_respected(tmp_path, clock):
    with Pools(tmp_path / "l.db", now=clock) as pools:
        Calendar.open(pools, "double", 3)
        leased(pools, clock.now + 60)
        with pytest.raises(ConflictError, match="being refitted already"):
            Refitter(pools, tmp_path / "l.db").refit("double")


def test_a_clock_that_was_ahead_stops_no_refit(tmp_path):
    path, next_year = tmp_path / "l.db", time.time() + 365 * 86_400
    with Pools(path, now=lambda: next_year) as ahead:
        Calendar.open(ahead, "double", 3)
        leased(ahead, next_year + 120)
    with Pools(path) as pools, Refitter(pools, path):
        wait_until(lambda: Calendar(pools, "double").last_refit.at <= time.time())


@pytest.mark.parametrize("children", [signal.SIG_DFL, signal.SIG_IGN])
def test_a_failed_refit_says_so_and_gives_up_its_lease(tmp_path, children):
    with Pools(tmp_path / "l.db") as pools:
        Calendar.open(pools, "double", 3)
        usual = signal.signal(signal.SIGCHLD, children)
        try:
            with pytest.raises(LedgerError, match=r"the old prices stand: .*missing\.db"):
                Refitter(pools, tmp_path / "missing.db").refit("double")
        finally:
            signal.signal(signal.SIGCHLD, usual)
        assert json.loads(pools.ledger.documents("double")["lease"])["until"] <= time.time()
