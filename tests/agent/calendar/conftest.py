import pytest

from firstk import Pools, audit


@pytest.fixture
def pools(ledger, clock):
    yield Pools(ledger, now=clock)
    assert [verdict.problem for verdict in audit(ledger) if not verdict.ok] == []
