import functools
import os

import pytest

from firstk.replay import backtest
from firstk.replay.backtesting import calendar_run, second_core
from tests.support.hotels import COLUMNS, day, requests


def test_a_call_runs_elsewhere_and_else_here(monkeypatch):
    with second_core.meanwhile(os.getpid) as result:
        assert result() != os.getpid()
    with second_core.meanwhile(functools.partial(int, "x")) as result, pytest.raises(ValueError, match="'x'"):
        result()
    monkeypatch.setattr("sys.executable", "/no/such/python")
    with second_core.meanwhile(os.getpid) as result:
        assert result() == os.getpid()


def test_a_backtest_on_two_cores_is_the_same(monkeypatch):
    run = functools.partial(backtest, requests(40), 5, first=day(30), refit_every=0, rules=["adaptive"], **COLUMNS)
    alone, opened, player = run().to_dict(), [], calendar_run.CalendarRun._player
    monkeypatch.setattr(calendar_run, "_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(second_core, "is_there", lambda: True)
    monkeypatch.setattr(calendar_run.CalendarRun, "_player", lambda *args: opened.append(args[1]) or player(*args))
    assert run().to_dict() == alone and opened == ["adaptive"]
