"""Our Sobol points are scipy's, and scrambling keeps them even."""

import numpy as np
import pytest

from sacli.numerics import sobol
from tests.helpers import assert_mean


@pytest.mark.filterwarnings("ignore:The balance properties")
def test_the_direction_numbers_are_scipys():
    assert np.array_equal(
        sobol.direction_numbers(sobol.MOST_DIMENSIONS, 14), sobol.from_scipy(sobol.MOST_DIMENSIONS, 14)
    )
    assert np.array_equal(sobol.direction_numbers(3, 21), sobol.from_scipy(3, 21))


def test_each_copy_has_one_point_in_every_cell_however_it_is_cut_into_parts():
    points = np.concatenate(list(sobol.scrambled(256, 5, np.random.default_rng(1), 37, copies=3)), 1)
    assert (np.sort((points * 256).astype(int), 1) == np.arange(256)[:, None]).all()
    for copy in points:
        assert len(np.unique((copy[:, :2] * 16).astype(int), axis=0)) == 256


def test_a_mean_over_any_number_of_points_is_unbiased():
    rng = np.random.default_rng(1)
    means = [(next(sobol.scrambled(11, 3, rng, 11))[0] ** 2).prod(1).mean() for _ in range(2000)]
    assert_mean(means, 1 / 27)
