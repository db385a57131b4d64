import math
from datetime import UTC, date, datetime

import pandas as pd
import pytest

from firstk import InputError
from firstk.replay import read_log
from tests.support.logs import read, said

STAY = {"round": "in", "time": "booked", "value": "total"}
KEPT = math.inf


def day(month, number):
    return (date(2027, month, number) - date(1970, 1, 1)).days


def test_stays_come_in_order_of_arrival_and_then_of_the_file():
    log = read(
        "id,booked,in,nights,rooms,total,gone,kind\n"
        "a,2027-02-02,2027-03-09,2,1,200,,web\n"
        "b,2027-02-02,2027-03-01,1,3,330,2027-02-20,desk\n"
        "c,2027-01-15,2027-03-05,7,1,700,,web\n"
        "d,2027-02-02,2027-03-05,1,1,90,2027-02-21 18:00,web\n",
        **STAY, nights="nights", quantity="rooms", cancelled="gone", group="kind",
    )  # fmt: skip
    stays = log.stays()
    assert log.has_stays and log.stay_ids() == ["c", "a", "b", "d"] and stays.tracked.all()
    assert stays.time.tolist() == [day(1, 15), *[day(2, 2)] * 3]
    assert log.stamps[log.arrival_order][0] == datetime(2027, 1, 15, tzinfo=UTC).timestamp()
    assert stays.start.tolist() == [day(3, 5), day(3, 9), day(3, 1), day(3, 5)]
    assert (stays.nights.tolist(), stays.quantity.tolist()) == ([7, 2, 1, 1], [1, 1, 3, 1])
    assert stays.value.tolist() == [700, 200, 330, 90]
    assert stays.cancelled.tolist() == [KEPT, KEPT, day(2, 20), day(2, 21) + 0.75]
    assert [stays.group_names[each] for each in stays.group] == ["web", "web", "desk", "web"]


def test_a_log_without_stay_columns_has_single_nights_and_distinct_ids():
    log = read("id,booked,in,total\nx,2027-02-02,2027-03-09,5\nx,2027-02-01,2027-03-10,6\n", **STAY)
    stays = log.stays()
    assert not log.has_stays and not stays.tracked.any() and stays.nights.tolist() == [1, 1]
    assert log.stay_ids() == ["2027-03-10/x", "2027-03-09/x"]


def test_nights_are_counted_by_dates_and_one_column_settles_the_others():
    content = "booked,in,out,total\n01/02/2027,03/04/2027 15:00,13/04/2027 11:00,9\n"
    log = read(content, **STAY, until="out")
    assert (log.labels, log.stays().nights.tolist(), log.stays().time.tolist()) == (["2027-04-03"], [10], [day(2, 1)])


def test_a_nightly_rate_is_for_one_unit_and_columns_of_nights_add_up():
    content = "booked,y,m,d,week,weekend,rooms,adr\n2027-01-01,2027,July,1,3,2,2,80.5\n"
    log = read(
        content, time="booked", round=["y", "m", "d"], nights=["week", "weekend"], quantity="rooms", nightly_rate=True
    )
    assert (log.labels, log.history.values.tolist()) == (["2027-07-01"], [805])


def test_nights_as_a_duration_or_with_their_unit():
    frame = pd.DataFrame({"in": ["2027-03-01"], "booked": ["2027-01-01"], "total": [1], "n": pd.to_timedelta([3], "D")})
    for log in (
        read_log(frame, **STAY, nights="n"),
        read(frame.to_csv(), **STAY, nights="n"),
        read_log(frame.assign(n="3 Nächte"), **STAY, nights="n"),
    ):
        assert log.stays().nights.tolist() == [3]


@pytest.mark.parametrize(
    ("role", "good", "cell", "problem"),
    [
        ("until", "2027-03-03", "2027-02-27", "before the first night"),
        ("until", "2027-03-03", "2027-03-01", "no night"),
        ("until", "2027-03-03", "2027-07-08", "more than 128"),
        ("until", "2027-03-03", "", "empty"),
        *(("nights", "128", cell, problem) for cell, problem in (("0", "zero"), ("-1", "negative"), ("", "empty"))),
        *(("nights", "2", cell, problem) for cell, problem in (("1.5", "whole"), ("129", "128"), ("few", "number"))),
        *(
            ("quantity", "2", cell, problem)
            for cell, problem in (("0.5", "whole"), ("1e30", "more"), ("inf", "number"))
        ),
    ],
)
def test_what_makes_no_stay_is_skipped_and_named(role, good, cell, problem):
    content = f"booked,in,x,total\n2027-01-01,2027-03-02,{good},5\n2027-01-01,2027-03-01,{cell},6\n"
    log = read(content, **STAY, **{role: "x"})
    assert (log.labels, log.history.values.tolist(), log.skipped) == (["2027-03-02"], [5], 1)
    assert "line 3" in said(log) and problem in said(log)
    with pytest.raises(InputError, match=f"line 3.*{problem}.*--strict"):
        read(content, **STAY, **{role: "x"}, strict=True)


@pytest.mark.parametrize(
    ("kept", "cancelled", "option"),
    [
        ("0", "1", "x"),
        ("False", "TRUE", "x"),
        ("", "x", "x"),
        ("Check-Out", "No-Show", "x"),
        ("Not_Canceled", "Canceled", "x"),
        ("ok", "cancelled_by_guest", "x"),
        ("Confirmée", "Annulée par le voyageur", "x"),
        ("A", "Z", "x=Z,Q"),
    ],
)
def test_a_cancellation_without_a_date_falls_on_the_first_night(kept, cancelled, option):
    content = f"booked,in,x,total\n2027-01-01,2027-03-02,{kept},5\n2027-01-02,2027-03-04,{cancelled},6\n"
    log = read(content, **STAY, cancelled=option, timezone="America/New_York")
    assert log.stays().cancelled.tolist() == [KEPT, day(3, 4)] and "assumed" in said(log)


def test_a_status_beside_the_date_of_its_last_change():
    content = (
        "booked,in,s,d,total\n2027-01-01,2027-03-02,Check-Out,2027-03-05,5\n2027-01-02,2027-03-04,Canceled,2027-02-01,6"
    )
    assert read(content, **STAY, cancelled=["s", "d"]).stays().cancelled.tolist() == [KEPT, day(2, 1)]


def test_a_cancellation_is_never_known_before_its_booking():
    cells = ["2027-01-05", "2027-01-10", "0000-00-00", "1900-01-01 00:00:00", "No show"]
    content = "booked,in,x,total\n" + "".join(f"2027-01-10 12:00,2027-03-02,{cell},5\n" for cell in cells)
    log = read(content, **STAY, cancelled="x")
    assert log.stays().cancelled.tolist() == [day(1, 10) + 0.5, day(1, 10), KEPT, KEPT, day(3, 2)]
    assert "before they were booked, and taken as cancelled at once: 1 row (line 2)" in said(log)


def test_times_are_on_the_wall_clock_of_the_zone():
    content = "booked,in,total\n2027-01-01T02:00:00Z,2027-10-02,5\n2027-09-05,2027-10-02,6\n"
    log = read(content, **STAY, timezone="America/Santiago")  # whose clocks skip that midnight
    assert log.timezone == log.history.timezone == "America/Santiago"
    assert log.stays().time.tolist() == [pytest.approx(day(1, 1) - 1 / 24, abs=1e-9), day(9, 5)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "booked"}, "no column names it.*--round"),
        ({"time": "booked", "round": "room"}, "'A' is not a date.*--round"),
        ({"time": "booked", "round": "in"}, "--round-by day"),
        ({"round": "booked"}, "--time"),
        ({"round": "booked", "time": "total"}, "--time"),
        ({"round": "room", "until": "in"}, "--until needs.*--round"),
        ({"round": "booked", "until": "total"}, "line 2.*not a date"),
        ({"nights": "total", "until": "in"}, "not both"),
        ({"nightly_rate": True}, "--nights"),
    ],
)
def test_stays_say_what_they_lack(options, message):
    with pytest.raises(InputError, match=message):
        read("booked,in,room,total\n2027-01-01,2027-03-02 15:00,A,5\n", value="total", **options).stays()


@pytest.mark.parametrize("leaving", ["2027-02-30", "0000-00-00", "soon"])
def test_a_day_of_leaving_that_is_no_date_is_a_bad_row(leaving):
    lines = [f"2027-01-01,2027-02-01,{day},{value}" for value, day in enumerate(("2027-02-03", leaving, "2027-02-02"))]
    log = read("\n".join(["booked,in,out,total", *lines]), **STAY, until="out")
    assert (log.stays().nights.tolist(), log.skipped) == ([2, 1], 1) and "line 3" in said(log)


def test_the_longest_stay_is_read():
    assert read("booked,in,out,total\n2027-01-01,2027-03-01,2027-07-07,5\n", **STAY, until="out").terms.nights == [128]


def test_a_cancellation_dated_the_day_before_its_booking_happens_at_once():
    log = read("booked,in,x,total\n2027-01-10,2027-03-02,2027-01-09,5\n", **STAY, cancelled="x")
    assert log.stays().cancelled.tolist() == [day(1, 10)]


def test_types_are_mapped_and_refs_tell_guests_apart():
    cells = zip(["DBL", "twn", "Suite", "Loft"], ["ann", "bo", "ann", ""], strict=True)
    content = "booked,in,total,room,who\n" + "".join(f"2027-01-01,2027-03-02,5,{a},{b}\n" for a, b in cells)

    def types(**options):
        stays = read(content, **STAY, type="room", **options).stays()
        return [stays.type_names[each] for each in stays.type]

    assert types(type_map="dbl, TWN=standard") == ["standard", "standard", "Suite", "Loft"]
    assert types(type_map=["*=big", "DBL=standard"]) == ["standard", "big", "big", "big"]
    first, second, third, nobody = read(content, **STAY, ref="who").stays().ref
    assert first == third != second and nobody == 0 and first != 0 != second


def test_the_date_of_booking_from_a_lead_time():
    content = "lead,y,m,d,total\n10,2027,3,12,5\n,2027,3,12,6\n0,2027,3,1,7\n"
    log = read(content, value="total", round=["y", "m", "d"], lead_time="lead", timezone="Asia/Tokyo")
    assert (log.stays().time.tolist(), log.skipped) == ([day(3, 1), day(3, 2)], 1)


def test_cancelled_rows_that_were_zeroed_name_the_column_that_kept_their_value():
    rows = ["90,9,90,0", "0,8,80,1", "70,7,70,0"]
    content = "booked,in,total,tax,was,x\n" + "".join(f"2027-01-01,2027-03-02,{row}\n" for row in rows)
    assert "'was' kept their value: use --value was" in said(read(content, **STAY, cancelled="x"))
    assert "worth 0" not in said(read(content, **STAY | {"value": "was"}, cancelled="x"))


@pytest.mark.parametrize(("role", "two", "none"), [("until", "2027-03-04", "2027-03-02"), ("nights", "2", "0")])
def test_a_sync_reads_every_stay_that_it_can_and_learns_the_ids_of_the_others(role, two, none):
    lines = [f"free,{two},,0", f"refund,{two},-90,1", f"zeroed,{none},0,1", "blank,,5,1", f"day,{none},5,0", "odd,,5,0"]
    content = "\n".join(["id,x,total,gone,booked,in", *(f"{line},2027-01-01,2027-03-02" for line in lines)])
    log = read(content, **STAY, id="id", cancelled="gone", every_stay=True, **{role: "x"})
    stays = log.stays()
    assert list(zip(log.stay_ids(), stays.nights, stays.value, stays.cancelled < KEPT, strict=True)) == [
        ("free", 2, 0, False), ("refund", 2, 0, True), ("zeroed", 1, 0, True), ("blank", 1, 5, True),
    ]  # fmt: skip
    assert log.skipped_ids == ("odd",)
