import numpy as np
import pytest

from connectome_wf.connectome.reach import Territory
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume

# Along z: the brain stem, white matter with a ventricle in it, the cortex, and nothing.
LABELS = np.zeros((60, 30, 190), np.int16)
LABELS[..., :30], LABELS[..., 30:170], LABELS[..., 170:173] = 16, 2, 1024
LABELS[30:, :, 80:110] = 4
ASEG = Volume(LABELS, np.eye(4))


def lines_from(z):
    heights = np.arange(z, 170.5)
    return Streamlines.from_arrays(
        [np.c_[np.full((len(heights), 2), (x, y)), heights] for x in range(28) for y in range(30)]
    )


def box(x, z, depth=8):
    mask = np.zeros(LABELS.shape, bool)
    mask[x : x + 8, 10:18, z : z + depth] = True
    return Volume(mask, np.eye(4))


def test_the_stem_is_out_of_reach_only_for_fascicles_that_stop_at_it():
    pons, stopping = box(10, 10), Territory(lines_from(29), ASEG, None)
    assert Territory(lines_from(0), ASEG, None).reach(pons).share == 1
    reach = stopping.reach(pons, margin_mm=15)
    assert reach.misleads(touched=True) and "participant level again" in reach.refusal("a.nii")
    half = stopping.reach(box(10, 26))
    assert half.unseen == 0.5 and half.misleads(touched=True)
    assert not half.misleads(touched=True, lesion=False)


def test_so_is_the_thalamus_but_never_the_hippocampus():
    thalamus, hippocampus = (Volume(np.where(LABELS == 16, x, LABELS), np.eye(4)) for x in (10, 17))
    assert Territory(lines_from(0), thalamus, None).reach(box(10, 10)).share == 1
    assert Territory(lines_from(29), thalamus, None).reach(box(10, 10)).unseen == 1
    places = Territory(lines_from(29), hippocampus, None).reach(box(10, 10)).places
    assert places == {"deep in grey matter": 1}


@pytest.mark.parametrize(
    ("mask", "place"),
    [(box(45, 90), "ventricles"), (box(10, 180), "labelled brain"), (box(10, 40), "the scan")],
)
def test_a_mask_where_none_can_go_is_said_to(mask, place):
    slab = Volume(np.indices(LABELS.shape)[2] >= 60, np.eye(4))
    reach = Territory(lines_from(60), ASEG, slab).reach(mask)
    assert reach.share == 0 and reach.misleads(touched=False, lesion=False)
    assert "100%" in reach.finding("a.nii") and place in reach.finding("a.nii")


def test_the_cortex_and_a_margin_are_within_reach():
    territory = Territory(lines_from(0), ASEG, None)
    assert territory.reach(box(10, 170, depth=3)).share == 1
    wall = box(30, 90)
    assert territory.reach(wall).share == 0
    assert territory.reach(wall, margin_mm=4).share == 0.5


def test_without_tissue_classes_the_fascicles_show_their_own_reach():
    territory = Territory(lines_from(29), None, None)
    assert territory.reach(box(10, 90)).share == 1
    assert territory.reach(box(10, 5)).misleads(touched=False)
