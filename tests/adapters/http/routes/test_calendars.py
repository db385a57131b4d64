import math
import re
from datetime import date, timedelta

from firstk import Calendar, Pools
from tests.support.http import ADMIN, TOKENS, USER, described, problem, server
from tests.support.servers import wait_until

PATH = "/calendars/sea%2Fview"


def test_the_life_of_a_calendar(clock):
    with described(Pools(now=clock)) as client:

        def post(path, **body):
            return client.post(path, json=body).raise_for_status().json()

        opening = {"calendar": "sea/view", "capacity": 2, "timezone": "Europe/Lisbon", "exceptions": {"2027-07-03": 0}}
        assert problem(client.post("/calendars", json=opening, headers=USER)) == (403, "forbidden")
        assert problem(client.post(f"{PATH}/batch", json={"requests": []})) == (404, "unknown_calendar")
        assert [client.post("/calendars", json=opening).status_code for _ in range(2)] == [201, 200]
        assert problem(client.post("/calendars", json={**opening, "capacity": 3})) == (409, "policy_mismatch")
        for wrong in ({"timezone": []}, {"sold_only": "no"}, {"history": []}, {"capacity": None}):
            assert client.post("/calendars", json={**opening, **wrong}).status_code == 422

        stay = {"value": 200, "start": "2027-07-01", "nights": 2}
        assert post(f"{PATH}/offers", id="a", hold=60, **stay)["state"] == "held"
        assert post("/pools/nowhere/offers", id="b", calendar="sea/view", **stay)["accepted"]
        assert not post("/quote", calendar="sea/view", start="2027-07-02")["available"]
        assert [hold["id"] for hold in client.get(f"{PATH}/holds").json()["holds"]] == ["a"]
        requests = [{"action": "release", "id": "a"}, {"action": "lookup", "id": "b", "calendar": "other"}]
        released, astray = post(f"{PATH}/batch", requests=requests)["answers"]
        assert (released["state"], astray["error"]["code"]) == ("released", "invalid_calendar")

        nights = {"from": "2027-07-01", "to": "2027-07-02"}
        for leaf in ("refit", "pause", "resume", "floor", "resize"):
            assert problem(client.post(f"{PATH}/{leaf}", json=nights, headers=USER)) == (403, "forbidden")
        post(f"{PATH}/floor", floor=500, **nights)
        assert [each["capacity"] for each in post(f"{PATH}/resize", capacity=5, **nights)["nights"]] == [5, 5]
        post(f"{PATH}/pause", **nights)
        assert problem(client.post(f"{PATH}/offers", json={"id": "c", **stay})) == (409, "pool_paused")
        post(f"{PATH}/resume", **nights)

        clock.now += 3600
        assert 'firstk_calendar_prices_age_seconds{calendar="sea/view"} 3600.0' in client.get("/metrics").text
        assert client.post(f"{PATH}/refit").json()["requests"] == 1  # a hold that was let go is no request
        assert [each["prices_age_seconds"] for each in client.get("/calendars").json()["calendars"]] == [0]
        shown = client.get(PATH, params={"from": "2027-07-02", "to": "2027-07-03"}).json()["nights"]
        assert [(each["out"], each["price"]) for each in shown] == [(1, 500), (0, None)]
        hurdles = client.get(f"{PATH}/hurdles", params=nights).json()["nights"]
        assert [(each["hurdle"], each["max_sold"]) for each in hurdles] == [(500, 4)] * 2
        assert post(f"{PATH}/refit", as_of="2027-01-01")["requests"] == 0


def test_the_life_of_a_house(clock):
    with described(Pools(now=clock)) as client:

        def post(leaf, **body):
            return client.post(f"/calendars/main/{leaf}", json=body).raise_for_status().json()

        def rows(answer, *names):
            return [tuple(each[name] for name in ("type", *names)) for each in answer["nights"]]

        opening = {"calendar": "main", "capacity": {"double": 1, "suite": 2}, "upgrades": ["double", "suite"]}
        settings = {"day_ends": "09:00", "accepted_only": True, "overbook": 1, "walk_risk": 0.05, "refit_every": 1}
        for wrong in ({"upgrades": ["double", "attic"]}, {"day_ends": 5}, {"accepted_only": "no"}, {"walk_risk": 2}):
            assert client.post("/calendars", json={**opening, **settings, **wrong}).status_code == 422
        assert client.post("/calendars", json={**opening, **settings}).json().items() >= settings.items()
        changed = post("settings", overbook=0, capacity={"suite": 1}, day_ends="10:00")
        assert (changed["types"], changed["day_ends"]) == ({"double": 1, "suite": 1}, "10:00")

        # The clock stands at 08:00 on 15 January, so the night of the 14th is still on.
        stay, night = {"value": 90, "start": "2027-01-14", "type": "double"}, {"from": "2027-01-14"}
        assert [post("offers", id=id, **stay).get("given") for id in "abc"] == ["double", "suite", None]
        unknown = client.post("/calendars/main/offers", json={**stay, "id": "d", "type": "attic"})
        assert problem(unknown) == (422, "unknown_type")
        assert post("record", id="d", given="suite", **stay)["given"] == "suite"
        assert rows(post("resize", capacity=0, type="double", force=True, **night), "excess") == [("double", 1)]
        post("floor", floor=200, type="suite", **night)
        shown = post("pause", to="2027-01-14", **night)
        assert rows(shown, "out", "excess", "floor") == [("double", 1, 1, 0), ("suite", 2, 1, 200), (None, 3, 2, 0)]
        hurdles = client.get("/calendars/main/hurdles", params={"type": "suite", "to": "2027-01-15", **night}).json()
        assert [(each["closed"], each["max_sold"]) for each in hurdles["nights"]] == [(True, 0), (False, 1)]

        def gauges(*names):
            text = client.get("/metrics").text
            return [float(re.search(rf'firstk_calendar_{name}{{calendar="main"}} (\S+)', text)[1]) for name in names]

        assert gauges("excess", "nights_over", "prices_in_future", "prices_age_seconds") == [2, 1, 0, 0]
        assert post("refit", as_of="2027-06-01")["prices_in_future"]
        assert gauges("prices_in_future", "prices_age_seconds") == [1, math.inf]


def test_serve_refits_in_another_process(tmp_path):
    night = date.today() + timedelta(30)
    with Pools(tmp_path / "l.db") as pools:
        Calendar.open(pools, "double", 2).offer("a", 100, night)
    with Pools(tmp_path / "l.db", now=lambda: 1e9) as pools:
        Calendar(pools, "double").refit()
    with server(tmp_path, "--refit-every", 1, env=TOKENS) as client:
        client.headers.update(ADMIN)
        wait_until(lambda: client.get("/calendars").json()["calendars"][0]["requests"] == 1)
        client.post("/calendars/double/offers", json={"id": "b", "value": 100, "start": night.isoformat()})
        asked = wait_until(lambda: (answer := client.post("/calendars/double/refit")).status_code != 409 and answer)
        assert asked.json()["requests"] == 2
        with open(f"/proc/{client.process.pid}/maps") as loaded:
            assert "/scipy/" not in loaded.read()
