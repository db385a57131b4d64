"""`firstk calendar restrictions`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from firstk.basics.documents import write_text
from firstk.calendar import Calendar
from firstk.cli import options
from firstk.cli.options import text
from firstk.cli.output import print_json, warn
from firstk.cli.reading import Several


def restrictions(
    name: Annotated[str, typer.Argument(help="The calendar's name.", show_default=False)],
    ledger: options.LedgerOption,
    rates: Annotated[list[str], text("A file with date and rate, and where needed type and plan. Repeatable.")],
    longest: Annotated[int, typer.Option(help="The longest stay that a pattern tells of, in nights.")] = 14,
    at: Annotated[str | None, text("As an arrival at this time would meet the prices; by default now.")] = None,
    output: Annotated[Path | None, text("Write the CSV to this file.", "--output", "-o")] = None,
    date: Annotated[Several, text("The column of dates, where the guess is wrong.")] = None,
    rate: Annotated[str | None, text("The column of rates.")] = None,
    type: Annotated[Several, text("The column of room types.")] = None,
    plan: Annotated[Several, text("The column of rate plans.")] = None,
    type_map: Annotated[Several, text("Rename types, like DBL=standard. Repeatable.")] = None,
    where: Annotated[Several, text("Keep only rows like Hotel=North. Repeatable.")] = None,
    decimal: Annotated[str | None, text("The decimal mark, . or , where the column leaves it open.")] = None,
    date_order: Annotated[str | None, text("dmy, mdy or ymd, where the column leaves it open.")] = None,
    encoding: Annotated[str | None, text("The file's encoding, where the guess is wrong.")] = None,
    sheet: Annotated[Several, text("The sheet of a workbook, or a pattern for several.")] = None,
    as_json: options.Json = False,
) -> None:
    """Say which stays are worth taking at your own rates, as CSV for a channel manager."""
    from firstk.replay.reading.rates import read_rates

    options.check_outputs([*rates, ledger], output)
    read = read_rates(
        rates, round=date, value=rate, type=type, group=plan, type_map=type_map, where=where,
        decimal=decimal, date_order=date_order, encoding=encoding, sheet=sheet,
    )  # fmt: skip
    with options.open_pools(ledger, read_only=True) as pools:
        calendar = Calendar(pools, name)
        found, status = calendar.restrictions(read.rates, longest=longest, at=at), calendar.status()
    warnings = [*read.warnings, *(status.notes if status.prices_stale or status.prices_in_future else ())]
    if status.sync_stale:
        warnings.append("The last sync is old or did not finish, so rooms that are sold may be offered. Sync first.")
    for warning in warnings:
        warn(warning)
    for note in found.notes:
        warn(note, "note")
    if output is not None:
        write_text(output, found.to_csv())
    if as_json:
        print_json({"calendar": name, **found.to_dict(), "warnings": warnings})
    elif output is None:
        print(found.to_csv(), end="")
