"""Vibration, fat, holes and slabs, in a ball that stands for a brain."""

import numpy as np
import pytest

from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core import Volume
from connectome_wf.diffusion.fat import find_fat
from connectome_wf.quality.alignment import check_coverage
from connectome_wf.quality.images import check_maps
from connectome_wf.quality.signal import MAX_FAT_CONTACT, MAX_FAT_ML
from connectome_wf.quality.tensors import check_fibres_in_hole, check_vibration

AFFINE = np.array([[3.0, 0, 0, -90], [0, 3, 0, -90], [0, 0, 3, -90], [0, 0, 0, 1]])
PLACES = 3.0 * np.moveaxis(np.indices((61, 61, 61)), 0, -1) - 90
RADIUS = np.linalg.norm(PLACES, axis=3)
LABELS = np.select([RADIUS < 52, RADIUS < 64], [2, 1024]).astype(np.int32)


def near(centre, mm):
    return np.linalg.norm(PLACES - centre, axis=3) < mm


def tensors(radial):
    """A cortex that diffuses so much faster along its normal, and white matter left to right."""
    axes = np.where((LABELS == 2)[..., None], [1, 0, 0], PLACES / (RADIUS[..., None] + 1e-9))
    excess = np.where(LABELS == 2, 1.0, radial)[..., None, None]
    full = 0.7e-3 * (np.eye(3) + excess * axes[..., None] * axes[..., None, :])
    return (full[..., *np.triu_indices(3)] * (LABELS > 0)[..., None]).astype(np.float32)


@pytest.mark.parametrize("radial", [0.05, 0.6], ids=["adult", "premature"])
def test_a_sound_cortex_passes_even_with_wild_tensors_at_its_edge(radial):
    data = tensors(radial)
    data[near((0, 62, 0), 9) & (RADIUS > 59) & (LABELS > 0), 5] = 0.03
    (check,) = check_vibration(Volume(data, AFFINE), Volume(LABELS, AFFINE))
    assert check.status == "pass"


def test_vibration_fails_with_its_place_and_axis():
    data = tensors(0.05)
    data[near((0, -55, 10), 25) & (LABELS > 0), 0] += 0.4e-3
    (check,) = check_vibration(Volume(data, AFFINE), Volume(LABELS, AFFINE))
    assert check.failed and "left-right" in check.text
    assert np.linalg.norm(np.subtract(check.place, (0, -55, 10))) < 15


@pytest.mark.parametrize(("shift", "across"), [(0, False), (7, True)])
def test_fat_is_told_from_an_infarct_and_counts_once_it_reaches_the_brain(shift, across):
    brain = LABELS > 0
    b0, weighted = 1000.0 * brain + 5, 450.0 * brain + 5
    weighted[near((45, 0, 0), 35) & brain] = 740  # an acute infarct, at 0.3 µm²/ms
    assert find_fat(b0, weighted, 1000, brain, AFFINE).ml == 0
    scalp = 900 * np.roll(np.abs(RADIUS - 76) < 3, shift, axis=1)
    fat = find_fat(b0 + scalp, weighted + scalp, 1000, brain, AFFINE)
    assert fat.ml > MAX_FAT_ML and (fat.touches > MAX_FAT_CONTACT) == across


@pytest.mark.parametrize(("b", "volumes", "fails"), [(2500, 20, 1), (2500, 90, 0), (1000, 20, 0)])
def test_a_signal_near_the_floor_fails_unless_many_volumes_make_up_for_it(b, volumes, fails):
    b0, md = (Volume(value * (LABELS > 0), AFFINE) for value in (1000.0, 0.7e-3))
    tissue = tissue_classes(Volume(LABELS, AFFINE))
    check = next(check_maps(b0, md, md, tissue, 1000 / 15, protocol=(b, volumes)))
    assert check.failed == ("noise floor" in check.text) == fails


@pytest.mark.parametrize(("fa", "fails"), [(0.08, False), (0.4, True)])
def test_a_hole_in_the_labels_fails_only_if_it_holds_fibres(fa, fails):
    hole = near((20, 0, 0), 15)
    found = check_fibres_in_hole(
        Volume(np.where(hole, fa, 0.45), AFFINE), Volume(LABELS * ~hole, AFFINE)
    )
    assert [check.failed for check in found] == [True] * fails


@pytest.mark.parametrize(("lost", "status"), [(7, "warn"), (2, "fail")])
def test_a_slab_fails_unless_it_lacks_only_the_hindbrain(lost, status):
    low = PLACES[..., 2] < -24
    labels = Volume(np.where(low & (LABELS == 2), lost, LABELS), AFFINE)
    assert (
        check_coverage(tissue_classes(labels), Volume(1.0 * ~low, AFFINE), labels).status == status
    )
