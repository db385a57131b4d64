"""`firstk inspect`."""

from __future__ import annotations

import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs

from firstk.cli import options
from firstk.cli import reading as logs
from firstk.cli.output import amount, plain, print_json, say, table, warn
from firstk.errors import InputError
from firstk.ledger import is_postgres

if TYPE_CHECKING:
    from firstk.replay import Log
    from firstk.replay.reading.survey.first_look import Survey

_EXAMPLE_LENGTH = 32
_FEWEST_ROUNDS = 10


@options.with_options("reading", logs.reading)
def inspect(
    reading: dict[str, Any],
    log: logs.Logs,
    save: Annotated[Path | None, options.text("Write the options to this TOML file, for --options.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show what a log holds, which rows are left out, and the command to run next.

    If you name no column, it is read with the columns that look right.
    """
    from firstk.replay.reading.survey.first_look import survey

    options.check_outputs(log, save)
    found = survey(log, **reading)
    if found.columns and not as_json:
        rows = ((each.name, each.holds, each.looks_like or "", _short(each.example)) for each in found.columns)
        table(("column", "holds", "looks like", "for example"), rows, text_columns=4)
    if found.log is None:
        raise found.problem or InputError("the log could not be read")
    warnings = [*found.log.warnings, *(f"Not every guess was used. {each}" for each in (found.problem,) if each)]
    for warning in warnings:
        warn(warning)
    if save is not None:
        found.options.save(save)
    flags = found.options.flags() if save is None else shlex.join(["--options", str(save)])
    command = _next_command(found.log, ["LEDGER" if is_postgres(each) else shlex.quote(each) for each in log], flags)
    if not as_json:
        _show(found, found.log, command, save)
        return
    print_json({
        "arrivals": found.log.arrivals,
        "rounds": len(found.log.labels),
        "skipped": found.log.skipped,
        "total": _total(found.log),
        "columns": dict(found.log.columns),
        "seen": [attrs.asdict(each) for each in found.columns],
        "left_out": [attrs.asdict(each) for each in found.log.left_out],
        "options": found.options.to_dict(),
        "suggested": found.suggested.to_dict(),
        "warnings": warnings,
        "next": command,
    })  # fmt: skip


def _short(text: str | None) -> str:
    text = " ".join((text or "").split())
    return text if len(text) <= _EXAMPLE_LENGTH else text[: _EXAMPLE_LENGTH - 3] + "..."


def _total(log: Log) -> float | None:
    total = sum(log.history.values.tolist())
    return total if total < float("inf") else None


def _show(found: Survey, log: Log, command: str, save: Path | None) -> None:
    values, labels = log.history.values, log.labels
    say(logs.what_was_read(log))
    say(f"Values run from {amount(values.min())} to {amount(values.max())}, and add up to {amount(_total(log))}.")
    if len(labels) > 1:
        say(f"Rounds run from {labels[0]} to {labels[-1]}.")
    elif log.stamps is not None and found.columns:
        say("It is one round. For several, add --round COLUMN, or --round-by day, week or month.")
    if log.left_out:
        table(("left out", "why", "where"), ((f"{each.rows:,}", each.reason, each.places) for each in log.left_out), 3)
    else:
        say("No row was left out.")
    if flags := found.suggested.flags():
        say("These options may fit too:")
        print(f"  {plain(flags)}")
    say("Add --save FILE to keep the options." if save is None else f"Saved the options to {save}.")
    say("Next, with your own capacity:")
    print(f"  {plain(command)}")


def _next_command(log: Log, sources: list[str], flags: str) -> str:
    """One that runs as it stands. The capacity is half of what a round asks for, so that there is a choice."""
    rounds = len(log.labels)
    units = log.arrivals if log.terms is None else float((log.terms.nights * 1.0 * log.terms.quantity).sum())
    days = _days(log) if log.has_stays else None
    nights = rounds if days is None else (days[1] - days[0]).days + 1
    capacity = f"--capacity {max(1, min(10**6, round(units / max(nights, rounds) / 2)))}"
    if days is not None and rounds >= _FEWEST_ROUNDS:
        start = days[0] + timedelta(max(nights // 2, 371 * (nights > 450)))  # over a year of history, if possible
        words = ["backtest", *sources, flags, capacity, f"--from {start}"]
    elif days is not None:
        words = [
            "calendar open rooms --ledger bookings.db",
            *(f"--history {each}" for each in sources),
            flags,
            capacity,
        ]
    elif rounds >= _FEWEST_ROUNDS and not log.has_stays:
        words = ["backtest", *sources, flags, capacity, f"--window {min(28, rounds // 3)}"]
    else:
        words = ["fit", *sources, flags, capacity, "-o policy.json"]
    return " ".join(filter(None, ["firstk", *words]))


def _days(log: Log) -> tuple[date, date] | None:
    """The first and the last night of arrival, if the log can be taken as stays."""
    try:
        log.stays()
    except InputError:
        return None
    return date.fromisoformat(log.labels[0][:10]), date.fromisoformat(log.labels[-1][:10])
