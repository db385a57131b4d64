import math

import pytest

from firstk import InputError
from tests.support.logs import read, said

COLUMNS = {"id": "id", "time": "booked", "round": "in", "value": "total"}


def parts(lines, header="id,in,nights,total", **options):
    """Each stay's day of March, nights, rooms and value, by its id."""
    rows = [line.replace(",", ",2027-03-", 1) + ",2027-01-01" for line in lines.split()]
    log = read("\n".join([f"{header},booked", *rows]), **COLUMNS | options)
    stays = log.stays()
    found = zip((stays.start - 20_877).tolist(), stays.nights, stays.quantity, stays.value, strict=True)
    return dict(zip(log.stay_ids(), found, strict=True))


def test_rooms_that_differ_are_further_parts_and_the_kept_ones_come_first():
    lines = "a,01,2,100,1 a,01,2,110,0 a,01,2,120,0 a,02,1,50,0 b,01,2,70,0 ,01,2,5,0 ,01,2,6,0"
    found = parts(lines, "id,in,nights,total,gone", nights="nights", cancelled="gone", row_per="room")
    assert [found[id] for id in ("a", "a#2", "a#3", "b")] == [
        (1, 2, 2, 230),
        (2, 1, 1, 50),
        (1, 2, 1, 100),
        (1, 2, 1, 70),
    ]
    assert len(found) == 6  # rows without an id are no party


def test_nights_in_any_order_make_a_stay_for_each_room_until_there_is_a_gap():
    lines = "a,03,30 a,01,10 a,02,20 a,01,11 a,02,21 a,07,70"
    assert parts(lines, "id,in,total", row_per="night") == {
        "a": (1, 2, 1, 32),
        "a#2": (1, 3, 1, 60),
        "a#3": (7, 1, 1, 70),
    }


def test_nights_that_all_bear_the_dates_of_their_stay():
    lines = "a,01,3,10 a,01,3,20 a,01,3,30 b,02,1,5 b,02,1,6"
    assert parts(lines, nights="nights", row_per="night") == {"a": (1, 3, 1, 60), "b": (2, 1, 2, 11)}


@pytest.mark.parametrize(
    ("options", "value"),
    [({}, 60), ({"value_per": "night"}, 180), ({"value_per": "room"}, 120), ({"value_per": ["room", "night"]}, 360)],
)
def test_what_a_value_is_for(options, value):
    assert parts("a,01,3,2,60", "id,in,nights,q,total", nights="nights", quantity="q", **options) == {
        "a": (1, 3, 2, value)
    }


def test_a_named_id_with_unlike_rows_is_a_party_and_with_copies_a_repeat():
    assert parts("a,01,2,100 a,01,2,100 a,01,2,70", nights="nights") == {"a": (1, 2, 3, 270)}
    assert parts("a,01,2,100 a,01,2,100", nights="nights") == {"a": (1, 2, 1, 100)}
    assert parts("a,01,2,100 a,01,2,70", nights="nights", row_per="stay") == {"a": (1, 2, 1, 100)}


def test_a_stay_goes_on_in_the_next_file_and_the_first_file_has_the_say():
    header = "id,booked,in,total\n"
    first, second = "a,2027-01-01,2027-01-30,10\na,2027-01-01,2027-01-31,20\n", "a,2027-01-01,2027-01-31,25\n"
    log = read([header + first, f"{header}{second}a,2027-01-01,2027-02-01,30\n"], **COLUMNS, row_per="night")
    stays = log.stays()
    assert (stays.nights, stays.quantity, stays.value, stays.cancelled) == (3, 1, 60, math.inf) and "repeat" in said(
        log
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row_per": "bed"}, "stay, room or night"),
        ({"row_per": "room", "id": None}, "Add --id"),
        ({"row_per": "night", "round": "name", "id": None}, "--row-per needs the date of the first night"),
        ({"value_per": ["night", "stay"], "row_per": "night"}, "one of night and stay"),
        ({"value_per": "night", "nightly_rate": True}, "not both"),
    ],
)
def test_options_that_make_no_reading(options, message):
    with pytest.raises(InputError, match=message):
        read("name,booked,in,total\na,2027-01-01,2027-03-01,5\n", **COLUMNS | {"id": "name"} | options)
