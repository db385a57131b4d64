import pytest

from firstk import Calendar, Policy, Pools
from tests.support.http import described, problem


@pytest.fixture(scope="module")
def client():
    pools = Pools()
    pools.open("seats", Policy(3, 0))
    Calendar.open(pools, "main", {"double": 2, "suite": 1})
    with described(pools) as client:
        seen = pools.feed()
        yield client
    assert pools.feed() == seen


@pytest.mark.parametrize(
    ("method", "path", "body", "cause"),
    [
        ("POST", "/pools/seats/offers?hold=60", {"id": "a", "value": 1}, "the query has 'hold'"),
        ("POST", "/pools/seats/resize?force=true", {"capacity": 0}, "the query has 'force'"),
        ("POST", "/pools/seats/resize", {"capacity": 0, "pool": "other"}, "the body has 'pool'"),
        ("POST", "/pools/seats/resize", {"capacity": 0, "dry_run": True}, "the body has 'dry_run'"),
        ("POST", "/pools/seats/pause", {"from": "2027-07-01"}, "It takes nothing"),
        ("POST", "/calendars/main/pause", {"from": "2027-07-01", "Typ": "suite"}, "Did you mean 'type'?"),
        ("POST", "/calendars/main/pause", {"from": "2027-07-01", "nights": 3}, "It takes from, to, type"),
        ("POST", "/batch", {"requests": [], "calendar": "main"}, "the body has 'calendar'"),
        ("GET", "/calendars/main?from=2027-07-01&from=2027-07-02", None, "given twice"),
        ("GET", "/feed?prefix=seats", None, "the query has 'prefix'"),
    ],
)
def test_what_was_meant_to_act_is_refused(client, method, path, body, cause):
    answer = client.request(method, path, json=body)
    assert problem(answer) == (422, "invalid_field") and cause in answer.json()["detail"]


def test_a_senders_own_names_pass_and_come_back(client):
    assert client.get("/pools/seats?_=17&a%0D%0Ab=1&=").headers["firstk-ignored"] == "_,a%0D%0Ab,"
    answer = client.post("/pools/seats/resize", json={"pool": "seats", "capacity": 3, "why": "x", "floor": None})
    assert (answer.status_code, answer.headers["firstk-ignored"]) == (200, "why")
    assert client.post("/pools/seats/resume", content="null").headers["firstk-ignored"] == "body"
    assert "firstk-ignored" not in client.get("/pools?limit=1").headers
