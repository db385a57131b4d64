import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from firstk import InputError
from firstk.replay import read_log
from firstk.replay.reading.sources import delimited
from firstk.replay.reading.survey.first_look import survey
from tests.support.logs import file, read, values, workbook

HEADER = ["id", "night", "booked", "rate"]


ROWS = [
    ("007", datetime(2027, 3, 2), datetime(2027, 2, 13, 9, 30), 1234.5),
    ("René", datetime(2027, 3, 2), datetime(2027, 3, 1, 18, 5), 80.0),
    ("009", datetime(2027, 3, 14), datetime(2027, 3, 4, 0, 15), 15.25),
    ("010", datetime(2027, 3, 14), datetime(2027, 3, 12, 12, 0), 2000.0),
]


COLUMNS = {"value": "rate", "round": "night", "time": "booked"}


def text(separator=",", number="{:g}".format, day="%Y-%m-%d", time="%Y-%m-%d %H:%M:%S", rows=ROWS, header=HEADER):
    def cell(content):
        return f'"{content}"' if separator in content else content

    def when(moment, form):
        return form(moment) if callable(form) else moment.strftime(form)

    table = [header, *([id, when(night, day), when(booked, time), number(rate)] for id, night, booked, rate in rows)]
    return "".join(separator.join(map(cell, row)) + "\n" for row in table)


def european(rate, thousands="."):
    return f"{rate:,.2f}".translate({ord(","): thousands, ord("."): ","})


def serial(moment):
    return repr((moment - datetime(1899, 12, 30)) / timedelta(1))


def zoned(moment):
    return moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=moment.day - 8))).isoformat()


def titled_workbook():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Exported for the quarterly review")
        sheet = book.add_worksheet("Data")
        sheet.write(1, 1, "Bookings")
        for place, row in enumerate([HEADER, *ROWS, (), ("Total", None, None, 3329.75)]):
            sheet.write_row(place + 3, 1, row)
    return content.getvalue()


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def parquet():
    content = io.BytesIO()
    pl.DataFrame(ROWS, schema=HEADER, orient="row").write_parquet(content)
    return content.getvalue()


OBJECTS = [
    dict(zip(HEADER, (id, str(night), booked.isoformat(), rate), strict=True)) for id, night, booked, rate in ROWS
]


FORMS = {
    **{
        encoding: text().encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "no last line end": text().rstrip(),
    "tabs": text("\t"),
    "pipes": text("|"),
    "spaces": text(", ", "{:,.2f}".format).replace("1,234.50", '"1,234.50"').replace("2,000.00", '"2,000.00"'),
    "sep line": "sep=;\n" + text(";"),
    "decimal commas": text(";", european),
    "quoted decimal commas": text(",", lambda rate: "R$ " + european(rate)),
    "spaced thousands": text(";", lambda rate: european(rate, "\u202f") + "\xa0€"),
    "apostrophes": text(";", lambda rate: f"CHF {rate:,}".replace(",", "'")),
    "dollars": text(",", "${:,.2f}".format),
    "exponents": text(",", "{:E}".format),
    "titles": 'Bookings, by night\nExported,2027-04-01\n\n,,"Money",\n' + text(),
    "units": text().replace("rate\n", "rate\n,,,(EUR)\n"),
    "empty rows": text().replace("\n", "\n\n,,,\n   \n"),
    "trailing separators": text().replace("\n", ",\n"),
    "header case": text(header=[" ID", "Night ", "BOOKED", "Rate"]),
    "joined files": text(rows=ROWS[:2]) + text(rows=ROWS[2:]),
    "total": text() + "Total,,,3329.75\n",
    "bare total": text() + ",,,3329.75\n",
    "subtotals": text().replace("009", ",2027-03-02 Total,,1314.5\n009")
    + ",Subtotal,,2015.25\n,Grand total,,3329.75\n",
    "rounded total": text() + "Total (4 bookings),2027-03-14,2027-03-14 00:00:00,3330\n",
    "statistics": text() + ",Total,,3329.75\n,Average,,832.44\nCount,,,4\nMin,,,15.25\nMax,,,2000\n",
    "unlabelled subtotals": text().replace("009", ",,,1314.5\n009") + ",,,2015.25\n",
    "bracketed title": "[2027] Bookings\n" + text(),
    "rand": text(";", lambda rate: "R " + european(rate, " ")),
    "ringgit": text(",", "RM {:,.2f}".format),
    "stray quote": text().replace("rate\n", "rate,note\n").replace("80\n", '80,a 32" screen\n'),
    "line break in a cell": text().replace("rate\n", "rate,note\n").replace("80\n", '80,"two\nlines"\n'),
    "unsorted": text(rows=ROWS[::-1]),
    "day first": text(day="%d/%m/%Y", time="%d/%m/%y %H:%M"),
    "month first": text(day="%m/%d/%Y", time="%m/%d/%Y %I:%M %p"),
    "points": text(day="%d.%m.%Y", time="%Y/%m/%d %H:%M"),
    "month names": text(day="%B %d, %Y", time="%a, %d %b %Y %H:%M:%S GMT"),
    "portuguese": text(day="%d-%b-%y", time="%d de %b de %Y %H:%M").replace("Feb", "fev").replace("Mar", "mar"),
    "compact": text(day="%Y%m%d", time="%Y%m%dT%H%M%SZ"),
    "digits only": text(day="%Y%m%d", time="%Y%m%d%H%M%S"),
    "digits to the minute": text(time="%Y%m%d%H%M"),
    "sas": text(day="%d%b%Y", time="%d%b%Y:%H:%M:%S").upper().replace("RENÉ", "René"),
    "web server": text(time="%d/%b/%Y:%H:%M:%S +0000"),
    "oracle": text(day="%d-%b-%y", time="%d-%b-%y %I.%M.%S.000000 %p"),
    "db2": text(time="%Y-%m-%d-%H.%M.%S.000000"),
    "go": text(time="%Y-%m-%d %H:%M:%S +0000 UTC"),
    "times with points": text(time="%d.%m.%Y %H.%M"),
    "times with h": text(time="%d/%m/%Y %Hh%M"),
    "spanish": text(time="%d/%m/%Y %I:%M %p").replace("AM", "a. m.").replace("PM", "p. m."),
    "whole hours": text(time="%m/%d/%Y %I:%M %p").replace("12:00 PM", "12 PM"),
    "a zone with several meanings": text(time="%Y-%m-%d %H:%M CST"),
    "german weekdays": text(day="%a %d.%m.%Y").replace("Tue", "Di").replace("Sun", "So"),
    "french weekdays": text(day="%a %d mars %Y").replace("Tue", "mar.").replace("Sun", "dimanche"),
    "serial numbers": text(day=serial, time=serial),
    "unix milliseconds": text(time=lambda moment: f"{moment.replace(tzinfo=UTC).timestamp() * 1000:.0f}"),
    "time zones": text(time=zoned),
    "gzip": gzip.compress(text().encode()),
    "zip": zipped({"export/log.csv": text(), "__MACOSX/._log.csv": "x"}),
    "json": json.dumps(OBJECTS, indent=2),
    "wrapped json": json.dumps({"count": 4, "data": OBJECTS}),
    "json columns": json.dumps({name: [each[name] for each in OBJECTS] for name in HEADER}),
    "json lines": "\r\n\r\n".join(map(json.dumps, OBJECTS)).encode("utf-16"),
    "xlsx": titled_workbook(),
    "parquet": parquet(),
}


def check_is_the_clean_log(log):
    assert (log.labels, log.history.starts.tolist(), log.skipped) == (["2027-03-02", "2027-03-14"], [0, 2, 4], 0)
    assert (log.ids.to_list(), log.history.values.tolist()) == ([row[0] for row in ROWS], [row[3] for row in ROWS])
    assert (log.history.clock, log.history.times.tolist()) == (
        "date",
        [(row[2] - row[1]).total_seconds() for row in ROWS],
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_log(form):
    check_is_the_clean_log(read(FORMS[form], **COLUMNS))


@pytest.mark.parametrize("form", ["utf-8", "line break in a cell", "empty rows"])
def test_chunks_join_up(form, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 45)
    check_is_the_clean_log(read(FORMS[form], **COLUMNS))


def test_data_frames():
    frame = pd.DataFrame(ROWS, columns=HEADER)
    aware = frame.assign(booked=frame["booked"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    for source in (
        frame,
        aware,
        frame.set_index("night"),
        pl.DataFrame(ROWS, schema=HEADER, orient="row").lazy(),
        OBJECTS,
    ):
        check_is_the_clean_log(read_log(source, **COLUMNS))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('n,value\n1,5\n2,"1,234"\n', {}, r"line 3.*'1,234'.*--decimal"),
        ("n;value\n1;1.234\n", {}, r"line 2.*--decimal"),
        ("n,value\n1,80 €\n2,1.250 €\n", {}, r"line 3.*--decimal"),
        ("n,value\n1,75\n2,1:01\n", {}, r"line 2.*duration"),
        ("n;value\n1;1.5\n2;1,5\n", {}, r"line 3.*line 2"),
        ("time,value\n03/04/2027,1\n", {}, r"line 2.*--date-order"),
        ("time,value\n13/04/2027,1\n04/13/2027,1\n", {}, r"line 3.*one way"),
        ("time,value\n2027-02-01,1\n2027-02-30,1\n", {}, r"line 3.*not a date"),
        ('n,value\n"a\nb",1\n2,about 12\n', {}, r"line 4.*'about 12' is not a number"),
        ("n,value\n1,inf\n", {}, "line 2.*not a finite"),
        ("n,value\n1,5\n2,1,234\n3,4\n", {}, "line 3.*more cells"),
        ('n,value\n1,5\n"2,6\n3,4\n', {}, "line 3.*quote"),
        ("n,value\n1,5\n2,\n", {"strict": True}, "line 3.*--strict"),
        ("Date,Price\n1,2\n", {"value": "rate"}, 'no column "rate"; found "Date", "Price". Choose one with --value'),
        ("price,rate\n1,2\n", {}, "--value"),
        ("value,value\n1,2\n", {"value": "value"}, "2 columns"),
        ("n,value\n1,2\n", {"round_by": "day"}, "--time"),
        ("value\n", {}, "no arrivals"),
        ("", {}, "empty"),
        ('{"value": 1}\n{"value": \n', {}, "line 2.*not JSON"),
        ('{"value": 1}\n{"value": true}\n', {}, "line 2.*not a number"),
        (b"\x1f\x8b\x08 broken", {}, "gzip"),
        (b"PK\x03\x04 broken", {}, "workbook"),
        pytest.param(zipped({"a.csv": "1", "b.csv": "2"}), {}, "one file.*Unpack", id="two in a zip"),
        (b"PAR1 broken", {}, "Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", {}, "not a log"),
    ],
)
def test_errors_name_cause_and_place(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_other_code_pages():
    names = ["Александр Иванов", "Екатерина Смирнова", "Дмитрий Кузнецов"]
    content = ("id,value\n" + "".join(f"{name},1\n" for name in names)).encode("cp1251")
    assert read(content).ids.to_list() == read(content, encoding="cp1251").ids.to_list() == names


def test_large_ids_with_a_gap_stay_apart():
    ids = pd.array([2**53, 2**53 + 1, None], dtype="Int64")
    log = read_log(pd.DataFrame({"id": ids, "value": pd.array([1, 2, 3], dtype="Int64")}), id="id")
    assert (log.ids.to_list(), log.history.values.tolist()) == ([str(2**53), str(2**53 + 1), None], [1, 2, 3])


ODD_TYPES = {
    "binary": pl.Series([b"\xff", b"7"]),
    "list": pl.Series([[1], []]),
    "array": pl.Series([[1], [2]], dtype=pl.Array(pl.Int8, 1)),
    "struct": pl.Series([{"a": 1}, {"a": None}]),
    "time": pl.Series([time(9), time(10)]),
    "duration": pl.Series([timedelta(1), timedelta(2)]),
    "boolean": pl.Series([True, False]),
    "null": pl.Series([None, None]),
    "decimal": pl.Series([Decimal("1.50"), Decimal("2.00")]),
    "wide integer": pl.Series([2**100, 1], dtype=pl.Int128),
    "half": pl.Series([1.5, float("nan")], dtype=pl.Float32),
    "far date": pl.Series([2**31 - 1, 0], dtype=pl.Int32).cast(pl.Date),
    "zoned": pl.Series([datetime(2027, 1, 1), datetime(2027, 1, 3)]).dt.replace_time_zone("Asia/Tokyo"),
}


@pytest.mark.parametrize("kind", ODD_TYPES)
def test_a_parquet_column_of_any_type_is_read_or_named(kind):
    content = io.BytesIO()
    pl.DataFrame({"odd": ODD_TYPES[kind], "v": [1.0, 2.0], "d": [date(2027, 1, 1)] * 2}).write_parquet(content)
    assert values(content.getvalue(), value="v") == [1, 2]
    assert survey(file(content.getvalue()), value="v").log.arrivals == 2
    for role in ("value", "round", "time", "id", "group", "nights", "until", "cancelled", "where"):
        try:
            read(content.getvalue(), **{"value": "v", "round": "d", role: "odd>0" if role == "where" else "odd"})
        except InputError as error:
            assert "odd" in str(error)


def test_a_hidden_sheet_is_read_only_by_name():
    sheets = {"Old": [("n", "value"), (1, 5)], "May": [("n", "Sum paid"), (1, 7)], "June": [("n", "Sum paid"), (2, 8)]}
    content = workbook(sheets, hidden=["Old"])
    assert values(content, value="sum paid") == [7] and values(content, sheet="old") == [5]
    assert (
        values(content, value="sum paid", sheet="*") == values(content, value="sum paid", sheet=["May", "J*"]) == [7, 8]
    )
    with pytest.raises(InputError, match=r"sheet 'May'.*--value"):
        read(content)


@pytest.mark.parametrize("form", ["lines", "csv"])
def test_too_many_columns_are_refused(form):
    keys = [f"k{n}" for n in range(20_000)]
    lines = "".join(f'{{"value": 1, "{key}": 2}}\n' for key in keys)
    with pytest.raises(InputError, match=r"20,001 columns.*2,000"):
        read(lines if form == "lines" else f"value,{','.join(keys)}\n1,2\n")


@pytest.mark.parametrize(
    "content",
    [
        '"id,""rate"""\n"a,""1,5"""\n"b,""2"""\n',
        '"id,""rate""";;\n"a,""1,5""";;\n"b,""2""";;\n',
        '"id;rate"\n"a;1,5"\n"b;2"\n',
        '"id;rate",\n"a;1,5",\n"b;2",\n',
        'id,rate\n"a,""1,5"""\nb,2\n',
        'id,rate\n"a,""1,5"""\n"b,""2"""\n',
    ],
)
def test_lines_that_a_spreadsheet_took_for_one_cell(content):
    log = read(content)
    assert (log.ids.to_list(), log.history.values.tolist()) == (["a", "b"], [1.5, 2])


def test_quoted_titles_and_single_columns_are_not_split():
    assert values('"Sales, by night, May"\nid,rate\na,1\nb,2\n') == [1, 2]
    assert values('guest,rate\n"Smith, Ann",\n"Li, Bo",\nCy,2\n') == [2]
    assert values('"Rate, net"\n"1,5"\n"2,5"\n') == values('"1,5"\n"2,5"\n') == [1.5, 2.5]


def test_a_file_without_a_header():
    assert values("a,2027-01-01,12.5\nb,2027-01-02,3\n", value="3", round="2") == [12.5, 3]
    assert values("Ann,withheld,2026\nBo,7,2027\nCy,8,2027\n", value=2, no_header=True) == [7, 8]
    assert values("name,2026\nAnn,7\n", value="2026") == [7]
