"""The report: one HTML file that works offline."""

from __future__ import annotations

import os

from firstk.basics.documents import write_text
from firstk.replay.backtesting.backtest import Backtest
from firstk.replay.scoring.results import Replay


def write_report(result: Replay | Backtest, path: str | os.PathLike[str]) -> None:
    from firstk.replay.report.page import render  # matplotlib is slow to import

    write_text(path, render(result))
