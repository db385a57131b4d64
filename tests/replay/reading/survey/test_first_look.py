import pytest

from firstk.replay.reading.survey.first_look import survey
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
            "--value Earnings --round 'Start date' --time Booked --id Code --nights '# of nights' --cancelled Status "
            "--date-order mdy",
        ),
        (UNKNOWN_NAMES, "--value e --round d --time c --id a --until b"),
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


def test_whoever_names_a_column_gets_only_suggestions():
    found = survey(file(HOTEL), value="Rooms")
    assert found.options.flags() == "--value Rooms" and found.log.history.values.tolist() == [2, 1]
    assert "--until Departure" in found.suggested.flags() and "Rooms" not in found.suggested.flags()


def test_guesses_that_cannot_be_read_are_given_up():
    found = survey(file("Booked,Price\n03/04/2027,5\n"))
    assert found.log.arrivals == 1 and "--date-order" in str(found.problem)
