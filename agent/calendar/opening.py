"""Storing a new calendar, or checking that the one of that name is the same."""

from __future__ import annotations

from datetime import date

from msgspec.structs import asdict, replace

from firstk.allocation.pools import Pools
from firstk.calendar.demand.stays import Stays
from firstk.calendar.histories import HISTORY, history_documents, stored_stays
from firstk.calendar.matching import matched
from firstk.core.batch import Batch
from firstk.core.calendars import REFIT, SETTINGS, Settings, document_text, read_document
from firstk.core.snapshot import Scope
from firstk.errors import ConflictError, InputError, shown


def store(pools: Pools, settings: Settings, history: Stays | None, any_seed: bool, ahead: int) -> bool:
    """Whether it still lacks its first prices. `ahead` stays of the history are to be booked."""
    name = settings.name
    documents = {SETTINGS: document_text(settings), **({} if history is None else history_documents(history))}

    def work(batch: Batch) -> dict[str, str]:
        if SETTINGS not in (stored := pools.ledger.documents(name, [SETTINGS, REFIT])):
            _check_names(pools, settings)
            batch.commit.documents.update({(name, each): text for each, text in documents.items()})
        return stored

    if stored := pools.desk.update(Scope(documents=True), work):
        kept = read_document(name, stored[SETTINGS], Settings)
        differing = _difference(replace(settings, seed=kept.seed) if any_seed else settings, kept)
        if differing is None and history is not None:
            imported = stored_stays(pools.ledger, kept, HISTORY)
            # Format 2 stored a history without the stays that it booked ahead.
            same = 0 <= len(history) - len(imported) <= ahead and (matched(imported, history) >= 0).all()
            differing = None if same else HISTORY
        if differing is not None:
            raise ConflictError(
                f"calendar {shown(name)} was opened with another {differing}. Change it with `firstk calendar set`, "
                "or open a new calendar.",
                code="policy_mismatch",
            )
    return REFIT not in stored


def _check_names(pools: Pools, new: Settings) -> None:
    """The nights of a house's type are named as those of a calendar HOUSE/TYPE would be."""
    for name in pools.ledger.calendars():
        if name.startswith(f"{new.name}/") or new.name.startswith(f"{name}/"):
            other = pools.nights.settings(name)
            if any(other.names_a_night(new.pool(date.max, type)) for type in new.type_names):
                raise InputError(f"the nights of calendar {shown(name)} have the same names. Choose another name.")


def _difference(asked: Settings, kept: Settings) -> str | None:
    """Exceptions that the calendar has got since it was opened are none."""
    types = {
        name: replace(each, exceptions={**kept.types.get(name, each).exceptions, **each.exceptions})
        for name, each in asked.types.items()
    }
    whole = asdict(replace(asked, types=types, exceptions={**kept.exceptions, **asked.exceptions}))
    differing = next((field for field, each in whole.items() if each != getattr(kept, field)), None)
    return {"types": "capacity by type", "upgrades": "chain of upgrades"}.get(differing or "", differing)
