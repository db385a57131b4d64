"""Stays that are under way, and houses, on every ledger. The calendars are bare settings: no price is ever fitted."""

from datetime import date, datetime

import pytest

from firstk import ConflictError, InputError, PoolPausedError, Pools, archive
from firstk.core.calendars import REFIT, SETTINGS, Prepared, Refit, RoomType, Settings, document_text
from firstk.core.snapshot import Scope
from firstk.policy import Policy

TYPES = {"standard": RoomType(1), "superior": RoomType(1), "suite": RoomType(1)}
HOUSE = {"types": TYPES, "upgrades": (("standard", "superior"), ("superior", "suite"))}


def july(day, time="12:00"):
    return f"2027-07-{day:02}T{time}"


class Hotel:
    def __init__(self, pools, **settings):
        self.pools = pools
        self.store({SETTINGS: Settings("h", 3, {}, "Europe/Lisbon", "first_come", "seed", **settings)})

    def store(self, documents):
        texts = {("h", name): document_text(each) for name, each in documents.items()}
        self.pools.desk.update(Scope(documents=True), lambda batch: batch.commit.documents.update(texts))

    def offer(self, id, value, day, nights, time=None, call="offer", **more):
        stay = {"calendar": "h", "start": date(2027, 7, day), "nights": nights}
        return getattr(self.pools, call)(id, value, time, **stay, **more)

    def out(self, type=""):
        names = [f"h/{type}{'/' * bool(type)}2027-07-0{day}" for day in range(1, 6)]
        return [self.pools[name].status().out if name in self.pools else 0 for name in names]


@pytest.mark.parametrize("closed", [False, True])
def test_a_guest_stays_longer_and_then_leaves_early(audited, closed):
    hotel = Hotel(audited)
    hotel.offer("booked", 300, 1, 3)
    if closed:
        audited.close_pool("h/2027-07-01")
    longer = hotel.offer("longer", 500, 1, 5, july(2), replaces="booked")
    assert (longer.state, len(longer.uses), hotel.out()) == ("booked", 5, [1, 1, 1, 1, 1])
    assert hotel.offer("longer", 500, 1, 5, july(9), replaces="booked").repeat
    if closed:
        audited.close_pool("h/2027-07-02")
    assert hotel.offer("left", 200, 1, 2, july(3), replaces="longer").state == "booked"
    assert audited.lookup("booked", calendar="h").replaced_by["id"] == "left" and hotel.out() == [1, 1, 0, 0, 0]
    assert hotel.offer("stays on", 300, 1, 3, july(3), replaces="left").accepted and hotel.out() == [1, 1, 1, 0, 0]
    audited.release("stays on", calendar="h", time="2027-06-01")
    assert hotel.out() == [1, 1, 0, 0, 0]


def test_slept_nights_stay_sold_whatever_comes_later(audited, clock):
    hotel = Hotel(audited)
    hotel.offer("party", 900, 1, 3, quantity=3)
    hotel.offer("fewer", 500, 1, 3, july(2), quantity=1, replaces="party")
    with pytest.raises(InputError, match="start today") as caught:
        hotel.offer("too many", 9999, 1, 3, july(3), quantity=2, replaces="fewer")
    assert caught.value.code == "night_past" and hotel.out() == [3, 1, 1, 0, 0]
    hotel.offer("from today", 400, 3, 2, july(3), quantity=2, replaces="fewer")
    clock.now = datetime.fromisoformat(july(4) + "Z").timestamp()
    assert audited.release("from today", "h/2027-07-03").to_dict()["kept"] == ["h/2027-07-03"]
    assert hotel.out() == [3, 1, 2, 0, 0]
    hotel.offer("undone", 400, 3, 2, quantity=2, call="record", replaces="from today")
    assert hotel.out() == [3, 1, 2, 2, 0]


def test_a_longer_stay_must_pay_for_the_nights_that_it_adds(audited):
    hotel = Hotel(audited)
    hotel.offer("booked", 400, 1, 4)
    audited.nights.open(audited.nights.unopened("h", [date(2027, 7, 5)]))
    for day in (4, 5):
        audited[f"h/2027-07-0{day}"].set_floor(150)

    def price(start, nights):
        return audited.quote(calendar="h", start=start, nights=nights, time=july(4), replaces="booked").price

    assert (price("2027-07-01", 5), price("2027-07-04", 2)) == (400 + 150, 100 + 150)


def test_a_hold_sleeps_no_night(audited):
    hotel = Hotel(audited)
    hotel.offer("x", 100, 1, 2, hold=60)
    audited.release("x", calendar="h", time=july(2))
    assert hotel.out() == [0] * 5


def test_the_day_ends_with_the_night_audit(audited, ledger):
    other = Hotel(Pools(ledger))
    with pytest.raises(InputError, match="past"):
        other.offer("walk-in", 100, 1, 1, july(2, "00:30"))
    hotel = Hotel(audited, day_ends=5 * 3600)
    assert other.offer("walk-in", 100, 1, 2, july(2, "00:30")).accepted
    assert hotel.offer("mistake", 100, 1, 2, july(2, "04:59")).accepted
    with pytest.raises(InputError, match="past"):
        hotel.offer("late", 100, 1, 1, july(2, "05:00"))
    audited.release("mistake", calendar="h", time=july(2, "04:59"))
    audited.release("walk-in", "h/2027-07-02", time=july(2, "05:00"))
    assert hotel.out() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize("part", [{"nights": 1}, {"start": "2027-07-02"}, {"until": "2027-07-03"}, {"type": "suite"}])
def test_a_release_cannot_name_a_part_of_a_stay(part):
    hotel, release = Hotel(Pools()), {"action": "release", "id": "x", "calendar": "h"}
    hotel.offer("x", 300, 1, 3, "2027-06-01")
    whole = {"start": "2027-07-01", "nights": 3, "until": "2027-07-04", "value": 300}
    by_night = {"action": "release", "id": "x", "pool": "h/2027-07-02", "start": "2027-07-02"}
    refused, too, done = hotel.pools.apply([release | part, by_night, release | whole])
    assert (refused.code, too.code, done.repeat) == (f"invalid_{min(part)}", "invalid_start", False)


def test_an_allowance_falls_when_refits_stop(audited, clock):
    hotel, night = Hotel(audited, overbook=2), date(2027, 7, 1)
    prepared = Prepared(Policy(3, 0).to_brief(), allowance=2)
    hotel.store({REFIT: Refit(clock.now, clock.now, night, 0, 0, (), every=2), str(night): prepared})
    assert hotel.offer("four", 1, 1, 1, quantity=4).remaining == 1
    clock.now += 3 * 86_400 + 1
    assert audited.quote(calendar="h", start=night).remaining == {"h/2027-07-01": 0}
    assert hotel.offer("fifth", 1, 1, 1).reason == "sold_out" and audited["h/2027-07-01"].status().allowance == 0


def test_a_night_that_opens_during_a_refit_gets_the_new_prices(audited):
    hotel, night = Hotel(audited), date(2027, 7, 1)
    steps = audited.nights.unopened("h", [night])
    hotel.store({REFIT: Refit(0, 0, night, 0, 0, ()), str(night): Prepared(Policy(3, 80).to_brief())})
    audited.nights.open(steps)
    assert hotel.offer("x", 1, 1, 1).price == 80


def test_a_house_gives_the_cheapest_type_with_room_and_never_a_lower_one(audited, ledger):
    hotel = Hotel(audited, **HOUSE)
    hotel.offer("blocks", 1, 2, 1, type="standard")
    asked = [("upgraded", "standard"), ("up again", "standard"), ("none left", "superior")]
    assert [hotel.offer(id, 100, 1, 2, type=type).given for id, type in asked] == ["superior", "suite", None]
    audited.release("blocks", calendar="h")
    again = Hotel(Pools(ledger), **HOUSE).offer("upgraded", 100, 1, 2, type="standard")
    assert (again.repeat, again.type, again.given, hotel.out("standard")) == (True, "standard", "superior", [0] * 5)
    with pytest.raises(ConflictError):
        hotel.offer("upgraded", 100, 1, 2, type="superior")
    assert hotel.offer("shorter", 50, 1, 1, type="standard", replaces="upgraded").given == "superior"
    for type, floor in (("standard", 90), ("superior", 80)):
        audited[f"h/{type}/2027-07-02"].set_floor(floor)
    quoted = audited.quote(calendar="h", start="2027-07-02", type="standard")
    assert (quoted.given, quoted.price, hotel.offer("low", 79, 2, 1, type="standard").given) == ("superior", 80, None)
    assert hotel.offer("channel", 1, 2, 1, type="standard", call="record").given == "standard"
    assert hotel.offer("owner", 0, 2, 1, type="standard", given="suite", call="record").given == "suite"
    assert hotel.out("suite") == [1, 2, 0, 0, 0]


@pytest.mark.parametrize("call", ["offer", "record"])
@pytest.mark.parametrize(("time", "suite"), [(None, [0, 0]), (july(2), [1, 0])])
def test_a_guest_who_changes_down_leaves_the_better_room_if_the_other_is_free(audited, call, time, suite):
    hotel = Hotel(audited, **HOUSE)
    hotel.offer("first", 900, 1, 2, type="suite")
    hotel.offer("blocks", 1, 2, 1, type="superior")
    assert hotel.offer("second", 900, 1, 2, time, call, type="superior", replaces="first").given == "suite"
    assert hotel.offer("third", 900, 1, 2, time, call, type="standard", replaces="second").given == "standard"
    assert hotel.out("suite")[:2] == suite and hotel.out("standard")[:2] == [1 - suite[0], 1]


def test_nobody_is_upgraded_past_a_type_that_is_over(audited):
    hotel = Hotel(audited, **HOUSE)
    hotel.offer("displaced", 100, 2, 1, type="standard")
    hotel.offer("upgraded", 300, 1, 3, type="standard")
    audited["h/standard/2027-07-02"].resize(0, force=True)
    assert hotel.offer("new", 900, 1, 2, type="standard").reason == "sold_out"
    assert hotel.offer("longer", 400, 1, 4, type="standard", replaces="upgraded").given == "superior"
    assert hotel.offer("moved", 100, 2, 1, call="record", type="standard", given="suite", replaces="displaced").accepted
    assert [each.excess for each in audited.statuses()] == [0] * len(audited.names())


def test_a_pause_stops_its_own_type_and_no_other(audited):
    hotel = Hotel(audited, **HOUSE)
    hotel.offer("x", 1, 1, 1, type="standard")
    audited["h/superior/2027-07-01"].pause()
    with pytest.raises(PoolPausedError):
        hotel.offer("y", 1, 1, 1, type="superior")
    assert hotel.offer("y", 1, 1, 1, type="standard").given == "suite"


@pytest.mark.parametrize("start", [1, 2])
def test_a_guest_in_the_house_keeps_the_room_type(audited, start, tmp_path):
    hotel = Hotel(audited, **HOUSE)
    hotel.offer("blocks", 1, 1, 1, type="standard")
    hotel.offer("x", 200, 1, 2, type="standard")
    assert hotel.offer("longer", 300, start, 4 - start, july(2), type="standard", replaces="x").given == "superior"
    assert hotel.out("superior") == [1, 1, 1, 0, 0]
    archive(audited, tmp_path / "past.jsonl", only=[audited.close_pool("h/suite/2027-07-01").pool])
    moved = hotel.offer("moved", 900, 1, 4, july(3), type="suite", replaces="longer")
    nights = ["superior/2027-07-01", "superior/2027-07-02", "suite/2027-07-03", "suite/2027-07-04"]
    assert (moved.given, moved.uses) == ("suite", {f"h/{night}": 1 for night in nights})
    assert hotel.out("superior") == [1, 1, 0, 0, 0]
    assert [audited[f"h/suite/2027-07-0{day}"].status().out for day in (2, 3, 4)] == [0, 1, 1]


@pytest.mark.parametrize(
    ("settings", "fields", "code"),
    [
        (HOUSE, {}, "invalid_type"),
        (HOUSE, {"type": "attic"}, "unknown_type"),
        (HOUSE, {"type": 7}, "invalid_type"),
        (HOUSE, {"type": "standard", "given": "suite"}, "invalid_given"),
        (HOUSE, {"type": "standard", "given": "attic", "action": "record"}, "unknown_type"),
        (HOUSE, {"type": "standard", "time": july(3), "replaces": "y"}, "night_past"),
        ({}, {"type": "suite"}, "invalid_type"),
    ],
)
def test_a_stay_in_error_opens_no_night(settings, fields, code):
    pools = Hotel(Pools(), **settings).pools
    (error,) = pools.apply([{"id": "x", "value": 1, "calendar": "h", "start": "2027-07-01", "time": july(1), **fields}])
    assert (error.code, error.id, pools.names()) == (code, "x", [])
