from datetime import date

import polars as pl
import pytest

from firstk import InputError
from firstk.replay import read_log
from tests.support.logs import file, read, said, sheet, values


def test_pages_are_one_log_whatever_their_form(tmp_path):
    (tmp_path / "page2.csv").write_text("id;night;rate\na;01/02/2027;1.250\nb;02/02/2027;80,50\nTotal;;1.330,50\n")
    (tmp_path / "page10.csv").write_text(
        "Rate,ID,Night,extra\n80.5,b,02/02/2027,x\n7,c,13/02/2027,x\n,d,13/02/2027,x\n"
    )
    log = read_log(tmp_path / "page*.csv", round="night")
    assert (log.ids.to_list(), log.history.values.tolist()) == (["a", "b", "c"], [1250, 80.5, 7])
    assert (log.labels, log.skipped) == (["2027-02-01", "2027-02-02", "2027-02-13"], 1)
    assert "earlier file has too: 1 row" in said(log) and "page10.csv, line 4" in said(log)


def test_a_workbook_and_a_frame_overlap_a_csv_file():
    book = sheet([("id", "night", "rate"), (2, 46389, 6.5), (3, 46390, 7)], ["0", "dd.mm.yyyy"])
    frame = pl.DataFrame({"id": [3, 4], "night": [date(2027, 1, 3), date(2027, 1, 4)], "rate": [7.0, 8.0]})
    sources = [file("id,night,rate\n1,2027-01-01,5\n2,2027-01-02,6.50\n"), file(book), frame]
    assert read_log(sources, round="night").history.values.tolist() == [5, 6.5, 7, 8]


def test_a_page_takes_the_decimal_mark_of_the_others():
    assert values(['n,value\na,"80,5"\n', "n,value\nb,1.250\n"]) == [80.5, 1250]


def test_like_rows_within_a_file_are_all_kept():
    first, second = "time,value\n1,5\n2,7\n2,7\n", "time,value\n2,7\n2,7\n2,7\n3,1\n"
    assert values([first, second]) == [5, 7, 7, 7, 1]


def test_rows_that_tell_nobody_apart_overlap_only_at_the_seam():
    assert values(["value\n5\n9\n7\n8\n", "value\n7\n8\n5\n2\n"]) == [5, 9, 7, 8, 5, 2]
    log = read(["value\n5\n9\n", "value\n3\n5\n4\n"])
    assert log.arrivals == 5 and "--id" in said(log)


def test_errors_name_the_file(tmp_path):
    for name, content in (
        ("a", "time,value\n2027-01-01,1\n"),
        ("b", "time,value\nsoon,1\n"),
        ("c", "time,cost\n1,1\n"),
    ):
        (tmp_path / f"{name}.csv").write_text(content)
    for pattern, message in (
        ("[ab].csv", r"b\.csv, line 2"),
        ("[ac].csv", r'c\.csv: no column "value"'),
        ("*.txt", "no file"),
    ):
        with pytest.raises(InputError, match=message):
            read_log(tmp_path / pattern)
