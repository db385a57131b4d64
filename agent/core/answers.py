"""What a pool answers, and the same as objects of the wire format."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Literal

import attrs

from firstk.basics.times import iso
from firstk.core.calendars import in_any_type, type_in
from firstk.core.guarantees import beyond_the_proofs, drift_in
from firstk.core.prices import total
from firstk.core.records import (
    ACCEPTING,
    Particulars,
    Reason,
    Record,
    Reference,
    State,
    Story,
    expiry_of,
    particulars,
    state_of,
    uses_of,
)
from firstk.core.state import Pool
from firstk.core.tie_break import seed_hash
from firstk.errors import FirstkError
from firstk.policy.drift import Drift, cannot_judge


@attrs.frozen(weakref_slot=False)
class Parts:
    """What an answer tells of a booking that is more than one unit of one plain pool."""

    quantity: int = 1
    uses: dict[str, int] | None = attrs.field(default=None, hash=False)
    prices: dict[str, float | None] | None = attrs.field(default=None, hash=False)
    replaces: dict[str, str] | None = attrs.field(default=None, hash=False)
    replaced_by: dict[str, str] | None = attrs.field(default=None, hash=False)
    calendar: str | None = None
    type: str | None = None
    given: str | None = None
    ignored: list[str] | None = attrs.field(default=None, hash=False)


_PLAIN = Parts()


def _part(name: str, meaning: str) -> Any:
    return property(lambda self: getattr(self.parts, name), doc=meaning)


@attrs.frozen(weakref_slot=False)
class Decision:
    """The answer to an arrival. `accepted` is what was decided, for good; `state` is where the booking stands now.

    `seq` and `remaining` are those of `pool` just after the decision. `price` is what the value had to
    clear, or None if there was no room or it was recorded.
    """

    id: str
    pool: str
    seq: int
    value: float
    accepted: bool
    reason: Reason
    remaining: int
    repeat: bool
    expires_at: datetime | None = None
    state: State = attrs.field(
        default=attrs.Factory(
            lambda self: "rejected" if not self.accepted else "held" if self.expires_at else "booked", takes_self=True
        )
    )
    price: float | None = None
    parts: Parts = _PLAIN

    quantity = _part("quantity", "The units asked of `pool`.")
    uses = _part("uses", "The units asked of each pool, where there are several or there were alternatives.")
    prices = _part("prices", "Likewise the price met in each, or None where there was no room.")
    replaces = _part("replaces", "The id and pool of the booking that this one was to replace.")
    replaced_by = _part("replaced_by", "The id and pool of the booking that has its place now.")
    calendar = _part("calendar", "The calendar that `pool` is the booking's first night of.")
    type = _part("type", "The room type that was asked for.")
    given = _part("given", "The room type that the guest has, if the booking was accepted.")
    ignored = _part("ignored", "The fields of the request that had no effect.")

    def to_dict(self) -> dict[str, Any]:
        fields = dict(zip(_FIELDS, _values_of(self), strict=True))
        if self.parts is not _PLAIN:
            fields.update(attrs.asdict(self.parts, filter=lambda field, value: value != field.default))
        return _with_expiry(fields)


_FIELDS = tuple(name for name in attrs.fields_dict(Decision) if name != "parts")
_values_of = operator.attrgetter(*_FIELDS)


class _Draft(Decision):
    """A frozen class's constructor would be a third of an offer's time, so this is filled in and then frozen."""

    __slots__ = ()
    __init__, __setattr__, __delattr__ = object.__init__, object.__setattr__, object.__delattr__


def decision_of(pool: str, record: Record) -> Decision:
    """A new decision."""
    new: Any = _Draft()
    new.id, new.pool, new.seq = record.id, pool, record.seq
    new.value, new.remaining, new.repeat = record.value, record.remaining, False
    new.reason = reason = record.reason
    new.expires_at, new.parts = None, _PLAIN
    if reason in ACCEPTING:
        new.accepted, new.state, new.price = True, "booked", None if reason == "recorded" else record.threshold
        if record.expires is not None:
            new.state, new.expires_at = "held", _moment(record.expires)
    else:
        new.accepted, new.state, new.price = False, "rejected", None if reason == "sold_out" else record.threshold
    if record.detail is not None or record.quantity > 1 or record.calendar is not None:
        told = particulars(record)
        if new.price is not None:
            new.price = told.price if told.change else new.price if told.prices is None else total(told.prices)
        uses, quantity, given = told.uses, record.quantity, type_in(pool) if told.type and new.accepted else None
        if told.asked is not None:
            uses, quantity = _with_slept(told, uses_of(pool, record)), told.asked.get(pool) or max(told.asked.values())
        new.parts = Parts(quantity, uses, told.prices, _named(told.replaces), None, record.calendar, told.type, given)
    new.__class__ = Decision
    decision: Decision = new
    return decision


def _with_slept(told: Particulars, taken: dict[str, int]) -> dict[str, int]:
    """A change's units, with the slept ones that it named under the pools that have them."""
    asked = told.asked or {}
    named = {
        name: units
        for name, units in (told.slept or {}).items()
        if name in asked or (told.type and in_any_type(name, asked))
    }
    return dict(sorted((Counter(named) + Counter(taken)).items()))


def repeat_of(pool: str, story: Story, successor: Reference | None) -> Decision:
    """A stored decision, with where its booking stands now."""
    decision = decision_of(pool, story[0])
    parts = decision.parts if successor is None else attrs.evolve(decision.parts, replaced_by=_named(successor))
    return attrs.evolve(decision, repeat=True, state=state_of(story), expires_at=_moment(expiry_of(story)), parts=parts)


ReceiptStatus = Literal["released", "confirmed", "extended", "expired", "replaced"]


@attrs.frozen
class Receipt:
    """The answer to a release, confirmation or extension. Releasing a lapsed hold gives `expired`.

    `kept` are the pools that gave nothing back, since the night was slept or the pool is closed.
    """

    id: str
    pool: str
    seq: int
    status: ReceiptStatus
    remaining: int
    repeat: bool
    state: State = attrs.field(
        default=attrs.Factory(
            lambda self: {"confirmed": "booked", "extended": "held"}.get(self.status, self.status), takes_self=True
        )
    )
    expires_at: datetime | None = None
    replaced_by: dict[str, str] | None = attrs.field(default=None, hash=False)
    kept: list[str] | None = attrs.field(default=None, hash=False)
    ignored: list[str] | None = attrs.field(default=None, hash=False)

    def to_dict(self) -> dict[str, Any]:
        return _with_expiry(_given(self))


def receipt_of(pool: str, story: Story, repeat: bool, successor: Reference | None) -> Receipt:
    last, state = story[-1], state_of(story)
    status: Any = {"booked": "confirmed", "held": "extended"}.get(state, state)
    more = _moment(last.expires), _named(successor), particulars(last).kept
    return Receipt(last.id or "", pool, last.seq, status, last.remaining, repeat, state, *more)


@attrs.frozen
class Quotation:
    """What an offer would meet now. `prices` and `remaining` are by pool, and a price is None with no room.

    Of several alternatives, `uses` is the one that would be judged, and in a house `given` is its room type.
    """

    pool: str
    available: bool
    price: float | None
    prices: dict[str, float | None] = attrs.field(hash=False)
    remaining: dict[str, int] = attrs.field(hash=False)
    id: str | None = None
    uses: dict[str, int] | None = attrs.field(default=None, hash=False)
    type: str | None = None
    given: str | None = None
    ignored: list[str] | None = attrs.field(default=None, hash=False)

    def to_dict(self) -> dict[str, Any]:
        return _given(self)


def quotation_of(pool: str, record: Record, remaining: dict[str, int]) -> Quotation:
    """From the record that an offer would get."""
    decision, told, available = decision_of(pool, record), particulars(record), record.reason != "sold_out"
    prices = told.prices or {pool: record.threshold if available else None}
    uses, given = decision.uses if told.signature else None, type_in(pool) if told.type and available else None
    return Quotation(pool, available, decision.price, prices, remaining, record.id or None, uses, told.type, given)


@attrs.frozen
class OpenHold:
    id: str
    pool: str
    expires_at: datetime
    state: State = "held"


@attrs.frozen
class OpenHolds:
    """Soonest to lapse first."""

    holds: tuple[OpenHold, ...]
    ignored: list[str] | None = attrs.field(default=None, hash=False)

    def to_dict(self) -> dict[str, Any]:
        return {**_given(self), "holds": [_with_expiry(attrs.asdict(hold)) for hold in self.holds]}


Reply = Decision | Receipt | Quotation | OpenHolds
Answer = Reply | FirstkError


def reply_from(fields: Mapping[str, Any]) -> Reply:
    """The reverse of `to_dict`. Fields that it does not know are left out."""

    def made(kind: Any, fields: Mapping[str, Any], **more: Any) -> Any:
        known = {name: fields[name] for name in attrs.fields_dict(kind) if name in fields}
        if "expires_at" in known:
            known["expires_at"] = datetime.fromisoformat(known["expires_at"])
        return kind(**known, **more)

    if "holds" in fields:
        return OpenHolds(tuple(made(OpenHold, hold) for hold in fields["holds"]), fields.get("ignored"))
    if "accepted" in fields:
        reply: Reply = made(Decision, fields, parts=made(Parts, fields))
    else:
        reply = made(Quotation if "available" in fields else Receipt, fields)
    return reply


def noting(answer: Answer, ignored: Sequence[str]) -> Answer:
    """The answer, naming the fields of its request that had no effect."""
    if isinstance(answer, FirstkError):
        return answer
    if isinstance(answer, Decision):
        return attrs.evolve(answer, parts=attrs.evolve(answer.parts, ignored=list(ignored)))
    return attrs.evolve(answer, ignored=list(ignored))


def _named(booking: Reference | None) -> dict[str, str] | None:
    return None if booking is None else {"id": booking.id, "pool": booking.pool or ""}


def _given(reply: Any) -> dict[str, Any]:
    """Its fields, but for the optional ones that it lacks."""
    return attrs.asdict(reply, filter=lambda field, value: value is not None or field.default is not None)


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def _with_expiry(fields: dict[str, Any]) -> dict[str, Any]:
    if (expires_at := fields.pop("expires_at", None)) is not None:
        fields["expires_at"] = iso(expires_at.timestamp())
    return fields


_UNTESTED = cannot_judge("the policy gives no chance of passing")


@attrs.frozen
class PoolStatus:
    """A pool's counts. `arrivals`, `accepted` and `rejected` count bookings, and the others units.

    `seed` is None until the pool is closed. `excess` are the units out beyond capacity and allowance.
    `guarantee` and `assured` are the policy's, or None once the pool has had something that their proofs exclude;
    `assured_text` says which, and `assumptions` go with the first that there is of `assured` and `guarantee`.
    `drift` says whether arrivals still pass the threshold as often as the forecast said.
    """

    pool: str
    closed: bool
    capacity: int
    remaining: int
    out: int
    held: int
    arrivals: int
    accepted: int
    rejected: int
    returned: int
    seq: int
    rule: str
    threshold: float
    tie_probability: float
    seed_hash: str
    seed: str | None
    paused: bool = False
    repriced: bool = False
    floor: float = 0.0
    allowance: int = 0
    excess: int = 0
    guarantee: float | None = None
    assured: float | None = None
    assured_text: str = ""
    assumptions: tuple[str, ...] = ()
    drift: Drift = _UNTESTED

    def to_dict(self) -> dict[str, Any]:
        return attrs.asdict(self)


def status_of(pool: Pool) -> PoolStatus:
    terms, state, summary = pool.terms, pool.state, pool.state.summary
    policy, accepted, excluded = terms.policy, state.accepted, beyond_the_proofs(pool)
    assured = None if excluded else policy.assured
    guarantee = None if excluded else policy.guarantee
    grounds = policy.assurance.assumptions if policy.assurance and assured is not None else policy.assumptions
    return PoolStatus(
        pool=terms.pool,
        closed=summary.closed,
        capacity=summary.capacity,
        remaining=state.remaining,
        out=state.out,
        held=summary.held,
        arrivals=state.arrivals,
        accepted=accepted,
        rejected=state.arrivals - accepted,
        returned=summary.returned,
        seq=state.seq,
        rule=policy.rule,
        threshold=policy.threshold,
        tie_probability=policy.tie_probability,
        seed_hash=seed_hash(terms.seed),
        seed=terms.seed if summary.closed else None,
        paused=summary.paused,
        repriced=summary.policy_seq > 0,
        floor=summary.floor,
        allowance=summary.allowance,
        excess=summary.excess,
        guarantee=guarantee,
        assured=assured,
        assured_text=f"No share is assured, since this pool {excluded}." if excluded else policy.assured_text,
        assumptions=() if (assured, guarantee) == (None, None) else grounds,
        drift=drift_in(pool),
    )
