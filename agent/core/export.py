"""Records as JSON objects and back, and the digest that seals a closed pool."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import astuple

from firstk.basics.checks import MAX_QUANTITY, as_number, check_count
from firstk.basics.times import check_moment, iso, timestamp
from firstk.core.records import ACCEPTING, DETAIL_FIELDS, Particulars, Record
from firstk.errors import InputError, LedgerError, shown

FORMAT_VERSION = 3
"""Of exports and ledgers."""


def export_record(pool: str, record: Record) -> dict[str, Any]:
    try:
        return _exported(pool, record)
    except (TypeError, ValueError, OverflowError, OSError) as error:
        raise LedgerError(f"pool {shown(pool)}: record {record.seq} is damaged: {error}", code="pool_damaged") from None


def _exported(pool: str, record: Record) -> dict[str, Any]:
    fields: dict[str, Any] = {"pool": pool, "seq": record.seq, "kind": record.kind}
    if record.id is not None:
        fields["id"] = record.id
    if record.quantity != 1:
        fields["quantity"] = record.quantity
    if record.calendar is not None:
        fields["calendar"] = record.calendar
    if record.kind == "decision":
        fields.update(
            value=record.value,
            accepted=record.reason in ACCEPTING,
            reason=record.reason,
            threshold=record.threshold,
            tie_probability=record.tie_probability,
        )
    fields.update(remaining=record.remaining, time=iso(record.time) if record.clock is None else record.clock)
    # ISO text stops at microseconds, and an audit needs the very number that was used.
    fields["unix_time"] = record.time
    if record.expires is not None:
        fields.update(expires_at=iso(record.expires), unix_expires=record.expires)
    if record.learned is not None:
        fields["learned"] = list(record.learned)
    if record.kind == "open":
        fields["format_version"] = FORMAT_VERSION
    return fields if record.detail is None else {**json.loads(record.detail), **fields}


def import_record(fields: Mapping[str, Any]) -> Record:
    """The record that an exported object stands for. Whether it is a true one is for the audit."""
    if as_number(version := fields.get("format_version")) > FORMAT_VERSION:
        raise InputError(
            f"the export has format version {version}, and this firstk reads up to {FORMAT_VERSION}. Upgrade firstk."
        )
    try:
        kind, time = fields["kind"], fields["time"]
        number = {name: _number(fields, name) for name in ("value", "threshold", "tie_probability")}
        texts = (kind, fields["pool"], *(fields.get(name, "") for name in ("id", "calendar", "reason")))
        if not all(isinstance(each, str) for each in texts):
            raise TypeError("kind, pool, id, calendar and reason must be text")
        told = DETAIL_FIELDS.get(kind, Particulars.__struct_fields__)
        detail = {name: fields[name] for name in told if name in fields}
        for name in fields.keys() & {"unix_time", "unix_expires"}:
            check_moment(float(fields[name]), name)
        return Record(
            int(fields["seq"]),
            kind,
            float(fields["unix_time"]),
            int(fields["remaining"]),
            fields.get("id"),
            number["value"],
            fields.get("reason"),
            number["threshold"],
            number["tie_probability"],
            tuple(map(float, fields["learned"])) if "learned" in fields else None,
            None if timestamp(time) is not None else float(time),
            _number(fields, "unix_expires"),
            json.dumps(detail) if detail else None,
            check_count(fields.get("quantity", 1), "quantity", MAX_QUANTITY, least=0),
            fields.get("calendar"),
        )
    except KeyError as error:
        raise InputError(f"not a record of `firstk export`: it has no {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"not a record of `firstk export`: {error}") from None


def _number(fields: Mapping[str, Any], name: str) -> float | None:
    if name not in fields:
        return None
    if not math.isfinite(number := as_number(fields[name])):
        raise ValueError(f"{name} is {shown(fields[name])}")
    return number


class Digest:
    """SHA-256 over a pool's records in order, each as one line of JSON."""

    def __init__(self) -> None:
        self.seq = -1
        self._hash = hashlib.sha256()

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            # Sorted, so that a tool that reorders an export's keys does not break the seal.
            detail = record.detail and _canonical(json.loads(record.detail))
            *fields, _, quantity, calendar = astuple(record)
            # Format 1 had neither of the two, and its digests must still verify.
            fields += [detail] if (quantity, calendar) == (1, None) else [detail, quantity, calendar]
            self._hash.update(json.dumps(fields, sort_keys=True).encode() + b"\n")
            self.seq = record.seq

    def copy(self) -> Digest:
        twin = Digest()
        twin.seq, twin._hash = self.seq, self._hash.copy()
        return twin

    def checkpoint(self) -> str:
        return f"{self.seq}:{self.hex()}"

    def hex(self) -> str:
        return self._hash.hexdigest()


def _canonical(thing: Any) -> Any:
    """Every number as a float: JSON tools are free to write 1.0 as 1."""
    if isinstance(thing, dict):
        return {name: _canonical(value) for name, value in thing.items()}
    if isinstance(thing, list):
        return [_canonical(value) for value in thing]
    return float(thing) if type(thing) is int else thing
