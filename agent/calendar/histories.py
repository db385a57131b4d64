"""The documents that hold a calendar's stays: those imported, and its own from nights that were archived."""

from __future__ import annotations

import base64
import functools
import hashlib
import zlib
from collections.abc import Sequence
from typing import Any

import attrs
import msgspec
import numpy as np
from numpy.typing import NDArray

from firstk.calendar.demand.stays import Stays
from firstk.calendar.houses import typed
from firstk.calendar.matching import refs_of
from firstk.core.calendars import Settings, document_text, read_document
from firstk.errors import InputError, LedgerError, shown
from firstk.ledger import Ledger

HISTORY = "history"
ARCHIVED = "archived"
HISTORY_DIGEST = "history digest"
"""Tells whether the history has changed, to those who hold a lock and cannot read it all."""


class _Packed(msgspec.Struct):
    group_names: tuple[str, ...]
    columns: dict[str, tuple[str, str]]
    """Each array's type, and its bytes as text."""
    type_names: tuple[str, ...] = ("",)


def checked_stays(stays: Stays, ids: Sequence[str | None] | None, settings: Settings, what: str = "history") -> Stays:
    """A log's stays with the calendar's types, and with what is needed to know them again."""
    if not isinstance(stays, Stays):
        raise InputError(f"{what} must be what `read_log(...).stays()` gives; got {shown(stays)}")
    if ids is not None:
        if len(ids) != len(stays):
            raise InputError(f"there are {len(ids):,} ids for {len(stays):,} stays; give what `log.stay_ids()` does")
        stays = attrs.evolve(stays, ref=np.where(stays.ref == 0, refs_of(map(str, ids)), stays.ref))
    return typed(stays, settings.type_names)


def history_documents(history: Stays) -> dict[str, str]:
    text = packed(history)
    return {HISTORY: text, HISTORY_DIGEST: hashlib.sha256(text.encode()).hexdigest()}


def packed(stays: Stays) -> str:
    fields = attrs.asdict(stays, recurse=False)
    groups, types = fields.pop("group_names"), fields.pop("type_names")
    return document_text(
        _Packed(groups, {name: (each.dtype.str, as_text(each)) for name, each in fields.items()}, types)
    )


def stored_stays(ledger: Ledger, settings: Settings, document: str) -> Stays:
    text = ledger.documents(settings.name, [document]).get(document)
    return Stays.of([], [], [], type_names=settings.type_names) if text is None else _unpacked(settings.name, text)


def as_text(array: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode()


def as_array(calendar: str, text: str, kind: str) -> NDArray[Any]:
    try:
        return np.frombuffer(zlib.decompress(base64.b64decode(text)), np.dtype(kind))
    except (ValueError, TypeError, zlib.error) as error:
        raise _damaged(calendar, error) from None


@functools.lru_cache(maxsize=8)
def _unpacked(calendar: str, text: str) -> Stays:
    found = read_document(calendar, text, _Packed)
    columns = {name: as_array(calendar, data, kind) for name, (kind, data) in found.columns.items()}
    try:
        return Stays.of(**columns, group_names=found.group_names, type_names=found.type_names)
    except (ValueError, TypeError) as error:
        raise _damaged(calendar, error) from None


def _damaged(calendar: str, error: Exception) -> LedgerError:
    return LedgerError(f"the history of calendar {shown(calendar)} is damaged: {error}", code="pool_damaged")
