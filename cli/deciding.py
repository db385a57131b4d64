"""`firstk run`, and single requests: `release`, `confirm`, `extend`, `lookup`, `holds` and `quote`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from firstk.allocation.allocator import DEFAULT_POOL
from firstk.cli import options
from firstk.cli.output import amount, print_json, say, table, warn
from firstk.core.answers import OpenHolds, Receipt
from firstk.ledger import DEFAULT_TIMEOUT_SECONDS

IdArgument = Annotated[str, typer.Argument(help="The booking's id.", show_default=False)]
InCalendar = Annotated[str | None, options.text("The calendar, in place of --pool.", "--calendar")]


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


def release(
    id: IdArgument,
    ledger: options.LedgerOption,
    pool: options.PoolOption = DEFAULT_POOL,
    calendar: InCalendar = None,
    as_json: options.Json = False,
) -> None:
    """Give back a booking's units."""
    with options.open_pools(ledger) as pools:
        _show(pools.release(id, pool, calendar=calendar), as_json)


def confirm(
    id: IdArgument,
    ledger: options.LedgerOption,
    pool: options.PoolOption = DEFAULT_POOL,
    calendar: InCalendar = None,
    as_json: options.Json = False,
) -> None:
    """Make a hold final."""
    with options.open_pools(ledger) as pools:
        _show(pools.confirm(id, pool, calendar=calendar), as_json)


def extend(
    id: IdArgument,
    ledger: options.LedgerOption,
    hold: Annotated[float, options.text("Seconds from now.")],
    pool: options.PoolOption = DEFAULT_POOL,
    calendar: InCalendar = None,
    as_json: options.Json = False,
) -> None:
    """Let a hold last longer."""
    with options.open_pools(ledger) as pools:
        _show(pools.extend(id, hold, pool, calendar=calendar), as_json)


def lookup(
    id: IdArgument,
    ledger: options.LedgerOption,
    pool: options.PoolOption = DEFAULT_POOL,
    calendar: InCalendar = None,
    as_json: options.Json = False,
) -> None:
    """Show where a booking stands, and why it got its answer."""
    with options.open_pools(ledger, read_only=True) as pools:
        found = pools.lookup(id, pool, calendar=calendar)
    if as_json:
        print_json(found.to_dict())
        return
    until = f" until {found.to_dict()['expires_at']}" if found.state == "held" else ""
    by = f" by {found.replaced_by['id']!r}" if found.replaced_by else ""
    met = "there was no room" if found.price is None else f"it met a price of {amount(found.price)}"
    say(f"{id!r} is {found.state}{until}{by}. Its value was {amount(found.value)}, and {met} ({found.reason}).")
    if found.uses:
        table(
            ("pool", "units", "price"),
            [(name, units, _price(found.prices[name])) for name, units in found.uses.items()],
        )


def holds(
    ledger: options.LedgerOption,
    pool: options.AnyPool = None,
    calendar: InCalendar = None,
    as_json: options.Json = False,
) -> None:
    """List the holds that are open."""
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


def quote(
    ledger: options.LedgerOption,
    pool: Annotated[list[str] | None, options.text("A pool. Give it again for a booking over several.")] = None,
    calendar: InCalendar = None,
    start: Annotated[str | None, options.text("The first night, in a calendar.")] = None,
    nights: Annotated[int, typer.Option(help="The length of the stay.")] = 1,
    quantity: Annotated[int, typer.Option(help="Units of each pool or night.")] = 1,
    time: Annotated[str | None, options.text("When the request comes. By default, now.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show whether there is room, and at what price."""
    wanted: dict[str, Any] = {"uses": dict.fromkeys(pool, quantity)} if pool else {"quantity": quantity}
    with options.open_pools(ledger, read_only=True) as pools:
        found = pools.quote(calendar=calendar, start=start, nights=nights, time=options.moment(time), **wanted)
    if as_json:
        print_json(found.to_dict())
        return
    say(f"There is room, at a price of {amount(found.price)}." if found.available else "There is no room.")
    table(
        ("pool", "units left", "price"),
        [(name, found.remaining[name], _price(each)) for name, each in found.prices.items()],
    )


def _price(price: float | None) -> str:
    return "no room" if price is None else amount(price)


def _show(receipt: Receipt, as_json: bool) -> None:
    if as_json:
        print_json(receipt.to_dict())
    elif receipt.state == "held":
        say(f"{receipt.id!r} is held until {receipt.to_dict()['expires_at']}.")
    elif receipt.repeat:
        say(f"{receipt.id!r} was already {receipt.status}.")
    else:
        say(f"{receipt.id!r} is {receipt.status}. Units left: {receipt.remaining:,}.")
