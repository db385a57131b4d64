"""Several hosts send random requests to a ledger that keeps failing, and every answer must be the model's.

Meanwhile days pass, and the owner steers, refits and archives. On PostgreSQL each host's clock is far off, and hosts
also ask within transactions of their own. All chance comes from the seed, so a run that fails can be repeated.
"""

import contextlib
import json
import random
import tempfile
from collections import Counter
from datetime import datetime
from pathlib import Path
from unittest import mock

import psycopg
import pytest

from firstk import FirstkError, Pools, audit, audit_export, copy_ledger, open_ledger
from firstk.calendar import pricing, refitting
from firstk.ledger import MemoryLedger, is_postgres
from tests.support.simulation.faults import Faults
from tests.support.simulation.model import DAY, RefusedError
from tests.support.simulation.owner import PRICED_NIGHTS, ROOMS, START, Owner, new_model
from tests.support.simulation.traffic import Traffic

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
        self.chance, self.model, self.off = random.Random(seed), new_model(), 0
        self.traffic = Traffic(self.chance, self.model)
        self.owner = Owner(self, Path(stack.enter_context(tempfile.TemporaryDirectory())))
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
        stack.enter_context(mock.patch.object(pricing, "price_nights", self.owner.made_up_prices))
        stack.enter_context(mock.patch.object(refitting, "PRICED_NIGHTS", PRICED_NIGHTS))
        self.faults = Faults(self.chance, self._rival, self.server and (lambda: self.server.execute(_CUT)))
        self.ledgers = []
        for host in range(len(CLOCKS) if location else 1):
            with self._on(host):
                plant(ledger := stack.enter_context(open_ledger(location)))
            self.ledgers.append(self.faults.wrap(ledger))
        self.unanswered, self.fed, self.announced = [], [], []
        self.outcomes = Counter()
        """How often each reason, state, error code and rare event was met."""
        self.hosts = [self._start(host) for host in range(len(CLOCKS))]
        self.owner.open_all()

    def turn(self):
        chance = self.chance
        if chance.random() < 0.2:
            self.wait(chance.choice([5, 10, 25, 25, 7 * 3600]))
        retry = self.unanswered and chance.random() < 0.25
        operation = self.unanswered.pop(chance.randrange(len(self.unanswered))) if retry else None
        host = chance.randrange(len(self.hosts)) if chance.random() < 0.4 else 0  # one that knows the latest state
        kind = self.traffic.pick(OPERATIONS)
        operation = operation or (getattr(self.owner, kind, None) or getattr(self, f"_{kind}"))(host)
        if operation and not self.send(host, operation, armed=True):
            self.unanswered.append(operation)
            if chance.random() < 0.2:
                self.hosts[host] = self._start(host)

    def finish(self):
        pools, model = self.hosts[0], self.model
        for operation in self.unanswered:
            self.send(0, operation)
        self.wait(DAY)
        places = [{"id": id, "calendar" if place in ROOMS else "pool": place} for place, id in model.claims]
        self.send(0, self._requests([{"action": "lookup", **each} for each in places]))
        self.send(0, self._statuses(pools.names()))
        assert {name for name, out in model.out.items() if out and not model.pools[name].archived} <= {*pools.names()}
        assert len(set(self.announced)) == len(self.announced), "a decision was announced twice"
        stored = {(key[1], each.decided["reason"]) for key, each in model.bookings.items()}
        assert {each[2:] for each in self.announced} <= stored, "a decision was announced and not stored"
        verdicts, copy = audit(pools.ledger), MemoryLedger()
        assert not (failed := [each for each in verdicts if not each.ok]), failed
        assert copy_ledger(pools.ledger, copy) and audit(copy) == verdicts
        records = {name: list(pools[pools.close_pool(name).pool].export()) for name in pools.names()}
        for path in self.owner.archives:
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

    @contextlib.contextmanager
    def _on(self, host):
        before, self.off = self.off, CLOCKS[host] if self.server else 0
        try:
            yield
        finally:
            self.off = before

    def wait(self, seconds):
        self.model.wait(seconds)
        if self.server:
            self.server.execute("SELECT setval('clock', %s)", [int(self.model.now)])
        self.owner.keep_fresh()

    def _rival(self):
        self.send(self.chance.randrange(len(self.hosts)), self._one(None))

    def call(self, host, real, armed=False, rival=True):
        """Its answers as on the wire, or its error as the only one."""
        self.faults.arm(armed, rival)
        try:
            with self._on(host):
                return [_plain(each) for each in real(self.hosts[host]) or ()]
        except FirstkError as error:
            return [_plain(error)]
        finally:
            self.faults.armed = False

    def send(self, host, operation, armed=False):
        """Whether it was answered. The model takes a request that was not if, and only if, its commit went through."""
        what, real, modelled = operation
        # A quote locks no night that is unopened, so it may as well have come before a rival as after.
        answers = self.call(host, real, armed, rival="'quote'" not in str(what))
        if not (lost := {"error": "injected"} in answers) or self.faults.committed:
            self._compare(what, None if lost else answers, modelled)
        return not lost

    def _compare(self, what, answers, modelled):
        try:
            expected = modelled() or []
        except RefusedError as error:
            expected = [{"error": set(error.args)}]
        assert answers is None or len(answers) == len(expected), f"{what}: {answers}, and the model has {expected}"
        last = next(reversed(self.model.bookings.values()), None)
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
                "slept": found.get("replaces") and last.slept and last.live and "calendar" in last.request,
            }
            self.outcomes.update(name for name, met in rare.items() if met)

    def until_done(self, host, work):
        """Work of several commits, which a fault may cut short, and which must be safe to run again."""
        if (answers := self.call(host, work, armed=True, rival=False)) == [{"error": "injected"}]:
            answers = self.call(host, work)
        assert not answers, answers

    # Each of these gives what it is, the call that makes it, and the same of the model.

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

    def _transaction(self, host):
        """A host takes its snapshot, or asks in a transaction that it began some turns ago."""
        if connection := self.transactions and self.chance.choice(self.transactions[1:]):
            if connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE and self.chance.random() < 0.7:
                connection.execute("SELECT 1")
            else:
                self._ask_within(host, connection, [self.traffic.request()])

    def outlast(self, host, archived):
        """The first transaction lasts from one archive to the next, and then asks for a pool that this one took."""
        for connection in self.transactions[:1]:
            for name in archived[:1]:
                self._ask_within(host, connection, [{"id": f"late-{name}", "value": 99, "pool": name}])
            connection.execute("SELECT 1")

    def _ask_within(self, host, connection, requests):
        level, undo = connection.isolation_level.name, self.model.saved()
        for tries_left in (2, 1, 0):  # the second may meet a night that the first has opened
            answers = self.call(host, lambda pools: pools.apply(requests, connection=connection))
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
