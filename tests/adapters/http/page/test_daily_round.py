"""A manager's morning with a house of two doubles and a suite. The clock stands at 15 January 2027, 08:00."""

import csv
import gzip
import re

import pytest

from firstk import Calendar, Pools
from firstk.adapters.http import create_app
from firstk.adapters.http.page import uploads
from firstk.cli.serving import FileReader
from tests.support.http import ADMIN, USER, hosted

HEADER = "Reservation,Booked on,Arrival,Nights,Total,Room type,Cancelled on\n"
EXPORT = (
    HEADER + "<b>r1</b>,2027-01-14,2027-01-30,2,200,double,\n"
    "r2,2027-01-14,2027-01-30,1,100,double,\n"
    "r3,2027-01-14,2027-01-30,3,600,suite,\n"
    "r4,2027-01-14,2027-01-30,1,200,suite,\n"
    "r5,2027-01-02,2027-02-10,4,400,double,2027-01-05\n"
).encode()
RATES = b"date,type,rate\n2027-01-30,double,100\n2027-01-31,double,100\n2027-02-02,double,100\n"


@pytest.fixture
def house(clock):
    return Calendar.open(Pools(now=clock), "main", {"double": 2, "suite": 1}, upgrades=["double", "suite"])


@pytest.fixture
def client(house):
    with hosted(create_app(house.pools, token="user", admin_token="admin", reader=FileReader())) as client:
        yield client


def test_export_in_and_restrictions_out(browser, client, house, clock):
    page, complaints = browser.new_page(viewport={"width": 360, "height": 700}), []
    page.on("console", lambda message: complaints.append(message.text))

    def text(selector="main"):
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        return " ".join(page.inner_text(selector).split())

    def press(name, role="button"):
        with page.expect_navigation():
            page.get_by_role(role, name=name).first.click()

    def choose(label, name, content):
        page.get_by_label(label).set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})

    page.goto(str(client.base_url))
    page.get_by_label("Token").fill("admin")
    press("Sign in")
    assert text("main h2") == "Nothing needs you today"
    choose("Export", "réservations.csv.gz", gzip.compress(EXPORT))
    press("See what it changes")
    assert "What réservations.csv.gz would change" in text() and "New 4 Changed 0" in text()
    assert "7 room nights, revenue 1,100.00" in text() and "<b>r1</b>" in text() and house.pools.names() == []
    press("Make")
    assert "is synced" in text() and "over capacity on 1 night" in text()
    press("Back to today", "link")
    assert text("main h2") == "One thing needs you today" and "Sat 30 Jan suite +1" in text(".alerts")
    assert "+7 4 bookings" in text(".pickup") and "+1,100" in text(".pickup")
    assert [each.split()[0] for each in page.locator(".house tbody:last-child tr").all_inner_texts()] == [
        "House", "double", "suite",
    ]  # fmt: skip

    choose("Rates", "rates.csv", RATES)
    press("See the restrictions")
    assert "2027-02-01" in text("#restrictions") and "Sat 30 Jan 2027 double 100.00 stop-sell" in text("#binding")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert download.value.suggested_filename == "restrictions-2027-01-15.csv"
    assert [(each["availability"], each["stop_sell"]) for each in rows[:2]] == [("0", "true"), ("1", "false")]

    press("Back to today", "link")
    press("Sat 30 Jan suite", "link")
    assert "double 2/2 full" in text("#types") and "suite 2/1 over" in text("#types") and "house 4/3" in text("#types")
    press("r4", "link")
    page.get_by_label("New id").fill("r4b")
    page.get_by_label("First night").fill("2027-02-05")
    press("Offer the change")
    assert "It replaced r4." in text() and house.excesses() == {}
    press("Cancel the booking")
    assert house.pools.lookup("r4b", calendar="main").state == "released"

    clock.now += 9 * 86_400
    page.goto(str(client.base_url))
    assert "The prices are stale" in text(".alerts") and "The books are behind" in text(".alerts")
    assert 'firstk_calendar_sync_stale{calendar="main"} 1.0' in client.get("/metrics", headers=USER).text
    press("Refit")
    assert text("main h2") == "One thing needs you today" and complaints[1:] == []  # the first is the sign-in's 401
    page.close()


def test_steering_a_house_by_type(client, house):
    def post(action, **form):
        return client.post("/", data={"action": action, "calendar": "main", **form}, headers=ADMIN).status_code

    night = {"from": "2027-01-30"}
    stay = {"id": "friend", "value": 0, "start": "2027-01-30", "type": "suite"}
    assert client.post("/", data={"action": "record", "calendar": "main", **stay}, headers=USER).status_code == 403
    assert (post("record", **stay), post("resize", type="suite", capacity=0, **night)) == (303, 409)
    assert post("resize", type="suite", capacity=0, force="on", **night) == 303
    assert post("floor", type="double", floor=80, **night) == post("pause", type="suite", **night) == 303
    rows = house.show("2027-01-30", "2027-01-30").nights[:2]
    assert [(each.floor, each.paused, each.excess) for each in rows] == [(80, False, 0), (0, True, 1)]
    house.refit("2027-06-01")
    assert "The prices are dated in the future" in client.get("/", headers=USER).text


def test_only_a_file_that_was_shown_is_synced(client, house, monkeypatch):
    def post(action, content=EXPORT, headers=ADMIN, **form):
        form = {"action": action, "calendar": "main", **form}
        return client.post("/", data=form, files={"file": ("../x.csv", content)}, headers=headers)

    def confirm(dry_run, **form):
        kept = dict(re.findall(r'name="(packed|name|whole)" value="([^"]*)"', dry_run.text))
        fields = {"action": "sync", "calendar": "main", **kept, **form}
        return client.post("/", files={name: (None, each) for name, each in fields.items()}, headers=ADMIN)

    assert [post("try_sync", headers=each).status_code for each in ({}, USER)] == [401, 403]
    assert post("sync").status_code == post("try_sync", b"").status_code == post("try_sync", x="1").status_code == 422
    unreadable = post("try_sync", b"just words\nand more\n")
    assert unreadable.status_code == 422 and "x.csv: No stays" in unreadable.text and "firstk-" not in unreadable.text
    assert confirm(post("try_sync"), packed="AAAA").status_code == 422 and house.pools.names() == []

    many = HEADER + "".join(
        f"m{n},2027-01-0{1 + n % 7},2027-{3 + n % 9:02}-{1 + n % 28:02},{1 + n % 3},{90 + n % 3 * 90},double,\n"
        for n in range(60)
    )
    assert "is synced" in confirm(post("try_sync", many.encode())).text
    wrong = post("try_sync", EXPORT, whole="on")
    assert 'name="force"' in wrong.text and "would change" in confirm(wrong).text
    assert house.pools.lookup("m1", calendar="main").state == "booked"
    assert "is synced" in confirm(wrong, force="on").text
    assert house.pools.lookup("m1", calendar="main").state == "released"

    for limit in ("_MAX_BYTES", "_MAX_BODY_BYTES"):
        monkeypatch.setattr(uploads, limit, 100)
        assert (too_large := post("try_sync")).status_code == 413 and "limit of 20 MB" in too_large.text


def test_a_guess_keeps_to_the_remembered_hotel_and_replaces_no_option(house, tmp_path):
    remembered = {"round": "Anreise", "nights": "Tage", "where": ["Hotel=ours"]}
    house.remember_reading(remembered)
    header, *rows = EXPORT.decode().splitlines()
    hotels = ["ours", "ours", "theirs", "theirs", "ours"]
    (tmp_path / "x.csv").write_text("\n".join(map(",".join, zip([header, *rows], ["Hotel", *hotels], strict=True))))
    export = FileReader().export(str(tmp_path / "x.csv"), house)
    assert export.sync(as_of=None, whole=False, dry_run=False, force=False).new == 2 and house.reading == remembered
