from datetime import date

import numpy as np

from firstk import Calendar, archive
from firstk.basics.times import day_number
from tests.agent.calendar.samples import JULY


def test_it_learns_from_its_own_records_as_far_as_they_were_known(pools):
    double = Calendar.open(pools, "double", 1)
    double.offer("kept", 5, JULY, 2, time="2027-01-02T12:00", group="web")
    double.offer("refused", 7, JULY, time="2027-01-03", quantity=3)
    double.release("kept", time="2027-01-05")
    assert len(double.outlook("2027-01-03T23:00").stays) == 1
    stays = double.outlook("2027-01-05T23:00").stays
    assert [each.tolist() for each in (stays.value, stays.nights, stays.quantity, stays.booked, stays.cancelled)] == [
        [5, 7], [2, 1], [1, 3], [True, False], [np.inf, np.inf],
    ]  # fmt: skip
    assert stays.group_names[stays.group[0]] == "web"
    assert double.outlook("2027-01-06").stays.cancelled[0] == day_number(date(2027, 1, 5))


def test_books_that_are_kept_read_as_fresh_ones_do(pools, clock, tmp_path):
    double = Calendar.open(pools, "double", 2, rule="first_come")

    def read(calendar):
        stays = calendar.outlook("2027-03-01").stays
        return list(zip(stays.value.tolist(), np.isfinite(stays.cancelled).tolist(), strict=True))

    double.offer("a", 1, "2027-01-16", 2)
    assert read(double) == [(1, False)]
    clock.now += 60
    double.offer("b", 2, "2027-01-17")
    double.offer("c", 3, JULY)
    double.release("a")
    assert read(double) == read(Calendar(pools, "double")) == [(1, True), (2, False), (3, False)]
    clock.now += 9 * 86_400
    archive(pools, tmp_path / "old.jsonl", before="2027-01-20")
    double.offer("a", 4, JULY)
    assert read(double) == [(1, True), (2, False), (3, False), (4, False)]
