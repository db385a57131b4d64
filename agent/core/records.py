"""What a ledger stores of a pool: its records.

The core's values are msgspec structs, not attrs classes, because every offer makes several of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import msgspec

from firstk.errors import LedgerError
from firstk.policy import Learned

Settlement = Literal["confirm", "release", "expire", "replace"]
Kind = Literal[
    "open", "decision", "extend", Settlement, "resize", "reprice", "floor", "allow", "pause", "resume", "close"
]
Reason = Literal["above_threshold", "tie_won", "tie_lost", "below_threshold", "sold_out"]
State = Literal["booked", "held", "released", "expired", "replaced", "rejected"]

ACCEPTING = frozenset({"above_threshold", "tie_won"})
RETURNING: dict[str, State] = {"release": "released", "expire": "expired", "replace": "replaced"}
SETTLING = frozenset({*RETURNING, "confirm"})


DETAIL_FIELDS = {
    "open": ("pool", "seed_hash", "origin", "policy", "night_of"),
    "resize": ("capacity",),
    "reprice": ("policy", "origin"),
    "floor": ("floor",),
    "allow": ("allowance", "limit"),
    "close": ("seed", "seed_hash", "digest"),
}
"""What the `detail` of a record about no booking may hold, by its kind."""


class Record(msgspec.Struct, frozen=True, gc=False):
    """One event of a pool. `seq` is 0 for its opening and has no gaps; a record never changes."""

    seq: int
    kind: Kind
    time: float
    """Unix seconds."""
    remaining: int
    id: str | None = None
    value: float | None = None
    """Of the whole booking, as `reason` is."""
    reason: Reason | None = None
    threshold: float | None = None
    """The sum over the units that the booking asked of this pool."""
    tie_probability: float | None = None
    learned: Learned | None = None
    """What an adaptive policy knows of the round after this record."""
    clock: float | None = None
    """An arrival's time, where it was given as a number; the Unix time that a release or a change stated."""
    expires: float | None = None
    """When the hold that this record grants or extends lapses, in Unix seconds."""
    detail: str | None = None
    """A JSON object, for whatever else its kind needs."""
    quantity: int = 1
    """The booking's units in this pool."""
    calendar: str | None = None
    """Set on the first night of a calendar's booking, where it claims the id for the whole calendar."""


class Reference(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """Names a booking: by its id, and one of its pools or its calendar."""

    id: str
    pool: str | None = None
    calendar: str | None = None


class Particulars(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The `detail` of a record about a booking. Each of its pools has the same."""

    uses: dict[str, int] | None = None
    """Where there are several pools."""
    prices: dict[str, float | None] | None = None
    """Likewise, each one's threshold, or None if it had no room."""
    replaces: Reference | None = None
    group: str | None = None
    replaced_by: Reference | None = None

    def text(self) -> str:
        return msgspec.json.encode(self).decode()


_NONE = Particulars()
_decode = msgspec.json.Decoder(Particulars, strict=False).decode  # a JSON tool may have written 2 as 2.0


def particulars(record: Record) -> Particulars:
    try:
        return _NONE if record.detail is None else _decode(record.detail)
    except (msgspec.DecodeError, TypeError) as error:
        raise LedgerError(f"record {record.seq} is damaged: {error}. Audit the ledger.", code="pool_damaged") from None


def uses_of(pool: str, decision: Record) -> dict[str, int]:
    """The units that a booking asked of each of its pools, in the order of their names."""
    uses = particulars(decision).uses
    return {pool: decision.quantity} if uses is None else dict(sorted(uses.items()))


Story = Sequence[Record]
"""A booking's records in one of its pools: the decision, and what has happened since."""


def state_of(story: Story) -> State:
    last = story[-1]
    if story[0].reason not in ACCEPTING:
        return "rejected"
    return RETURNING.get(last.kind) or ("booked" if last.expires is None else "held")


def expiry_of(story: Story) -> float | None:
    """When its hold lapses, lapsed or would have lapsed."""
    return next((record.expires for record in reversed(story) if record.expires is not None), None)
