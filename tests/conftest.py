import os

import pytest
from hypothesis import HealthCheck, settings

from firstk import Policy, open_ledger
from tests.support.servers import Postgres

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"In CI a skipped test is a failure: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    """No test may reach a ledger that the developer's shell points at."""
    for name in [name for name in os.environ if name.startswith("FIRSTK_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def postgres():
    with Postgres(fsync=False) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    """Where a new durable ledger can be made."""
    if request.param == "sqlite":
        return str(tmp_path / "ledger.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(params=["memory", "sqlite", "postgres"])
def ledger(request, tmp_path):
    where = {"memory": None, "sqlite": tmp_path / "ledger.db"}
    with open_ledger(
        where[request.param] if request.param in where else request.getfixturevalue("postgres").new_database()
    ) as opened:
        yield opened


@pytest.fixture
def policy():
    return Policy(capacity=3, threshold=100, tie_probability=0.5)


@pytest.fixture
def policy_file(policy, tmp_path):
    policy.save(tmp_path / "policy.json")
    return tmp_path / "policy.json"


class Clock:
    def __init__(self):
        self.now = 1_800_000_000.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()
