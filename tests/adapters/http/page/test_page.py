import html
import re
from datetime import date
from math import inf

import pytest
from starlette.applications import Starlette
from starlette.responses import HTMLResponse
from starlette.routing import Mount

from firstk import Calendar, Forecast, Policy, Pools, archive, fit, open_ledger
from firstk.adapters.http import create_app
from firstk.adapters.http.page import sessions
from firstk.calendar.demand.stays import Stays
from tests.support import released
from tests.support.http import ADMIN, USER, hosted

NAME = "<img src=x>\"'&a=1#/ {{ 7*7 }} 日本" + "w" * 40
NIGHT = date(2027, 1, 30)  # the clock stands at 15 January, 08:00
LAST_YEAR = (NIGHT - date(1970, 1, 1)).days - 364


@pytest.fixture
def calendar(clock):
    """Of four rooms on NIGHT, "early" has two, and a third was booked and cancelled. "low" met a floor."""
    history = Stays.of([LAST_YEAR - days for days in (40, 20, 5)], LAST_YEAR, 100, cancelled=[LAST_YEAR - 2, inf, inf])
    pools = Pools(now=clock)
    calendar = Calendar.open(pools, NAME, 4, history=history, rule="first_come")
    calendar.offer("early", 600, NIGHT, nights=2, quantity=2, time="2027-01-01T09:00")
    calendar.offer(NAME, 90, NIGHT, time="2027-01-10T09:00")
    calendar.release(NAME, time="2027-01-12T09:00")
    calendar.set_floor(120, NIGHT)
    clock.now += 60
    calendar.offer("low", 100, NIGHT)
    pools.open(NAME, Policy(2, 50, rule=NAME)).offer(NAME, 70)
    clock.now += 60
    return calendar


@pytest.fixture
def client(calendar):
    app = create_app(calendar.pools, token="user", admin_token="admin")
    with hosted(Starlette(routes=[Mount("/stock", app)])) as client:
        client.base_url = client.base_url.join("/stock/")
        yield client


def type_in(page, label, text):
    with page.expect_navigation():
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Enter")


def test_an_archived_night_is_still_shown(calendar, client, clock, tmp_path):
    calendar.offer("late", 130, NIGHT)
    clock.now += 30 * 86_400
    archive(calendar.pools, tmp_path / "old.jsonl", before="2027-02-05")
    assert "3 of 4" in client.get("", params={"calendar": NAME, "night": NIGHT}, headers=USER).text


def test_a_morning_on_a_phone_by_keyboard(browser, client, calendar):
    page, asked, complaints = browser.new_page(viewport={"width": 360, "height": 700}), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))

    def text(selector="main"):
        assert page.locator("img, script").count() == 0 and page.evaluate("document.documentElement.scrollWidth") <= 360
        return " ".join(page.inner_text(selector).split())

    page.goto(str(client.base_url))
    assert NAME not in text()
    type_in(page, "Token", "user")
    assert NAME in text(".month h2") and NAME in text("#pools") and "Revenue booked 600" in text()
    cell = page.locator(f'.grid a[href$="{NIGHT}"]')
    assert cell.inner_text().split()[-2:] == ["120", "50%"]
    assert any(page.keyboard.press("Tab") or cell.evaluate("a => a === document.activeElement") for _ in range(50))
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert "2 rooms booked and 1 turned away, against 2 at this point for Sat 31 Jan 2026" in text("#curve")
    assert "Risk of a walk none" in text() and "low 100.00 120.00 Refused on price" in text("#latest")
    assert all(page.locator(f"#{chart} path.own").bounding_box()["height"] > 50 for chart in ("curve", "price"))

    assert page.get_by_role("button", name="Pause").count() == 0
    type_in(page, "Admin token", "admin")
    page.get_by_label("To (optional)").first.fill("2027-01-31")
    type_in(page, "Floor for a night", "150")
    type_in(page, "Rooms to sell", "1")
    assert "cannot fall to 1" in text("[role=alert]")
    type_in(page, "Rooms to sell", "6")
    for button in ("Refit now", "Pause"):
        with page.expect_navigation():
            page.get_by_role("button", name=button).press("Enter")
    assert "Sales are paused" in text("[role=status]") and "Floor set at 150.00" in text("#changes")
    nights = calendar.show(NIGHT, "2027-01-31").nights
    assert [(each.floor, each.capacity, each.paused) for each in nights] == [(150, 6, True), (150, 4, False)]
    assert calendar.last_refit.requests == 6

    page.locator("#quote").get_by_label("First night").fill("2027-01-31")
    page.locator("#quote").get_by_label("Nights").fill("2")
    type_in(page, "Total offered (optional)", "149")
    assert "The price is 150.00 in all. An offer of 149.00 would be refused." in text("#answer")
    type_in(page, "Booking id", "low")
    assert "it offered 100.00, which is 20.00 less than the price of 120.00" in text()
    type_in(page, "Booking id", NAME)
    assert page.locator(".booking").count() == 2 and "cancelled" in text()
    with page.expect_navigation():
        page.get_by_role("link", name=NAME).click()
    assert f"Its rule is {NAME}." in text()
    with page.expect_navigation():
        page.get_by_role("button", name="Sign out").click()
    assert "Sign in" in text("h1") and page.context.cookies() == []

    assert all(url.startswith(str(client.base_url)) and not re.search("admin|user", url) for url in asked)
    assert [each for each in complaints if "status of 40" not in each] == []
    page.close()


def test_a_form_on_another_port_changes_nothing(browser, client, calendar):
    """The cookie goes along, since to a browser another port is the same site."""
    page = browser.new_page()
    page.goto(str(client.base_url))
    type_in(page, "Token", "admin")
    fields = {"proof": page.locator("[name=proof]").first.input_value(), "pool": "seats", "action": "pause"}
    seats, inputs = calendar.pools.open("seats", Policy(1, 0)), '<input name="{}" value="{}">'
    form = f'<form method="post" action="{client.base_url}">' + "".join(inputs.format(*each) for each in fields.items())
    with hosted(HTMLResponse(f"{form}<button>Go</button></form>")) as other:
        page.goto(str(other.base_url))
        with page.expect_navigation():
            page.click("button")
        assert "another site" in page.inner_text("[role=alert]") and not seats.status().paused
        page.close()


def test_the_token_rules(client, calendar, monkeypatch):
    pause, pool = {"action": "pause", "pool": NAME}, calendar.pools[NAME]

    def status(form, **headers):
        return client.post("", data=form, headers=headers).status_code

    assert [client.get("", headers=each).status_code for each in ({}, USER)] == [401, 200]
    assert (status(pause), status(pause, **USER), status({"action": "sign_in", "token": "guess"})) == (401, 403, 401)
    assert status(pause, Origin="null", **ADMIN) == 403
    cookie = client.post("", data={"action": "sign_in", "token": "admin"}).headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=strict" in cookie and "admin" not in cookie
    assert client.get("pools").status_code == 401
    proof = re.search(r'name="proof" value="(\w+)"', client.get("").text)[1]
    assert client.get("", params=pause).status_code == 200 and status(pause) == 403 and not pool.status().paused
    assert status({**pause, "proof": proof}) == 303 and pool.status().paused
    with hosted(create_app(calendar.pools, token="user", admin_token="new")) as changed:
        assert changed.get("/", headers={"Cookie": cookie.partition(";")[0]}).status_code == 401
    with monkeypatch.context() as later:
        later.setattr(sessions.time, "time", lambda: 1e10)
        assert client.get("").status_code == 401


def test_without_tokens_it_shows_to_localhost_and_changes_nothing():
    pools = Pools()
    with hosted(create_app(pools, local_only=True)) as client:
        assert "Nothing is on sale yet" in client.get("/").text
        pools.open("seats", Policy(1, 0))
        assert "seats" in client.get("/").text
        assert "seats" not in client.get("/", headers={"Host": "rebound.example"}).text
        assert client.post("/", data={"action": "pause", "pool": "seats"}).status_code == 403


def test_no_value_of_a_form_or_an_address_is_passed_over(client, calendar):
    before = calendar.pools.feed()
    for form in (
        {"action": "pause", "pool": NAME, "from": "2027-01-30"},
        {"action": "pause", "pool": NAME, "calendar": NAME, "from": "2027-01-30"},
        {"action": "pause", "calendar": NAME, "from": ["2027-01-30", "2027-01-31"]},
        {"action": "pause", "calendar": NAME, "from": "2027-01-30", "type": "suite"},
        {"action": "resize", "pool": NAME, "capacity": 0, "force": "false"},
        {"action": "release", "calendar": NAME, "id": "early", "nights": 1},
    ):
        assert client.post("", data=form, headers=ADMIN).status_code == 422, form
    assert calendar.pools.feed() == before
    assert "its address: <bdi>nights</bdi>" in client.get("", params={"pool": NAME, "nights": 2}, headers=USER).text
    assert "its address" not in client.get("", params={"calendar": NAME, "month": "2027-02"}, headers=USER).text


def test_a_pool_opens_with_what_it_assures_and_a_stale_one_is_named_first(client, calendar):
    policy = fit(Forecast.from_history([range(round, 2000 + round, 4) for round in range(7)]), 50)
    calendar.pools.open("busy", policy).offer_many((id, 5000) for id in range(40))
    overview, pool = (html.unescape(client.get("", params=each, headers=USER).text) for each in ({}, {"pool": "busy"}))
    assert overview.index("Pools that need you") < overview.index("pass too often") < overview.index("needs you today")
    assert pool.index(policy.assured_text) < pool.index(policy.assurance.assumptions[0]) < pool.index("Units out")


def test_a_bad_query_is_explained(client):
    for query, status, cause in [
        ({"calendar": "none"}, 404, "no calendar"),
        ({"month": "July"}, 422, "2027-07"),
        ({"calendar": NAME, "night": "2027-02-30"}, 422, "must be a date"),
        ({"pool": "\0"}, 422, "NUL"),
        ({"id": "nobody"}, 404, "no booking"),
        ({"view": "quote", "calendar": NAME, "start": "2020-01-01"}, 422, "is past"),
        ({"view": "quote", "pool": NAME, "quantity": "1.5"}, 422, "whole number"),
        ({"view": "quote", "pool": NAME, "value": "nan"}, 422, "finite"),
    ]:
        answer = client.get("", params=query, headers=USER)
        assert (answer.status_code, cause in answer.text) == (status, True), query
    for query in ({"month": "1000-01"}, {"month": "9000-12"}, {"calendar": NAME, "night": "9000-12-31"}):
        assert client.get("", params=query, headers=USER).status_code == 200


def test_every_turn_of_a_bookings_life_is_told_truly(clock):
    pools = Pools(now=clock)
    house = Calendar.open(pools, "main", {"double": 1, "suite": 1}, upgrades=["double", "suite"])
    for name in ("economy", "business"):
        pools.open(name, Policy(1, 50 if name == "economy" else 20))
    pools.offer("seat", 30, any_of=[{"economy": 1}, {"business": 1}])
    house.offer("first", 300, "2027-01-15", 3, type="double")
    house.offer("moved up", 300, "2027-01-15", 3, type="double")
    clock.now += 86_400
    house.offer("longer", 400, "2027-01-15", 4, type="double", replaces="first")
    clock.now += 86_400
    house.offer("leaves", 200, "2027-01-15", 2, type="double", replaces="longer")
    house.release("moved up")
    house.record("friend", 0, "2027-01-20", type="suite", quantity=2)

    with hosted(create_app(pools, admin_token="admin")) as client:

        def text(**query):
            page = client.get("/", params=query, headers=ADMIN).raise_for_status().text
            return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<main")[2])).split())

        assert text(id="seat").count("It was accepted") == 1 and "business 1 20.00" in text(id="seat", pool="economy")
        assert "There are none to show" in text(pool="economy")
        assert "In its place now stands leaves" in text(id="first")
        assert "4 nights from Fri 15 Jan" in text(id="longer") and "no room" not in text(id="longer")
        assert "2 nights from Fri 15 Jan" in text(id="leaves") and "any total" in text(id="leaves")
        assert "asked for double , and was given suite" in text(id="moved up") and "Bring it back" in text(
            id="moved up"
        )
        assert "2 nights had been slept or closed by then, and stay sold" in text(id="moved up")
        assert "recorded at 0.00" in text(id="friend") and "no room" not in text(id="friend")
        assert "double 1/1 past" in text(calendar="main", night="2027-01-15")
        assert "nothing to give back here" in text(pool="main/suite/2027-01-16")
        assert "suite 2/1 over" in text(calendar="main", night="2027-01-20")
        assert "Over capacity 20 January" in text(calendar="main", type="suite")
        house.offer("takes the double", 100, "2027-01-25", type="double")
        assert "moved up to suite" in text(view="quote", calendar="main", type="double", start="2027-01-25")


@pytest.mark.parametrize("version", released.VERSIONS)
def test_a_released_ledger_is_shown_as_it_is(tmp_path, version):
    with (
        open_ledger(released.restore(tmp_path / "old.db", version), read_only=True) as ledger,
        hosted(create_app(Pools(ledger))) as client,
    ):
        pools = [*ledger.find_pools(night=False, limit=4), *ledger.find_pools(night=True, limit=2)]
        ids = [{"id": each.id, "pool": pool} for pool in pools for each in ledger.page(pool, 0, 2) if each.id]
        assert ids and client.get("/metrics").text.endswith("firstk_ledger_up 1.0\n")
        assert {client.get("/", params=each).status_code for each in [{}, *({"pool": x} for x in pools), *ids]} == {200}
