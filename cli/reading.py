"""The options that go with a log, and reading one for a command."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firstk.cli.options import text
from firstk.cli.output import warn

if TYPE_CHECKING:
    from firstk.replay import Log


def _expanded(names: list[str] | None) -> list[str]:
    """Before the command runs, so that it can check its outputs against every file that a pattern finds."""
    if not names:
        return []
    from firstk.replay.reading.sources.files import expand

    return expand(names)


_LOGS = typer.Argument(
    help="Files or patterns, read as one log; or a ledger; or - for standard input.",
    show_default=False,
    callback=_expanded,
)
Logs = Annotated[list[str], _LOGS]
OptionalLogs = Annotated[list[str] | None, _LOGS]


Several = list[str] | None


def reading(
    value: Annotated[Several, text("The column of values.")] = None,
    round: Annotated[Several, text("The column that names each round, or a stay's first night. Repeatable.")] = None,
    time: Annotated[Several, text("The column of arrival times; else the file's order counts. Repeatable.")] = None,
    id: Annotated[Several, text("The column of ids.")] = None,
    group: Annotated[Several, text("The column of groups, each with its own distribution.")] = None,
    nights: Annotated[Several, text("The column with the length of each stay.")] = None,
    until: Annotated[Several, text("The column with the day of leaving, in place of --nights.")] = None,
    quantity: Annotated[Several, text("The column with the units a night.")] = None,
    cancelled: Annotated[Several, text("The column of cancellation dates, or a status, or Status=A,B.")] = None,
    type: Annotated[Several, text("The column of room types.")] = None,
    ref: Annotated[Several, text("The column that tells one guest who asks several times.")] = None,
    lead_time: Annotated[Several, text("The column of days from booking to arrival, in place of --time.")] = None,
    type_map: Annotated[Several, text("Rename types, like DBL,TWN=standard or '*=suite'. Repeatable.")] = None,
    row_per: Annotated[str | None, text("What a row is: a stay, one room of a party, or one night.")] = None,
    nightly_rate: Annotated[
        bool, typer.Option("--nightly-rate", help="The value is for one unit and one night, not the whole booking.")
    ] = False,
    value_per: Annotated[
        Several, text("What the value is for, if not its row: a night or the stay, a room or the party. Repeatable.")
    ] = None,
    round_by: Annotated[str | None, text("Rounds are the day, week or month of --round, or else of --time.")] = None,
    where: Annotated[
        Several, text("Keep only rows like Status=Paid, Status!=Failed,Void or Price>0. Repeatable.")
    ] = None,
    no_header: Annotated[bool, typer.Option("--no-header", help="Columns have no names, but numbers from 1.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Refuse rows that would be skipped.")] = False,
    decimal: Annotated[str | None, text("The decimal mark, . or , where the column leaves it open.")] = None,
    date_order: Annotated[str | None, text("dmy, mdy or ymd, where the column leaves it open.")] = None,
    timezone: Annotated[str | None, text("The zone of times that name none, and of days.")] = None,
    encoding: Annotated[str | None, text("The file's encoding, where the guess is wrong.")] = None,
    sheet: Annotated[Several, text("The sheet of a workbook, or a pattern for several.")] = None,
    options: Annotated[
        Path | None, text("A TOML file with these options, as `firstk inspect --save` writes it.")
    ] = None,
) -> dict[str, Any]:
    return dict(locals())


def load_log(sources: str | Sequence[str], options: dict[str, Any], pool: str | None = None) -> Log:
    """Read a log, and tell the user which columns were used and what was noticed."""
    from firstk.replay import read_log

    log = read_log(sources, pool=pool, **options)
    warn(what_was_read(log), "")
    if (shown := log.figures) is not None:
        warn(str(shown), "")
    for warning in log.warnings:
        warn(warning)
    return log


def what_was_read(log: Log) -> str:
    columns, rounds = ", ".join(f"{role}: {name!r}" for role, name in log.columns.items()), len(log.labels)
    arrivals = f"{log.arrivals:,} arrival{'s' * (log.arrivals != 1)}"
    return f"Read {arrivals} in {rounds:,} round{'s' * (rounds != 1)} ({columns})."
