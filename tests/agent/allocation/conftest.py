import pytest

from firstk import Pools, audit, audit_export


@pytest.fixture
def audited(ledger, clock):
    """Pools whose records must pass the audit after the test, in the ledger and as an export."""
    pools = Pools(ledger, now=clock)
    yield pools
    assert [verdict.problem for verdict in audit(ledger) if not verdict.ok] == []
    clock.now += 10**6
    records = [record for name in pools.names() for record in pools[pools.close_pool(name).pool].export()]
    assert [verdict.problem for verdict in audit_export(records) if not verdict.ok] == []
