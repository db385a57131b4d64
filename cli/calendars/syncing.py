"""`firstk calendar sync`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from firstk.basics.times import timestamp
from firstk.calendar.settings import CLOCK_SLACK_SECONDS
from firstk.calendar.sync.outcomes import Synced
from firstk.cli import options as shared
from firstk.cli import reading as logs
from firstk.cli.calendars import options
from firstk.cli.calendars.exports import read_export
from firstk.cli.calendars.showing import warn_of_excess
from firstk.cli.output import amount, print_json, say, table, warn
from firstk.errors import ConflictError

_CUT_BY_DATE = "an export may be cut by date. If it holds every booking, give --whole"
_WHOLE = "The export has every booking that is still to come, so one that it lacks is cancelled."


@shared.with_options("reading", logs.reading)
def sync(
    reading: dict[str, Any],
    name: options.Name,
    files: logs.Logs,
    ledger: shared.LedgerOption,
    as_of: Annotated[str | None, shared.text("When the export was made. Rows booked later are left out.")] = None,
    whole: Annotated[bool, typer.Option("--whole", help=_WHOLE)] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Go on even if much of the books would change.")] = False,
    as_json: shared.Json = False,
) -> None:
    """Record what is new, changed and cancelled in an export of your hotel system.

    With no column options, the file is read as the last export, or the history, was.
    """
    with options.opened(ledger, name, read_only=dry_run) as calendar:
        export = read_export(files, reading, calendar, logs.load_log)
        try:
            done = export.sync(calendar, as_of=as_of, whole=whole, dry_run=dry_run, force=force)
        except ConflictError as error:
            if error.code == "needs_force":
                _show(export.sync(calendar, as_of=as_of, whole=whole, dry_run=True), whole, as_json)
            raise
        _show(done, whole, as_json)
        if (timestamp(done.as_of) or 0.0) > calendar.pools.desk.now() + CLOCK_SLACK_SECONDS:
            warn(f"--as-of {as_of} is in the future.")
        if done.needs_force:
            warn(f"{done.needs_force} It would need --force.")
        if not dry_run:
            warn_of_excess(calendar)


def _show(done: Synced, whole: bool, as_json: bool) -> None:
    if done.skipped:
        first = next((f" The first: {each.note}" for each in done.examples if each.kind == "skipped"), "")
        warn(f"{done.skipped:,} rows cannot be read or entered, so their rooms may be sold again.{first}")
    if done.later:
        warn(f"{done.later:,} rows were booked after {done.as_of[:16]} UTC, which is --as-of, and are left out.")
    if as_json:
        print_json(done.to_dict())
        return
    counts = f"{done.new:,} new, {done.changed:,} changed, {done.cancelled:,} cancelled, {done.unchanged:,} unchanged"
    say(f"{'Nothing was changed. The export has' if done.dry_run else 'Synced:'} {counts}.")
    if done.missing:
        why = "they have begun, or may have been booked after it was made (see --as-of)" if whole else _CUT_BY_DATE
        say(f"The export lacks {done.missing:,} of the bookings that are still to come. They stand, since {why}.")
    if done.examples:
        rows = [
            (
                each.kind,
                each.id or "",
                each.note,
                each.type or "",
                each.start,
                each.nights,
                each.quantity,
                amount(each.value),
            )
            for each in done.examples
        ]
        table(("for example", "id", "", "", "first night", "nights", "rooms", "value"), rows, text_columns=5)
