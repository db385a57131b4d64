import json
from datetime import UTC, datetime

import pytest

from firstk import Calendar, ConflictError, Pools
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
