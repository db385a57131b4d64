import io
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from firstk import Calendar, Policy, Pools, open_ledger
from firstk.replay import read_log
from tests.support.commands import to_lines

JULY = 20_999  # 2027-07-00, in days since 1970
EARLY = "2027-03-01T12:00"


def calendar(capacity=5, **more):
    return Calendar.open(Pools(), "h", capacity, rule="first_come", as_of=EARLY, **more)


def stays_of(calendar):
    """By id: the day of July, nights, rooms, value, and whether it was cancelled. The export must say the same."""
    pools, found = calendar.pools, []
    records = [record for name in pools.ledger.pools() for record in pools[name].export()]
    for source in (pools.ledger, io.BytesIO(to_lines(records))):
        stays = (log := read_log(source, pool="h")).stays()
        rows = zip(
            stays.start - JULY, stays.nights, stays.quantity, stays.value, stays.cancelled < math.inf, strict=True
        )
        found.append(dict(zip(log.stay_ids(), rows, strict=True)))
    assert found[0] == found[1]
    return found[0]


def test_a_booking_and_its_changes_are_one_request():
    house = calendar()
    house.offer("a", 200, "2027-07-01", 2, time=EARLY)
    house.offer("a2", 330, "2027-07-05", 3, replaces={"id": "a"}, time="2027-04-01")
    assert not house.offer("a3", 9_000, "2027-07-05", 3, quantity=9, replaces={"id": "a2"}, time="2027-04-02").accepted
    house.offer("b", 100, "2027-07-02", time=EARLY)
    house.offer("b2", 240, "2027-07-02", quantity=2, replaces={"id": "b"}, time="2027-04-01")
    house.release("b2", time="2027-05-01")
    house.offer("c", 90, "2027-07-03", time=EARLY)
    house.release("c", time="2027-05-01")
    house.pools.record("c2", 90, calendar="h", start="2027-07-03", replaces={"id": "c"}, time="2027-05-02")
    assert stays_of(house) == {"a": (5, 3, 1, 330, False), "b": (2, 1, 2, 240, True), "c": (3, 1, 1, 90, False)}
    read, learned = read_log(house.pools.ledger).stays(), house.outlook("2027-06-01").stays
    for name in ("time", "start", "nights", "quantity", "value", "cancelled"):
        assert sorted(getattr(read, name)) == sorted(getattr(learned, name))


@pytest.mark.parametrize(
    ("change", "stays"),
    [
        (None, {"a": (1, 2, 1, 200, False)}),
        ((250, "2027-07-01", 2, 1), {"a": (1, 2, 1, 250, False)}),
        ((660, "2027-07-01", 6, 1), {"a": (1, 6, 1, 660, False)}),
        ((390, "2027-07-03", 3, 1), {"a": (1, 5, 1, 590, False)}),
        ((380, "2027-07-03", 2, 2), {"a": (1, 2, 1, 200, False), "a2": (3, 2, 2, 380, False)}),
    ],
)
def test_nights_that_were_slept_stay_sold(change, stays):
    house, third_day = calendar(), "2027-07-03T10:00"
    house.offer("a", 400, "2027-07-01", 4, time=EARLY)
    if change is None:
        house.release("a", time=third_day)
    else:
        assert house.offer("a2", *change[:3], quantity=change[3], replaces={"id": "a"}, time=third_day).accepted
    assert stays_of(house) == stays


def test_a_hold_that_lapsed_is_no_request():
    clock = [1.8e9]
    house = Calendar.open(Pools(now=lambda: clock[0]), "h", 1, rule="first_come")
    house.offer("held", 100, "2027-07-01", hold=60)
    clock[0] += 120
    house.offer("kept", 80, "2027-07-01")
    house.offer("refused", 70, "2027-07-01")
    assert set(stays_of(house)) == {"kept", "refused"} and read_log(house.pools.ledger).figures.revenue == 80


def test_a_house_is_a_log_of_stays_with_the_types_that_were_asked_for():
    house = calendar({"twin": 1, "suite": 1}, upgrades=[["twin", "suite"]])
    for id, type, day in (("a", "twin", 1), ("b", "twin", 1), ("c", "suite", 2), ("d", "suite", 4)):
        house.offer(id, 100, f"2027-07-0{day}", 2, type=type, time=EARLY)
    log = read_log(house.pools.ledger, pool="h")
    stays = log.stays()
    asked = dict(zip(log.stay_ids(), (stays.type_names[each] for each in stays.type), strict=True))
    assert asked == {"a": "twin", "b": "twin", "c": "suite", "d": "suite"} and len(stays_of(house)) == 4
    assert log.labels == ["2027-07-01", "2027-07-02", "2027-07-04"]
    assert log.recorded.play.accepted.tolist() == [True, True, False, True]


def test_alternatives_and_records_in_plain_pools():
    pools = Pools()
    for name in "abc":
        pools.open(name, Policy(1, 10))
    pools.record("owner", 0, pool="a")
    pools.offer("x", 50, any_of=[{"a": 1}, {"b": 1}, {"c": 1}])
    log = read_log(pools.ledger)
    assert (log.ids.to_list(), log.labels, log.bookings.pools) == (["owner", "x"], ["a", "b"], ["a", "b", "c"])
    assert log.bookings.alternatives == [[{0: 1}], [{0: 1}, {1: 1}, {2: 1}]] and log.recorded.play.accepted.all()


def test_an_old_ledger_is_read_and_left_as_it_is(tmp_path):
    script = Path(__file__).parents[3] / "project/formats/sqlite-v1.sql"
    with closing(sqlite3.connect(path := tmp_path / "old.db")) as database:
        database.executescript(script.read_text())
    before = path.read_bytes()
    assert read_log(path).arrivals and path.read_bytes() == before
    with open_ledger(path, read_only=True) as ledger:
        assert ledger.format_version == 1
