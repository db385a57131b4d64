import pytest

from firstk import InputError
from tests.support.logs import read


def test_obvious_columns_and_the_files_order():
    content = "Booking ID,Round,Time,Room rate (EUR),Rate code\nx,10,2,5,A\ny,9,2,6,A\nz,9,1,7,B\nw,9,2,8,B\n"
    log = read(content)
    assert dict(log.columns) == {"id": "Booking ID", "round": "Round", "time": "Time", "value": "Room rate (EUR)"}
    assert (log.labels, log.history.values.tolist(), log.history.clock) == (["9", "10"], [7, 6, 8, 5], "numeric")
    named = read(content, value="room rate (eur)", group="rate code")
    assert (named.history.values.tolist(), len(named.history), named.history.groups.tolist()) == (
        [5, 6, 7, 8],
        1,
        [0, 0, 1, 1],
    )


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("Price Tier,Total Paid,Fees Paid", ",25.00,1.50", "Total Paid"),
        ("Rate,Room price", "Flexible,90", "Room price"),
        ("Gross,Fee,Option 1 Value", "10,1,", "Gross"),
        ("Total nights,Total,Discount amount", "3,300,10", "Total"),
        ("Guest,Fee amount", "Ann,10", "Fee amount"),
    ],
)
def test_the_value_is_guessed_by_name_and_cells(header, row, name):
    assert read(f"{header}\n{row}\n").columns["value"] == name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "Totl Paid"}, 'Did you mean "Total Paid"'),
        ({"value": "paid"}, 'Did you mean "Total Paid"'),
        ({"where": "Stats=x"}, 'Did you mean "Status"'),
        ({"value": "price tier"}, r"no arrivals.*'Price Tier' is empty \(line 2\)"),
        ({"value": ["Status", "Total Paid"]}, "--value takes 1 column"),
    ],
)
def test_a_wrong_column_is_named_with_its_reason(options, message):
    with pytest.raises(InputError, match=message):
        read("Status,Price Tier,Total Paid\nok,,25\n", **options)
