import functools
import os

import pytest

from firstk.replay import backtest
from firstk.replay.backtesting import calendar_run, second_core
from tests.support.hotels import COLUMNS, day, requests


def pids(parent, dies_at=None):
    for place in range(3):
        if place == dies_at and os.getpid() != parent:
            os._exit(1)
        yield place, os.getpid() == parent


@pytest.mark.parametrize(("dies_at", "here"), [(None, []), (0, [0, 1, 2]), (2, [2])])
def test_items_are_made_elsewhere_and_the_rest_here_if_that_process_dies(dies_at, here):
    with second_core.meanwhile(functools.partial(pids, os.getpid(), dies_at)) as items:
        assert list(items) == [(place, place in here) for place in range(3)]


def test_an_error_is_raised_here_and_a_missing_python_is_none(monkeypatch):
    with second_core.meanwhile(functools.partial(map, int, "x")) as items, pytest.raises(ValueError, match="'x'"):
        next(items)
    monkeypatch.setattr("sys.executable", "/no/such/python")
    with second_core.meanwhile(functools.partial(pids, os.getpid())) as items:
        assert all(here for _, here in items)


def test_a_backtest_on_two_cores_is_the_same_with_its_forecasts_made_on_the_other(monkeypatch):
    run = functools.partial(backtest, requests(40), 5, first=day(30), refit_every=14, rules=["adaptive"], **COLUMNS)
    forecasts, foresee = [], calendar_run.foresee
    monkeypatch.setattr(calendar_run, "foresee", lambda outlook: forecasts.append(outlook.as_of) or foresee(outlook))
    alone, made_alone = run().to_dict(), len(forecasts)
    monkeypatch.setattr(calendar_run, "_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(second_core, "is_there", lambda: True)
    opened, player = [], calendar_run.CalendarRun._player
    monkeypatch.setattr(calendar_run.CalendarRun, "_player", lambda *args: opened.append(args[1]) or player(*args))
    assert run().to_dict() == alone and len(forecasts) == made_alone > 0 and opened == ["adaptive"]
    monkeypatch.setattr("sys.executable", "/no/such/python")
    assert run().to_dict() == alone
