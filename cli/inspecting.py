"""`firstk inspect`."""

from __future__ import annotations

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs

from firstk.basics.times import day_of
from firstk.cli import options
from firstk.cli import reading as logs
from firstk.cli.output import amount, plain, print_json, say, table, warn
from firstk.errors import InputError
from firstk.ledger import is_postgres

if TYPE_CHECKING:
    from firstk.replay import Log
    from firstk.replay.reading.figures import Housed
    from firstk.replay.reading.survey.first_look import Survey

_EXAMPLE_LENGTH = 32
_FEWEST_ROUNDS = _MOST_TYPES = 10


@options.with_options("reading", logs.reading)
def inspect(
    reading: dict[str, Any],
    log: logs.Logs,
    save: Annotated[Path | None, options.text("Write the options to this TOML file, for --options.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show what a log holds, which rows are left out, and the command to run next.

    It is read with the columns that look right, unless you name them yourself.
    """
    from firstk.replay.reading.figures import housed
    from firstk.replay.reading.options import Options
    from firstk.replay.reading.survey.first_look import survey

    options.check_outputs(log, save)
    found = survey(log, **reading)
    if found.columns and not as_json:
        rows = ((each.name, each.holds, each.looks_like or "", _short(each.example)) for each in found.columns)
        table(("column", "holds", "looks like", "for example"), rows, text_columns=4)
    unused = [name for name in found.suggested.to_dict() if name not in found.options.to_dict()]
    if found.log is None:
        raise InputError(
            f"{found.problem}" + f" These options were guessed: {found.suggested.flags(unused)}" * bool(unused)
        )
    others = [f"{each.question}, {each.choice}. That reads {each.figures}" for each in found.alternatives]
    warnings = [*found.warnings, *others]
    for warning in warnings:
        warn(warning)
    if save is not None:
        found.options.save(save)
    chosen, played = found.one_hotel or (found.options, found.log)
    flags = chosen.flags() if save is None else shlex.join(["--options", str(save)])
    if save is not None and found.one_hotel:
        flags += f" {chosen.flags(['where'])}"
    sources = ["LEDGER" if is_postgres(each) else shlex.quote(each) for each in log]
    rooms = housed(played.sold()) if played.figures and played.stamps is not None else None
    words = _next_command(played, rooms, sources, flags)
    if found.length_in_doubt:  # without the guesses, which are then made anew
        rooms, words = None, ["inspect", *sources, Options.of(**reading).flags(), "--nights LENGTH_OF_STAY"]
    command = " ".join(filter(None, ["firstk", *words]))
    if not as_json:
        _show(found, found.log, rooms, command, save)
        return
    print_json({
        "arrivals": found.log.arrivals,
        "rounds": len(found.log.labels),
        "skipped": found.log.skipped,
        "total": _total(found.log),
        "figures": found.log.figures and found.log.figures.to_dict(),
        "capacity": rooms and attrs.asdict(rooms),
        "columns": dict(found.log.columns),
        "seen": [attrs.asdict(each) for each in found.columns],
        "left_out": [attrs.asdict(each) for each in found.log.left_out],
        "options": found.options.to_dict(),
        "suggested": {name: found.suggested.to_dict()[name] for name in unused},
        "reasons": found.reasons,
        "alternatives": [
            {"question": each.question, "options": each.options.to_dict(), "figures": each.figures.to_dict()}
            for each in found.alternatives
        ],
        "warnings": warnings,
        "next": command,
    })  # fmt: skip


def _short(text: str | None) -> str:
    text = " ".join((text or "").split())
    return text if len(text) <= _EXAMPLE_LENGTH else text[: _EXAMPLE_LENGTH - 3] + "..."


def _total(log: Log) -> float | None:
    total = sum(log.history.values.tolist())
    return total if total < float("inf") else None


def _show(found: Survey, log: Log, rooms: Housed | None, command: str, save: Path | None) -> None:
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
    for reason in found.reasons:
        say(reason)
    if log.figures is not None:
        say()
        say(f"Check these against what you know. {log.figures}")
    if found.one_hotel is not None:
        say(f"What follows is for {found.one_hotel[0].where[-1]} alone: {found.one_hotel[1].figures}")
    if rooms is not None:
        say(f"The file shows a capacity of {rooms.capacity:,}. That is {rooms.source}.")
        if rooms.by_type:
            say(
                "By type: "
                + ", ".join(f"{name or '(none)'} {each.capacity:,}" for name, each in rooms.by_type.items())
                + "."
            )
        if _is_by_type(rooms):
            say("If guests may be given a better room, add --upgrades with the types from the lowest up, as in A,B,C.")
        elif rooms.by_type:
            say(
                "These do not show the rooms of a few types, so the next command pools them, which overstates a gain. "
                "If you know those of each type, give --capacity TYPE=ROOMS,TYPE=ROOMS and --upgrades; "
                "--type-map groups and renames types."
            )
        say()
    if flags := found.suggested.flags():
        say("With what was guessed, the options would be:")
        print(f"  {plain(flags)}")
    say("Add --save FILE to keep the options." if save is None else f"Saved the options to {save}.")
    say("Next:" if log.figures else "Next, with your own capacity:")
    print(f"  {plain(command)}")


def _next_command(log: Log, rooms: Housed | None, sources: list[str], flags: str) -> list[str]:
    """One that runs as it stands, unless a column is missing."""
    rounds = len(log.labels)
    if rooms is None and log.figures is not None and log.stamps is None:
        return ["inspect", *sources, flags, "--time DATE_OF_BOOKING"]
    if rooms is not None:
        by_type = ",".join(f"{name}={max(1, each.capacity)}" for name, each in rooms.by_type.items())
        capacity = shlex.join(
            [
                "--capacity",
                by_type if _is_by_type(rooms) else str(max(1, rooms.capacity)),
                *["--sold-only"] * (log.recorded is None),
            ]
        )
        if (span := _span(log)) is not None:
            return ["backtest", *sources, flags, capacity, span]
        return ["calendar open rooms --ledger bookings.db", *(f"--history {each}" for each in sources), flags, capacity]
    # No log of single arrivals shows a capacity. Half of what a round asks for leaves a choice.
    units = log.arrivals if log.terms is None else float(log.terms.quantity.sum())
    capacity = f"--capacity {max(1, min(10**6, round(units / rounds / 2)))}"
    if rounds >= _FEWEST_ROUNDS and not log.has_stays:
        return ["backtest", *sources, flags, capacity, f"--window {min(28, rounds // 3)}"]
    return ["fit", *sources, flags, capacity, "-o policy.json"]


def _is_by_type(rooms: Housed) -> bool:
    """Whether the types add up to the house, are few enough to price apart, and have names that --capacity takes."""
    named = all(re.fullmatch(r"[^,=/()]+", name) and name.isprintable() for name in rooms.by_type)
    return rooms.types_add_up and named and len(rooms.by_type) <= _MOST_TYPES


def _span(log: Log) -> str | None:
    """The nights to score: after a year of history if possible, and before those that were still on sale."""
    import numpy as np

    stays = log.stays()
    nights = np.sort(stays.start[stays.start <= stays.time.max()])
    if len(np.unique(nights)) < _FEWEST_ROUNDS:
        nights = np.sort(stays.start)
    if len(np.unique(nights)) < _FEWEST_ROUNDS:
        return None
    first, last = nights[len(nights) // 200], nights[-1]  # a stray date is no start of history
    start = first + max((last - first + 1) // 2, 371 * (last - first > 450))
    start = min(start, nights[-len(nights) // 10])
    return f"--from {day_of(start)}" + f" --to {day_of(last)}" * bool(last < stays.start.max())
