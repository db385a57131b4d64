"""Bookings are cancelled by known laws, whose survival has a closed form."""

import attrs
import numpy as np
import pytest

from firstk.calendar.demand.cancellations import fit_cancellations
from firstk.calendar.demand.stays import Stays

NOW = 20_000
GROUPS = ("firm", "loose", "new")


def bookings(hazards=(0.002, 0.01), no_show=0.05, size=30_000, days=400):
    """Each group cancels at a constant daily hazard, and then some do not turn up."""
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(NOW - days, NOW, size))
    start = np.floor(time + rng.uniform(0, 120, size))
    group = rng.integers(0, 2, size)
    cancelled = time + rng.exponential(1 / np.array(hazards)[group])
    cancelled = np.where(cancelled < start, cancelled, np.where(rng.random(size) < no_show, start + 0.9999999, np.inf))
    return Stays.of(time, start, 100.0, group=group, cancelled=cancelled, tracked=True, group_names=GROUPS)


def fitted(stays, as_of=NOW):
    """Unlike `known_at`, it keeps the groups that have no rows."""
    return fit_cancellations(
        attrs.evolve(stays, cancelled=np.where(stays.cancelled < as_of, stays.cancelled, np.inf)), as_of
    )


def asked(ahead, group):
    return Stays.of(np.full(len(ahead), float(NOW)), NOW + np.array(ahead), 100.0, group=group, group_names=GROUPS)


@pytest.mark.parametrize(("group", "hazard"), [(0, 0.002), (1, 0.01)])
def test_the_chance_follows_group_lead_time_and_time_to_go(group, hazard):
    model, ahead = fitted(bookings()), np.array([0, 5, 20, 40, 70, 105])
    stays = asked(ahead, group)
    assert model.kept(stays) == pytest.approx(0.95 * np.exp(-hazard * ahead), abs=0.035)
    assert model.kept(stays, NOW + 0.8 * ahead) == pytest.approx(0.95 * np.exp(-hazard * 0.2 * ahead), abs=0.025)
    shares = np.array([[0], [0.25], [1]])
    assert model.held(stays, NOW + shares * ahead) == pytest.approx(np.exp(-hazard * shares * ahead), abs=0.035)
    assert model.kept(stays, NOW + ahead + 1).tolist() == [1] * 6


def test_dear_bookings_may_cancel_more_though_no_group_says_so():
    stays = bookings()
    by_rate = attrs.evolve(stays, value=np.where(stays.group, 200.0, 80.0), group=np.zeros(len(stays), np.int64))
    cheap_and_dear = attrs.evolve(asked([70, 70], 0), value=np.array([80.0, 200.0]))
    assert fitted(by_rate).kept(cheap_and_dear) == pytest.approx(0.95 * np.exp([-0.14, -0.7]), abs=0.04)


def test_open_bookings_are_not_taken_for_kept_ones():
    # After 80 days most bookings are still open, and the settled ones had short lead times.
    stays = bookings(hazards=(0.01, 0.01), days=80)
    truth = np.isfinite(stays.cancelled).mean()
    assert (stays.cancelled < NOW).mean() < 0.65 * truth
    assert fitted(stays).rate == pytest.approx(truth, abs=0.03)


def test_requests_whose_fate_nobody_saw_teach_nothing():
    stays = bookings(size=2_000)
    refused = attrs.evolve(stays, cancelled=np.full(2_000, np.inf), tracked=np.zeros(2_000, bool))
    assert fitted(Stays.joined([stays, refused])).hazards == pytest.approx(fitted(stays).hazards)
    never = fitted(refused)
    assert (never.rate, never.kept(stays).min()) == (0, 1)


def test_a_thin_group_leans_on_the_others():
    stays = bookings()

    def kept_after(count):
        start = NOW - 10 - np.arange(count)
        gone = Stays.of(start - 40, start, 100.0, group=2, cancelled=start - 20, tracked=True, group_names=GROUPS)
        return fitted(Stays.joined([stays, gone])).kept(asked([40], 2))[0]

    firm, loose = fitted(stays).kept(asked([40, 40], [0, 1]))
    assert loose < kept_after(0) < firm
    assert 0.4 < kept_after(2) < kept_after(0)
    assert kept_after(300) < 0.1


def test_a_status_without_a_date_holds_its_units_to_the_end():
    stays = bookings(hazards=(0.01, 0.01), no_show=0)
    status = attrs.evolve(stays, cancelled=np.where(np.isfinite(stays.cancelled), stays.start, np.inf))
    model, stay = fitted(status), asked([70], 0)
    assert model.held(stay, NOW + 70.5) == pytest.approx(1, abs=0.001)
    assert model.kept(stay) == pytest.approx(np.exp(-0.7), abs=0.03)


@pytest.mark.parametrize("following", [0, 0.7, 1])
def test_the_correlation_within_blocks_is_learned(following):
    # Two rooms share a fate if both follow their block, so their correlation is the square of that chance.
    rng = np.random.default_rng(1)
    block = np.repeat(np.arange(1_000), 10)
    start = NOW - 1 - block // 3
    fate = np.where(rng.random(10_000) < following, rng.random(1_000)[block], rng.random(10_000))
    stays = Stays.of(
        start - 30 - block % 3, start, 100.0, cancelled=np.where(fate < 0.4, start - 5, np.inf), tracked=True
    )
    model = fitted(stays)
    assert model.cohesion == pytest.approx(following**2, abs=0.05)
    assert model.swing < 0.2


def test_days_on_which_everyone_cancels_more_are_learned():
    rng = np.random.default_rng(2)
    day = rng.integers(0, 400, 30_000)
    start = NOW - 1 - day
    gone = rng.exponential(size=30_000) < 0.1 * rng.gamma(4, 1 / 4, 400)[day]
    stays = Stays.of(
        start - rng.integers(5, 300, 30_000), start, 100.0, cancelled=np.where(gone, start - 2, np.inf), tracked=True
    )
    assert fitted(stays).swing == pytest.approx(1 / 4, rel=0.3)


def test_a_first_cancellation_is_not_taken_for_the_rule():
    only = Stays.of([NOW - 10], NOW + 30, 100.0, cancelled=NOW - 9, tracked=True)
    assert 0 < fit_cancellations(only, NOW).rate < 0.15


def test_evidence_halves_in_weight_each_year():
    # Two years ago 60% were cancelled and now 10%, which weigh 1 to 4.
    start = np.repeat([NOW - 735, NOW - 5], 5_000)
    gone = np.arange(10_000) % 10 < np.repeat([6, 1], 5_000)
    stays = Stays.of(start - 10, start, 100.0, cancelled=np.where(gone, start - 5, np.inf), tracked=True)
    assert fit_cancellations(stays, NOW).rate == pytest.approx((0.6 + 4 * 0.1) / 5, abs=0.01)
