"""Moved to `calendar_run`."""

from firstk.replay.backtesting.calendar_run import CalendarRun as Season
from firstk.replay.backtesting.calendar_run import Setup

__all__ = ["Season", "Setup"]
