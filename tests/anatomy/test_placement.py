import numpy as np
import pytest
from nibabel.affines import apply_affine

from connectome_wf.anatomy.placement import crop_to_content, moved, share_within
from connectome_wf.core.volume import Volume

AFFINE = np.array([[0, 0, -1.0, 9], [2, 0, 0, -5], [0, 1.5, 0, 3], [0, 0, 0, 1]])


def block(start, stop, shape=(30, 30, 30)):
    data = np.zeros(shape, np.int16)
    data[start:stop, start:stop, start:stop] = 7
    return Volume(data, AFFINE)


def places(volume):
    return apply_affine(volume.affine, np.argwhere(volume.data))


def test_cropping_keeps_every_voxel_in_place_and_shared_grids_shared():
    volumes = [block(8, 12), block(11, 18), block(1, 4, (20, 20, 20))]
    cropped = crop_to_content(volumes)
    assert [volume.shape[0] for volume in cropped] == [18, 18, 8]
    for before, after in zip(volumes, cropped, strict=True):
        np.testing.assert_allclose(places(after), places(before))


def test_the_share_within_follows_a_move():
    region, shift = block(4, 12), np.eye(4)
    shift[1, 3] = -8
    assert share_within(region, region) == 1
    assert share_within(moved(region, shift), region) == pytest.approx(0.5)
