import pytest

from firstk import InputError
from tests.support.logs import read, said, sheet


def test_skipped_rows_are_counted_and_named():
    log = read("id,value\na,1\nb,\nc,-2\n\nd,n/a\ne,(3)\nTotal,7\nf,0\n")
    assert (log.history.values.tolist(), log.skipped) == ([1, 7, 0], 4)  # this Total is an applicant's name
    assert "lines 3, 6" in log.warnings[0] and "lines 4, 7" in log.warnings[1]


def test_a_few_words_among_numbers_are_skipped_and_named():
    content = "n,value\na,5\nb,withheld\nc,7\nd,Free\ne,9\n"
    log = read(content)
    assert (log.history.values.tolist(), log.skipped) == ([5, 7, 9], 2)
    assert all(each in said(log) for each in ("lines 3, 5", "withheld", "Free"))
    with pytest.raises(InputError, match=r"line 3.*'withheld'.*--strict"):
        read(content, strict=True)
    with pytest.raises(InputError, match=r"line 2.*'a' is not a number"):
        read(content, value="n")


STACKED = [
    ("Report 2027",),
    ("Office", "Recipient", "Kind", "Worth\n(Euro)"),
    (1, 2, 3, 4),
    ("A", "One", "cash", 500),
    ("A", "Two", "cash", 120.5),
    ("A", "Three", "goods", "withheld"),
    ("Altogether", None, None, 620.5),
    (),
    (None, None, None, "Part 2"),
    ("Branch", "RECIPIENT", "Kind ", "Worth \n(Euro)", "Note"),
    ("B", "Four", "cash", 300),
    ("B", "Five", "cash", "80,25 €"),
    ("Altogether", None, None, 380.25),
    ("Third part",),
    ("Office", "Worth (Euro)", "Recipient", "Kind"),
    ("C", 99.125, "Six", "cash"),
    ("C", 7, "Seven", "cash"),
    ("Altogether", 106.125),
    ("* as reported",),
]


def test_stacked_tables():
    log = read(sheet(STACKED), value="worth (euro)", id="recipient")
    assert log.history.values.tolist() == [500, 120.5, 300, 80.25, 99.125, 7]
    assert log.ids.to_list() == ["One", "Two", "Four", "Five", "Six", "Seven"]
    assert log.skipped == 1 and "another order" in said(log)
    assert {each.reason: each.rows for each in log.left_out if not each.skipped} == {
        "blank": 1, "headers": 3, "titles or notes": 3, "totals or averages": 3,
    }  # fmt: skip


def test_rows_of_figures_above_the_header_are_not_lost_in_silence():
    assert "above the header" in said(read("a,b,c\nx,y,1\nx,z,2\nd,e,value\nx,y,3\n"))
