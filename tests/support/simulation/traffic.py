"""Random requests for the simulation. They look at the model, so as to land near prices and on bookings that stand."""

import contextlib
import math
from datetime import timedelta

from tests.support.simulation.model import RefusedError

ACTIONS = {"offer": 40, "record": 5, "release": 20, "confirm": 8, "extend": 10, "lookup": 7, "quote": 8}
WANTS = {"pool": 3, "uses": 3, "any_of": 2, "rooms": 3, "house": 3}
CHANGES = 0.35


class Traffic:
    def __init__(self, chance, model):
        self.chance, self.model, self.offers = chance, model, []

    def pick(self, weights):
        return self.chance.choices(list(weights), list(weights.values()))[0]

    def plain(self, count=1):
        """Pools that are no nights. Now and then, one that has been closed."""
        ended = self.chance.random() < 0.1
        names = [name for name, pool in self.model.pools.items() if not pool.night and (ended or not pool.closed)]
        return self.chance.sample(names[-6:], count)

    def stay(self, calendar, earliest=0):
        start = self.model.calendars[calendar].today(self.model.now) + timedelta(self.chance.randint(earliest, 3))
        return {"calendar": calendar, "start": str(start), "nights": self.chance.randint(1, 3)}

    def request(self):
        action = self.pick(ACTIONS)
        if action in ("offer", "record") or not self.offers:
            return self.offer(recorded=action == "record")
        if action == "quote":
            return {"action": action, **self._wanted()}
        hold = {"hold": self.chance.choice([20, 60])} if action == "extend" else {}

        def suits(booking):
            stays_on = "calendar" in booking.request and booking.request["id"][-1] in "02468"  # or none would sleep
            return booking.state == "held" or (booking.live and action in ("release", "lookup") and not stays_on)

        named = self._named(self._in_house, suits) if self.chance.random() < 0.1 else self._named(suits)
        return {"action": action, **named, **hold}

    def offer(self, sound=False, recorded=False):
        chance = self.chance
        recent = [each for each in self.offers[-20:] if not (sound and "action" in each)]
        if recent and chance.random() < 0.12:
            return chance.choice(recent)
        offer = {"id": f"guest-{len(self.offers)}", **self._wanted(sound, recorded)}
        if self.offers and "replaces" not in offer and chance.random() < 0.12:
            offer["id"] = chance.choice(self.offers[-20:])["id"]  # a conflict, unless it is in other pools
        price = 0
        with contextlib.suppress(RefusedError):
            price = math.ceil(self.model.deal(offer).price or 0)
        offer["value"] = max(0, price + chance.choice([-1, 0, 0, 1, 50]))
        if recorded:
            offer |= {"action": "record", "value": chance.choice([0, 30])}
            if "type" in offer and "replaces" not in offer and chance.random() < 0.3:
                offer["given"] = self.model.calendars[offer["calendar"]].types[-1]
        elif chance.random() < 0.3:
            offer["hold"] = chance.choice([10, 30, 60, 40_000])
        self.offers.append(offer)
        return offer

    def _wanted(self, sound=False, recorded=False):
        chance, kind = self.chance, self.pick(WANTS)
        quantity = 0 if not sound and chance.random() < 0.02 else chance.choice([1, 1, 1, 2, 3])
        if kind == "pool":
            wanted = {"pool": self.plain()[0], "quantity": quantity}
        elif kind == "uses":
            first, *others = self.plain(chance.randint(2, 3))
            others += ["nowhere"] * (chance.random() < 0.08)
            wanted = {"uses": {first: quantity, **dict.fromkeys(others, 1)}}
        elif kind == "any_of":
            wanted = {"any_of": [dict.fromkeys(self.plain(chance.randint(1, 2)), quantity) for _ in range(3)]}
        else:
            wanted = {**self.stay(kind, -(chance.random() < 0.2)), "quantity": min(quantity, 2)}
            if len(types := self.model.calendars[kind].types) > 1:
                wanted["type"] = chance.choice([types[0], *types])
        if not self.offers or chance.random() > CHANGES + 0.3 * recorded:
            return wanted

        def suits(booking):
            stands = booking.live or (recorded and booking.state in ("released", "expired"))
            return stands and booking.request.get("calendar") == wanted.get("calendar")

        named = self._named(self._in_house, suits) if chance.random() < 0.3 else self._named(suits)
        key = self.model.claims.get((named.get("calendar") or named["pool"], named["id"]))
        if key and chance.random() < 0.6:
            wanted = self._altered(self.model.bookings[key].request)
        return {**wanted, "replaces": named}

    def _in_house(self, booking):
        return booking.state == "booked" and len({*map(self.model.is_past, booking.out)}) > 1

    def _altered(self, old):
        """As a booking was asked for, with more or fewer units or nights, from today, or of another type."""
        chance, names = self.chance, ("pool", "uses", "any_of", "calendar", "type", "start", "nights", "quantity")
        wanted = {name: old[name] for name in names if name in old}
        for name in sorted(wanted.keys() & {"quantity", "nights"}):
            wanted[name] = min(5, max(1, wanted[name] + chance.choice([-1, 0, 0, 1])))
        if "start" in wanted and chance.random() < 0.3:
            wanted["start"] = max(wanted["start"], str(self.model.calendars[wanted["calendar"]].today(self.model.now)))
        if "type" in wanted and chance.random() < 0.2:
            wanted["type"] = chance.choice(self.model.calendars[wanted["calendar"]].types)
        return wanted

    def _named(self, *tests):
        """A booking, by any of its names. Most often one that passes the first of these tests that any does."""
        chance, recent = self.chance, list(self.model.bookings.values())[-150:]
        fitting = next(filter(None, ([each.request for each in recent if test(each)] for test in tests)), [])
        offer = chance.choice(fitting if fitting and chance.random() < 0.7 else self.offers[-30:])
        if "calendar" in offer and ("type" in offer or "replaces" in offer or chance.random() < 0.6):
            return {"id": offer["id"], "calendar": offer["calendar"]}
        try:
            return {"id": offer["id"], "pool": chance.choice(list(chance.choice(self.model.alternatives(offer))))}
        except RefusedError:
            return {"id": offer["id"], "pool": self.plain()[0]}
