"""What a host asks, checked once at the edge, and the same as objects of the wire format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, ClassVar

import attrs
import msgspec
from attrs.converters import optional

from firstk.basics.checks import (
    MAX_ALTERNATIVES,
    MAX_POOLS,
    as_number,
    check_calendar,
    check_count,
    check_group,
    check_id,
    check_pool,
    check_quantity,
    check_type,
    check_value,
)
from firstk.basics.times import DAY_SECONDS, Moment, check_date, is_date, is_unix, split_time
from firstk.core.deciding import Uses
from firstk.core.records import Reference
from firstk.core.repeats import only_whole
from firstk.errors import FirstkError, InputError, shown

MAX_HOLD_SECONDS = 10 * 366 * DAY_SECONDS

Hold = float | timedelta
Replaced = str | int | Mapping[str, Any] | Reference
"""The id of a booking in the request's own pool or calendar, or `{"id": ..., "pool": ...}`."""


def check_hold(hold: Hold) -> float:
    seconds = hold.total_seconds() if isinstance(hold, timedelta) else as_number(hold)
    if not 0 < seconds <= MAX_HOLD_SECONDS:
        raise InputError(
            f"hold must be a number of seconds above 0 and at most ten years; got {shown(hold)}", code="invalid_hold"
        )
    return seconds


def check_replaces(old: Replaced) -> Reference:
    fields = msgspec.to_builtins(old) if isinstance(old, Reference) else old
    fields = fields if isinstance(fields, Mapping) else {"id": old}
    try:
        named = Lookup(fields.get("id"), pool=fields.get("pool"), calendar=fields.get("calendar"))
    except InputError as error:
        raise InputError(f"replaces must name a booking, but its {error}", code="invalid_replaces") from None
    return Reference(named.id, named.pool, named.calendar)


def _uses(uses: Mapping[str, int], what: str = "uses", code: str = "invalid_uses") -> Uses:
    if not isinstance(uses, Mapping) or not uses:
        problem = f'{what} must give the units of at least one pool, such as {{"2027-07-01": 1}}; got {shown(uses)}'
    elif len(uses) > MAX_POOLS:
        problem = f"{what} names {len(uses):,} pools; the limit is {MAX_POOLS}"
    else:
        checked = {}
        for pool, units in uses.items():
            try:
                checked[check_pool(pool)] = check_quantity(units)
            except InputError as error:
                raise InputError(f"{what}, at {shown(pool)}: {error}", code=code) from None
        return dict(sorted(checked.items()))
    raise InputError(problem, code=code)


def _any_of(listed: Sequence[Mapping[str, int]]) -> list[Uses]:
    if not isinstance(listed, list | tuple) or not listed:
        problem = f'must list alternatives, such as [{{"economy": 1}}, {{"business": 1}}]; got {shown(listed)}'
    elif len(listed) > MAX_ALTERNATIVES:
        problem = f"lists {len(listed):,} alternatives; the limit is {MAX_ALTERNATIVES}"
    else:
        checked = [
            _uses(each, f"alternative {place} of any_of", "invalid_any_of") for place, each in enumerate(listed, 1)
        ]
        if (count := len({name for uses in checked for name in uses})) <= MAX_POOLS:
            return checked
        problem = f"names {count:,} pools; the limit is {MAX_POOLS}"
    raise InputError(f"any_of {problem}", code="invalid_any_of")


def _given(name: str) -> str:
    return check_type(name, "given")


def _ref(ref: str) -> str:
    if not isinstance(ref, str):
        raise InputError(f"ref must be text; got {shown(ref)}", code="invalid_ref")
    return ref


def _nights(nights: int) -> int:
    return check_count(nights, "nights", MAX_POOLS)


def _check_time(request: object, field: object, time: Moment | None) -> None:
    split_time(time)


@attrs.frozen
class _Addressed:
    """Without a pool or a calendar, a request goes to the default pool."""

    action: ClassVar[str]
    for_owner: ClassVar[bool] = False
    """Whether an adapter must take it from the owner alone."""
    pool: str | None = attrs.field(default=None, converter=optional(check_pool), kw_only=True)
    calendar: str | None = attrs.field(default=None, converter=optional(check_calendar), kw_only=True)
    ignored: tuple[str, ...] = attrs.field(default=(), kw_only=True, eq=False, repr=False)
    """The fields of the wire format that came with it and have no effect. Its answer names them."""

    @property
    def pools(self) -> frozenset[str]:
        """The pools that it names. It may also use the default pool, or a calendar's."""
        return frozenset([self.pool] if self.pool is not None and self.calendar is None else [])


@attrs.frozen
class Wanting(_Addressed):
    """It wants `quantity` units of its pool; or what `uses` names, or one of `any_of`; or a stay in a calendar."""

    quantity: int = attrs.field(default=1, converter=check_quantity, kw_only=True)
    uses: Uses | None = attrs.field(default=None, converter=optional(_uses), kw_only=True, hash=False)
    any_of: list[Uses] | None = attrs.field(default=None, converter=optional(_any_of), kw_only=True, hash=False)
    start: date | None = attrs.field(default=None, converter=optional(check_date), kw_only=True)
    nights: int = attrs.field(default=1, converter=_nights, kw_only=True)
    type: str | None = attrs.field(default=None, converter=optional(check_type), kw_only=True)
    replaces: Reference | None = attrs.field(default=None, converter=optional(check_replaces), kw_only=True)

    def __attrs_post_init__(self) -> None:
        if (self.uses or self.any_of) and (self.quantity != 1 or self.calendar or (self.uses and self.any_of)):
            field, others = ("any_of", "uses, quantity") if self.any_of else ("uses", "quantity")
            problem = f"{field} says all that is wanted, so give no {others} or calendar with it"
            raise InputError(problem, code=f"invalid_{field}")
        if self.calendar is not None and self.start is None:
            raise InputError("start is missing: a calendar needs the first night", code="invalid_start")
        if self.calendar is None and (self.start is not None or self.nights != 1 or self.type is not None):
            raise InputError("calendar is missing: start, nights and type need one", code="invalid_calendar")

    @property
    def alternatives(self) -> list[Uses]:
        """Those that `uses` or `any_of` give."""
        return [self.uses] if self.uses else self.any_of or []

    @property
    def pools(self) -> frozenset[str]:
        wanted = frozenset().union(*self.alternatives) if self.uses or self.any_of else super().pools
        return wanted | {self.replaces.pool} if self.replaces and self.replaces.pool else wanted


@attrs.frozen
class Arrival(Wanting):
    """An applicant, with the value of the whole booking. With `hold` (seconds), an accept lapses unless confirmed.

    Requests to a calendar that have the same `ref` are learned as those of one guest.
    """

    action: ClassVar[str] = "offer"
    id: str = attrs.field(converter=check_id)
    value: float = attrs.field(converter=check_value)
    time: Moment | None = attrs.field(default=None, validator=_check_time)
    hold: float | None = attrs.field(default=None, converter=optional(check_hold), kw_only=True)
    group: str | None = attrs.field(default=None, converter=optional(check_group), kw_only=True)
    ref: str | None = attrs.field(default=None, converter=optional(_ref), kw_only=True)


@attrs.frozen
class Recording(Arrival):
    """A booking that was made elsewhere, and is entered whatever the price and the room. `given` is its room type."""

    action: ClassVar[str] = "record"
    for_owner: ClassVar[bool] = True
    given: str | None = attrs.field(default=None, converter=optional(_given), kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.calendar is None and self.given is not None:
            raise InputError("calendar is missing: given needs one", code="invalid_calendar")


@attrs.frozen
class Quote(Wanting):
    """Is there room, and at what price? It records nothing and promises nothing. `id` only comes back."""

    action: ClassVar[str] = "quote"
    time: Moment | None = attrs.field(default=None, validator=_check_time, kw_only=True)
    id: str | None = attrs.field(default=None, converter=optional(check_id), kw_only=True)


@attrs.frozen
class Holds(_Addressed):
    """List the holds that are open."""

    action: ClassVar[str] = "holds"
    id: ClassVar[None] = None


@attrs.frozen
class About(_Addressed):
    """It is about a booking, which any one of its pools names, or its calendar."""

    id: str = attrs.field(converter=check_id)
    repeated: Mapping[str, Any] | None = attrs.field(default=None, kw_only=True, hash=False, repr=False)
    """Fields of the offer that came again with it, in the wire format. They must be those of the whole booking."""


@attrs.frozen
class Release(About):
    """Give back a booking's units. `time` is when it was cancelled, by default now: nights past by then stay sold."""

    action: ClassVar[str] = "release"
    time: Moment | None = attrs.field(default=None, validator=_check_time, kw_only=True)


@attrs.frozen
class Confirm(About):
    """Make held units the applicant's for good."""

    action: ClassVar[str] = "confirm"


@attrs.frozen
class Extend(About):
    """Let a hold last until `hold` seconds from now."""

    action: ClassVar[str] = "extend"
    hold: float = attrs.field(converter=check_hold)


@attrs.frozen
class Lookup(About):
    """The decision on an id, and where it stands now. It records nothing."""

    action: ClassVar[str] = "lookup"


Request = Arrival | Release | Confirm | Extend | Lookup | Quote | Holds
RequestLike = Request | tuple[Any, ...] | Mapping[str, Any]
"""A request, an `(id, value)` or `(id, value, time)` tuple, or a mapping in the wire format."""

ACTIONS: dict[str, Any] = {
    kind.action: kind for kind in (Arrival, Release, Confirm, Extend, Lookup, Quote, Holds, Recording)
}

_OWN = {action: attrs.fields_dict(kind).keys() - {"ignored", "repeated"} for action, kind in ACTIONS.items()}
_ACTING = frozenset({"until", "force"}).union(*_OWN.values()) - {"pool", "calendar", "ref"}
# Programs have always been free to send fields of their own, and these names mean something only to a calendar.
_OF_CALENDARS = frozenset({"start", "nights", "until", "group", "type", "given", "ref"})


def as_request(thing: object, pool: str | None = None) -> Request:
    """`pool` is where an object of the wire format was sent, if it names none itself."""
    if isinstance(thing, Request):
        return thing
    if isinstance(thing, tuple | list) and len(thing) in (2, 3):
        thing = dict(zip(("id", "value", "time"), thing, strict=False))
    if not isinstance(thing, Mapping):
        raise InputError(f'an arrival is an object with "id" and "value"; got {shown(thing)}', code="invalid_arrival")
    action = thing.get("action", "offer")
    id = None if action in ("quote", "holds") and thing.get("id") is None else check_id(thing.get("id"))
    try:
        return _from_mapping(action, thing, pool)
    except InputError as error:
        error.id = id
        raise


def checked_request(thing: object, pool: str | None = None) -> Request | FirstkError:
    """The request, or the error that takes its place in a stream."""
    try:
        return thing if isinstance(thing, FirstkError) else as_request(thing, pool)
    except InputError as error:
        return error


def checked_arrival(thing: object) -> Arrival | FirstkError:
    """As `checked_request`, where only arrivals may come. A mapping may be an applicant's, so it cannot record."""
    request = checked_request(thing)
    if isinstance(request, FirstkError) or (
        isinstance(request, Arrival) and (request is thing or not request.for_owner)
    ):
        return request
    return InputError("offer_many takes arrivals alone; use apply", id=request.id)


def to_mapping(request: Request) -> dict[str, Any]:
    """The request as an object of the wire format."""
    given = ((field, getattr(request, field.name)) for field in attrs.fields(type(request)))
    fields = {field.name: each for field, each in given if each != field.default}
    fields.pop("ignored", None)
    fields.update(fields.pop("repeated", {}))
    for name in fields.keys() & {"time", "start"}:
        moment = fields[name]
        fields[name] = (
            moment.isoformat() if isinstance(moment, date) else moment if isinstance(moment, str) else float(moment)
        )
    return {"action": request.action, **msgspec.to_builtins(fields)}


def _from_mapping(action: object, fields: Mapping[str, Any], pool: str | None) -> Request:
    if not isinstance(action, str) or action not in ACTIONS:
        raise InputError(f"action must be one of {', '.join(ACTIONS)}; got {shown(action)}", code="invalid_action")
    kind, in_calendar = ACTIONS[action], fields.get("calendar") is not None
    usable = fields.keys() if in_calendar else fields.keys() - _OF_CALENDARS
    known = {name: fields[name] for name in _OWN[action] & usable}
    if known.get("pool") is None:
        known["pool"] = pool
    if (needed := {"offer": "value", "record": "value", "extend": "hold"}.get(action)) and needed not in known:
        hint = '. It is a hold that is extended; for a longer stay, offer it with "replaces"' * (kind is Extend)
        raise InputError(f"{needed} is missing{hint}", code=f"invalid_{needed}")
    if issubclass(kind, About):
        repeated = _repeated(action, fields, in_calendar)
        if named := [name for uses in (repeated.get("uses", {}), *repeated.get("any_of", ())) for name in uses]:
            known["pool"] = named[0]
        if "time" in known and not in_calendar and not is_unix(known["time"]):
            del known["time"]  # the offer's own, on the round's clock
        read = {*known, *repeated.keys() & ({"uses", "any_of"} if kind is Lookup else usable)}
        known["repeated"] = None if kind is Lookup else repeated or None
    else:
        read, named = {*known}, []
        if kind is Arrival and in_calendar and fields.get("given") is not None:
            raise InputError('only a record says which room was given; ask for one with "type"', code="invalid_given")
        if not isinstance(known.get("ref", ""), str):
            del known["ref"]
        if known.get("start") is not None:
            known["nights"], read = _length(known, fields), read | {"nights", "until"}
    ignored = [name for name in fields.keys() & _ACTING - read if _says_something(name, fields[name])]
    request: Request = kind(**known, ignored=tuple(sorted(ignored)))
    if fields.get("pool") is not None and fields["pool"] not in [*request.pools, *named]:
        return attrs.evolve(request, ignored=tuple(sorted([*ignored, "pool"])))
    return request


def _says_something(name: str, given: object) -> bool:
    return given is not None and not (name in ("quantity", "nights") and as_number(given) == 1)


def _repeated(action: str, fields: Mapping[str, Any], in_calendar: bool) -> dict[str, Any]:
    """What a request about a booking says of that booking. A sender may well send the whole offer again."""
    checks: dict[str, Any] = {"uses": _uses, "any_of": _any_of}
    if action != "lookup":
        if check_quantity(fields.get("quantity", 1)) != 1:
            raise only_whole(action, "quantity", "and takes no quantity")
        checks["quantity"] = check_quantity
        checks["replaces"] = lambda old: check_replaces(old).id
        if as_number(fields.get("value")) > 0:
            checks["value"] = check_value
        if in_calendar or as_number(fields.get("nights")) in range(1, MAX_POOLS + 1):
            checks["nights"] = _nights
        for name in ("start", "until"):
            if in_calendar or is_date(fields.get(name)):
                checks[name] = lambda day, name=name: str(check_date(day, name))
        if in_calendar:
            checks["type"] = check_type
    return {name: check(fields[name]) for name, check in checks.items() if fields.get(name) is not None}


def _length(known: Mapping[str, Any], fields: Mapping[str, Any]) -> Any:
    """A stay's nights. A day of leaving that went unread would book one night for the value of all."""
    if fields.get("until") is None:
        if "nights" not in known and fields.keys() & {"end", "check_out", "checkout", "departure"}:
            raise InputError('give the length as "nights", or the day of leaving as "until"', code="invalid_nights")
        return known.get("nights", 1)
    nights = (check_date(fields["until"], "until") - check_date(known["start"])).days
    if nights < 1 or known.get("nights", nights) != nights:
        raise InputError("until must be after start, and agree with nights if both are given", code="invalid_until")
    return nights
