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
        (["CHF 1'250.\u2013", "CHF 80.50"], {}, [1250, 80.5]),
        (["12,34,567", "$ -"], {}, [1234567, 0]),
        (["3:05:20", "59:59.5"], {}, [11120, 3599.5]),
        (["59.8", "1:01.5", "1 days 00:00:01"], {}, [59.8, 61.5, 86401]),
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


def sheet(rows, formats=(), **options):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, options) as book:
        page = book.add_worksheet()
        for place, form in enumerate(formats):
            page.set_column(place, place, 20, book.add_format({"num_format": form}))
        for place, row in enumerate(rows):
            page.write_row(place, 0, row)
    return content.getvalue()


@pytest.mark.parametrize("date_1904", [False, True])
def test_times_of_day_and_durations_in_a_workbook(date_1904):
    rows = [("time", "value"), (9.5 / 24, 3.25 / 24), (10 / 24, "n/a"), (18 / 24, 30 / 24)]
    log = read(sheet(rows, ["hh:mm:ss", "[h]:mm:ss"], date_1904=date_1904))
    assert (log.history.clock, log.history.times.tolist()) == ("numeric", [9.5 * 3600, 18 * 3600])
    assert (log.history.values.tolist(), log.skipped) == ([3.25 * 3600, 30 * 3600], 1)


def test_durations_in_a_frame_and_beyond_a_day():
    frame = pd.DataFrame({"time": pd.to_timedelta([1, 30], "h"), "value": pd.to_timedelta([61, 59], "s")})
    for source in (
        frame.astype("timedelta64[ns]"),
        io.StringIO(frame.to_csv()),
        io.StringIO("time,value\n1:00:00,61\n30:00:00,59"),
    ):
        history = read_log(source).history
        assert (history.times.tolist(), history.values.tolist()) == ([3600, 108_000], [61, 59])


def test_typed_numbers_stay_what_they_are_among_text():
    cells = [99.125, "80,50", 1 / 3, "1.250", 7.0]
    for source in (
        io.BytesIO(sheet([("value",), *zip(cells)])),
        io.StringIO(json.dumps([{"value": cell} for cell in cells])),
        pd.DataFrame({"value": cells}),
        {"value": cells},
    ):
        assert read_log(source).history.values.tolist() == [99.125, 80.5, 1 / 3, 1250, 7]


def test_a_point_before_three_digits_is_warned_of_among_whole_numbers():
    assert "--decimal" in read("value\n80\n1.250\n95\n").warnings[0] and not read("value\n80\n1.25\n").warnings


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        (["1,Ann,100,x", "2,Soma Patel,130,", "3,Soma,20,", "4,Cy,90,z", "5,Di,5,z"], [100, 130, 20, 90, 5]),
        (["1,Ann,100,x", "2,Total Wine,100,x", "3,Bo,150,x", ",Total,350,"], [100, 100, 150]),
        (["1,Ann,100,x", "2,Bo,120,x", "3,Sum Li,220,x", "4,Max,220,x"], [100, 120, 220, 220]),
        (["1,Ann,100,x", "2,Bo,50,x", "3,Max,70,x", ",Total,220,"], [100, 50, 70]),
        (["1,Ann,10,Average", "2,Bo,30,Good", "3,Cy,20,Average"], [10, 30, 20]),
        (["1,Ann,100,x", "2,Bo,50,x", ",,150,", "Printed by the night audit,,,"], [100, 50]),
        (["1,Ann,100,x", "a,Day total,100,x", "2,Cy,90,x", "3,Di,150,x", "b,Day total,240,x"], [100, 90, 150]),
        (["1,Good,80,x", "2,Average,55,", "3,Good,90,x", "4,Average,60,x", "5,Poor,30,x"], [80, 55, 90, 60, 30]),
        (["1,Ann,40,x", "2,Total Warrior 2026,75,", "3,Bo,50,x", "4,Media,60,x"], [40, 75, 50, 60]),
        (["1,A,1,x", "2,B,2,x", "a,Total,3,x", "3,C,4,x", "4,D,8,x", "b,Total,12,x", "c,Total,15,x"], [1, 2, 4, 8]),
        (["1,A,1,x", "2,B,2,x", "3,C,4,y", "4,D,9,y", "Total,all,3,x", "Total,all,13,y"], [1, 2, 4, 9]),
        (["1,A,10,x", "2,B,20,x", "a,Subtotal,17,x", "3,C,4,x"], [10, 20, 4]),
        (["1,BP,100,x", "2,Eni,120,x", "3,Total,130,x", "4,Total,150,x"], [100, 120, 130, 150]),
        (["1,Ann,40,x", "2,Bo,30,x", "3,Max,40,x", "a,Total,110,x"], [40, 30, 40]),
        (["1,A,7,x", "2,B,8,x", "3,C,8,x", "a,Average daily rate,7.7,x", "b,Gesamtergebnis,23,x"], [7, 8, 8]),
        (
            [
                "1,A,10,x",
                "2,B,12,x",
                "a,Total,22,x",
                "Average,,11,x",
                "3,C,9,x",
                "4,D,15,x",
                "c,Total,24,x",
                "Average,,12,x",
            ],
            [10, 12, 9, 15],
        ),
        (
            [
                "1,A,1,x",
                "2,B,2,x",
                ",Subtotal,3,",
                "3,C,4,x",
                "4,D,8,x",
                ",Subtotal,12,",
                "a,May-total,15,x",
                "5,E,7,x",
            ],
            [1, 2, 4, 8, 7],
        ),
        (["1,A,10,x", "1,B,12,x", "1,NULL,22,x", "3,C,9,x", "3,D,15,x", "3,NULL,24,x"], [10, 12, 9, 15]),
        (["1,Ann,100,x", "2,Bo,50,x", "All,Average,75,x"], [100, 50]),
        (["1,Ann,100,x", ",North Total,100,", "2,Bo,50,x", "3,Cy,5,x", ",Sum,55,"], [100, 50, 5]),
    ],
)
def test_applicants_are_told_from_summaries(lines, values):
    content = "\n".join(["ref,guest,rate,note", *lines])
    frame = pl.read_csv(content.encode(), schema_overrides={"guest": pl.Categorical})
    assert read(content).history.values.tolist() == read_log(frame).history.values.tolist() == values


def test_grades_and_blank_cells_cost_no_applicant():
    rng = np.random.default_rng(0)
    for _ in range(100):
        cells = [rng.choice(each, 40) for each in (["", "x"], ["Good", "Average"], [20, 40, 60])]
        rows = "".join(
            f"{ref},{note},{grade},{value}\n" for ref, (note, grade, value) in enumerate(zip(*cells, strict=True))
        )
        assert read(f"ref,note,grade,value\n{rows}").arrivals == 40


def test_a_total_is_found_in_a_column_that_a_long_file_does_not_load():
    rows = "2027-01-01,a guest with a long name,100\n" * 120_000
    log = read(f"night,guest,rate\n{rows}2027-01-01,Total,12000000\n2027-01-02,Total Wine,100\n", round="night")
    assert (log.arrivals, log.history.values.max()) == (120_001, 100) and "line 120002" in log.warnings[0]


@pytest.mark.parametrize(
    "labels",
    [
        ["Nov-26", "Dec-26", "Jan-27", "Feb-27"],
        ["30-Dec", "31-Dec", "1-Jan", "2-Feb"],
        ["Jan 30", "Feb 1"],
        ["January", "February", "März", "April"],
        ["Monday", "Tuesday", "Friday", "Sun"],
        ["LH400 30/12/2026", "SA12 13/01/2027", "LH400 02/02/2027"],
        ["Gala, 30 Dec 2026", "Ball, 2 Feb 2027"],
        ["Apr-24", "Oct-24", "Apr-25", "Oct-25", "Apr-26", "Oct-26"],
        ["Jan 7", "Feb 4", "Mar 4", "Apr 1"],
        ["Sat 30 Jan", "Mon 1 Feb"],
        ["LH400 30JAN27", "LH400 02FEB27"],
        ["9:00 AM", "10:30 AM", "1:00 PM"],
        ["Q4 FY26", "Q1 FY27"],
        ["R2 2026/27", "R1 2027/28"],
        ["Q3 2026", "Q4 2026", "Q1 2027"],
        [f"2027-{week:02}" for week in range(1, 15)],
        ["2011-12", "2012-13", "2013-14"],
    ],
)
def test_labels_with_part_of_a_date_go_in_order_of_time(labels):
    assert read_log({"round": labels[::-1], "value": range(len(labels))}).labels == labels


def test_labels_that_may_be_dates_are_not_sorted_as_text_in_silence():
    assert "as text, from '1/2' to '30/1'" in read("round,value\n30/1,1\n1/2,1\n").warnings[0]
    assert "as text" in read("round,value\nFall 2026,1\nSpring 2026,1\n").warnings[0]
    assert not read("round,value\nCycle 2.1,$1 USD\nCycle 2.2,$2 USD\n").warnings


def test_times_settle_the_dates_within_labels():
    log = read("round,time,value\nLH4 01/02/2027,15/01/2027,1\nLH4 02/01/2027,01/01/2027,2\n")
    assert log.labels == ["LH4 02/01/2027", "LH4 01/02/2027"]
    assert read("round,value\n01.2027,1\n12.2026,1\n").labels == ["2026-12-01", "2027-01-01"]


def test_labels_with_a_zone_are_days_of_the_named_one():
    content = "round,value\n2027-01-30T23:00:00Z,1\n2027-01-31,2\n"
    assert read(content, timezone="Europe/Paris").labels == ["2027-01-31"]


def test_null_is_no_round_and_no_id():
    log = read(
        "id,round,value\nNULL,2027-01-01,1\nNULL,2027-01-01,2\nc,NULL,9\nNA,2027-01-01,4\n", id="id", round="round"
    )
    assert (log.labels, log.ids.to_list(), log.skipped) == (["2027-01-01"], [None, None, "NA"], 1)
    assert read("round,value\nEU,1\nNA,2\nN/A,3\n").labels == ["EU", "NA"]


def test_numeric_times_that_run_on_through_the_rounds_are_warned_of():
    rounds = np.repeat(np.arange(6), 5)
    within, running = (read_log({"round": rounds, "time": t, "value": rounds}) for t in (np.arange(30) % 5, range(30)))
    assert not within.warnings and "run on" in running.warnings[0]
