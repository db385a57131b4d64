from datetime import UTC, date, datetime, time

import polars as pl
import pytest

from firstk.replay import read_log
from tests.support.logs import file, read, said, sheet


def test_text_labels_and_the_clock_from_the_first_arrival():
    log = read("round,time,value\nlot 10,2027-01-01 10:00,1\nlot 2,2027-01-05 10:00,2\nlot 2,2027-01-05 10:01,3\n")
    assert (log.labels, log.history.clock, log.history.times.tolist()) == (
        ["lot 2", "lot 10"],
        "first_arrival",
        [0, 60, 0],
    )


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({"round_by": "day"}, ["2027-01-31", "2027-02-01", "2027-02-07"]),
        ({"round": "week"}, ["2027-01-25", "2027-02-01"]),
        ({"round_by": "month"}, ["2027-01-01", "2027-02-01"]),
        ({"round_by": "day", "timezone": "Asia/Tokyo"}, ["2027-02-01", "2027-02-07"]),
    ],
)
def test_rounds_cut_from_the_time_column(options, labels):
    content = "time,value\n2027-01-31T23:30:00-05:00,1\n2027-02-01T00:30:00-05:00,2\n2027-02-07T08:00:00-05:00,3\n"
    assert read(content, **options).labels == labels


@pytest.mark.parametrize(
    "labels",
    [
        ["Nov-26", "Dec-26", "Jan-27", "Feb-27"],
        ["30-Dec", "31-Dec", "1-Jan", "2-Feb"],
        ["Jan 30", "Feb 1"],
        ["January", "February", "März", "April"],
        ["Monday", "Tuesday", "Friday", "Sun"],
        ["LH400 30/12/2026", "SA12 13/01/2027", "LH400 02/02/2027"],
        ["Gala, 30 Dec 2026", "Ball, 2 Feb 2027"],
        ["Apr-24", "Oct-24", "Apr-25", "Oct-25", "Apr-26", "Oct-26"],
        ["Jan 7", "Feb 4", "Mar 4", "Apr 1"],
        ["Sat 30 Jan", "Mon 1 Feb"],
        ["LH400 30JAN27", "LH400 02FEB27"],
        ["9:00 AM", "10:30 AM", "1:00 PM"],
        ["Q4 FY26", "Q1 FY27"],
        ["R2 2026/27", "R1 2027/28"],
        ["Q3 2026", "Q4 2026", "Q1 2027"],
        [f"2027-{week:02}" for week in range(1, 15)],
        ["2011-12", "2012-13", "2013-14"],
    ],
)
def test_labels_with_part_of_a_date_go_in_order_of_time(labels):
    assert read_log({"round": labels[::-1], "value": range(len(labels))}).labels == labels


def test_labels_that_may_be_dates_are_not_sorted_as_text_in_silence():
    assert "as text, from '1/2' to '30/1'" in read("round,value\n30/1,1\n1/2,1\n").warnings[0]
    assert "as text" in read("round,value\nFall 2026,1\nSpring 2026,1\n").warnings[0]
    assert not read("round,value\nCycle 2.1,$1 USD\nCycle 2.2,$2 USD\n").warnings


def test_times_settle_the_dates_within_labels():
    log = read("round,time,value\nLH4 01/02/2027,15/01/2027,1\nLH4 02/01/2027,01/01/2027,2\n")
    assert log.labels == ["LH4 02/01/2027", "LH4 01/02/2027"]
    assert read("round,value\n01.2027,1\n12.2026,1\n").labels == ["2026-12-01", "2027-01-01"]


def test_labels_with_a_zone_are_days_of_the_named_one():
    content = "round,value\n2027-01-30T23:00:00Z,1\n2027-01-31,2\n"
    assert read(content, timezone="Europe/Paris").labels == ["2027-01-31"]


@pytest.mark.parametrize(
    "rows",
    [
        ["15/03/2027,09:00:00,CET", "14/03/2027,18:30:00,CET"],
        ["15.03.2027,09:00:00,MEZ", "14.03.2027,18:30:00,Europe/Berlin"],
        ["3/15/2027,8:00 AM,", "3/14/2027,5:30 PM,"],
    ],
)
def test_a_time_of_several_columns(rows):
    log = read(f"d,t,z,value\n{rows[0]},1\n{rows[1]},2\n", time=["d", "t", "z"])
    assert log.history.values.tolist() == [2, 1] and log.columns["time"] == "d + t + z"
    assert log.stamps[0] == datetime(2027, 3, 14, 17, 30, tzinfo=UTC).timestamp()


def test_a_date_beside_a_time_of_day_of_any_type():
    days, first = [date(2027, 3, 14)] * 2, datetime(2027, 3, 14, 9, tzinfo=UTC).timestamp()
    cells = [("d", "t", "value"), (46460, 0.75, 1), (46460, 0.375, 2)]
    for source in (
        *(pl.DataFrame({"d": days, "t": t, "value": [1, 2]}) for t in ([time(18), time(9)], [18, 9], [1800, 900])),
        file(sheet(cells, ["dd.mm.yyyy", "hh:mm"])),
    ):
        assert read_log(source, time=["d", "t"]).stamps.tolist() == [first, first + 9 * 3600]


PARKS = "park,night,booked,value\nST,14/03/2027,02/03/2027,1\nDE,14/03/2027,01/03/2027,2\nST,02/03/2027,01/02/2027,3\n"


def test_a_round_of_a_place_and_a_date_goes_by_the_date():
    log = read(PARKS, round=["park", "night"], time="booked")
    assert log.labels == ["ST / 2027-03-02", "DE / 2027-03-14", "ST / 2027-03-14"]
    assert (log.history.clock, (log.history.times / 86_400).tolist()) == ("date", [-29, -13, -12])


@pytest.mark.parametrize(
    ("options", "labels", "order"),
    [
        ({"round": "night", "round_by": "month"}, ["2027-03-01"], [3, 2, 1]),
        ({"round": "night", "round_by": "week"}, ["2027-03-01", "2027-03-08"], [3, 2, 1]),
        ({"round": ["park", "night"], "round_by": "month"}, ["DE / 2027-03-01", "ST / 2027-03-01"], [2, 3, 1]),
        ({"round": ["park", "month"]}, ["ST / 2027-02-01", "DE / 2027-03-01", "ST / 2027-03-01"], [3, 2, 1]),
    ],
)
def test_rounds_cut_from_one_column_and_ordered_by_another(options, labels, order):
    log = read(PARKS, time="booked", date_order="dmy", **options)
    assert (log.labels, log.history.values.tolist()) == (labels, order)


def test_a_time_that_the_clocks_skip_is_taken_as_an_hour_later():
    log = read("time,value\n2025-03-30 01:30,1\n2025-03-30 02:30,2\n", timezone="Europe/Lisbon")
    assert log.stamps[0] == log.stamps[1] and "an hour later" in said(log)


def test_one_place_keeps_its_own_days_through_summer_time():
    content = "time,value\n2027-01-10T00:30:00+01:00,1\n2027-07-10T00:30:00+02:00,2\n"
    assert read(content, round_by="day").labels == ["2027-01-10", "2027-07-10"]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [("31/12/99 23:00", datetime(1999, 12, 31, 23)), ("2027-01-10T09:00:00+05:30", datetime(2027, 1, 10, 3, 30))],
)
def test_short_years_and_zones_of_half_an_hour(cell, moment):
    assert read(f"time,value\n{cell},1\n").stamps.tolist() == [moment.replace(tzinfo=UTC).timestamp()]
