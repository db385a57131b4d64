"""10,000 faults on each durable ledger."""

import pytest

from tests.support.simulation.runs import simulate

FAULTS = 500


@pytest.mark.parametrize("seed", range(100, 120))
def test_a_durable_ledger_agrees_with_the_model(location, seed):
    assert simulate(location, seed, FAULTS).faults.failures >= FAULTS
