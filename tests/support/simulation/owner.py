"""The owner's part in the simulation: opening, steering, refitting, closing and archiving."""

from collections import Counter
from datetime import date, timedelta

from firstk import Calendar, Policy, archive
from firstk.calendar import pricing
from firstk.policy import Schedule
from tests.support.simulation.model import DAY, Model, Nights, Pool, Prices, night_pool

PLAIN = {"a": (6, 10, 0.5), "b": (4, 20, 0.7), "c": (8, 0, 1.0), "d": (0, 10, 0.5)}
ROOMS = {"rooms": {"": 3}, "house": {"standard": 2, "superior": 1, "suite": 1}}
DAY_ENDS = {"rooms": 0, "house": 5}
START, SEED, PRICED_NIGHTS, LAST_DAY = 1_800_000_000.0, "simulated", 16, 150


class Owner:
    """Each deed gives an operation for the run to send, or does all by itself."""

    def __init__(self, run, folder):
        self.run, self.folder, self.chance, self.model, self.traffic = run, folder, run.chance, run.model, run.traffic
        self.archives, self.drafts, self.refits, self.last_refit = [], [], [], {}
        self.exceptions, self.allowances = {name: {} for name in ROOMS}, {}

    def open_all(self):
        for name, terms in PLAIN.items():
            self.run.hosts[0].open(name, Policy(*terms), seed=SEED)
        for name in ROOMS:
            self._open_calendar(name)

    def keep_fresh(self):
        for name, refit in self.last_refit.items():
            if self.model.now > refit["as_of"] + 4 * DAY:
                Calendar(self.run.hosts[0], name).refit()
                self._enacted(name)

    def _open_calendar(self, name):
        rooms = ROOMS[name]
        terms = {"capacity": rooms[""]} if "" in rooms else {"capacity": rooms, "upgrades": [list(rooms)]}
        Calendar.open(self.run.hosts[0], name, **terms, day_ends=f"{DAY_ENDS[name]:02}:00", overbook=2, walk_cost=99)
        self._enacted(name)

    def change(self, host):
        chance, model = self.chance, self.model
        names = [name for name in self.traffic.plain() if not model.pools[name].closed]
        if not names or chance.random() < 0.4:
            calendar = chance.choice(list(ROOMS))
            stay = {**self.traffic.stay(calendar), "type": chance.choice(list(ROOMS[calendar]))}
            names = list(model.alternatives(stay)[0])
        capacity, floor, force = chance.choice([0, 2, 3, 5, 7, 9]), chance.choice([0, 0, 10, 20]), chance.random() < 0.3
        changes = [("pause", (), {"paused": True}), ("set_floor", (floor,), {"floor": floor})]
        if not model.pools[names[0]].night:  # the new policy's capacity does not count
            threshold = chance.choice([0, 10, 20])
            changes += [("reprice", (Policy(99, threshold, 0.4),), {"prices": Prices(threshold, 0.4)})]
        if (out := max(model.out[name] for name in names)) and chance.random() < 0.4:  # one unit too few
            changes, capacity = [], out - 1
        method, arguments, settings = chance.choice([*changes, ("resize", (capacity,), {"capacity": capacity})])
        paused = [name for name, pool in model.pools.items() if pool.paused and not pool.closed]
        if paused and chance.random() < 0.6:
            names, method, arguments, settings = paused[-1:], "resume", (), {"paused": False}
        options = {"force": True} if force and method == "resize" else {}
        place, *type = names[0].split("/")[:-1] or names

        def real(pools):
            if any(model.pools[name].closed for name in names):
                return
            if place in ROOMS:
                nights, typed = (names[0][-10:], names[-1][-10:]), {"type": type[0]} if type else {}
                getattr(Calendar(pools, place), method)(*arguments, *nights, **options, **typed)
            else:
                getattr(pools[place], method)(*arguments, **options)

        def modelled():
            if not any(model.pools[name].closed for name in names):
                model.change(names, **options, **settings)
                if method == "resize" and place in ROOMS:
                    self.exceptions[place] = self.exceptions[place] | dict.fromkeys(names, capacity)

        return (method, arguments, options, names), real, modelled

    def close(self, host):
        """A pool makes way for a new one, or a night that is over is closed."""
        model = self.model
        past = [name for name in self.run.hosts[0].names() if model.is_past(name) and not model.pools[name].closed]
        (name,) = past[-1:] if past and self.chance.random() < 0.5 else self.traffic.plain()
        if not model.pools[name].closed:
            self.run.send(
                host, (f"close {name}", lambda pools: pools.close_pool(name) and None, lambda: model.close(name))
            )
            if model.pools[name].closed and not model.pools[name].night:
                new, terms = f"{name}+", PLAIN[name[0]]
                self.run.until_done(host, lambda pools: pools.open(new, Policy(*terms), seed=SEED) and None)
                model.open(new, Pool(terms[0], Prices(*terms[1:])))

    def archive(self, host):
        self.run.wait(1)  # a refit knows only what came before its moment
        model, ledger = self.model, self.run.hosts[0].ledger
        before = min(each.today(model.now) for each in model.calendars.values()) - timedelta(self.chance.randrange(2))
        learned, paths = self._learned(), []

        def work(pools):
            paths.append(self.folder / f"{len(self.archives)}-{len(paths)}-{self.chance.random()}.jsonl")
            archive(pools, paths[-1], before=before)

        self.run.until_done(host, work)
        gone = {name for name in ledger.find_pools(archived=True) if not model.pools[name].archived}
        for name in {*gone, *ledger.find_pools(closed=True)}:
            assert model.pools[name].closed or (model.pools[name].night < before and not model.held(name)), name
            model.pools[name].closed = True
        for (_, id), each in model.bookings.items():
            ahead = each.live and any(model.pools[name].night and not model.is_past(name) for name in each.out)
            assert not (ahead and each.decided["pool"] in gone), f"the stay {id} is under way, and was archived"
        model.archive(gone)
        self.archives += [path for path in paths if path.exists()][-1:] * bool(gone)
        self.run.outcomes.update(["archive"] * bool(gone))
        assert (now := self._learned()) == learned, f"an archive has made {learned - now} into {now - learned}"
        self.run.outlast(host, sorted(name for name in gone if not model.pools[name].night))

    def _learned(self):
        """When a stay was first asked for is left out, as that goes with the booking that it replaced."""
        found = [Calendar(self.run.hosts[0], name).outlook().stays for name in ROOMS]
        columns = ("start", "nights", "quantity", "value", "booked", "cancelled")
        rows = (zip(*(getattr(stays, name).tolist() for name in columns), strict=True) for stays in found)
        return Counter((name, *row) for name, each in zip(ROOMS, rows, strict=True) for row in each)

    def made_up_prices(self, outlook):
        """In place of a fit, so that the model can know them. The note is the refit's number."""
        chance, nights, terms = self.chance, [], []
        for capacity in outlook.capacities.ravel().tolist():
            allowance, prices, policy = chance.randint(0, outlook.overbook) * bool(capacity), Prices(), None
            if outlook.rule == "adaptive":
                prices = Prices(chance.choice([5, 10, 30]), 1.0, chance.choice([0, 4, 15]), chance.choice([0, 5]))
                policy = Policy(capacity, prices.threshold, rule="adaptive", schedule=_schedule(prices))
            nights.append(pricing.NightPrice(policy or Policy.first_come(capacity), allowance))
            terms.append((prices, allowance))
        days = [date(1970, 1, 1) + timedelta(each) for each in outlook.nights.tolist()]
        self.refits.append({"as_of": self.model.now, "days": days, "terms": terms, "number": len(self.refits)})
        return pricing.Prices(nights, (str(len(self.refits) - 1),))

    def _enacted(self, name, refit=None):
        refit = self.last_refit[name] = refit or self.refits[-1]
        nights = (night_pool(name, type, day) for type in ROOMS[name] for day in refit["days"])
        for night, terms in zip(nights, refit["terms"], strict=True):
            if not (pool := self.model.pools[night]).closed:
                pool.prices, pool.allowance = terms
                self.allowances[night] = pool.allowance

    def refit(self, host):
        """Its first half, or the second half of one that began some turns ago."""

        def basis(name):
            return self.last_refit[name]["number"], self.exceptions[name]

        if not self.drafts or self.chance.random() < 0.4:
            outlook = Calendar(self.run.hosts[0], name := self.chance.choice(list(ROOMS))).outlook()
            self.drafts.append((name, basis(name), outlook, self.made_up_prices(outlook), self.refits[-1]))
            return
        name, began_from, outlook, prices, refit = self.drafts.pop(self.chance.randrange(len(self.drafts)))
        answers = self.run.call(
            host, lambda pools: Calendar(pools, name).enact(refit["as_of"], outlook, prices) and None, True
        )
        stored, stands = Calendar(self.run.hosts[0], name).last_refit, began_from == basis(name)
        if stored.notes == prices.notes:
            assert stands, f"refit {refit['number']} has overwritten what came after its start"
            assert stored.at == self.model.now, "a refit is dated by its host's clock"
            self._enacted(name, refit)
        if answers != [{"error": "injected"}]:
            assert answers == [{"error": "refit_superseded"}] * (not stands) and stands == (
                stored.notes == prices.notes
            )
            self.run.outcomes["refit" if stands else "refit_superseded"] += 1

    def configure(self, host):
        name, rule = self.chance.choice(list(ROOMS)), self.chance.choice(["adaptive", "adaptive", "first_come"])
        overbook = self.chance.choice([0, 1, 2])
        self.run.until_done(host, lambda pools: Calendar(pools, name).configure(rule=rule, overbook=overbook) and None)
        opened = self.run.hosts[0].ledger.find_pools(prefix=name)
        for night in self.allowances.keys() - opened:  # a refit reaches none that is past, but the limit does
            if night.startswith(f"{name}/"):
                self.model.pools[night].allowance = min(self.allowances[night], overbook)
        self._enacted(name)


def new_model():
    first = date.fromtimestamp(START) - timedelta(3)
    pools = {name: Pool(capacity, Prices(*terms)) for name, (capacity, *terms) in PLAIN.items()}
    for night in (first + timedelta(days) for days in range(LAST_DAY)):
        for name, rooms in ROOMS.items():
            pools |= {night_pool(name, type, night): Pool(units, night=night) for type, units in rooms.items()}
    calendars = {name: Nights(tuple(rooms), DAY_ENDS[name] * 3600) for name, rooms in ROOMS.items()}
    return Model(pools, calendars, SEED, START)


def _schedule(prices):
    units = range(1, 13)
    table = [[[prices.of(left, late) for left in units]] for late in (False, True)]
    fields = {"times": [-999 * DAY, -DAY], "expected": [0, 1], "units": list(units), "paces": [1], "prices": table}
    return Schedule.from_dict({"clock": "date", **fields})
