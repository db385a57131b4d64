from datetime import date

import pytest

from firstk import InputError
from firstk.calendar.views.restrictions import Rate
from firstk.replay.reading.rates import read_rates
from tests.support.logs import file, sheet

DAYS = [date(2027, 7, day) for day in range(25, 11, -1)]
TYPES = {"twin": 80.5, "double": 121.25, "suite": 201.75}  # the last is no subtotal
RATES = [Rate(day, rate, type, plan) for day in DAYS for plan in ("BAR", "Flex") for type, rate in TYPES.items()]


def text(header, row):
    return "\n".join([header, *(row(*each) for each in RATES)])


@pytest.mark.parametrize(
    "content",
    [
        text("date,rate,type,plan", "{},{},{},{}".format),
        text("Rate plan,Room type,Rooms left,Night,Price (EUR)", lambda d, r, t, p: f"{p},{t},3,{d:%m/%d/%y},€{r}"),
        text(
            "Hinnat\n\nPäivä;Vko;Huone;Ehto;Hinta",
            lambda d, r, t, p: f"{d:%d.%m.%Y};{d:%a};{t};{p};{r}".replace(f"{r}", f"{r}".replace(".", ",")),
        ).encode("utf-16"),
        sheet([("Date", "Rate", "Type", "Plan"), *((each.date.toordinal() - 693_594, *each[1:]) for each in RATES)]),
    ],
    ids=["plain", "named otherwise", "foreign", "serial numbers"],
)
def test_rates_are_read_as_forgivingly_as_a_log(content):
    assert read_rates(file(content)).rates == RATES


def test_bad_rows_are_named_and_a_column_can_be_chosen():
    content = "date,net,gross,day\n2027-07-01,90,99,Thu\n2027-07-02,,,Fri\n2027-07-03,50,55,Sat\nTotal,140,154,\n"
    rates, warnings = read_rates(file(content), value="net")
    assert rates == [Rate(date(2027, 7, 1), 90), Rate(date(2027, 7, 3), 50)] and "line 3" in warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [("date,twin,suite\n2027-07-01,90,150\n", "row for each.*--rate"), ("a,rate\nb,1\n", "--date")],
)
def test_what_is_no_file_of_rates(content, message):
    with pytest.raises(InputError, match=message):
        read_rates(file(content))
