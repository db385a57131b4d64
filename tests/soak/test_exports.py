import pytest

from tests.support.exports import check_export, every_shape, hotel


@pytest.mark.parametrize(
    ("seed", "shape"), list(enumerate(every_shape("row", "value", "cancelled", "headers", "dates")))
)
def test_every_shape_of_export_gives_the_same_stays_or_names_what_is_open(seed, shape):
    check_export(hotel(seed=seed), shape, seed)
