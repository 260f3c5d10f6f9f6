import numpy as np

from connectome_wf.anatomy.grey_fill import fill_grey_matter
from connectome_wf.core.volume import Volume


def filled(aseg, atlas, shift=0.0):
    volumes = (Volume(each, np.eye(4)) for each in (aseg, atlas))
    return fill_grey_matter(*volumes, lambda points: points + [shift, 0, 0]).data


def slabs(*layers):
    """Layers along x, as (label, thickness)."""
    line = np.concatenate([np.full(size, label) for label, size in layers])
    return np.tile(line[:, None, None], (1, 8, 8))


ASEG = slabs((12, 8), (1024, 20), (2024, 20), (41, 6))


def test_a_warp_that_is_a_little_out_crosses_neither_midline_nor_border():
    atlas = slabs((0, 8), (5, 20), (6, 20), (0, 6))
    for shift in (-3, 3):
        np.testing.assert_array_equal(filled(ASEG, atlas, shift), atlas)


def test_a_region_of_both_sides_and_a_nucleus_are_kept():
    atlas = slabs((9, 8), (5, 40), (0, 6))
    np.testing.assert_array_equal(filled(ASEG, atlas, 2), atlas)


def test_a_few_small_regions_do_not_spread_over_the_cortex():
    atlas = slabs((0, 14), (5, 4), (0, 36))
    np.testing.assert_array_equal(filled(ASEG, atlas), atlas)


def test_a_region_beside_every_structure_is_placed_by_the_warp():
    atlas = slabs((0, 8), (5, 40), (0, 2), (7, 2), (0, 2))
    np.testing.assert_array_equal(filled(ASEG, atlas), atlas)
    assert 7 not in filled(np.where(ASEG == 41, 99, ASEG), atlas)  # in a lesion


def test_scraps_go_and_a_small_parcel_stays():
    atlas = slabs((0, 8), (5, 12), (7, 2), (8, 6), (6, 20), (0, 6))
    scrappy = atlas.copy()
    scrappy[10, 3, 3] = 8
    found = filled(ASEG, scrappy)
    assert found[10, 3, 3] == 5
    assert (found[20:22] == 7).mean() > 0.45
