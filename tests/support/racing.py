"""Real processes that race for stays, alternatives, changes and holds, steer as the owner, and are killed at random."""

import json
import multiprocessing
import random
from collections import Counter, defaultdict
from datetime import date, timedelta

from firstk import FirstkError, Policy, Pools, audit
from firstk.calendar import Calendar
from tests.support.servers import wait_until

PLAIN, CAPACITY, TYPES = list("abcde"), 3, {"standard": 2, "suite": 1}
REFUSALS = {"conflict", "unknown_id", "not_accepted", "not_held", "released", "replaced", "expired", "night_past"}
"""All that a request may meet here. A deadlock would show as `ledger_busy`."""
ENDINGS = ("release", "expire", "replace")


def in_child(work, *arguments):
    child = multiprocessing.get_context("fork").Process(target=work, args=arguments, daemon=True)
    child.start()
    return child


def race(location, folder, *, workers, turns, kills):
    with Pools(location) as pools:
        for name in PLAIN:
            pools.open(name, Policy(CAPACITY, 10, 0.5))
        Calendar.open(pools, "rooms", CAPACITY, rule="first_come", day_ends="05:00")
        Calendar.open(pools, "house", TYPES, upgrades=[list(TYPES)], rule="first_come", day_ends="05:00")
    paths, chance = [folder / f"{worker}.jsonl" for worker in range(workers)], random.Random(0)
    for path in paths:
        path.touch()
    children = [in_child(_work, location, path, turns) for path in paths]
    try:
        for kill in range(1, kills + 1):
            due = kill * workers * turns // (kills + 2)
            wait_until(lambda due=due: sum(map(_turns_done, paths)) >= due or any(each.exitcode for each in children))
            assert not any(each.exitcode for each in children), "a worker failed by itself"
            victim = chance.choice([place for place, each in enumerate(children) if each.is_alive()] or [0])
            children[victim].kill()
            children[victim].join()
            children[victim] = in_child(_work, location, paths[victim], turns)
        assert [child.join() or child.exitcode for child in children] == [0] * workers
    finally:
        for child in children:
            child.kill()
    return _check(
        location, [each for path in paths for line in path.read_text().splitlines() for each in json.loads(line)]
    )


def _turns_done(path):
    return path.read_bytes().count(b"\n")


def _work(location, path, turns):
    """It goes on from the first turn whose answers it has not written down."""
    with Pools(location) as pools, path.open("ab", buffering=0) as out:
        out.truncate(path.read_bytes().rfind(b"\n") + 1)
        for turn in range(_turns_done(path), turns):
            chance = random.Random(f"{path.stem} {turn}")
            requests = _requests(path.stem, turn, chance)
            batches = [requests] if turn % 2 else [[each] for each in requests]
            answers = [answer for batch in batches for answer in pools.apply(batch)]
            if chance.random() < 0.1:
                pools[chance.choice(PLAIN)].resize(chance.choice([0, CAPACITY, CAPACITY]), force=True)
            if chance.random() < 0.05:
                Calendar(pools, "house").resize(chance.randrange(3), _start(chance, turn), type="standard", force=True)
            heard = [{"error": each.code} if isinstance(each, FirstkError) else each.to_dict() for each in answers]
            out.write(json.dumps(heard).encode() + b"\n")


def _requests(worker, turn, chance):
    """All workers want the same booking at each turn, and then fight over changing, ending and bringing it back."""
    mine = {"id": f"{worker}-{turn}", "value": chance.choice([10, 20, 90]), **_wanted(chance, turn)}
    change = {**_shared(turn - 1, chance), "id": f"{worker}-{turn}-change", "replaces": _named(turn - 1, chance)}
    if "start" in change:
        change |= {"nights": chance.randint(1, 4), "time": _morning_after(change, chance)}
    else:
        change |= {"hold": 0.2}
    leaving = _shared(turn - 2, chance)
    requests = [
        _shared(turn, chance),
        {**mine, **chance.choice([{"hold": 0.05}, {"hold": 0.2, "replaces": _named(turn - 1, chance)}])},
        {"action": chance.choice(["confirm", "extend"]), "hold": 0.6, **_named(turn, chance)},
        {"action": "release", **_named(turn - 2, chance)}
        | ({"time": _morning_after(leaving, chance)} if "start" in leaving else {}),
        *[change] * (turn % 3 == 0),
    ]
    if turn % 4 == 0:  # one id for other nights and types, which share no lock
        stay = _stay(chance, turn, "house")
        requests += [{"id": f"twin-{turn}", "value": 1, "hold": 0.05, **stay}]
    if turn % 5 == 0:
        back = {"action": "record", "id": f"back-{worker}-{turn}", "value": 0, "replaces": _named(turn - 3, chance)}
        requests += [{**back, **_wanted(chance, turn)}]
        requests += [{"action": "release", "id": f"back-{worker}-{turn - 5}", "pool": name} for name in PLAIN]
    return chance.sample(requests, len(requests)) + (_unrivalled(worker) if turn == 7 else [])


def _unrivalled(worker):
    """On nights of its own, so that each rare outcome is met however the races go."""
    start = date(2028, 7, 1) + timedelta(7 * int(worker))
    stay = {"value": 90, "calendar": "rooms", "start": str(start), "time": "2027-01-01"}
    return [
        {**stay, "id": f"{worker}-early", "nights": 3},
        {**stay, "id": f"{worker}-shorter", "nights": 2, "replaces": f"{worker}-early"},
        {**stay, "id": f"{worker}-party", "action": "record", "quantity": CAPACITY},
        {"action": "release", "id": f"{worker}-shorter", "calendar": "rooms", "time": f"{start + timedelta(1)}T09:00"},
        *({**stay, "id": f"{worker}-up-{guest}", "calendar": "house", "type": "standard"} for guest in range(4)),
    ]


def _shared(turn, order):
    chance = random.Random(turn)
    offer = {"id": f"shared-{turn}", "value": 90, **_wanted(chance, turn), **chance.choice([{}, {}, {"hold": 0.5}])}
    if "uses" in offer:
        offer["uses"] = dict(order.sample(list(offer["uses"].items()), len(offer["uses"])))
    return offer


def _named(turn, chance):
    offer = _shared(turn, chance)
    if "calendar" in offer:
        return {"id": offer["id"], "calendar": offer["calendar"]}
    return {"id": offer["id"], "pool": next(iter(chance.choice(offer.get("any_of") or [offer["uses"]])))}


def _wanted(chance, turn):
    def units():
        return {name: chance.choice([1, 1, 2]) for name in chance.sample(PLAIN, chance.randint(1, 3))}

    kind = chance.choice(["rooms", "house", "uses", "uses", "any_of"])
    if kind in ("uses", "any_of"):
        return {kind: units() if kind == "uses" else [units(), units()]}
    return _stay(chance, turn, kind)


def _start(chance, turn):
    return str(date(2027, 7, 1) + timedelta(turn // 6 + chance.randrange(3)))


def _stay(chance, turn, calendar):
    stay = {"calendar": calendar, "start": _start(chance, turn), "nights": chance.randint(1, 3), "time": "2027-01-01"}
    return stay | ({"type": chance.choice(["standard", *TYPES])} if calendar == "house" else {})


def _morning_after(stay, chance):
    """Just before or after the end of its first night."""
    return f"{date.fromisoformat(stay['start']) + timedelta(1)}T{chance.choice(['04:59', '05:00'])}"


def _check(location, answers):
    """By counting the records afresh, and not by the audit alone. Returns the number of each kind."""
    with Pools(location) as pools:
        records = {name: list(pools[name].export()) for name in pools.names()}
    kinds, stories = Counter(), defaultdict(lambda: defaultdict(list))
    for pool, its in records.items():
        kinds += _count_units(its)
        for record in (each for each in its if "id" in each and each.get("reason") != "passed_over"):
            stories[record["id"]][pool].append(record)
    changes = Counter()
    for id, parts in stories.items():
        decision = parts[min(parts)][0]
        assert parts.keys() == decision.get("uses", {decision["pool"]: 1}).keys(), f"{id} is not one whole booking"
        assert len({tuple((each["kind"], each.get("reason")) for each in part) for part in parts.values()}) == 1, parts
        assert len({pool.rpartition("/")[0] for pool in parts}) == 1, f"{id} has several types"
        if decision["accepted"] and "replaces" in decision:
            changes[decision["replaces"]["id"]] += 1
        for pool, part in parts.items():
            kinds += _check_return(pool, part)
    assert changes == {id: 1 for id, parts in stories.items() if parts[min(parts)][-1]["kind"] == "replace"}
    for answer in answers:
        if "error" in answer:
            assert answer["error"] in REFUSALS, answer
            continue
        stored = records[answer["pool"]][answer["seq"]]
        told = answer.keys() & {"id", "reason", "remaining"}
        assert all(stored[name] == answer[name] for name in told), (answer, stored)
        kinds["upgrade"] += answer.get("given") not in (None, answer.get("type"))
    fresh = Counter((each["pool"], each["seq"]) for each in answers if each.get("repeat") is False)
    assert max(fresh.values()) == 1, "two workers each heard that a record was theirs"
    assert all(verdict.ok for verdict in audit(location))
    return +kinds


def _count_units(records):
    """No offer takes a pool over its capacity, nor further over than the booking that it replaces had left it."""
    out, capacity, before_change, kinds = 0, records[0]["remaining"], {}, Counter()
    for record in records:
        capacity = record["capacity"] if record["kind"] == "resize" else capacity
        if record["kind"] == "replace":
            before_change[record["replaced_by"]["id"]] = out
        out += (1 if record.get("accepted") else -(record["kind"] in ENDINGS)) * record.get("quantity", 1)
        assert out >= 0 and record["remaining"] == max(0, capacity - out), record
        if record.get("accepted") and record["reason"] != "recorded" and record.get("quantity", 1):
            assert out <= max(capacity, before_change.get(record["id"], 0)), record
        kinds.update([record.get("reason", record["kind"]), *["excess"] * (out > capacity)])
    return kinds


def _check_return(pool, story):
    """A booking gives all its units back once, unless the night was slept."""
    ends = [place for place, each in enumerate(story) if each["kind"] in ENDINGS]
    if not ends:
        return Counter()
    end, was_held = story[ends[0]], "expires_at" in story[ends[0] - 1]
    day_ends = (date.fromisoformat(pool[-10:]) - date(1969, 12, 31)).days * 86_400 + 5 * 3600 if "/" in pool else None
    time = end["unix_time"] if isinstance(end["time"], str) else end["time"]
    slept = day_ends is not None and not was_held and time >= day_ends
    assert sum(story[place].get("quantity", 1) for place in ends) == story[0].get("quantity", 1) * (not slept), story
    return Counter(["slept"] * slept)
