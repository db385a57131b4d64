import shlex

import pytest

from tests.support.logs import read, said, values


def advised(log):
    """The options that the first warning says to type."""
    flag, condition = shlex.split(log.warnings[0][log.warnings[0].index("--where") :].rstrip(".").split(", or let")[0])
    return {flag.removeprefix("--"): condition}


MONEY = "Amount,Währung,Converted Amount,Converted Currency\n15,USD,14,eur\n200,MXN,10,eur\n30,usd,29,eur\n"


def test_currencies_in_a_column_are_named_with_the_way_out():
    log = read(MONEY)
    assert all(each in said(log) for each in ("MXN", "usd", "--value 'Converted Amount'"))
    assert not read(MONEY, value="converted amount").warnings
    only = read(MONEY, where="Währung=usd")
    assert only.history.values.tolist() == [15, 30] and "mixes" not in said(only)


def test_currencies_are_told_by_their_codes_and_signs():
    assert "mixes" in said(read("x,value\nSEK,1\nNOK,2\n")) and not read("x,value\nPRT,1\nGBR,2\n").warnings
    assert not read("Currency,Amount (EUR)\nSEK,1\nNOK,2\n").warnings
    signs = "n,value\na,$5\nb,€6\nc,$7\n"
    assert values(signs, **advised(read(signs))) == [5, 7]


@pytest.mark.parametrize(
    ("name", "kept", "failed"),
    [
        ("Status", "Paid", "Failed"),
        ("Attendee Status", "Attending", "Not Attending"),
        ("Statut", "Confirmée", "Annulée, par l'hôte"),
        ("Typ", "Zahlung", "Storniert"),
        ("is_canceled", "0", "1"),
        ("cancelledOn", "", "2027-01-01"),
        ("Amount Refunded", "0.00", "12.00"),
    ],
)
def test_a_status_column_is_noticed_with_what_to_type(name, kept, failed):
    content = f'n,{name},value\na,"{kept}",1\nb,"{failed}",2\nc,"{kept}",4\n'
    log = read(content)
    assert log.arrivals == 3 and "1 of 3 rows" in said(log)
    chosen = read(content, **advised(log))
    assert chosen.history.values.tolist() == [1, 4] and "count like" not in said(chosen)


def test_harmless_columns_are_not_warned_of():
    header = "State,Deposit,Cancellation policy,previous_cancellations,Status,value"
    assert not read(
        f"{header}\nTX,Non Refund,Free cancellation,1,Not cancelled,1\nCA,Refundable,Strict,0,Paid,2\n"
    ).warnings


@pytest.mark.parametrize("name", ["Canceled cost", "Cancellation charge", "Storno"])
def test_a_fee_is_an_amount(name):
    assert not read(f"n,{name},value\na,0.0,1\nb,45.5,2\nc,1.0,4\n").warnings
