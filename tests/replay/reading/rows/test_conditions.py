import pytest

from firstk import InputError
from tests.support.logs import read, said, values

PAYMENTS = """id,Status,a=b,when,note,Amount
1,Paid,1.0,13/01/2027 09:00,"x, y",10
2,failed ,0,14/01/2027 23:00,x,20
3,Rückerstattet,1,15/01/2027 00:00,,30
4,PAID,007,,__import__('os'),40
5,Fee,7,16/01/2027 00:00,z,see invoice 1
"""


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("status=paid", [10, 40]),
        ("Status == Paid, Failed", [10, 20, 40]),
        (["Status=Paid", "Status=ruckerstattet"], [10, 30, 40]),
        ("Status!=Failed,Fee", [10, 30, 40]),
        (["Status!=Fee", "Amount>=20", "Amount<40"], [20, 30]),
        ("a=b=1", [10, 30]),
        ("a=b=007", [40]),
        ("note=x, y", [10]),
        ('note="x, y",', [10, 30]),
        ("note=", [30]),
        ("note~__import__(", [40]),
        ("when<=2027-01-14", [10, 20]),
        (["when>2027-01-14 12:00", "Status!~fee"], [20, 30]),
    ],
)
def test_rows_are_kept_by_their_cells(where, kept):
    log = read(PAYMENTS, where=where, strict=True)
    assert (log.history.values.tolist(), log.skipped) == (kept, 0)


def test_a_choice_that_no_row_has_is_warned_of():
    assert 'No row has "Faild" in \'Status\'. Did you mean "failed"?' in said(read(PAYMENTS, where="Status!=Faild,Fee"))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("Status", "like Status=Paid"),
        ("Amount>a", "like 12.5"),
        ("x=1", "no column"),
        ("note=q", 'no row meets.*"note" holds'),
    ],
)
def test_a_bad_condition(where, message):
    with pytest.raises(InputError, match=message):
        read(PAYMENTS, where=where)


def test_totals_are_found_before_rows_are_chosen():
    assert values("who,state,value\na,ok,120.5\nb,void,30\nc,ok,7\nRazem,,157.5\n", where="state!=void") == [120.5, 7]
