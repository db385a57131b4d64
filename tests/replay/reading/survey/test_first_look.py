from datetime import timedelta

import pytest

from firstk.replay.reading.survey.first_look import survey
from tests.support.exports import check_export, every_shape, hotel
from tests.support.logs import file

SHORT_LETS = """Code,Status,# of adults,Start date,End date,# of nights,Booked,Earnings
H1,Past guest,2,4/3/2027,4/10/2027,7,2026-10-29,"€1,596.88"
H2,Canceled by guest,2,5/3/2027,5/5/2027,2,2026-11-29,€0.00
H3,Confirmed,1,6/1/2027,6/4/2027,3,2027-01-02,€596.10
"""
UNKNOWN_NAMES = """a;b;c;d;e
1;16.2.2027;3.1.2027 10:00;14.2.2027;210,50
2;21.3.2027;5.1.2027 11:00;20.3.2027;99
3;19.1.2027;9.1.2027 12:30;15.1.2027;400
"""
HOTEL = """Res No,Arrival,Departure,Rooms,ADR,Created,Cancelled on
7,2027-03-01,2027-03-03,2,80,2027-01-01,
9,2027-03-02,2027-03-03,1,90,2027-01-02,2027-02-01
"""
PAYMENTS = (
    "Date,Time,Status,Currency,Gross,Fee\n14/03/2027,18:00,Denied,EUR,10,1\n15/03/2027,09:00,Completed,EUR,50,2\n"
)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (
            SHORT_LETS,
            "--value Earnings --round 'Start date' --time Booked --id Code --until 'End date' --cancelled Status "
            "--date-order mdy",
        ),
        (UNKNOWN_NAMES, "--value e --round d --time c --id a --until b --date-order dmy"),
        (
            HOTEL,
            "--value ADR --round Arrival --time Created --id 'Res No' --until Departure --quantity Rooms "
            "--cancelled 'Cancelled on' --nightly-rate",
        ),
        (PAYMENTS, "--value Gross --time Date --time Time --where 'Status!=Denied'"),
        ("ordernumber,numberofpeople,totalpaid\n1-1,4,48\n1-7,2,48\n2-3,3,68\n", "--value totalpaid --id ordernumber"),
        ("id,amount,Amount Refunded\na,10,0\nb,20,20\n", "--value amount --id id --where 'Amount Refunded=0'"),
        ("day,pickup,fare\n2027-03-01,2027-03-01 09:00,5\n", "--value fare --round day --time pickup"),
    ],
)
def test_columns_are_guessed_by_names_cells_and_dates(content, flags):
    found = survey(file(content))
    assert (found.options.flags(), found.problem) == (flags, None)


def test_guesses_complete_the_options_of_stays_unless_those_name_the_rounds():
    assert survey(file(HOTEL), id="Res No").options == survey(file(HOTEL)).options
    found = survey(file(HOTEL), value="ADR", round="Arrival")
    assert found.options.flags() == "--value ADR --round Arrival" and "one night each" in found.warnings[-1]
    assert "--until Departure" in found.suggested.flags()


def test_guesses_that_cannot_be_read_are_given_up():
    found = survey(file("Booked,Price\n03/04/2027,5\n"))
    assert found.log.arrivals == 1 and "--date-order" in str(found.problem)


STAYS = hotel()


@pytest.mark.parametrize(
    "shape", list(every_shape("row", "value", "headers")), ids=lambda shape: ", ".join(shape.values())
)
def test_every_shape_of_export_gives_the_same_stays_or_names_what_is_open(shape):
    check_export(STAYS, shape)


def look(header, rows, **options):
    """At a generated hotel, each of whose stays `rows` writes."""
    lines = [",".join("" if cell is None else str(cell) for cell in rows(stay)) for stay in STAYS]
    return survey(file("\n".join([header, *lines])), **options)


def dates(stay):
    return stay.booked, stay.start, stay.start + timedelta(stay.nights)


def test_stays_without_a_date_of_booking_say_so_and_keep_their_nights():
    found = look("a,b,c", lambda stay: (*dates(stay)[1:], stay.rate * stay.nights))
    assert "date of booking is missing" in found.warnings[0]
    assert found.log.figures.room_nights == sum(stay.nights for stay in STAYS)


def test_stays_that_cannot_be_read_are_not_read_as_single_nights():
    found = look("booked,in,out,total", lambda stay: (*dates(stay), '"1,234"'))
    assert found.log is None and "--decimal" in str(found.problem)


def test_a_date_in_parts_with_a_lead_time_and_two_counts_of_nights():
    def row(stay):
        start, lead = stay.start, (stay.start - stay.booked.date()).days
        return (
            lead,
            start.year,
            f"{start:%B}",
            start.isocalendar().week,
            start.day,
            stay.nights // 3,
            stay.nights - stay.nights // 3,
            stay.rate,
        )

    stays = look("lead_time,year,month,week,day,weekend_nights,week_nights,adr", row).log.stays()
    assert stays.value.sum() == pytest.approx(sum(stay.rate * stay.nights for stay in STAYS))
    assert sorted(stays.start - stays.time) == sorted((stay.start - stay.booked.date()).days for stay in STAYS)


def test_where_the_rows_leave_it_open_both_readings_are_shown():
    found = look("booked,in,out,price", lambda stay: (stay.booked, stay.start, stay.start + timedelta(2), 100))
    (other,) = found.alternatives
    assert (found.log.figures.revenue, other.figures.revenue, other.choice) == (6_000, 12_000, "give --nightly-rate")


def test_guests_and_room_nights_are_no_rooms():
    found = look(
        "booked,in,out,x,guests,total", lambda s: (*dates(s), s.nights * s.rooms, s.rooms, s.rate * s.nights * s.rooms)
    )
    assert not found.options.quantity and '"guests" counts rooms' in found.warnings[0]


def test_no_shows_without_a_date_and_reasons_that_are_codes():
    def status(stay):
        return "Odd" if stay.cancelled else "No-show" if stay.nights == 7 else "Left"

    found = look("a,b,c,total,d,e", lambda stay: (*dates(stay), stay.rate, status(stay), stay.cancelled))
    assert found.log.figures.cancelled == pytest.approx(1 - [*map(status, STAYS)].count("Left") / len(STAYS))
    found = look("a,b,c,total,CancelReason", lambda stay: (*dates(stay), stay.rate, stay.cancelled and stay.nights % 2))
    assert found.log.figures.cancelled == pytest.approx(sum(bool(stay.cancelled) for stay in STAYS) / len(STAYS))


@pytest.mark.parametrize("header", ["booked,arrival,departure,total,Hotel,Room type", "a,b,c,d,Hotel,f"])
def test_hotels_and_room_types_are_named_with_their_options(header):
    def row(stay):
        return *dates(stay), stay.rate * stay.nights, "NS"[stay.start.day % 2], "Suite" if stay.rate > 110 else "Twin"

    found, column = look(header, row), header.split(",")[-1]
    assert found.options.type == (column,) or f"--type {column}" in " ".join(found.warnings)
    assert "--where Hotel=" in " ".join(found.warnings)
    assert found.one_hotel[1].arrivals == max(sum(stay.start.day % 2 == odd for stay in STAYS) for odd in (0, 1))
    assert "Read one" not in " ".join(look(header, row, where="hotel=N").warnings)


@pytest.mark.parametrize("note", ["", "x" * 150])
def test_a_second_hotel_and_the_first_cancellation_may_come_late_in_a_long_file(note):
    rows = [f"2027-01-01,2027-03-0{1 + n % 3},2027-03-05,{(4 - n % 3) * 90},{note}," for n in range(30_000)]
    lines = [row + ("North," if n < 28_500 else "South,2027-02-01") for n, row in enumerate(rows)]
    found = survey(file("\n".join(["booked,arrival,departure,total,note,hotel,cancelled", *lines])))
    assert found.log.figures.cancelled == pytest.approx(0.05) and "2 hotels" in " ".join(found.warnings)


def test_rows_for_the_guests_of_one_room_are_no_further_rooms():
    lines = [
        ",".join(map(str, (stay.id, *dates(stay), 101 + number % 40, stay.rate * stay.nights)))
        for number, stay in enumerate(STAYS)
        for _ in range(stay.rooms)
    ]
    found = survey(file("\n".join(["id,booked,arrival,departure,room,total", *lines])))
    assert found.log.figures.room_nights == sum(stay.nights for stay in STAYS)
    assert found.alternatives[0].figures.room_nights == sum(stay.nights * stay.rooms for stay in STAYS)


def test_numbers_that_are_no_money_do_not_pass_for_the_value():
    def row(stay):
        return stay.rate / 10, 101 + stay.start.day, int(stay.id[1:]), *dates(stay), round(stay.rate)

    assert look("City tax,Door,x,a,b,c,Price incl. tax", row).options.value == ("Price incl. tax",)
    assert (
        look("x,a,b,c,y", lambda stay: row(stay)[2:]).options.roles.items() >= {"id": ("x",), "value": ("y",)}.items()
    )


def test_an_export_of_one_day_s_bookings():
    found = look("Booked on,in,out,total", lambda stay: ("2027-01-05", *dates(stay)[1:], stay.rate * stay.nights))
    assert found.options.time == ("Booked on",)


@pytest.mark.parametrize("header", ["a,b,c,total,x,Annulation", "a,b,c,total,Tarifa,Stornierbar bis"])
def test_terms_of_cancelling_are_no_cancellations(header):
    def row(stay):
        flexible = stay.nights < 3
        terms = "Annulation gratuite" if flexible else "Remboursable"
        return *dates(stay), stay.rate, terms, stay.start - timedelta(1) if flexible and "bis" in header else None

    assert not look(header, row).log.figures.cancelled


def test_a_room_s_number_is_no_value():
    found = look("booked,arrival,departure,room_id,adults", lambda stay: (*dates(stay), 100 + stay.start.day, 2))
    assert found.log is None and "--value" in str(found.problem)


def test_a_status_overrules_a_tag_and_dates_of_an_import_are_named():
    def row(stay):
        booked = "2027-06-01" if stay.rooms == 3 else stay.booked
        status, tag = "Cancelado" if stay.cancelled else "Ok", "cancelou" if stay.nights == 2 else "pago"
        return booked, *dates(stay)[1:], stay.rate, status, tag

    found = look("created,arrival,departure,rate,Status,Tag", row)
    assert found.options.cancelled == ("Status",) and "date of an import" in " ".join(found.warnings)


@pytest.mark.parametrize(
    "names",
    ["泊数,室数,1泊単価", "박수,객실 수,1박 요금", "Ночей,Номеров,Цена за ночь", "Số đêm,Số phòng,Đơn giá", "x,y,z"],
)
def test_counts_that_only_a_header_or_the_user_can_tell_apart(names):
    def row(stay):
        return stay.booked, stay.start, stay.nights, stay.rooms, stay.rate

    found = look(f"a,b,{names}", row)
    assert found.length_in_doubt == (names == "x,y,z")
    found = look(f"a,b,{names}", row, nights="x", quantity="y") if found.length_in_doubt else found
    assert found.log.figures.revenue == pytest.approx(sum(stay.rate * stay.nights * stay.rooms for stay in STAYS))
