"""Reading a hotel's export for a calendar that exists: in its time zone, and as the last one was read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from firstk.calendar import Calendar
from firstk.calendar.sync.outcomes import Synced
from firstk.cli.output import warn
from firstk.errors import InputError, shown

if TYPE_CHECKING:
    from firstk.calendar.demand.stays import Stays
    from firstk.replay import Log


@attrs.frozen(eq=False)
class ReadExport:
    log: Log
    stays: Stays
    ids: list[str | None]
    reading: dict[str, Any]

    def sync(
        self,
        calendar: Calendar,
        *,
        as_of: str | None = None,
        whole: bool = False,
        dry_run: bool = False,
        force: bool = False,
        remember: bool = True,
    ) -> Synced:
        """With `remember`, and unless it is a dry run, the calendar then remembers how the file was read."""
        done = calendar.sync(
            self.stays, self.ids, as_of=as_of, whole=whole, dry_run=dry_run, force=force,
            by_night=self.reading.get("row_per") == "night", unread=self.log.skipped_ids,
        )  # fmt: skip
        if remember and not dry_run:
            calendar.remember_reading(self.reading)
        return done


def saved(reading: dict[str, Any]) -> dict[str, Any]:
    """The options that are set, with those of an `--options` file among them."""
    from firstk.replay.reading.options import Options

    return Options.of(**reading).to_dict()


def in_zone(reading: dict[str, Any], calendar: Calendar) -> dict[str, Any]:
    zone = calendar.settings.timezone
    if saved(reading).get("timezone", zone) != zone:
        raise InputError(
            f"calendar {shown(calendar.name)} keeps its time zone, {zone}. For another, open a new calendar."
        )
    return {**reading, "timezone": zone}


def read_export(
    sources: Sequence[str],
    reading: dict[str, Any],
    calendar: Calendar,
    load: Callable[[Sequence[str], dict[str, Any]], Log] | None = None,
) -> ReadExport:
    """Unless `reading` names the first night or a file of options, it adds to what the calendar remembers."""
    from firstk.replay import read_log
    from firstk.replay.reading.options import RIVALS, Options

    given = {name: each for name, each in reading.items() if each}
    overruled = {name for rivals in RIVALS if given.keys() & rivals for name in rivals} | given.keys()
    remembered = {} if given.keys() & {"options", "round"} else calendar.reading
    remembered = {name: each for name, each in remembered.items() if name not in overruled}
    options = saved(in_zone({**remembered, **given}, calendar))
    if remembered and load:
        warn(f"Reading it as before, with {Options.of(**options).flags(remembered.keys() & options.keys())}", "")
    if "round" not in options:
        raise InputError(
            "a sync must be told how to read the export. Run `firstk inspect FILE --save hotel.toml`, check its "
            "figures, and give `--options hotel.toml` once."
        )
    whole = {**options, "every_stay": True}  # one with no amount still takes its room
    log = load(sources, whole) if load else read_log(list(sources), **whole)
    if log.ids is None:
        raise InputError(f"{log.source}: a sync knows each booking by its id. Name that column with --id.")
    if len(twice := log.ids.drop_nulls().filter(log.ids.drop_nulls().is_duplicated())):
        raise InputError(
            f"{log.source}: id {shown(twice[0])} is in several rows, so a sync cannot tell which booking is which. "
            "Say what a row is with --row-per room or --row-per night, or name another column with --id."
        )
    named = log.ids.gather(log.arrival_order).is_not_null().to_list()
    ids = [id if has_one else None for id, has_one in zip(log.stay_ids(), named, strict=True)]
    return ReadExport(log, log.stays(), ids, options)
