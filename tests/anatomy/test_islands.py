import numpy as np
import pytest

from connectome_wf.anatomy.islands import without_islands
from connectome_wf.core.volume import Volume

AFFINE = np.diag([3.0, 3, 3, 1])
X, Y, Z = 3.0 * (np.indices((50, 50, 50)) - 24.5)
RADIUS = np.sqrt(X**2 + Y**2 + Z**2)


def ball(x, mm):
    return (X - x) ** 2 + Y**2 + Z**2 < mm**2


def brain(left, right):
    labels = np.select([RADIUS < 12, RADIUS < 60, RADIUS < 66], [4, 2, left])
    return np.where(X < 0, labels, np.select([labels == 2, labels == left], [41, right], labels))


@pytest.mark.parametrize(("left", "right"), [(1024, 2024), (11129, 12129), (3, 42)])
def test_deep_islands_become_their_side_s_white_matter_and_true_cortex_stays(left, right):
    sound = brain(left, right)
    sound[(RADIUS > 30) & (RADIUS < 66) & (np.abs(Z) < 3) & (X < 0)] = left  # a closed sulcus
    sound[:2, :2, :2] = right  # a scrap outside
    ill = np.select([ball(-18, 8) & (sound == 2), ball(35, 9)], [left, right], sound)
    sound[ball(35, 4)] = ill[ball(35, 4)] = 0  # a black core
    assert np.array_equal(without_islands(Volume(ill, AFFINE)).data, sound)


def test_a_phantom_keeps_regions_that_lie_within_its_white_matter():
    labels = np.select([ball(-30, 9), ball(30, 9), RADIUS < 60], [1024, 2024, 2])
    assert np.array_equal(without_islands(Volume(labels, AFFINE)).data, labels)
