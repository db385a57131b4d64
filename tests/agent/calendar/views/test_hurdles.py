import numpy as np
import pytest

from firstk.calendar.views.hurdles import Hurdle, straight_line


def test_a_straight_line_is_found_exactly():
    assert straight_line([50, 52, 54, 56, 56, 56], 6, 3) == Hurdle(50, 2, 3, 6)
    assert straight_line([80, 80], 2, 3) == Hurdle(80, 0, 0, 2)


def test_the_first_rooms_weigh_most():
    """The steps are 10 and 90. Unweighted, the line's slope would be (10 + 2 * 100) / (1 + 4) = 42."""
    near, far = np.exp(-1 / 3), np.exp(-2 / 3)
    assert straight_line([0, 10, 100], 3, 7).delta == pytest.approx(
        (10 * near + 200 * far) / (near + 4 * far), abs=0.01
    )
