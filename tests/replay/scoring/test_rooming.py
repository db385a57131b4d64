import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog

from firstk.calendar.houses import House
from firstk.replay import backtest
from firstk.replay.scoring.rooming import without_room
from tests.support.hotels import COLUMNS, day, requests, units, with_types

ROOMS = {"twin": 1, "double": 2, "suite": 1}
CHAINS = {
    "none": ([], ["twin", "double", "suite"]),
    "chain": ([list(ROOMS)], ["twin double suite", "double suite", "suite"]),
    "fork": ([["twin", "double"], ["twin", "suite"]], ["twin double suite", "double", "suite"]),
    "join": ([["twin", "suite"], ["double", "suite"]], ["twin suite", "double suite", "suite"]),
}
"""With the types that each may have."""


@pytest.mark.parametrize(("upgrades", "may_have"), CHAINS.values(), ids=CHAINS)
def test_walks_against_an_assignment_of_guests_to_beds(upgrades, may_have):
    type, night = np.random.default_rng(0).integers([3, 60], size=(250, 2)).T
    beds, expected = [name for name, rooms in ROOMS.items() for _ in range(rooms)], []
    for each in range(60):
        fits = np.array([[bed in may_have[own] for bed in beds] for own in type[night == each]])
        fits = fits.reshape(-1, len(beds))
        expected.append(len(fits) - fits[linear_sum_assignment(fits, maximize=True)].sum())
    assert without_room(House.of(ROOMS, upgrades), type, night, np.ones(250, int), 60).tolist() == expected


@pytest.mark.parametrize(("upgrades", "may_have"), CHAINS.values(), ids=CHAINS)
@pytest.mark.parametrize("party", [1, 2])
def test_the_prophet_of_a_house_against_the_plain_lp(upgrades, may_have, party):
    rows = with_types(requests(9, 4, party, party=party))
    choices = dict(zip(ROOMS, may_have, strict=True))
    ways = [(row, type) for row in rows if not row["cancelled"] for type in choices[row["room"]].split()]
    pools = list(itertools.product(ROOMS, units(rows)))
    matrix = [[units([row])[night] * (given == type) for row, given in ways] for type, night in pools]
    matrix += [[row is each for row, _ in ways] for each in rows]
    best = linprog([-row["value"] for row, _ in ways], matrix, [ROOMS[type] for type, _ in pools] + [1] * len(rows))
    options = {"type": "room", "cancelled": "cancelled", "quantity": "rooms", "refit_every": 0, **COLUMNS}
    result = backtest(rows, ROOMS, first=day(0), upgrades=upgrades, rules=["first_come"], **options)
    played = result.replays["last_year"]
    assert result.prophet == pytest.approx(-best.fun)
    assert played.prophet_kind == ("LP bound" if upgrades or party > 1 else "exact")
    assert played.gap.unsold + played.gap.sold_out + played.gap.below_threshold == pytest.approx(
        -best.fun - played.value
    )
