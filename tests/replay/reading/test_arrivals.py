import numpy as np

from firstk.replay import read_log
from tests.support.logs import read


def test_recurring_ids_are_repeats_only_if_the_column_was_named():
    content = "id,value\na,1\na,2\n"
    assert (read(content).arrivals, read(content, id="id").arrivals, read(content, id="id").skipped) == (2, 1, 1)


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


def test_ids_and_groups_of_several_columns():
    log = read("order,line,a,b,value\n1,1,x,y,5\n1,2,x,z,6\n1,1,x,y,7\n", id=["order", "line"], group=["a", "b"])
    assert (log.ids.to_list(), log.history.group_names, log.skipped) == (["1 / 1", "1 / 2"], ("x / y", "x / z"), 1)


def test_of_rows_with_one_id_the_first_stands():
    assert read("id,value\na,1\na,2\n", id="id").history.values.tolist() == [1]
