import pytest

from firstk import Forecast, Policy, Pools, archive, fit
from firstk.adapters.http.metrics import MOST_LABELS
from tests.support.http import USER, described, problem


@pytest.fixture
def pools(clock):
    pools = Pools(now=clock)
    for name in ("mon", "tue"):
        pools.open(name, Policy(3, 100))
    return pools


@pytest.fixture
def client(pools):
    with described(pools) as client:
        yield client


def test_a_stay_from_quote_to_change(client, clock):
    def post(path, **body):
        return client.post(path, json=body, headers=USER).raise_for_status().json()

    both = {"mon": 2, "tue": 1}
    assert post("/quote", uses=both).items() >= {"available": True, "price": 300}.items()
    assert post("/pools/nowhere/offers", id="a", value=300, uses=both, hold=60)["state"] == "held"
    assert post("/pools/mon/offers", id="party", value=900, quantity=2)["reason"] == "sold_out"
    assert post("/pools/tue/extend", id="a", hold=600)["status"] == "extended"
    clock.now += 100
    assert [hold["id"] for hold in client.get("/pools/mon/holds").json()["holds"]] == ["a"]
    assert post("/confirm", id="a", pool="tue")["state"] == "booked"
    assert post("/offers", id="b", value=300, uses={"mon": 3}, replaces={"id": "a", "pool": "tue"})["accepted"]
    assert post("/pools/tue/lookup", id="a").items() >= {"accepted": True, "state": "replaced"}.items()
    assert [each["remaining"] for each in client.get("/pools").json()["pools"]] == [0, 3]
    assert problem(client.post("/offers", json={"id": "c", "value": 1, "uses": {"tue": 1, "wed": 1}})) == (
        404,
        "unknown_pool",
    )
    assert problem(client.post("/pools/tue/lookup", json={"id": "c"})) == (404, "unknown_id")
    metrics = client.get("/metrics").text
    assert 'firstk_decisions_total{reason="tie_won"} 2.0' in metrics
    assert 'firstk_units_total{reason="tie_won"} 6.0' in metrics


def test_a_batch_needs_its_pool_only_where_a_request_does(client):
    plain, stay = {"id": "a", "value": 500}, {"id": "b", "value": 500, "uses": {"mon": 1, "tue": 1}}
    for requests in ([], [plain]):
        assert problem(client.post("/pools/nowhere/batch", json={"requests": requests})) == (404, "unknown_pool")
    lost, booked = client.post("/pools/nowhere/batch", json={"requests": [plain, stay]}).json()["answers"]
    assert (lost["error"]["code"], booked["state"]) == ("unknown_pool", "booked")
    requests = [{"action": action, "pool": "tue", "id": "b"} for action in ("lookup", "release", "quote", "holds")]
    found, released, quoted, holds = client.post("/batch", json={"requests": requests}).json()["answers"]
    assert (found["uses"], released["state"], quoted["remaining"]) == (stay["uses"], "released", {"tue": 3})
    assert holds == {"holds": [], "ignored": ["id"]}


def test_steering_a_pool(client):
    def offer(id, value):
        return client.post("/pools/mon/offers", json={"id": id, "value": value})

    for leaf in ("pause", "resume", "floor", "reprice"):
        assert problem(client.post(f"/pools/mon/{leaf}", json={}, headers=USER)) == (403, "forbidden")
    assert client.post("/pools/mon/pause").json()["paused"]
    assert problem(offer("a", 150)) == (409, "pool_paused")
    assert 'firstk_pool_paused{pool="mon"} 1.0' in client.get("/metrics").text
    client.post("/pools/mon/resume")
    assert client.post("/pools/mon/reprice", json={"policy": Policy(9, 200).to_dict()}).json()["capacity"] == 3
    assert offer("a", 150).json().items() >= {"accepted": False, "price": 200, "repeat": False}.items()
    client.post("/pools/mon/floor", json={"floor": 250})
    assert offer("b", 240).json()["price"] == 250
    assert client.post("/pools/mon/resize", json={"capacity": 0}).json()["remaining"] == 0
    assert offer("c", 999).json()["reason"] == "sold_out"


def test_only_the_owner_goes_beyond_capacity(client, pools):
    record = {"action": "record", "id": "ota", "value": 0, "pool": "mon", "quantity": 4}
    assert problem(client.post("/record", json=record, headers=USER)) == (403, "forbidden")
    assert problem(client.post("/offers", json=record, headers=USER)) == (422, "invalid_action")
    requests = [record, {"id": "a", "value": 500, "any_of": [{"mon": 4}, {"tue": 2}]}]
    refused, chosen = client.post("/batch", json={"requests": requests}, headers=USER).json()["answers"]
    assert (refused["error"]["code"], chosen["uses"], pools["mon"].status().out) == ("forbidden", {"tue": 2}, 0)
    assert client.post("/pools/mon/record", json=record).json()["reason"] == "recorded"
    assert client.post("/batch", json={"requests": [record]}).json()["answers"][0]["repeat"]

    assert problem(client.post("/pools/tue/resize", json={"capacity": 0})) == (409, "capacity_below_out")
    assert client.post("/pools/tue/resize", json={"capacity": 0, "force": "no"}).status_code == 422
    assert client.post("/pools/tue/resize", json={"capacity": 0, "force": True}, headers=USER).status_code == 403
    assert client.post("/pools/tue/resize", json={"capacity": 0, "force": True}).json()["excess"] == 2
    metrics = client.get("/metrics").text
    assert 'firstk_pool_excess{pool="mon"} 1.0' in metrics and 'firstk_pool_excess{pool="tue"} 2.0' in metrics

    fewer = {"id": "ota2", "value": 0, "quantity": 2, "replaces": "ota"}
    assert client.post("/pools/mon/offers", json=fewer, headers=USER).json()["remaining"] == 1
    released = client.post("/pools/mon/release", json={"id": "ota", "hold": 5}, headers=USER).json()
    assert (released["replaced_by"], released["ignored"]) == ({"id": "ota2", "pool": "mon"}, ["hold"])


def test_a_stale_forecast_shows(client, pools):
    policy = fit(Forecast.from_history([range(round, 2000 + round, 4) for round in range(7)]), 50)
    pools.open("busy", policy).offer_many((id, 5000) for id in range(40))
    status = client.get("/pools/busy").json()
    assert (status["assured"], status["drift"]["verdict"]) == (policy.assured, "too_often")
    metrics = client.get("/metrics").text
    assert 'firstk_pool_forecast_stale{pool="busy",verdict="too_often"} 1.0' in metrics
    assert 'firstk_pool_forecast_stale{pool="mon",verdict="cannot_judge"} 0.0' in metrics


def test_a_gap_in_the_feed_is_told(client, pools, tmp_path):
    cursor = client.get("/feed").json()["cursor"]
    pools.offer("a", 100, pool="mon")
    pools.close_pool("mon")
    archive(pools, tmp_path / "old.jsonl")
    gone = client.get("/feed", params={"after": cursor})
    assert problem(gone) == (410, "feed_gap") and "old.jsonl" in gone.json()["detail"]
    records = client.get("/feed", params={"after": cursor, "past_gaps": "true"}).json()["records"]
    assert (records[0]["kind"], records[0]["archive"]) == ("gap", str(tmp_path / "old.jsonl"))


def test_pages_of_pools_and_bounded_metrics(client, pools):
    names = [f"lot/{number:03}" for number in range(MOST_LABELS + 30)]
    for name in reversed(names):
        pools.open(name, Policy(1, 0))
    pools.close_pool(names[7])

    def listed(**query):
        page = client.get("/pools", params=query).json()
        return [each["pool"] for each in page["pools"]], page["next"]

    first, after = listed(prefix="lot/", limit=115)
    assert (first, listed(prefix="lot/", limit=115, after=after)) == (names[:115], (names[115:], None))
    assert listed(closed="true") == ([names[7]], None) and listed(night="true") == ([], None)
    whole = client.get("/pools").json()
    assert list(whole) == ["pools"] and [each["pool"] for each in whole["pools"]] == ["mon", "tue", *names[::-1]]
    for query in ({"limit": 0}, {"limit": "ten"}, {"closed": "yes"}, {"prefix": "\0"}):
        assert client.get("/pools", params=query).status_code == 422
    metrics = client.get("/metrics").text
    assert metrics.count("firstk_pool_remaining{") == MOST_LABELS and "firstk_series_left_out 1.0" in metrics


def test_the_feed_goes_on_from_its_cursor(client, pools, clock):
    pools.offer("a", 100, pool="mon", hold=60)
    start = client.get("/feed", params={"limit": 2}, headers=USER).json()
    clock.now += 61
    rest = client.get("/feed", params={"after": start["cursor"]}).json()
    heard = [(each["pool"], each["kind"]) for each in start["records"] + rest["records"]]
    assert len(start["records"]) == 2 and heard.count(("tue", "open")) == 1
    assert [kind for pool, kind in heard if pool == "mon"] == ["open", "decision", "expire"]
    assert client.get("/feed", params={"after": rest["cursor"]}).json() == {"records": [], "cursor": rest["cursor"]}
    assert problem(client.get("/feed", params={"after": "x"})) == (422, "invalid_cursor")
    assert problem(client.get("/feed", headers={"Authorization": ""})) == (401, "unauthorized")
