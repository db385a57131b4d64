"""`firstk run`, and single requests: `record`, `release`, `confirm`, `extend`, `lookup`, `holds` and `quote`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from firstk.allocation.allocator import DEFAULT_POOL
from firstk.cli import options
from firstk.cli.output import amount, print_json, say, table, warn
from firstk.core.answers import Decision, OpenHolds, Receipt
from firstk.core.keywords import Where
from firstk.ledger import DEFAULT_TIMEOUT_SECONDS

IdArgument = Annotated[str, typer.Argument(help="The booking's id.", show_default=False)]


def run(
    ledger: options.LedgerOption,
    policy: options.PolicyOption = None,
    pool: options.PoolOption = DEFAULT_POOL,
    seed: options.SeedOption = None,
    origin: options.Origin = None,
    timeout: options.Timeout = DEFAULT_TIMEOUT_SECONDS,
) -> None:
    """Answer requests that come as JSON lines.

    A line such as {"id": "a", "value": 120} may name other pools or a calendar, and may have up to 65,536 bytes.
    A bad line gets an error line and the stream goes on. The exit code is 1 if the ledger failed any line.
    """
    from firstk.adapters.jsonlines import run_lines

    with options.open_pools(ledger, pool, policy, seed, origin, timeout) as pools:
        counts = run_lines(pools, sys.stdin.buffer, sys.stdout.buffer)
    if counts["refused"]:
        warn(f"{counts['refused']:,} of {counts.total():,} lines were refused; their answers say why.")
    if counts["failed"]:
        warn(f"the ledger failed {counts['failed']:,} of {counts.total():,} lines. Send them again.", "error")
        raise typer.Exit(1)


def _where(pool: options.PoolOption = DEFAULT_POOL, calendar: options.InCalendar = None) -> Where:
    if calendar is not None and pool != DEFAULT_POOL:
        warn("--pool has no effect beside --calendar.")
    return {"pool": pool, "calendar": calendar}


def _wanted(
    pool: Annotated[list[str] | None, options.text("A pool. Give it again for a booking over several.")] = None,
    any_of: options.AnyOf = None,
    calendar: options.InCalendar = None,
    start: options.Start = None,
    nights: Annotated[int, typer.Option(help="The length of the stay.")] = 1,
    type: options.Type = None,
    quantity: Annotated[int, typer.Option(help="Units of each pool or night.")] = 1,
    replaces: options.Replaces = None,
    time: Annotated[str | None, options.text("When the request comes. By default, now.")] = None,
) -> dict[str, Any]:
    units = {"uses": dict.fromkeys(pool, quantity)} if pool else {"quantity": quantity}
    stay = {"calendar": calendar, "start": start, "nights": nights, "type": type}
    return {**units, **stay, "any_of": options.alternatives(any_of), "replaces": replaces, "time": options.moment(time)}


@options.with_options("wanted", _wanted)
def record(
    wanted: dict[str, Any],
    id: IdArgument,
    value: Annotated[float, typer.Argument(help="What the whole booking brings in. It may be 0.", show_default=False)],
    ledger: options.LedgerOption,
    given: options.Given = None,
    as_json: options.Json = False,
) -> None:
    """Enter a booking that was made elsewhere, whatever the price and the room left."""
    with options.open_pools(ledger) as pools:
        found = pools.record(id, value, given=given, **wanted)
        over = [each for each in pools.statuses(found.uses or [found.pool]) if each.excess]
    _show_booking(found, as_json)
    for each in over:
        warn(f"pool {each.pool!r} is over by {each.excess:,}, and sells nothing until it is under again.")


@options.with_options("where", _where)
def release(
    where: Where,
    id: IdArgument,
    ledger: options.LedgerOption,
    time: Annotated[str | None, options.text("When it was cancelled. By default, now.")] = None,
    as_json: options.Json = False,
) -> None:
    """Give back a booking's units. Nights that are past stay sold."""
    with options.open_pools(ledger) as pools:
        _show(pools.release(id, time=options.moment(time), **where), as_json)


@options.with_options("where", _where)
def confirm(where: Where, id: IdArgument, ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """Make a hold final."""
    with options.open_pools(ledger) as pools:
        _show(pools.confirm(id, **where), as_json)


@options.with_options("where", _where)
def extend(
    where: Where,
    id: IdArgument,
    ledger: options.LedgerOption,
    hold: Annotated[float, options.text("Seconds from now.")],
    as_json: options.Json = False,
) -> None:
    """Let a hold last longer."""
    with options.open_pools(ledger) as pools:
        _show(pools.extend(id, hold, **where), as_json)


@options.with_options("where", _where)
def lookup(where: Where, id: IdArgument, ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """Show where a booking stands, and why it got its answer."""
    with options.open_pools(ledger, read_only=True) as pools:
        _show_booking(pools.lookup(id, **where), as_json)


def holds(
    ledger: options.LedgerOption,
    pool: options.AnyPool = None,
    calendar: options.InCalendar = None,
    as_json: options.Json = False,
) -> None:
    """List the holds that are open."""
    _where(pool or DEFAULT_POOL, calendar)
    with options.open_pools(ledger, read_only=True) as pools:
        names: Sequence[str | None] = [pool]
        if pool is None and calendar is None:
            names = [name for name, state in pools.ledger.states().items() if state.summary.held]
        listed = (hold for name in names for hold in pools.holds(name, calendar=calendar))
        found = OpenHolds(tuple(sorted(listed, key=lambda hold: hold.expires_at))).to_dict()
    if as_json:
        print_json(found)
    else:
        table(
            ("id", "pool", "lapses at"), [(each["id"], each["pool"], each["expires_at"]) for each in found["holds"]], 3
        )


@options.with_options("wanted", _wanted)
def quote(wanted: dict[str, Any], ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """Show whether there is room, and at what price."""
    with options.open_pools(ledger, read_only=True) as pools:
        found = pools.quote(**wanted)
    if as_json:
        print_json(found.to_dict())
        return
    given = "" if found.given == found.type else f" in {found.given!r}"
    say(f"There is room{given}, at a price of {amount(found.price)}." if found.available else "There is no room.")
    table(
        ("pool", "units left", "price"),
        [(name, found.remaining[name], _price(each)) for name, each in found.prices.items()],
    )


def _show_booking(found: Decision, as_json: bool) -> None:
    if as_json:
        print_json(found.to_dict())
        return
    until = f" until {found.to_dict()['expires_at']}" if found.state == "held" else ""
    given = "" if found.given in (None, found.type) else f" It asked for {found.type!r}, and got {found.given!r}."
    met = "there was no room" if found.price is None else f"it met a price of {amount(found.price)}"
    why = "it was recorded, whatever the price" if found.reason == "recorded" else f"{met} ({found.reason})"
    story = f"Its value was {amount(found.value)}, and {why}.{given}{_successor(found)}"
    say(f"{found.id!r} is {found.state}{until}. {story}")
    if found.uses:
        prices = {} if found.reason == "recorded" else found.prices or {}
        rows = [(name, units, _price(prices[name]) if name in prices else "-") for name, units in found.uses.items()]
        table(("pool", "units", "price"), rows)


def _successor(answer: Decision | Receipt) -> str:
    by = answer.replaced_by
    return "" if by is None else f" In its place stands {by['id']!r}, in pool {by['pool']!r}."


def _price(price: float | None) -> str:
    return "no room" if price is None else amount(price)


def _show(receipt: Receipt, as_json: bool) -> None:
    if as_json:
        print_json(receipt.to_dict())
    elif receipt.state == "held":
        say(f"{receipt.id!r} is held until {receipt.to_dict()['expires_at']}.")
    elif receipt.repeat:
        say(f"{receipt.id!r} was already {receipt.status}.{_successor(receipt)}")
    else:
        say(f"{receipt.id!r} is {receipt.status}. Units left: {receipt.remaining:,}.")
    if receipt.kept and not as_json:
        say(f"What was slept or closed stays sold: {', '.join(receipt.kept)}.")
