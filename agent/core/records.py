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
Reason = Literal["above_threshold", "tie_won", "tie_lost", "below_threshold", "sold_out", "recorded", "passed_over"]
"""The last is in no answer: it claims an id in a pool of an alternative that was not judged."""
State = Literal["booked", "held", "released", "expired", "replaced", "rejected"]

ACCEPTING = frozenset({"above_threshold", "tie_won", "recorded"})
RETURNING: dict[str, State] = {"release": "released", "expire": "expired", "replace": "replaced"}
SETTLING = frozenset({*RETURNING, "confirm"})


DETAIL_FIELDS = {
    "open": ("pool", "seed_hash", "origin", "policy", "night_of"),
    "resize": ("capacity", "forced"),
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
    """The booking's units in this pool; where it ends, those that come back."""
    calendar: str | None = None
    """Set on the first night of a calendar's booking, where it claims the id for the whole calendar.

    Where the booking ends, it is set on its first night that is not closed.
    """


class Reference(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """Names a booking: by its id, and one of its pools or its calendar."""

    id: str
    pool: str | None = None
    calendar: str | None = None


class Met(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """The price of some units of a pool after its record `seq`, or None if they were not to be had."""

    quantity: int
    seq: int
    price: float | None


class Change(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What a change is compared with. One of format 2 has none, as it was judged as a new booking."""

    value: float
    back: dict[str, Met]
    """The units that the old booking would give back."""
    names_slept: bool = False
    """The new value is in part for units that stay with the old booking."""
    adds_nothing: bool = False
    """The old units cover one of its alternatives. So it passes, with that one or with any that is no dearer."""


class Particulars(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The `detail` of a record about a booking. Each of its pools has the same, but for `any_of`."""

    uses: dict[str, int] | None = None
    """Where there are several pools, or could have been others."""
    prices: dict[str, float | None] | None = None
    """Likewise, each one's threshold, or None if it had no room."""
    replaces: Reference | None = None
    group: str | None = None
    replaced_by: Reference | None = None
    change: Change | None = None
    price: float | None = None
    """Of a change."""
    slept: dict[str, int] | None = None
    """The units that stay out for good with the bookings that this one follows."""
    asked: dict[str, int] | None = None
    """What a change named, where that includes some of those. It takes only the rest."""
    kept: list[str] | None = None
    """Of a booking's end: its pools that give nothing back, since the night was slept or the pool is closed."""
    any_of: list[dict[str, Met]] | None = None
    """In the first pool alone: every alternative, with the prices that it met."""
    signature: str | None = None
    """A digest of what a request with alternatives wanted, by which a retry is known."""
    type: str | None = None
    """The room type that was asked for."""
    ref: str | None = None
    """A digest of the sender's own tag."""

    def text(self) -> str:
        return _encode(self).decode()


NOTHING_TOLD = Particulars()
_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Particulars, strict=False).decode  # a JSON tool may have written 2 as 2.0


def is_arrival(record: Record) -> bool:
    return record.kind == "decision" and record.reason != "passed_over"


def particulars(record: Record) -> Particulars:
    try:
        return NOTHING_TOLD if record.detail is None else _decode(record.detail)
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
