"""Export in and restrictions out. Each is shown first, and then confirmed or downloaded."""

from __future__ import annotations

from starlette.responses import Response

from firstk.adapters import wire
from firstk.adapters.http.page.queries import Noted, Query, View, ticked
from firstk.adapters.http.page.uploads import Upload
from firstk.adapters.http.reading import Reader
from firstk.adapters.http.service import Service
from firstk.calendar import Calendar
from firstk.errors import ConflictError, InputError, shown

_SHOWN_RESTRICTIONS = 30


def perform(service: Service, fields: Query, upload: Upload) -> View | Response:
    form = Noted(fields)
    action, calendar = form.get("action", ""), service.calendar(form.get("calendar", ""))
    if service.reader is None:
        raise InputError("this server was given no reader of files")
    if action == "try_sync" or (action == "sync" and upload.seen):
        return _sync(calendar, service.reader, form, upload, action == "try_sync")
    if action in ("restrictions", "csv", "json"):
        form.check_all_read()
        return _restrictions(calendar, service.reader, upload, action)
    raise InputError(f"there is no action {shown(action)} for a file that is new")


def _sync(calendar: Calendar, reader: Reader, form: Noted, upload: Upload, dry_run: bool) -> View:
    as_of, whole, force = form.get("as_of"), ticked(form, "whole"), not dry_run and ticked(form, "force")
    form.check_all_read()
    with upload.on_disk() as path:
        export = reader.export(path, calendar)
    try:
        synced = export.sync(as_of=as_of, whole=whole, dry_run=dry_run, force=force)
    except ConflictError as error:
        if error.code != "needs_force":
            raise
        synced = export.sync(as_of=as_of, whole=whole, dry_run=True, force=False)
    return "sync.html", {
        "name": calendar.name,
        "upload": upload,
        "synced": synced,
        "as_of": as_of,
        "whole": whole,
        "summary": upload.renamed(export.summary, path),
        "warnings": upload.renamed(export.warnings, path),
        "nights_over": 0 if synced.dry_run else len({night for night, _ in calendar.excesses()}),
    }


def _restrictions(calendar: Calendar, reader: Reader, upload: Upload, action: str) -> View | Response:
    with upload.on_disk() as path:
        rates, warnings = reader.rates(path)
    found, today = calendar.restrictions(rates), calendar.today()
    if action != "restrictions":
        content = found.to_csv().encode() if action == "csv" else wire.encode(found.to_dict())
        headers = {"Content-Disposition": f'attachment; filename="restrictions-{today}.{action}"'}
        return Response(content, 200, headers, "text/csv" if action == "csv" else "application/json")
    ahead = [row for row in found.rows if row.date >= today]
    binding = [row for row in ahead if row.stop_sell or row.closed_to_arrival or row.min_stay_arrival > 1]
    return "restrictions.html", {
        "name": calendar.name,
        "upload": upload,
        "status": calendar.status(),
        "rows": ahead,
        "binding": sorted(binding, key=lambda row: row.date)[:_SHOWN_RESTRICTIONS],
        "notes": [*upload.renamed(warnings, path), *found.notes],
    }
