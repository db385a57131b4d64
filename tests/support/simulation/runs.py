"""Several hosts send random requests to a ledger that keeps failing, and every answer must be the model's.

Meanwhile days pass, and the owner steers, refits and archives. On PostgreSQL each host's clock is far off, and hosts
also ask within transactions of their own. All chance comes from the seed, so a run that fails can be repeated.
"""

import contextlib
import json
import random
import tempfile
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path
from unittest import mock

import psycopg
import pytest

from firstk import FirstkError, Policy, Pools, archive, audit, audit_export, copy_ledger, open_ledger
from firstk.calendar import Calendar, pricing, refitting
from firstk.ledger import MemoryLedger, is_postgres
from firstk.policy import Schedule
from tests.support.simulation import model
from tests.support.simulation.faults import Faults
from tests.support.simulation.model import DAY, Model, Pool, Prices, RefusedError, night_pool
from tests.support.simulation.traffic import Traffic

PLAIN = {"a": (6, 10, 0.5), "b": (4, 20, 0.7), "c": (8, 0, 1.0), "d": (0, 10, 0.5)}
ROOMS = {"rooms": {"": 3}, "house": {"standard": 2, "superior": 1, "suite": 1}}
DAY_ENDS = {"rooms": 0, "house": 5}
START, SEED, PRICED_NIGHTS, LAST_DAY = 1_800_000_000.0, "simulated", 16, 150
CLOCKS = (0, 40 * DAY, -3 * DAY)
"""How far each host's is off, where the ledger has one of its own."""
OPERATIONS = {
    "one": 60, "batch": 12, "many": 8, "holds": 3, "change": 12, "status": 6, "feed": 3, "refit": 4, "configure": 1,
    "close": 1, "archive": 1.5, "transaction": 14,
}  # fmt: skip

# The server's clock is a sequence, which no snapshot hides.
_STEERED = f"""
CREATE SEQUENCE clock START {START:.0f};
CREATE FUNCTION clock_timestamp() RETURNS timestamptz LANGUAGE sql AS 'SELECT to_timestamp(last_value) FROM clock'
"""
_CUT = (
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE datname = current_database() AND application_name = 'ledger'"
)


def simulate(location, seed, faults, plant=lambda ledger: None, reach=frozenset()):
    """Run until so many faults have struck, and on until all outcomes in `reach` have been met.

    `location` is None for memory, and `plant` may spoil each ledger object.
    """
    with contextlib.ExitStack() as stack:
        run = Simulation(stack, location, seed, plant)
        while run.faults.failures < faults or reach - run.outcomes.keys():
            assert run.faults.failures < faults + 2000, f"it never got to {reach - run.outcomes.keys()}"
            run.turn()
        run.finish()
    return run


class Simulation:
    def __init__(self, stack, location, seed, plant):
        self.chance, self.folder = random.Random(seed), Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.model, self.off = _new_model(), 0
        self.traffic = Traffic(self.chance, self.model)
        self.server, self.transactions = None, []
        if is_postgres(location):
            self.server = stack.enter_context(psycopg.connect(location, autocommit=True))
            self.server.execute(_STEERED)
            location += "?options=-csearch_path%3Dpublic,pg_catalog"
            for level in ("REPEATABLE_READ", "READ_COMMITTED", "REPEATABLE_READ", "SERIALIZABLE"):
                self.transactions.append(stack.enter_context(psycopg.connect(location)))
                self.transactions[-1].isolation_level = psycopg.IsolationLevel[level]
            location += "&application_name=ledger"
        stack.enter_context(mock.patch("time.time", lambda: self.model.now + self.off))
        stack.enter_context(mock.patch.object(pricing, "price_nights", self._made_up_prices))
        stack.enter_context(mock.patch.object(refitting, "PRICED_NIGHTS", PRICED_NIGHTS))
        self.faults = Faults(self.chance, self._rival, self.server and (lambda: self.server.execute(_CUT)))
        self.ledgers = []
        for host in range(len(CLOCKS) if location else 1):
            with self._on(host):
                plant(ledger := stack.enter_context(open_ledger(location)))
            self.ledgers.append(self.faults.wrap(ledger))
        self.unanswered, self.fed, self.announced, self.drafts, self.archives = [], [], [], [], []
        self.refits, self.last_refit, self.exceptions = [], {}, {name: {} for name in ROOMS}
        self.allowances = {}
        self.outcomes = Counter()
        """How often each reason, state, error code and rare event was met."""
        self.hosts = [self._start(host) for host in range(len(CLOCKS))]
        for name, terms in PLAIN.items():
            self.hosts[0].open(name, Policy(*terms), seed=SEED)
        for name in ROOMS:
            self._open_calendar(name)

    def turn(self):
        chance = self.chance
        if chance.random() < 0.2:
            self._wait(chance.choice([5, 10, 25, 25, 7 * 3600]))
        retry = self.unanswered and chance.random() < 0.25
        operation = self.unanswered.pop(chance.randrange(len(self.unanswered))) if retry else None
        host = chance.randrange(len(self.hosts)) if chance.random() < 0.4 else 0  # one that knows the latest state
        operation = operation or getattr(self, f"_{self.traffic.pick(OPERATIONS)}")(host)
        if operation and not self._send(host, operation, armed=True):
            self.unanswered.append(operation)
            if chance.random() < 0.2:
                self.hosts[host] = self._start(host)

    def finish(self):
        pools, model = self.hosts[0], self.model
        for operation in self.unanswered:
            self._send(0, operation)
        self._wait(DAY)
        places = [{"id": id, "calendar" if place in ROOMS else "pool": place} for place, id in model.claims]
        self._send(0, self._requests([{"action": "lookup", **each} for each in places]))
        self._send(0, self._statuses(pools.names()))
        assert {name for name, out in model.out.items() if out and not model.pools[name].archived} <= {*pools.names()}
        assert len(set(self.announced)) == len(self.announced), "a decision was announced twice"
        stored = {(key[1], each.decided["reason"]) for key, each in model.bookings.items()}
        assert {each[2:] for each in self.announced} <= stored, "a decision was announced and not stored"
        verdicts, copy = audit(pools.ledger), MemoryLedger()
        assert not (failed := [each for each in verdicts if not each.ok]), failed
        assert copy_ledger(pools.ledger, copy) and audit(copy) == verdicts
        records = {name: list(pools[pools.close_pool(name).pool].export()) for name in pools.names()}
        for path in self.archives:
            for record in map(json.loads, path.read_text().splitlines()):
                records.setdefault(record["pool"], []).append(record)
        verdicts = audit_export(record for each in records.values() for record in each)
        assert not (failed := [each for each in verdicts if not each.ok]), failed
        while self._read_feed(pools, 500):
            pass
        heard = {name: [] for name in records}
        for entry in self.fed:
            known = heard[entry["pool"]]
            if entry["kind"] == "gap":
                lines = map(json.loads, Path(entry["archive"]).read_text().splitlines())
                known += [each for each in lines if each["pool"] == entry["pool"]][len(known) : entry["seq"] + 1]
            else:
                known.append({name: each for name, each in entry.items() if name != "cursor"})
        assert heard == records, "the feed's reader lacks records"

    def _start(self, host):
        pools = Pools(self.ledgers[host % len(self.ledgers)])
        pools.on_decision(lambda each: self.announced.append((each.pool, each.seq, each.id, each.reason)))
        return pools

    def _open_calendar(self, name):
        rooms = ROOMS[name]
        terms = {"capacity": rooms[""]} if "" in rooms else {"capacity": rooms, "upgrades": [list(rooms)]}
        Calendar.open(self.hosts[0], name, **terms, day_ends=f"{DAY_ENDS[name]:02}:00", overbook=2, walk_cost=99)
        self._enacted(name)

    @contextlib.contextmanager
    def _on(self, host):
        before, self.off = self.off, CLOCKS[host] if self.server else 0
        try:
            yield
        finally:
            self.off = before

    def _wait(self, seconds):
        self.model.wait(seconds)
        if self.server:
            self.server.execute("SELECT setval('clock', %s)", [int(self.model.now)])
        for name, refit in self.last_refit.items():
            if self.model.now > refit["as_of"] + 4 * DAY:
                Calendar(self.hosts[0], name).refit()
                self._enacted(name)

    def _rival(self):
        self._send(self.chance.randrange(len(self.hosts)), self._one(None))

    def _call(self, host, real, armed=False, rival=True):
        """Its answers as on the wire, or its error as the only one."""
        self.faults.arm(armed, rival)
        try:
            with self._on(host):
                return [_plain(each) for each in real(self.hosts[host]) or ()]
        except FirstkError as error:
            return [_plain(error)]
        finally:
            self.faults.armed = False

    def _send(self, host, operation, armed=False):
        """Whether it was answered. The model takes a request that was not if, and only if, its commit went through."""
        what, real, modelled = operation
        answers = self._call(host, real, armed)
        if not (lost := {"error": "injected"} in answers) or self.faults.committed:
            self._compare(what, None if lost else answers, modelled)
        return not lost

    def _compare(self, what, answers, modelled):
        try:
            expected = modelled() or []
        except RefusedError as error:
            expected = [{"error": set(error.args)}]
        assert answers is None or len(answers) == len(expected), f"{what}: {answers}, and the model has {expected}"
        each = what if isinstance(what, list) and len(what) == len(expected) else [what] * len(expected)
        for asked, found, wanted in zip(each, answers or (), expected, strict=False):
            if found.get("pool") != wanted.get("pool"):  # a booking's other pools answer with their own counts
                wanted = {name: each for name, each in wanted.items() if name not in ("pool", "remaining")}
            if found.get("error") in wanted.get("error", ()):
                wanted = found
            elif wanted.get("price") and found.get("price") == pytest.approx(float(wanted["price"]), rel=1e-12):
                wanted = {**wanted, "price": found["price"]}
            assert {name: found.get(name) for name in wanted} == wanted, f"{asked}: {found}, and the model has {wanted}"
            self.outcomes.update(wanted[name] for name in ("reason", "state", "error") if name in wanted)
            rare = {
                "excess": found.get("excess"),
                "upgrade": found.get("given") not in (None, found.get("type")),
                "slept": found.get("accepted") and "calendar" in found and found["pool"] > min(found.get("uses", "~")),
            }
            self.outcomes.update(name for name, met in rare.items() if met)

    def _until_done(self, host, work):
        """Work of several commits, which a fault may cut short, and which must be safe to run again."""
        if (answers := self._call(host, work, armed=True, rival=False)) == [{"error": "injected"}]:
            answers = self._call(host, work)
        assert not answers, answers

    # Each of these gives what it is, the call that makes it, and the same of the model; or it does all by itself.

    def _requests(self, requests):
        return requests, lambda pools: pools.apply(requests), lambda: [self.model.answer(each) for each in requests]

    def _one(self, host):
        return self._requests([self.traffic.request()])

    def _batch(self, host):
        return self._requests([self.traffic.request() for _ in range(self.chance.randint(2, 6))])

    def _many(self, host):
        offers = [self.traffic.offer(sound=True) for _ in range(self.chance.randint(2, 4))]
        return offers, lambda pools: pools.offer_many(offers), lambda: self.model.offer_many(offers)

    def _holds(self, host):
        places = [{"pool": self.traffic.plain()[0]}, *({"calendar": name} for name in ROOMS)]
        return self._requests([{"action": "holds", **self.chance.choice(places)}])

    def _status(self, host):
        over = [name for name in self.model.out if self.model.free(name) < 0]
        return self._statuses([self.chance.choice([*self.traffic.plain(), *over[-1:]])])

    def _statuses(self, names):
        def there():
            return [name for name in names if not self.model.pools[name].archived]

        return names, lambda pools: pools.statuses(there()), lambda: [self.model.status(name) for name in there()]

    def _feed(self, host):
        return "feed", lambda pools: self._read_feed(pools, self.chance.choice([3, 200])) and None, list

    def _read_feed(self, pools, limit):
        cursor = self.fed[-1]["cursor"] if self.fed else 0
        try:
            entries = pools.feed(cursor, limit)
            assert [each["cursor"] for each in entries] == list(range(cursor + 1, cursor + 1 + len(entries)))
        except FirstkError as error:
            if error.code != "feed_gap":
                raise
            entries = pools.feed(cursor, limit, past_gaps=True)
            self.outcomes["feed_gap"] += 1
        self.fed += entries
        return entries

    def _change(self, host):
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

    def _close(self, host):
        """A pool makes way for a new one, or a night that is over is closed."""
        model = self.model
        past = [name for name in self.hosts[0].names() if model.is_past(name) and not model.pools[name].closed]
        (name,) = past[-1:] if past and self.chance.random() < 0.5 else self.traffic.plain()
        if not model.pools[name].closed:
            self._send(
                host, (f"close {name}", lambda pools: pools.close_pool(name) and None, lambda: model.close(name))
            )
            if model.pools[name].closed and not model.pools[name].night:
                new, terms = f"{name}+", PLAIN[name[0]]
                self._until_done(host, lambda pools: pools.open(new, Policy(*terms), seed=SEED) and None)
                model.open(new, Pool(terms[0], Prices(*terms[1:])))

    def _archive(self, host):
        self._wait(5)  # a refit knows only what came before its moment
        model, ledger = self.model, self.hosts[0].ledger
        before = min(each.today(model.now) for each in model.calendars.values()) - timedelta(self.chance.randrange(2))
        learned, paths = self._learned(), []

        def work(pools):
            paths.append(self.folder / f"{len(self.archives)}-{len(paths)}-{self.chance.random()}.jsonl")
            archive(pools, paths[-1], before=before)

        self._until_done(host, work)
        gone = {name for name in ledger.find_pools(archived=True) if not model.pools[name].archived}
        for name in {*gone, *ledger.find_pools(closed=True)}:
            assert model.pools[name].closed or (model.pools[name].night < before and not model.held(name)), name
            model.pools[name].closed = True
        for (_, id), each in model.bookings.items():
            ahead = each.live and any(model.pools[name].night and not model.is_past(name) for name in each.out)
            assert not (ahead and each.decided["pool"] in gone), f"the stay {id} is under way, and was archived"
        model.archive(gone)
        self.archives += [path for path in paths if path.exists()][-1:] * bool(gone)
        self.outcomes.update(["archive"] * bool(gone))
        assert (now := self._learned()) == learned, f"an archive has made {learned - now} into {now - learned}"
        self._outlast(host, sorted(name for name in gone if not model.pools[name].night))

    def _learned(self):
        """When a stay was first asked for is left out, as that goes with the booking that it replaced."""
        found = [Calendar(self.hosts[0], name).outlook().stays for name in ROOMS]
        columns = ("start", "nights", "quantity", "value", "booked", "cancelled")
        rows = (zip(*(getattr(stays, name).tolist() for name in columns), strict=True) for stays in found)
        return Counter((name, *row) for name, each in zip(ROOMS, rows, strict=True) for row in each)

    def _made_up_prices(self, outlook):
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

    def _refit(self, host):
        """Its first half, or the second half of one that began some turns ago."""

        def basis(name):
            return self.last_refit[name]["number"], self.exceptions[name]

        if not self.drafts or self.chance.random() < 0.4:
            outlook = Calendar(self.hosts[0], name := self.chance.choice(list(ROOMS))).outlook()
            self.drafts.append((name, basis(name), outlook, self._made_up_prices(outlook), self.refits[-1]))
            return
        name, began_from, outlook, prices, refit = self.drafts.pop(self.chance.randrange(len(self.drafts)))
        answers = self._call(
            host, lambda pools: Calendar(pools, name).enact(refit["as_of"], outlook, prices) and None, True
        )
        stored, stands = Calendar(self.hosts[0], name).last_refit, began_from == basis(name)
        if stored.notes == prices.notes:
            assert stands, f"refit {refit['number']} has overwritten what came after its start"
            assert stored.at == self.model.now, "a refit is dated by its host's clock"
            self._enacted(name, refit)
        if answers != [{"error": "injected"}]:
            assert answers == [{"error": "refit_superseded"}] * (not stands) and stands == (
                stored.notes == prices.notes
            )
            self.outcomes["refit" if stands else "refit_superseded"] += 1

    def _configure(self, host):
        name, rule = self.chance.choice(list(ROOMS)), self.chance.choice(["adaptive", "adaptive", "first_come"])
        overbook = self.chance.choice([0, 1, 2])
        self._until_done(host, lambda pools: Calendar(pools, name).configure(rule=rule, overbook=overbook) and None)
        opened = self.hosts[0].ledger.find_pools(prefix=name)
        for night in self.allowances.keys() - opened:  # a refit reaches none that is past, but the limit does
            if night.startswith(f"{name}/"):
                self.model.pools[night].allowance = min(self.allowances[night], overbook)
        self._enacted(name)

    def _transaction(self, host):
        """A host takes its snapshot, or asks in a transaction that it began some turns ago."""
        if connection := self.transactions and self.chance.choice(self.transactions[1:]):
            if connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE and self.chance.random() < 0.7:
                connection.execute("SELECT 1")
            else:
                self._ask_within(host, connection, [self.traffic.request()])

    def _outlast(self, host, archived):
        """The first transaction lasts from one archive to the next, and then asks for a pool that this one took."""
        for connection in self.transactions[:1]:
            for name in archived[:1]:
                self._ask_within(host, connection, [{"id": f"late-{name}", "value": 99, "pool": name}])
            connection.execute("SELECT 1")

    def _ask_within(self, host, connection, requests):
        level, undo = connection.isolation_level.name, self.model.saved()
        for tries_left in (2, 1, 0):  # the second may meet a night that the first has opened
            answers = self._call(host, lambda pools: pools.apply(requests, connection=connection))
            if answers != [{"error": "ledger_busy"}] or level == "READ_COMMITTED" or not tries_left:
                break
            connection.rollback()
            self.outcomes[f"{level} again"] += 1
        self._compare(f"{level} {requests}", answers, self._requests(requests)[2])
        self.outcomes[level] += 1
        if self.chance.random() < 0.25:
            undo()
            connection.rollback()
        connection.commit()
        self.hosts[host].flush()


def _new_model():
    first = date.fromtimestamp(START) - timedelta(3)
    pools = {name: Pool(capacity, Prices(*terms)) for name, (capacity, *terms) in PLAIN.items()}
    for night in (first + timedelta(days) for days in range(LAST_DAY)):
        for name, rooms in ROOMS.items():
            pools |= {night_pool(name, type, night): Pool(units, night=night) for type, units in rooms.items()}
    calendars = {name: model.Calendar(tuple(rooms), DAY_ENDS[name] * 3600) for name, rooms in ROOMS.items()}
    return Model(pools, calendars, SEED, START)


def _schedule(prices):
    units = range(1, 13)
    table = [[[prices.of(left, late) for left in units]] for late in (False, True)]
    fields = {"times": [-999 * DAY, -DAY], "expected": [0, 1], "units": list(units), "paces": [1], "prices": table}
    return Schedule.from_dict({"clock": "date", **fields})


def _plain(answer):
    """As on the wire, with times as numbers."""
    if isinstance(answer, FirstkError):
        return {"error": answer.code}
    fields = answer.to_dict()
    if "holds" in fields:
        return {"holds": [(_unix(each["expires_at"]), each["id"]) for each in fields["holds"]]}
    by = fields.get("replaced_by")
    return {**fields, "expires_at": _unix(fields.get("expires_at")), "replaced_by": by and by["id"]}


def _unix(text):
    return text and datetime.fromisoformat(text).timestamp()
