import gzip
import io
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from firstk import InputError
from firstk.replay import read_log
from firstk.replay.reading import delimited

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


def workbook():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Exported for the quarterly review")
        sheet = book.add_worksheet("Data")
        sheet.write(1, 1, "Bookings")
        for place, row in enumerate([HEADER, *ROWS, (), ("Total", None, None, 3329.75)]):
            sheet.write_row(place + 3, 1, row)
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
    "stray quote": text().replace("rate\n", "rate,note\n").replace("80\n", '80,a 32" screen\n'),
    "line break in a cell": text().replace("rate\n", "rate,note\n").replace("80\n", '80,"two\nlines"\n'),
    "unsorted": text(rows=ROWS[::-1]),
    "day first": text(day="%d/%m/%Y", time="%d/%m/%y %H:%M"),
    "month first": text(day="%m/%d/%Y", time="%m/%d/%Y %I:%M %p"),
    "points": text(day="%d.%m.%Y", time="%Y/%m/%d %H:%M"),
    "month names": text(day="%B %d, %Y", time="%a, %d %b %Y %H:%M:%S GMT"),
    "portuguese": text(day="%d-%b-%y", time="%d de %b de %Y %H:%M").replace("Feb", "fev").replace("Mar", "mar"),
    "compact": text(day="%Y%m%d", time="%Y%m%dT%H%M%SZ"),
    "serial numbers": text(day=serial, time=serial),
    "unix milliseconds": text(time=lambda moment: f"{moment.replace(tzinfo=UTC).timestamp() * 1000:.0f}"),
    "time zones": text(time=zoned),
    "gzip": gzip.compress(text().encode()),
    "json": json.dumps(OBJECTS, indent=2),
    "wrapped json": json.dumps({"count": 4, "data": OBJECTS}),
    "json columns": json.dumps({name: [each[name] for each in OBJECTS] for name in HEADER}),
    "json lines": "\r\n\r\n".join(map(json.dumps, OBJECTS)).encode("utf-16"),
    "xlsx": workbook(),
    "parquet": parquet(),
}


def read(content, **options):
    return read_log(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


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
    ("cells", "options", "values"),
    [
        (["1,234", "5,000,000"], {}, [1234, 5e6]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234", "1.000.000"], {}, [1234, 1e6]),
        (["1.234", "2.500"], {}, [1.234, 2.5]),
        (["1.234", "2"], {"decimal": ","}, [1234, 2]),
        (["1,234", "2"], {"decimal": "."}, [1234, 2]),
        (["12,34,567", "$ -"], {}, [1234567, 0]),
        (["3:05:20", "59:59.5"], {}, [11120, 3599.5]),
    ],
)
def test_the_column_settles_a_number(cells, options, values):
    content = "n,value\n" + "".join(f'1,"{cell}"\n' for cell in cells)
    assert read(content, **options).history.values.tolist() == values


def test_single_columns():
    assert read(",price\n0,12.5\n1,7\n").history.values.tolist() == [12.5, 7]
    assert read("price\n12,5\n7\n").history.values.tolist() == read("12.5\n7\n").history.values.tolist() == [12.5, 7]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('n,value\n1,5\n2,"1,234"\n', {}, r"line 3.*'1,234'.*--decimal"),
        ("n;value\n1;1.234\n", {}, r"line 2.*--decimal"),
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
        (b"PAR1 broken", {}, "Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", {}, "not a log"),
    ],
)
def test_errors_name_cause_and_place(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_skipped_rows_are_counted_and_named():
    log = read("id,value\na,1\nb,\nc,-2\n\nd,n/a\ne,(3)\nTotal,7\nf,0\n")
    assert (log.history.values.tolist(), log.skipped) == ([1, 7, 0], 4)  # this Total is an applicant's name
    assert "lines 3, 6" in log.warnings[0] and "lines 4, 7" in log.warnings[1]


def test_recurring_ids_are_repeats_only_if_the_column_was_named():
    content = "id,value\na,1\na,2\n"
    assert (read(content).arrivals, read(content, id="id").arrivals, read(content, id="id").skipped) == (2, 1, 1)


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


def test_text_labels_and_the_clock_from_the_first_arrival():
    log = read("round,time,value\nlot 10,2027-01-01 10:00,1\nlot 2,2027-01-05 10:00,2\nlot 2,2027-01-05 10:01,3\n")
    assert (log.labels, log.history.clock, log.history.times.tolist()) == (
        ["lot 2", "lot 10"],
        "first_arrival",
        [0, 60, 0],
    )


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({"round_by": "day"}, ["2027-01-31", "2027-02-01", "2027-02-07"]),
        ({"round": "week"}, ["2027-01-25", "2027-02-01"]),
        ({"round_by": "month"}, ["2027-01-01", "2027-02-01"]),
        ({"round_by": "day", "timezone": "Asia/Tokyo"}, ["2027-02-01", "2027-02-07"]),
    ],
)
def test_rounds_cut_from_the_time_column(options, labels):
    content = "time,value\n2027-01-31T23:30:00-05:00,1\n2027-02-01T00:30:00-05:00,2\n2027-02-07T08:00:00-05:00,3\n"
    assert read(content, **options).labels == labels


def test_other_code_pages():
    names = ["Александр Иванов", "Екатерина Смирнова", "Дмитрий Кузнецов"]
    content = ("id,value\n" + "".join(f"{name},1\n" for name in names)).encode("cp1251")
    assert read(content).ids.to_list() == read(content, encoding="cp1251").ids.to_list() == names


def test_floats_keep_every_digit():
    values = np.random.default_rng(0).lognormal(0, 8, 200).tolist()
    assert read("value\n" + "\n".join(map(repr, values))).history.values.tolist() == values
