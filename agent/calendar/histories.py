"""The documents that hold a calendar's stays: those imported, and its own from nights that were archived."""

from __future__ import annotations

import base64
import functools
import hashlib
import zlib

import attrs
import msgspec
import numpy as np

from firstk.calendar.demand.stays import Stays
from firstk.core.calendars import document_text, read_document
from firstk.errors import InputError, LedgerError, shown
from firstk.ledger import Ledger

HISTORY = "history"
ARCHIVED = "archived"
HISTORY_DIGEST = "history digest"
"""Tells whether the history has changed, to those who hold a lock and cannot read it all."""


class _Packed(msgspec.Struct):
    group_names: tuple[str, ...]
    columns: dict[str, tuple[str, str]]
    """Each array's type, and its bytes, compressed and in base 64."""


def check_history(history: object) -> None:
    if not isinstance(history, Stays | None):
        raise InputError(f"history must be what `read_log(...).stays()` gives; got {shown(history)}")


def packed(stays: Stays) -> str:
    fields = attrs.asdict(stays, recurse=False)
    names = fields.pop("group_names")
    columns = {
        name: (array.dtype.str, base64.b64encode(zlib.compress(array.tobytes())).decode())
        for name, array in fields.items()
        if isinstance(array, np.ndarray)
    }
    return document_text(_Packed(names, columns))


def history_documents(history: Stays | None) -> dict[str, str]:
    if history is None:
        return {}
    text = packed(history)
    return {HISTORY: text, HISTORY_DIGEST: hashlib.sha256(text.encode()).hexdigest()}


def stored_stays(ledger: Ledger, calendar: str, document: str) -> Stays:
    text = ledger.documents(calendar, [document]).get(document)
    return Stays.of([], [], []) if text is None else _unpacked(calendar, text)


@functools.lru_cache(maxsize=8)
def _unpacked(calendar: str, text: str) -> Stays:
    found = read_document(calendar, text, _Packed)
    try:
        columns = {
            name: np.frombuffer(zlib.decompress(base64.b64decode(data)), np.dtype(kind))
            for name, (kind, data) in found.columns.items()
        }
        return Stays.of(**columns, group_names=found.group_names)
    except (ValueError, TypeError, zlib.error) as error:
        raise LedgerError(
            f"the history of calendar {shown(calendar)} is damaged: {error}", code="pool_damaged"
        ) from None
