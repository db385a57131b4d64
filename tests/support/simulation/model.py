"""What firstk promises of bookings, as a model with no ledger, no locks and no code of the product's.

It takes requests in the wire format. Money is in whole numbers and fractions, so that no rounding comes into it.
Where a request is wrong in several ways, any of their errors will do.
"""

import copy
import hashlib
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

DAY = 86_400


class RefusedError(Exception):
    """Its arguments are the codes that the error may have."""


@dataclass(frozen=True)
class Prices:
    """Each of the last `SCARCE` units costs `rise` more than the one before, and all `late` less in the last day."""

    threshold: int = 0
    tie_probability: float = 1.0
    rise: int = 0
    late: int = 0

    SCARCE = 4

    def of(self, left, is_late):
        return self.threshold + self.rise * max(0, self.SCARCE - left) - self.late * is_late


@dataclass
class Pool:
    capacity: int
    prices: Prices = field(default_factory=Prices)
    night: date | None = None
    allowance: int = 0
    floor: int = 0
    paused: bool = False
    closed: bool = False
    archived: bool = False


@dataclass(frozen=True)
class Nights:
    """A calendar's terms."""

    types: tuple = ("",)
    """From the lowest up. A guest may be given any that follows their own."""
    day_ends: int = 0

    def today(self, now):
        return datetime.fromtimestamp(now - self.day_ends, UTC).date()


@dataclass(frozen=True)
class Booking:
    request: dict
    named: dict
    """The units that its value is for."""
    pools: list
    """Those that have its records."""
    out: dict
    """Those that it has now."""
    slept: dict
    """Those that stay for good with the bookings before it."""
    decided: dict
    state: str
    expires: float | None
    extended: tuple | None = None
    """When it was last extended, and by how much."""
    successor: tuple | None = None

    @property
    def live(self):
        return self.state in ("booked", "held")


def night_pool(calendar, type, night):
    return "/".join(filter(None, [calendar, type, str(night)]))


def _on(uses, pool):
    """The units of that pool; in a house, of that night in any type."""

    def place(name):
        return name.partition("/")[0], name.rpartition("/")[2]

    return sum(units for name, units in uses.items() if place(name) == place(pool))


def draw(seed, pool, id):
    """The recipe of docs/audit.md."""
    key = hashlib.blake2b(seed.encode(), digest_size=32).digest()
    return (int.from_bytes(hashlib.blake2b(f"{pool}\0{id}".encode(), key=key, digest_size=8).digest()) >> 11) / 2**53


class Model:
    def __init__(self, pools, calendars, seed, now):
        self.pools, self.calendars, self.seed, self.now = pools, calendars, seed, now
        self.bookings, self.out, self.holding = {}, dict.fromkeys(pools, 0), set()
        """Bookings go by a number and their id. `holding` has those that are held."""
        self.claims = {}
        """From each (pool or calendar, id) to that key."""

    def saved(self):
        """A function that takes back all requests since."""
        before = {name: copy.copy(getattr(self, name)) for name in ("bookings", "out", "holding", "claims")}
        return lambda: vars(self).update(before)

    def wait(self, seconds):
        self.now += seconds
        for key in [key for key in self.holding if self.bookings[key].expires <= self.now]:
            self._set(key, state="expired", out={})

    def open(self, name, pool):
        self.pools[name], self.out[name] = pool, 0

    def free(self, name):
        """Below 0 where it is over."""
        return self.pools[name].capacity + self.pools[name].allowance - self.out[name]

    def held(self, name):
        return sum(self.bookings[key].out.get(name, 0) for key in self.holding)

    def status(self, name):
        pool, free = self.pools[name], self.free(name)
        fields = {each: getattr(pool, each) for each in ("capacity", "allowance", "floor", "paused", "closed")}
        return {
            **fields,
            "out": self.out[name],
            "remaining": max(free, 0),
            "excess": max(-free, 0),
            "held": self.held(name),
        }

    def change(self, names, force=False, **settings):
        for name in names if "capacity" in settings and not force else ():
            lower = self.pools[name].capacity - settings["capacity"]
            if lower > 0 and self.free(name) < lower:
                raise RefusedError("capacity_below_out")
        for name in names:
            vars(self.pools[name]).update(settings)

    def close(self, name):
        if self.held(name):
            raise RefusedError("holds_open")
        self.pools[name].closed = True

    def archive(self, names):
        """A calendar forgets the ids of the stays that began there."""
        for name in names:
            self.pools[name].closed = self.pools[name].archived = True
        gone = {key for key, each in self.bookings.items() if each.decided["pool"] in names}
        self.claims = {
            claim: key
            for claim, key in self.claims.items()
            if claim[0] not in names and not (claim[0] in self.calendars and key in gone)
        }

    def answer(self, request):
        try:
            return getattr(self, request.get("action", "offer"))(request)
        except RefusedError as error:
            return {"error": set(error.args)}

    def offer_many(self, requests):
        undo, errors = self.saved(), set()
        answers = [self.answer(request) for request in requests]
        if errors := errors.union(*(each.get("error", ()) for each in answers)):
            undo()
            raise RefusedError(*errors)
        return answers

    def offer(self, request):
        id, value, recorded = request["id"], request["value"], request.get("action") == "record"
        alternatives = self.alternatives(request)
        named = [name for each in alternatives for name in each]
        places = [request["calendar"]] if "calendar" in request else named
        forgotten = "calendar" in request and (places[0], id) not in self.claims  # as its first night was archived
        if forgotten and not recorded and "replaces" not in request and self.is_past(named[0]):
            raise RefusedError("night_past", *Deal(self, alternatives[0], None, {}, recorded).errors)
        if earlier := [self.claims[place, id] for place in (*places, *named) if (place, id) in self.claims]:
            first = self.bookings[earlier[0]]
            if self._essence(first.request) != self._essence(request) or (recorded and first.state == "rejected"):
                also = {"pool_archived": self.pools[first.pools[0]].archived, "unknown_pool": "replaces" in request}
                also["night_past"] = self.is_past(named[0])
                raise RefusedError("conflict", *(code for code, so in also.items() if so))
            return self._decision(self._reachable(earlier[0]), repeat=True)
        deal = self.deal(request)
        if recorded:
            reason = "recorded"
        elif deal.price is None:
            reason = "sold_out"
        elif value == deal.price:
            won = all(draw(self.seed, name, id) < self._chance(name) for name in deal.adds)
            reason = "tie_won" if won else "tie_lost"
        else:
            reason = "above_threshold" if value > deal.price else "below_threshold"
        accepted, key = reason in ("above_threshold", "tie_won", "recorded"), (len(self.bookings), id)
        expires = self.now + request["hold"] if accepted and deal.takes and "hold" in request else None
        first = min(deal.takes or self._open_pools(self.bookings[deal.old]))  # where one that takes nothing is kept
        decided = {"accepted": accepted, "reason": reason, "price": None if recorded else deal.price, "pool": first}
        if "type" in request:
            decided |= {"type": request["type"], "given": first.split("/")[1] if accepted else None}
        if "any_of" in request and not deal.slept:
            decided["uses"] = deal.named
        self.bookings[key] = Booking(
            request, deal.named, [*deal.takes] or [first], {}, deal.slept, decided, "rejected", expires
        )
        self.claims.update({(place, id): key for place in {*places, *deal.takes, first} - self._closed()})
        if accepted and deal.old:
            self._set(deal.old, state="replaced", out=deal.kept, successor=key)
        if accepted:
            self._set(key, state="held" if expires else "booked", out=deal.takes)
        if deal.takes:
            decided["remaining"] = max(0, self.free(first))
        return self._decision(key, repeat=False)

    record = offer

    def quote(self, request):
        price = self.deal(request).price
        return {"available": price is not None, "price": price}

    def lookup(self, request):
        return self._decision(self._find(request), repeat=True)

    def holds(self, request):
        place = request.get("calendar") or request["pool"]
        here = (key for key in self.holding if self.claims.get((place, key[1])) == key)
        here = (key for key in here if place in self.calendars or place in self.bookings[key].out)
        return {"holds": sorted((self.bookings[key].expires, key[1]) for key in here)}

    def release(self, request):
        booking = self.bookings[key := self._find(request)]
        if booking.state == "rejected":
            raise RefusedError("not_accepted")
        if booking.live:
            self._set(key, state="released", out=self._kept(booking))
        return {"state": self.bookings[key].state, "repeat": not booking.live, "replaced_by": self._standing(key)}

    def confirm(self, request):
        key = self._once_held(request)
        repeat = self.bookings[key].state == "booked"
        self._set(key, state="booked")
        return {"state": "booked", "repeat": repeat}

    def extend(self, request):
        booking, hold = self.bookings[key := self._once_held(request)], request["hold"]
        if booking.state != "held":
            raise RefusedError("not_held")
        then, length = booking.extended or (0, 0)
        repeat = self.now + hold <= booking.expires or (length == hold and self.now - then < hold / 2)
        if not repeat:
            self._set(key, expires=self.now + hold, extended=(self.now, hold))
        return {"state": "held", "repeat": repeat, "expires_at": self.bookings[key].expires}

    def alternatives(self, request):
        """The sets of units that would do for a request, in its order."""
        quantity = request.get("quantity", 1)
        if name := request.get("calendar"):
            types = self.calendars[name].types
            nights = [date.fromisoformat(request["start"]) + timedelta(days) for days in range(request["nights"])]
            given = [request["given"]] if "given" in request else types[types.index(request.get("type", "")) :]
            found = [{night_pool(name, type, night): quantity for night in nights} for type in given]
        else:
            found = request.get("any_of") or [request.get("uses") or {request["pool"]: quantity}]
        if min(units for each in found for units in each.values()) < 1:
            raise RefusedError("invalid_" + next(name for name in ("any_of", "uses", "quantity") if name in request))
        if any(each.keys() - self.pools.keys() for each in found):
            raise RefusedError("unknown_pool")
        return found

    def deal(self, request):
        """The alternative that a request is judged on."""
        alternatives, recorded = self.alternatives(request), request.get("action") == "record"
        try:
            old = self._changed(request["replaces"], recorded) if "replaces" in request else None
            kept = {} if old is None else self._kept(self.bookings[old])
        except RefusedError as error:
            others = (code for each in alternatives for code in Deal(self, each, None, {}, recorded).errors)
            raise RefusedError(*error.args, *others) from None
        deals = [Deal(self, each, old, kept, recorded) for each in alternatives]
        deals = deals if old is None else self._open_to_a_change(deals, request, self.bookings[old])
        if "type" in request and not recorded:  # the rooms above a type that is over are owed to its guests
            over = [any(self.free(name) < 0 for name in each.takes) for each in deals]
            has = self.bookings[old].out if old else {}
            deals = [
                each for place, each in enumerate(deals) if not any(over[:place]) or each.takes.keys() & has.keys()
            ]
        possible = [each for each in deals if not each.errors and each.total is not None]
        deal = min(possible, key=lambda each: 0 if recorded and "type" in request else each.total, default=deals[0])
        if old and any(not each.adds for each in deals):  # it could do with what it has, so it is never refused
            deal.price, deal.adds = 0, {}
        elif "type" in request and deals[0].errors and not recorded:  # nobody is upgraded past a pause
            deal = deals[0]
        if deal.errors:
            raise RefusedError(*deal.errors)
        return deal

    def _open_to_a_change(self, deals, request, old):
        keeping = [each for each in deals if any(_on(each.slept, name) for name in each.named)]
        if "type" not in request:
            others = [each for each in deals if each not in keeping]
            return [each for each in keeping if not each.adds][:1] or others or keeping[:1]
        if request["type"] == old.request.get("type"):  # a guest keeps the room
            room = [each for each in deals if min(each.named)[:-10] == old.decided["pool"][:-10]]
            if room and (room[0].slept or not room[0].adds):
                return room
        return [each for each in keeping if each.total is not None][:1] or keeping[:1] or deals

    def cost(self, name, free, units):
        """Of the next units of a pool that has `free`."""
        pool = self.pools[name]
        midnight = pool.night and datetime.combine(pool.night, datetime.min.time(), UTC).timestamp()
        late = bool(pool.night) and self.now >= midnight - DAY
        return max(sum(pool.prices.of(free - each, late) for each in range(units)), pool.floor * units)

    def is_past(self, name):
        night = self.pools[name].night
        return bool(night) and night < self.calendars[name.split("/")[0]].today(self.now)

    def _closed(self):
        return {name for name, pool in self.pools.items() if pool.closed}

    def _chance(self, name):
        pool = self.pools[name]
        return 1.0 if pool.floor and pool.floor >= pool.prices.threshold else pool.prices.tie_probability

    def _essence(self, request):
        """What a retry must say again."""
        plain = {name: each for name, each in request.items() if name != "given"}
        return request["value"], self.alternatives(plain), request.get("replaces", {}).get("id")

    def _open_pools(self, booking):
        return [name for name in booking.pools if not self.pools[name].closed]

    def _kept(self, booking):
        """The units that stay with a booking when it ends."""
        if not self._open_pools(booking):
            raise RefusedError("pool_closed", "pool_archived")
        if not booking.live:
            return booking.out
        slept = booking.state == "booked"
        return {name: n for name, n in booking.out.items() if self.pools[name].closed or (slept and self.is_past(name))}

    def _find(self, named):
        place = named.get("calendar") or named["pool"]
        if (place, named["id"]) not in self.claims:
            pool = self.pools.get(place, Pool(0))
            raise RefusedError("pool_archived" if pool.archived else "unknown_id", *["unknown_pool"] * bool(pool.night))
        return self._reachable(self.claims[place, named["id"]])

    def _reachable(self, key):
        if all(self.pools[name].archived for name in self.bookings[key].pools):
            raise RefusedError("pool_archived")
        return key

    def _changed(self, named, recorded=False):
        state = self.bookings[key := self._find(named)].state
        if state in ("rejected", "replaced") or not (recorded or self.bookings[key].live):
            raise RefusedError("not_accepted" if state == "rejected" else state)
        return key

    def _once_held(self, named):
        booking = self.bookings[self._find(named)]
        if booking.decided["accepted"] and booking.expires is None:
            raise RefusedError("not_held", *["replaced"] * (booking.state == "replaced"))
        return self._changed(named)

    def _set(self, key, **changes):
        old = self.bookings[key]
        new = self.bookings[key] = replace(old, **changes)
        for name in old.out.keys() | new.out.keys():
            self.out[name] += new.out.get(name, 0) - old.out.get(name, 0)
        self.holding = self.holding - {key} | ({key} if new.state == "held" else set())

    def _standing(self, key):
        """The id of the last booking that has taken this one's place, as far as the ledger can still tell."""
        last = None
        while key := self.bookings[key].successor:
            last = key[1]
            if self.pools[self.bookings[key].decided["pool"]].archived:
                break
        return last

    def _decision(self, key, repeat):
        booking = self.bookings[key]
        now = {"state": booking.state, "expires_at": booking.expires, "replaced_by": self._standing(key)}
        return {**booking.decided, **now, "repeat": repeat}


class Deal:
    """What a request for the `named` units would take and cost, in the place of an `old` booking if there is one."""

    def __init__(self, model, named, old, kept, recorded):
        before = old and model.bookings[old]
        self.named, self.old, self.kept = named, old, kept
        self.slept = {} if old is None else dict(before.slept)
        for name, units in kept.items():
            self.slept[name] = self.slept.get(name, 0) + units
        back = {} if old is None else {name: units for name, units in before.out.items() if name not in kept}
        self.takes = {name: rest for name, units in named.items() if (rest := units - _on(self.slept, name)) > 0}
        self.adds = {name: more for name, units in self.takes.items() if (more := units - back.get(name, 0)) > 0}
        self.errors = set()
        for name in self.adds:
            pool = model.pools[name]
            wrong = {"pool_archived": pool.archived, "pool_closed": pool.closed}
            wrong |= {} if recorded else {"pool_paused": pool.paused, "night_past": model.is_past(name)}
            self.errors |= {code for code, so in wrong.items() if so}

        def cost(uses):
            """In a pool that is over, they are priced as its last."""
            return sum(model.cost(name, max(model.free(name) + back.get(name, 0), n), n) for name, n in uses.items())

        room = all(units <= model.free(name) for name, units in self.adds.items())
        self.total = self.price = cost(self.takes) if room else None
        if old is not None and room:
            # The old value is prorated, so that both values are for the same slept units.
            old_part, new_part = (
                sum(min(units, _on(self.slept, name)) for name, units in each.items()) for each in (before.named, named)
            )
            worth = before.request["value"] * (1 + Fraction(new_part - old_part, sum(before.named.values())))
            on_the_difference = max(0, worth + self.total - cost(back))
            as_new = [] if any(_on(self.slept, name) for name in named) else [self.total]
            self.price = min([on_the_difference, *as_new]) if self.adds else 0
