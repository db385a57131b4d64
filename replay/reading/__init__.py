"""Reading logs as people save them. docs/logs.md lists the forms."""

from firstk.replay.reading.log import Log
from firstk.replay.reading.read import read_log

__all__ = ["Log", "read_log"]
