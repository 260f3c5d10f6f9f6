import numpy as np
import pytest

from connectome_wf.anatomy.regions import recognise_atlas


@pytest.mark.parametrize(
    ("labels", "atlas"),
    [
        ([2, 41, 10, 1000, 1024, 2035], "aparc"),
        ([2, 41, 1000, 11101, 12175], "a2009s"),
        (range(1, 85), None),  # renumbered for MRtrix3
        (range(1, 1004), None),
        ([2, 41, *range(1001, 1101)], None),  # another atlas, projected by FreeSurfer
    ],
)
def test_freesurfers_numbering_is_told_from_others(labels, atlas):
    assert recognise_atlas(np.array(labels)) == atlas
