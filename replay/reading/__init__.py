"""Reading logs as people save them. docs/logs.md lists the forms.

    sources/ (bytes to tables) <- rows/ (which are data) <- columns/ (typed) <- the log <- survey/ (what to ask for)

Every stage reads cells with `cells/`, and `read` joins the stages. A ledger is a log already: see `ledgers/`.
"""

from firstk.replay.reading.log import Log
from firstk.replay.reading.options import LogOptions
from firstk.replay.reading.read import read_log

__all__ = ["Log", "LogOptions", "read_log"]
