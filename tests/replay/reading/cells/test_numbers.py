import io
import json

import numpy as np
import pandas as pd
import pytest

from firstk import InputError
from firstk.replay import read_log
from tests.support.logs import read, sheet, values


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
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
def test_the_column_settles_a_number(cells, options, expected):
    content = "n,value\n" + "".join(f'1,"{cell}"\n' for cell in cells)
    assert read(content, **options).history.values.tolist() == expected


def test_single_columns():
    assert read(",price\n0,12.5\n1,7\n").history.values.tolist() == [12.5, 7]
    assert read("price\n12,5\n7\n").history.values.tolist() == read("12.5\n7\n").history.values.tolist() == [12.5, 7]


def test_floats_keep_every_digit():
    expected = np.random.default_rng(0).lognormal(0, 8, 200).tolist()
    assert read("value\n" + "\n".join(map(repr, expected))).history.values.tolist() == expected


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


def test_a_word_after_every_number_is_their_unit():
    assert values("n,value\na,12 pts\nb,3.5 pts\nc,4 pts\n") == [12, 3.5, 4]
    assert values('n,value\na,"1.200,50*"\nb,3\n') == [1200.5, 3]
    with pytest.raises(InputError, match="'12k' is not a number"):
        read("n,value\na,12k\nb,3m\n")
