import subprocess
import sys
from collections import Counter
from datetime import timedelta
from math import inf

import numpy as np
import pytest

from firstk import Calendar, ConflictError, Pools, archive
from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from tests.agent.calendar.samples import TODAY

ZERO, DAY, TYPES = day_number(TODAY), 86_400, ("standard", "suite")


def row(booked=-9, start=5, nights=1, value=100, cancelled=inf, quantity=1, type=0):
    """With days counted from today."""
    return booked + ZERO, start + ZERO, nights, value, cancelled + ZERO, quantity, type


def export(**rows):
    time, start, nights, value, cancelled, quantity, type = np.reshape(list(rows.values()), (-1, 7)).T
    columns = {"nights": nights, "cancelled": cancelled, "quantity": quantity, "type": type, "type_names": TYPES}
    return Stays.of(time, start, value, tracked=True, **columns), list(rows)


def counts(done):
    names = ("new", "changed", "cancelled", "unchanged", "missing", "skipped")
    return {name: getattr(done, name) for name in names if getattr(done, name)}


def sold(calendar, type=None):
    rows = calendar.show(TODAY - timedelta(10), TODAY + timedelta(60), type=type).nights
    return {(each.night - TODAY).days: each.out for each in rows if each.out and each.type == type}


def records(calendar):
    return {name: state.seq for name, state in calendar.pools.ledger.states().items()}


@pytest.fixture
def double(clock):
    return Calendar.open(Pools(now=clock), "double", 2, rule="first_come")


def test_a_hotels_days_of_exports_leave_the_books_as_the_last_one_has_them(pools, clock):
    """Each day some bookings are made, moved, cancelled, brought back or cut short, also after the fact."""
    house = Calendar.open(pools, "main", dict.fromkeys(TYPES, 4), rule="first_come")
    chance, rows = np.random.default_rng(1), {}
    for day in range(10):
        before = dict(rows)
        for id in chance.permutation(list(rows))[:4].tolist():
            old, pick = rows[id], chance.integers(4)
            if pick == 0 and old["start"] >= day - 1:
                rows[id] = {**old, "cancelled": inf if old["cancelled"] < inf else day}
            elif pick == 1 and old["start"] >= day - 1 and old["cancelled"] == inf:
                rows[id] = {**old, "start": old["start"] + 2, "type": 1 - old["type"]}
            elif pick > 1 and old["start"] + old["nights"] >= day and old["cancelled"] == inf:
                rows[id] = {**old, "nights": max(1, old["nights"] + (1 if pick == 2 else -1)), "value": 100 + day}
        for n in range(3):
            start, nights, type = day + int(chance.integers(4)), int(chance.integers(1, 4)), int(chance.integers(2))
            rows[f"r{day}-{n}"] = {"booked": day, "start": start, "nights": nights, "type": type, "cancelled": inf}
        file = export(**{id: row(**each) for id, each in rows.items()})
        done = house.sync(*file, force=True)
        altered = [id for id in before if before[id] != rows[id]]
        assert (done.new, done.changed + done.cancelled, done.skipped) == (3, len(altered), 0)
        kept = [each for each in rows.values() if each["cancelled"] == inf]
        for place, type in enumerate(TYPES):
            nights = (each["start"] + n for each in kept if each["type"] == place for n in range(each["nights"]))
            assert sold(house, type) == Counter(nights)
        after = records(house)
        assert counts(house.sync(*file)) == {"unchanged": len(rows)} and records(house) == after
        clock.now += DAY
    stays = house.outlook().stays
    assert (len(stays), np.isinf(stays.cancelled).sum()) == (len(rows), len(kept))


def test_a_missing_booking_stands_unless_the_export_is_whole(double):
    double.sync(*export(a=row(), b=row(start=20), here=row(start=-1, nights=2), gone=row(start=-5)))
    assert counts(double.sync(*export(a=row()))) == {"unchanged": 1, "missing": 2}
    assert counts(double.sync(*export(a=row()), whole=True)) == {"unchanged": 1, "cancelled": 1, "missing": 1}
    double.record("after the export", 1, TODAY + timedelta(9), time="2027-01-16T10:00")
    assert double.sync(*export(a=row()), whole=True, as_of="2027-01-16T06:00").cancelled == 0
    assert sold(double) == {-5: 1, -1: 1, 0: 1, 5: 1, 9: 1}


def test_the_parts_of_a_reservation_are_known_by_their_terms(double, clock):
    first, second = row(start=1), row(start=40, nights=2)
    double.sync(*export(**{"a": first, "a#2": row(start=1, nights=2), "a#3": second}))
    double.sync(*export(**{"a": row(start=1, quantity=2), "a#2": second}))
    assert sold(double) == {1: 2, 40: 1, 41: 1}
    assert counts(double.sync(*export(a=row(start=1, quantity=2)))) == {"unchanged": 1, "missing": 1}
    clock.now += 3 * DAY
    assert counts(double.sync(*export(a=second))) == {"unchanged": 1}
    for new in (1, 0):
        assert double.sync(*export(**{"a": row(start=30), "a#2": second})).new == new
    assert sold(double) == {1: 2, 30: 1, 40: 1, 41: 1}
    for cancelled in (1, 0):
        assert double.sync(*export(**{"a": second, "a#2": row(start=30, nights=3, cancelled=2)})).cancelled == cancelled


def test_an_export_of_nights_is_cut_by_night(double):
    double.sync(*export(a=row(start=-2, nights=3, value=300), b=row(nights=4, value=400), c=row(start=2, nights=2)))
    file = export(a=row(start=0, nights=2, value=250), b=row(nights=2, value=170), c=row(start=2))
    assert counts(double.sync(*file, by_night=True)) == {"changed": 2, "unchanged": 1}
    assert sold(double) == dict.fromkeys([-2, -1, 0, 1, 2, 5, 6, 7, 8], 1)
    assert counts(double.sync(*file, by_night=True)) == {"unchanged": 3}


def test_a_stay_at_the_edge_of_an_export_of_nights_can_move(double):
    for first, last in ((5, 20), (6, 19)):
        double.sync(*export(a=row(start=first, nights=2), b=row(start=last, nights=2)), by_night=True)
    assert list(sold(double)) == [6, 7, 19, 20]


def test_twins_that_turn_out_to_be_two_get_two_rooms(double):
    double.offer("web", 100, TODAY + timedelta(5))
    double.sync(*export(ota=row(0)))
    assert counts(double.sync(*export(ota=row(0), web=row(0)))) == {"new": 1, "unchanged": 1} and sold(double) == {5: 2}


def test_a_cancellation_that_is_dated_on_the_day_of_leaving_frees_the_room(double):
    for cancelled in (inf, 8):
        double.sync(*export(a=row(nights=3, cancelled=cancelled)))
    assert sold(double) == {}


def test_the_same_export_undoes_nothing_that_came_after_it(double, clock):
    file = export(a=row(-3), b=row(-3, start=6), today=row(0, start=7))
    double.sync(*file)
    clock.now += 60
    double.release("a")
    double.offer("b2", 100, TODAY + timedelta(9), replaces="b")
    double.offer("live", 100, TODAY + timedelta(10))
    assert counts(double.sync(*file, whole=True)) == {"unchanged": 3, "missing": 1}


def test_a_row_that_could_not_be_read_is_not_missing(double):
    double.sync(*export(a=row(), b=row()))
    assert counts(double.sync(*export(a=row()), whole=True, unread=["b"])) == {"unchanged": 1, "skipped": 1}
    assert double.sync(*export(a=row(start=6), b=row()), unread=["a"]).changed == 0


def test_a_slip_in_as_of_holds_up_no_later_export_and_an_id_may_have_any_sign(double):
    double.sync(*export(**{"7~1": row()}), as_of="2030-01-01")
    assert counts(double.sync(*export(**{"7~1": row(), "7": row(start=6)}), as_of=TODAY)) == {"new": 1, "unchanged": 1}


@pytest.mark.parametrize(("seen_on", "slept"), [("2027-01-12", {}), ("2027-01-13T06:00", {-3: 1})])
def test_a_cancellation_on_the_morning_after_is_a_no_show_unless_the_guest_was_seen(double, seen_on, slept):
    double.sync(*export(a=row(start=-3, nights=5)), as_of=seen_on)
    double.sync(*export(a=row(start=-3, nights=5, cancelled=-1.6)))
    assert sold(double) == slept


def test_an_older_export_is_refused_and_one_cut_by_date_is_not(double):
    monday = {"a": row(-3), "b": row(-3, start=9)}
    double.sync(*export(**monday, c=row(-2, start=7), d=row(-1, start=40)))
    for as_of in (None, "2027-01-13"):
        with pytest.raises(ConflictError, match="older than the last"):
            double.sync(*export(**monday), as_of=as_of, force=True)
    assert counts(double.sync(*export(**monday, c=row(-2, start=7)))) == {"unchanged": 3, "missing": 1}


def test_an_earlier_export_is_known_again_though_no_date_tells(double):
    for nights in (1, 2):
        double.sync(*export(a=row(nights=nights)))
    with pytest.raises(ConflictError, match="the same as one that came before"):
        double.sync(*export(a=row()))
    assert double.sync(*export(a=row()), as_of="2027-01-15T07:00").changed == 1


def test_as_of_leaves_out_what_had_not_happened(double):
    file = export(a=row(-9, cancelled=-4), b=row(-3))
    done = double.sync(*file, as_of="2027-01-08")
    assert (counts(done), done.later) == ({"new": 1}, 1)
    assert counts(double.sync(*file, as_of="2027-01-14")) == {"new": 1, "cancelled": 1}


def test_the_wrong_file_stops_for_a_question(double):
    books = {f"r{n}": row(start=n) for n in range(20)}
    double.sync(*export(**books))
    before = records(double), double.pools.ledger.documents("double")
    dearer, other = (
        {id: row(start=n, value=7) for n, id in enumerate(books)},
        {f"x{n}": row(start=n) for n in range(20)},
    )
    for rows, whole, cause in (
        (dearer, False, "20 of the 20"),
        ({**other, "r0": row(start=0)}, False, "lacks 19 of the 20"),
        (other, True, "20 of"),
    ):
        assert cause in double.sync(*export(**rows), whole=whole, dry_run=True).needs_force
        with pytest.raises(ConflictError, match="give --force"):
            double.sync(*export(**rows), whole=whole)
    assert (records(double), double.pools.ledger.documents("double")) == before
    assert counts(double.sync(*export(**dearer), force=True)) == {"changed": 20}


@pytest.mark.parametrize("given", ["history", "history with ids", "booked ahead", "booked ahead with no ids"])
def test_no_booking_of_a_history_is_entered_twice(clock, given):
    rows = {"past": row(-30, -20), "lost": row(-30, 8, cancelled=-25), "a": row(), "twin": row(), "b": row(start=9)}
    history, ids = export(**rows)
    ids = {"history": None, "booked ahead with no ids": [f"2027-01-20/#{n}" for n in range(5)]}.get(given, ids)
    double = Calendar.open(Pools(now=clock), "double", 9, history=history, ids=ids, book_ahead="ahead" in given)
    assert counts(double.sync(*export(**rows))) == (
        {"unchanged": 5} if "ahead" in given else {"new": 3, "unchanged": 2}
    )
    later = {**rows, "b": row(start=11), "twin": row(cancelled=-1)}
    assert counts(double.sync(*export(**later))) == {"changed": 1, "cancelled": 1, "unchanged": 3}
    assert sold(double) == {5: 1, 11: 1} and double.refit().requests == 5


def test_a_booking_that_had_no_id_is_known_though_it_has_changed_before_the_first_sync(clock):
    rows = {"past": row(-9, -5), "longer": row(), "moved": row(start=9, value=70), "far": row(start=50)}
    history, ids = export(**rows)[0], [f"2027-01-20/#{n}" for n in range(4)]
    double = Calendar.open(Pools(now=clock), "double", 9, history=history, ids=ids)
    file = export(past=rows["past"], moved=row(start=11, value=80), longer=row(nights=2), late=row(0, 7))
    assert counts(double.sync(*file)) == {"new": 1, "changed": 2, "unchanged": 1, "missing": 1}
    assert counts(double.sync(*file)) == {"unchanged": 4, "missing": 1}
    assert sold(double) == {5: 1, 6: 1, 7: 1, 11: 1, 50: 1}


def test_a_booking_that_a_host_has_moved_is_known_after_its_old_nights_are_archived(double, clock, tmp_path):
    double.sync(*export(a=row(start=1)))
    double.offer("moved", 100, TODAY + timedelta(30), replaces="a")
    clock.now += 5 * DAY
    archive(double.pools, tmp_path / "old.jsonl", before=TODAY + timedelta(4))
    assert counts(double.sync(*export(a=row(start=30)))) == {"unchanged": 1}
    assert counts(double.sync(*export(a=row(start=31)))) == {"changed": 1}
    assert double.show(TODAY + timedelta(30), TODAY + timedelta(31)).nights[0].out == 0


def test_an_archive_in_the_middle_of_a_stay_does_not_give_it_a_second_room(double, tmp_path):
    file = export(here=row(start=-3, nights=5))
    double.sync(*file)
    archive(double.pools, tmp_path / "old.jsonl", before=TODAY)
    assert counts(double.sync(*file)) == {"unchanged": 1}
    assert [each.out for each in double.show(TODAY, TODAY + timedelta(2)).nights] == [1, 1, 0]


def test_no_live_booking_is_entered_twice_or_undone(double, clock):
    for id, start in (("same", 1), ("moved", 2), ("released", 3)):
        double.offer(id, 100, TODAY + timedelta(start), time="2027-01-06")
    double.offer("refused", 100, TODAY + timedelta(4), quantity=3)
    double.offer("held", 100, TODAY + timedelta(5), hold=60)
    double.offer("lapsed", 100, TODAY + timedelta(6), hold=1)
    clock.now += 2
    double.offer("moved again", 100, TODAY + timedelta(12), replaces="moved")
    double.release("released")
    rows = {
        "same": row(start=1),
        "moved": row(start=2),
        "released": row(start=3),
        "held": row(),
        "lapsed": row(start=6),
    }
    file = export(**rows, refused=row(start=4, quantity=3))
    assert counts(double.sync(*file)) == {"new": 1, "changed": 2, "unchanged": 3}
    clock.now += 61
    assert counts(double.sync(*file)) == {"unchanged": 6} and sold(double) == {1: 1, 4: 3, 5: 1, 6: 1, 12: 1}


def test_archived_nights_are_not_entered_again(double, clock, tmp_path):
    double.sync(*export(a=row(start=1), b=row(start=1)))
    file = export(a=row(start=1), b=row(start=30))
    double.sync(*file)
    clock.now += 5 * DAY
    archive(double.pools, tmp_path / "old.jsonl", before=TODAY + timedelta(4))
    assert counts(double.sync(*file)) == {"unchanged": 2} and double.refit().requests == 2


def test_a_guest_in_the_house_has_a_room_though_the_first_nights_are_archived(double, tmp_path):
    double.sync(*export(longer=row(start=-3, nights=2)))
    archive(double.pools, tmp_path / "old.jsonl", before=TODAY)
    file = export(longer=row(start=-3, nights=5), walk_in=row(-2, -2, nights=3))
    assert counts(double.sync(*file)) == {"new": 2} and counts(double.sync(*file)) == {"unchanged": 2}
    assert [each.out for each in double.show(TODAY, TODAY + timedelta(2)).nights] == [2, 1, 0]


def test_a_booking_is_known_again_under_another_id(double):
    double.offer("web-1", 100, TODAY + timedelta(5))
    double.sync(*export(**{"0990": row(start=7), "twin": row(start=8)}))
    rows = {"R77": row(0), "990": row(start=7), "its twin": row(start=8)}
    assert counts(double.sync(*export(**rows))) == {"unchanged": 2, "new": 1, "missing": 1}
    double.sync(*export(**{**rows, "R77": row(0, 6)}))
    assert sold(double) == {6: 1, 7: 1, 8: 2}


def test_a_row_that_cannot_be_entered_is_named_and_stops_no_other(double):
    stays, _ = export(a=row(), far=row(start=2000), none=row(), long=row())
    done = double.sync(stays, ["a", "far", None, "x" * 300])
    assert counts(done) == {"new": 1, "skipped": 3} and "1,100 days" in done.examples[2].note


def test_a_sync_that_is_killed_ends_the_same_when_it_is_run_again(tmp_path):
    script = """
import os, sys
from firstk import Calendar, Pools
from firstk.calendar.sync import syncing
from tests.agent.calendar.sync.test_syncing import days_of_exports
pools, syncing._BOOKINGS_A_COMMIT = Pools(sys.argv[1]), 2
apply = pools.apply
pools.apply = lambda requests: (apply(requests), os.kill(os.getpid(), 9))
Calendar(pools, "double").sync(*days_of_exports()[1], as_of="2027-01-15")
"""
    ends = []
    for path in (tmp_path / "whole.db", tmp_path / "killed.db"):
        with Pools(path) as pools:
            double = Calendar.open(pools, "double", 9, rule="first_come")
            double.sync(*days_of_exports()[0], as_of="2027-01-10")
            if path.stem == "killed":
                assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
                assert double.morning().sync_stale
            double.sync(*days_of_exports()[1], as_of="2027-01-15")
            ends.append(
                (records(double), sorted((pool, each.id, each.kind) for pool, each in pools.ledger.claimed("double")))
            )
    assert ends[0] == ends[1]


def days_of_exports():
    later = {"a": row(cancelled=-2), "b": row(start=7), "c": row(nights=2), "d": row(-2), "e": row(-2, cancelled=-1)}
    return export(a=row(), b=row(), c=row()), export(**later)


def test_an_upgrade_takes_no_room_that_the_export_has_booked(clock):
    house = Calendar.open(Pools(now=clock), "main", dict.fromkeys(TYPES, 1), upgrades=TYPES, rule="first_come")
    house.sync(*export(a=row(), b=row(), c=row(type=1), d=row(start=6), e=row(start=6)))
    assert (sold(house, "standard"), sold(house, "suite")) == ({5: 2, 6: 1}, {5: 1, 6: 1})


def test_a_house_that_fits_its_export_is_not_over(clock):
    house = Calendar.open(Pools(now=clock), "main", {"standard": 2, "suite": 1}, upgrades=TYPES, rule="first_come")
    house.sync(*export(a=row(), b=row(), c=row(), down=row(start=9, type=1)))
    file = export(a=row(cancelled=-1), b=row(), c=row(), down=row(start=9), d=row(-1, type=1))
    house.sync(*file)
    assert (sold(house, "standard"), sold(house, "suite")) == ({5: 2, 9: 1}, {5: 1})
    assert counts(house.sync(*file)) == {"unchanged": 5} and house.refit().requests == 5


def test_two_guests_who_swap_dates_keep_their_type(clock):
    house = Calendar.open(Pools(now=clock), "main", dict.fromkeys(TYPES, 1), upgrades=TYPES, rule="first_come")
    for a, b in ((5, 6), (6, 5)):
        house.sync(*export(a=row(start=a), b=row(start=b)))
    assert (sold(house, "standard"), sold(house, "suite")) == ({5: 1, 6: 1}, {})
