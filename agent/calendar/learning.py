from firstk.calendar.books import Books, Claimed, archived_with
from firstk.calendar.histories import ARCHIVED

__all__ = ["ARCHIVED", "Memory"]


class Memory(Books):
    def archived_with(self, claimed: Claimed) -> str:
        return archived_with(self.ledger, self.settings, claimed)
