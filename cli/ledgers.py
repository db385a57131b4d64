"""Commands on a ledger: `export`, `feed`, `audit`, `archive`, `copy` and `migrate`."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import firstk
from firstk.allocation.allocator import DEFAULT_POOL
from firstk.basics.documents import read_document
from firstk.cli import options
from firstk.cli.output import print_json, say, warn
from firstk.core.export import FORMAT_VERSION, export_record
from firstk.errors import InputError, LedgerError
from firstk.ledger import DEFAULT_TIMEOUT_SECONDS, is_postgres
from firstk.ledger.feeding import unnumbered

_FOLLOW_SECONDS = 0.25


def export(ledger: options.LedgerOption, pool: options.AnyPool = None) -> None:
    """Write every record as a JSON line.

    A pool's seed is in it only once the pool is closed."""
    with firstk.open_ledger(ledger, read_only=True) as store:
        for name in store.pools() if pool is None else [pool]:
            _write(export_record(name, record) for record in store.records(name))


def _write(records: Iterable[dict[str, Any]]) -> None:
    sys.stdout.writelines(json.dumps(record) + "\n" for record in records)
    sys.stdout.flush()


def audit(
    export: Annotated[Path | None, typer.Argument(help="A closed pool's export, in place of --ledger.")] = None,
    ledger: Annotated[str | None, options.text("A SQLite path or a postgresql:// URL.", envvar="FIRSTK_LEDGER")] = None,
    pool: options.AnyPool = None,
    seed_hash: Annotated[str | None, options.text("The hash that the pool published when it opened.")] = None,
    digest: Annotated[str | None, options.text("What `firstk pool digest` gave earlier for --pool.")] = None,
    since: Annotated[Path | None, options.text("What `firstk audit --json` printed earlier.")] = None,
    as_json: options.Json = False,
) -> None:
    """Recompute every decision.

    It exits 1, and names the record, if one does not follow, or has changed since --digest or --since.
    """
    if is_postgres(export):
        raise InputError("a ledger goes after --ledger; only an export is given by its name alone")
    sealed = {} if since is None else _checkpoints(since)
    if digest is not None:
        sealed[pool or DEFAULT_POOL] = digest
    if export is not None:
        verdicts = firstk.audit_export(export, pool or (digest and DEFAULT_POOL), since=sealed)
    elif ledger is not None:
        verdicts = firstk.audit(ledger, pool, since=sealed)
    else:
        raise InputError("give --ledger LEDGER, or the file that `firstk export` wrote")
    if seed_hash is not None and not verdicts:
        raise InputError("the ledger has no pools, so none has that seed hash")
    if seed_hash is not None:
        verdicts = [verdict.against(seed_hash) for verdict in verdicts]
    passed = all(verdict.ok for verdict in verdicts)
    if as_json:
        print_json({"ok": passed, "pools": [verdict.to_dict() for verdict in verdicts]})
    for verdict in [] if as_json else verdicts:
        if not verdict.ok:
            say(f"Pool {verdict.pool!r} FAILS at record {verdict.seq}: {verdict.problem}.")
            continue
        say(
            f"Pool {verdict.pool!r} ({'closed' if verdict.closed else 'open'}): all {verdict.records:,} records follow."
        )
        if verdict.excess:
            say(f"It is over its capacity by {verdict.excess:,}, through the owner's own records and no offer.", "  ")
        say(f"seed hash {verdict.seed_hash}", "  ")
        if verdict.digest is not None:
            say(f"digest    {verdict.digest}", "  ")
    if not verdicts and not as_json:
        say("The ledger has no pools.")
    raise typer.Exit(0 if passed else 1)


def _checkpoints(path: Path) -> dict[str, str]:
    try:
        found = {each["pool"]: each["checkpoint"] for each in read_document(path, "saved audit")["pools"]}
    except (KeyError, TypeError):
        raise InputError(f"{path}: not what `firstk audit --json` prints") from None
    return {pool: checkpoint for pool, checkpoint in found.items() if checkpoint is not None}


def feed(
    ledger: options.LedgerOption,
    after: Annotated[int, typer.Option(help="The last cursor that you have dealt with.")] = 0,
    follow: Annotated[bool, typer.Option("--follow", help="Wait for new records, until stopped.")] = False,
    timeout: options.Timeout = DEFAULT_TIMEOUT_SECONDS,
    past_gaps: Annotated[bool, typer.Option("--past-gaps", help="Go on where records were archived unread.")] = False,
) -> None:
    """Write the records that follow a cursor.

    Each is a JSON line as in `export`, with its own cursor. Where some were archived first, it says so and exits 2.
    """
    with firstk.open_ledger(ledger, read_only=True, timeout=timeout) as store:
        earlier = store.format_version < FORMAT_VERSION  # it is left as it is, and so no hold lapses there
    with firstk.open_ledger(ledger, create=False, read_only=earlier, timeout=timeout) as store:
        pools = firstk.Pools(store)
        try:
            while (records := pools.feed(after, past_gaps=past_gaps)) or follow:
                if not records:
                    time.sleep(_FOLLOW_SECONDS)
                    continue
                _write(records)
                after = records[-1]["cursor"]
        except LedgerError as error:
            if follow or error.code != "feed_unnumbered":
                raise
            warn(f"{error} They follow with that same cursor, and will come again.")
            _write(unnumbered(store, after))


def archive(
    ledger: options.LedgerOption,
    out: Annotated[Path, options.text("The new file for the export.", "--out", "-o")],
    before: Annotated[str | None, options.text("First close calendars' nights before this day.")] = None,
    pool: Annotated[list[str] | None, options.text("Only this pool. Give it again for more.")] = None,
    as_json: options.Json = False,
) -> None:
    """Move closed pools out to a verified export."""
    with options.open_pools(ledger) as pools:
        done = firstk.archive(pools, out, before=before, only=pool)
    if done.left:
        warn(f"{len(done.left):,} closed nights stay, as a stay has other nights that do too: first {done.left[0]!r}.")
    if as_json:
        print_json({"path": done.path if done.pools else None, "pools": done.pools, "left": done.left})
    elif done.pools:
        say(f"Moved {len(done.pools):,} pools with {sum(done.pools.values()):,} records to {out}, which audits clean.")
    elif not done.left:
        say("No pool is closed, so nothing was archived. See `firstk pool close`, and --before for calendars.")


def copy(
    ledger: options.LedgerOption,
    to: Annotated[str, options.text("The ledger to copy into.")],
    as_json: options.Json = False,
) -> None:
    """Copy a ledger, as from SQLite to PostgreSQL.

    Stop its writers first, for good."""
    counts = firstk.copy_ledger(ledger, to)
    if as_json:
        print_json({"pools": counts})
    else:
        say(f"Copied and compared {sum(counts.values()):,} records. From now on, decide on the copy alone.")


def migrate(
    ledger: options.LedgerOption,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would do, and change nothing.")] = False,
    timeout: options.Timeout = DEFAULT_TIMEOUT_SECONDS,
    as_json: options.Json = False,
) -> None:
    """Bring a ledger to the current format.

    Earlier releases cannot use it afterwards, so take a backup and stop them first."""
    with firstk.open_ledger(ledger, read_only=True, timeout=timeout) as store:
        found, states = store.format_version, store.states().values()
        store.check_migration()
    needed = found < FORMAT_VERSION
    if needed and not dry_run:
        firstk.open_ledger(ledger, create=False, timeout=timeout).close()
    size = f"{sum(each.seq + 1 for each in states):,} records"
    if as_json:
        print_json({"from": found, "to": FORMAT_VERSION, "needed": needed, "migrated": needed and not dry_run})
    elif not needed:
        say(f"The ledger has format {found}, which is the current one. Nothing was changed.")
    elif dry_run:
        work = "Every record is indexed anew" if found == 1 else "No record is rewritten"
        say(f"This would bring {size} from format {found} to {FORMAT_VERSION}. Nothing was changed.")
        say(f"{work}. Earlier releases cannot use the ledger afterwards, so take a backup and stop them first.")
    else:
        say(f"Brought {size} from format {found} to {FORMAT_VERSION}. Earlier releases can no longer use the ledger.")
