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
_MOST_NAMED, _MOST_CLAIMS, _MOST_WARNINGS = 3, 3, 10
_NOT_STALE = {
    "as_forecast": "nothing shows that the forecast is stale",
    "cannot_judge": "whether the forecast still holds cannot be judged",
}

pool = commands(help="Open, list, steer and close pools.")


@pool.command("list")
def status(ledger: options.LedgerOption, pool: options.AnyPool = None, as_json: options.Json = False) -> None:
    """Show what each pool assures, its counts, and whether its forecast still holds."""
    with options.open_pools(ledger, read_only=True) as pools:
        version = pools.ledger.format_version
        statuses = pools.statuses() if pool is None else [pools[pool].status()]
        plain = [each for each in statuses if pools.desk.pool(each.pool).terms.calendar is None]
    if as_json:
        totals = {name: sum(getattr(each, name) for each in statuses) for name in (*_COUNTS, "excess")}
        print_json({"format_version": version, **totals, "pools": [each.to_dict() for each in statuses]})
        return
    _show_claims(plain)
    _show(statuses)
    _show_drift(plain)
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
def resize(
    name: Name,
    ledger: options.LedgerOption,
    capacity: options.Capacity,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Change a pool's capacity."""
    with options.open_pools(ledger) as pools:
        _show_one(pools[name].resize(capacity, force=force), as_json)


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


def _show_claims(statuses: list[PoolStatus]) -> None:
    """Once for all the pools that claim the same, and those with an assured share first."""
    from firstk.adapters.claims import claim_of

    names: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for each in sorted(statuses, key=lambda each: (each.assured is None, each.guarantee is None)):
        names.setdefault((claim_of(each), each.assumptions), []).append(each.pool)
    for (claim, assumptions), alike in list(names.items())[:_MOST_CLAIMS]:
        say(f"{_named(alike)}: " * (len(statuses) > 1) + claim + " It assumes:" * bool(assumptions))
        for assumption in assumptions:
            say(assumption, "  - ")
    if len(names) > _MOST_CLAIMS:
        say("For what another pool assures, give --pool.")


def _show_drift(statuses: list[PoolStatus]) -> None:
    """Of one pool whatever it is, and of several only where it is stale."""
    stale = [each for each in statuses if each.drift.stale]
    if len(statuses) == 1:
        say(statuses[0].drift.message)
        return
    for each in stale[:_MOST_WARNINGS]:
        say(f"{_named([each.pool])}: {each.drift.message}")
    if len(stale) > _MOST_WARNINGS:
        say(f"{_named([each.pool for each in stale[_MOST_WARNINGS:]])}: stale too.")
    for verdict, words in _NOT_STALE.items():
        if found := [each.pool for each in statuses if each.drift.verdict == verdict]:
            say(f"{_named(found)}: {words}.")


def _named(pools: list[str]) -> str:
    more = f" and {len(pools) - _MOST_NAMED:,} more" if len(pools) > _MOST_NAMED else ""
    return f"Pool{'s' * (len(pools) > 1)} {', '.join(map(repr, pools[:_MOST_NAMED]))}{more}"


def _show(statuses: list[PoolStatus]) -> None:
    over = [each.pool for each in statuses if each.excess]
    counts = (*_COUNTS, "excess") if over else _COUNTS
    rows = (
        (
            each.pool,
            "closed" if each.closed else "paused" if each.paused else "over" if each.excess else "open",
            each.rule,
            *(f"{getattr(each, name):,}" for name in counts),
        )
        for each in statuses
    )
    table(("pool", "state", "rule", *counts), rows, text_columns=3)
    if over:
        say(f"{_named(over)}: more units are out than there are, so none is sold until enough have come back.")


def _show_one(status: PoolStatus, as_json: bool) -> None:
    if as_json:
        print_json(status.to_dict())
        return
    _show([status])
    say(f"seed hash {status.seed_hash}")
    if status.seed is not None:
        say(f"seed      {status.seed}")
