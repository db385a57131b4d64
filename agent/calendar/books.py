"""A calendar's books: the one reader of its records, from which it learns and shows how it has sold."""

from __future__ import annotations

from collections.abc import Iterable

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from firstk.calendar.histories import ARCHIVED, HISTORY, packed, stored_stays
from firstk.core.calendars import Settings, night_of
from firstk.core.records import ACCEPTING, Record, particulars
from firstk.ledger import Ledger

Claimed = Iterable[tuple[str, Record]]
"""Decisions and returns of units, each in its booking's first night."""


@attrs.frozen(eq=False)
class Books:
    """Records never change, so each is read once. Books never change either, so threads may share them."""

    ledger: Ledger
    settings: Settings
    _seqs: dict[str, int] = attrs.Factory(dict)
    """How far each night has been read."""
    _places: dict[str | None, int] = attrs.Factory(dict)
    """Each id's row in `_table`, whose columns `_row` gives."""
    _table: Floats = attrs.Factory(lambda: np.empty((0, 9)))
    _groups: dict[str, int] = attrs.Factory(lambda: {"": 0})

    def brought_up_to_date(self) -> Books:
        ledger, name = self.ledger, self.settings.name
        nights = filter(self.settings.names_a_night, ledger.find_pools(prefix=f"{name}/", night=True))
        seqs = {pool: state.seq for pool, state in ledger.states(list(nights)).items()}
        if self._seqs and self._seqs.keys() <= seqs.keys():
            moved = (pool for pool, seq in seqs.items() if seq != self._seqs.get(pool))
            books, new = (
                self,
                [(pool, each) for pool in moved for each in ledger.records(pool, self._seqs.get(pool, 0))],
            )
        else:  # for the first time, or since nights were archived
            books, new = Books(ledger, self.settings), ledger.claimed(name)
        claimed = [(pool, each) for pool, each in new if each.calendar == name and each.seq <= seqs.get(pool, 0)]
        return attrs.evolve(books._with(claimed), seqs=seqs)

    def imported(self) -> Stays:
        return stored_stays(self.ledger, self.settings.name, HISTORY)

    def own(self) -> Stays:
        """What the calendar was asked. A booking counts as cancelled when its units come back."""
        time, start, seq, nights, quantity, value, booked, group, ended = self._table.T
        stays = Stays.of(
            time, start, value, nights=nights, quantity=quantity, group=group, group_names=tuple(self._groups),
            cancelled=np.maximum(ended, time), tracked=booked, own=True, booked=booked,
        )  # fmt: skip
        # No ledger keeps an order across pools, and all of them must give the same forecast.
        in_order = stays.take(np.lexsort((seq, start, time)))
        return Stays.joined([stored_stays(self.ledger, self.settings.name, ARCHIVED), in_order])

    def _with(self, claimed: Claimed) -> Books:
        places, groups, ends = dict(self._places), dict(self._groups), []
        rows: list[tuple[float, ...]] = []
        for pool, record in claimed:
            if record.kind == "decision":
                places[record.id] = len(self._table) + len(rows)
                rows.append(self._row(pool, record, groups))
            else:
                ends.append(record)
        table = np.concatenate([self._table, np.reshape(rows, (-1, 9))])
        for record in ends:
            table[places[record.id], -1] = self.settings.wall_days(record.clock or record.time)
        return attrs.evolve(self, places=places, table=table, groups=groups)

    def _row(self, pool: str, record: Record, groups: dict[str, int]) -> tuple[float, ...]:
        told, start = particulars(record), day_number(night_of(pool))
        group, booked = groups.setdefault(told.group or "", len(groups)), record.reason in ACCEPTING
        time, nights = self.settings.wall_days(record.time), len(told.uses or [pool])
        return time, start, record.seq, nights, record.quantity, record.value or 0.0, booked, group, np.inf


def archived_with(ledger: Ledger, settings: Settings, claimed: Claimed) -> str:
    """The document of archived stays, with these added."""
    return packed(Books(ledger, settings)._with(claimed).own())
