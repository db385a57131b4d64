"""Replaying history: reading logs, the prophet, backtests, diagnostics and the report."""

from firstk.replay.backtesting.backtest import Backtest, RuleResult, backtest
from firstk.replay.playing.replay import replay
from firstk.replay.reading import Log, read_log
from firstk.replay.report import write_report
from firstk.replay.report.tables import write_csv
from firstk.replay.scoring.diagnostics import Finding, diagnose
from firstk.replay.scoring.gains import Gain
from firstk.replay.scoring.results import BookingReplay, Gap, Replay, Shuffled

__all__ = [
    "Backtest",
    "BookingReplay",
    "Finding",
    "Gain",
    "Gap",
    "Log",
    "Replay",
    "RuleResult",
    "Shuffled",
    "backtest",
    "diagnose",
    "read_log",
    "replay",
    "write_csv",
    "write_report",
]
