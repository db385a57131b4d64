"""Moved to `hidden_demand`."""

from firstk.replay.backtesting.hidden_demand import log_of

__all__ = ["log_of"]
