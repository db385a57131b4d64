"""`firstk pool` and `firstk status`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import firstk
from firstk.cli import options
from firstk.cli.helping import commands
from firstk.cli.output import print_json, say, table, warn
from firstk.core.answers import PoolStatus
from firstk.core.export import FORMAT_VERSION

Name = Annotated[str, typer.Argument(help="The pool's name.", show_default=False)]

_COUNTS = ("capacity", "remaining", "held", "arrivals", "accepted", "rejected", "returned")

pool = commands(help="Open, list, steer and close pools.")


@pool.command("list")
def status(ledger: options.LedgerOption, pool: options.AnyPool = None, as_json: options.Json = False) -> None:
    """Show each pool's counts, and the ledger's format."""
    with options.open_pools(ledger, read_only=True) as pools:
        version = pools.ledger.format_version
        statuses = pools.statuses() if pool is None else [pools[pool].status()]
    if as_json:
        totals = {name: sum(getattr(each, name) for each in statuses) for name in _COUNTS}
        print_json({"format_version": version, **totals, "pools": [each.to_dict() for each in statuses]})
        return
    _show(statuses)
    older = f" This release writes format {FORMAT_VERSION}: see `firstk migrate`." if version < FORMAT_VERSION else ""
    say(f"The ledger has format {version}.{older}")


@pool.command("open")
def open_pool(
    name: Name,
    ledger: options.LedgerOption,
    policy: Annotated[Path, options.text("The policy file.")],
    seed: options.SeedOption = None,
    origin: options.Origin = None,
    as_json: options.Json = False,
) -> None:
    """Open a pool, and show the hash of its seed, for you to publish."""
    with options.open_pools(ledger, name, policy, seed, origin) as pools:
        _show_one(pools[name].status(), as_json)


@pool.command()
def resize(name: Name, ledger: options.LedgerOption, capacity: options.Capacity, as_json: options.Json = False) -> None:
    """Change a pool's capacity, never to below the units out."""
    with options.open_pools(ledger) as pools:
        _show_one(pools[name].resize(capacity), as_json)


@pool.command()
def reprice(
    name: Name,
    ledger: options.LedgerOption,
    policy: Annotated[Path, options.text("The policy file to put in force.")],
    origin: options.Origin = None,
    as_json: options.Json = False,
) -> None:
    """Replace a pool's policy. Its capacity stays."""
    loaded = firstk.Policy.load(policy)
    with options.open_pools(ledger) as pools:
        status = pools.reprice(name, loaded, origin=origin)
    if loaded.capacity != status.capacity:
        warn(f"the policy is for {loaded.capacity:,} units, and the pool keeps {status.capacity:,}: see `pool resize`.")
    _show_one(status, as_json)


@pool.command()
def floor(name: Name, ledger: options.LedgerOption, price: options.Floor, as_json: options.Json = False) -> None:
    """Set a price floor, which outlasts repricing."""
    with options.open_pools(ledger) as pools:
        _show_one(pools[name].set_floor(price), as_json)


@pool.command()
def pause(name: Name, ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """Stop sales. Releases and confirmations go on."""
    with options.open_pools(ledger) as pools:
        _show_one(pools[name].pause(), as_json)


@pool.command()
def resume(name: Name, ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """Let sales go on."""
    with options.open_pools(ledger) as pools:
        _show_one(pools[name].resume(), as_json)


@pool.command()
def digest(name: Name, ledger: options.LedgerOption) -> None:
    """Print a seal on a pool's records so far."""
    with options.open_pools(ledger, read_only=True) as pools:
        print(pools[name].digest())


@pool.command()
def close(name: Name, ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """End a pool for good, and reveal its seed."""
    with options.open_pools(ledger) as pools:
        _show_one(pools.close_pool(name), as_json)


def _show(statuses: list[PoolStatus]) -> None:
    rows = (
        (
            each.pool,
            "closed" if each.closed else "paused" if each.paused else "open",
            each.rule,
            *(f"{getattr(each, name):,}" for name in _COUNTS),
        )
        for each in statuses
    )
    table(("pool", "state", "rule", *_COUNTS), rows, text_columns=3)


def _show_one(status: PoolStatus, as_json: bool) -> None:
    if as_json:
        print_json(status.to_dict())
        return
    _show([status])
    say(f"seed hash {status.seed_hash}")
    if status.seed is not None:
        say(f"seed      {status.seed}")
