"""The `firstk` command. Each command imports what it needs when it runs, so that `run` starts quickly."""

from __future__ import annotations

import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from firstk.cli import calendars, deciding, demo, fitting, inspecting, ledgers, mqtt, pools, replaying, serving, theory
from firstk.cli.helping import commands
from firstk.cli.output import warn
from firstk.errors import FirstkError

_TASKS: dict[str, tuple[Callable[..., None], ...]] = {
    "See what you would gain": (demo.demo, inspecting.inspect, replaying.backtest, replaying.replay),
    "Set prices": (fitting.fit,),
    "Take bookings": (deciding.run, serving.serve, mqtt.mqtt, mqtt.send),
    "Look after a booking": (
        deciding.record, deciding.quote, deciding.lookup, deciding.holds, deciding.confirm, deciding.extend,
        deciding.release,
    ),
    "Look after a ledger": (
        pools.status, ledgers.feed, ledgers.export, ledgers.audit, ledgers.archive, ledgers.copy, ledgers.migrate,
    ),
    "Check the theory": (theory.bound, theory.paper),
}  # fmt: skip

app = commands(add_completion=False, pretty_exceptions_enable=False)
for _task, _commands in _TASKS.items():
    for _command in _commands:
        app.command(rich_help_panel=_task)(_command)
app.add_typer(calendars.calendar, name="calendar", rich_help_panel="Set prices")
app.add_typer(pools.pool, name="pool", rich_help_panel="Set prices")


def _version(asked: bool) -> None:
    if asked:
        import importlib.metadata

        print(f"firstk {importlib.metadata.version('firstk')}")
        raise typer.Exit


@app.callback()
def _options(
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every decision to standard error.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hand out scarce units to applicants who arrive one at a time, and see what the prophet would have got."""
    logging.basicConfig(stream=sys.stderr, format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("firstk").setLevel(logging.INFO if verbose else logging.WARNING)


def main() -> None:
    # A refit's matrices are small, and on a busy machine more threads make it several times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collections while the libraries load, and at the exit, would be a tenth of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal's encoding lacks must not end the command
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except FirstkError as error:
        warn(str(error), "error")
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush would complain
        sys.exit(1)
    except OSError as error:
        warn(str(error), "error")
        sys.exit(2)
