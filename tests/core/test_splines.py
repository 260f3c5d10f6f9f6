import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from connectome_wf.core.splines import grid_places, resample_linear, sample_cubic


def test_it_equals_scipy_and_repeats_the_edge():
    image, affine = np.random.default_rng(0).random((9, 7, 8), np.float32), np.eye(4)
    affine[:3] = np.c_[Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix(), [0.3, -1.2, 0.6]]
    places = (
        np.tensordot(affine[:3, :3], np.indices((6, 10, 9)), 1) + affine[:3, 3, None, None, None]
    )
    np.testing.assert_allclose(grid_places(affine, (6, 10, 9)), places, atol=1e-5)
    within = np.clip(places, 0, np.reshape(image.shape, (3, 1, 1, 1)) - 1)
    expected = ndimage.map_coordinates(image, within, mode="mirror")
    np.testing.assert_allclose(sample_cubic(image, places), expected, atol=1e-5)
    expected = ndimage.map_coordinates(image, within, order=1)
    np.testing.assert_allclose(resample_linear(image, affine, (6, 10, 9)), expected, atol=1e-5)
