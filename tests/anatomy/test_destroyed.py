"""Tissue that has fibres in one scan and none in another."""

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from connectome_wf.anatomy.destroyed import find_destroyed, shared_anisotropy
from connectome_wf.core import Volume

FIBRES, OEDEMA, FLUID = (1.3, 0, 0, 0.5, 0, 0.5), (1.7, 0, 0, 1.1, 0, 1.1), (3, 0, 0, 3, 0, 3)


def places(voxel):
    shape = (int(60 / voxel),) * 3
    affine = from_matvec(voxel * np.eye(3), [-30, -30, -30])
    return apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)), affine


def scan(where=None, tensor=FLUID, voxel=2.0, seed=0):
    """Fibres, with another tensor ``where`` a point's place says so, and noise."""
    points, affine = places(voxel)
    tensors = FIBRES + np.random.default_rng(seed).normal(0, 0.08, (*points.shape[:3], 6))
    if where:
        inside = where(points)
        tensors[inside] = (tensors[inside] - FIBRES + tensor) * np.any(tensor)
    return shared_anisotropy(Volume(tensors.astype(np.float32), affine))


def ball(points):
    return np.linalg.norm(points - (8, -4, 0), axis=-1) < 9


def found(own, *others):
    return find_destroyed(own, others, np.ones(own.shape, bool))


def test_uniform_tensors_share_their_fa_and_noise_makes_little():
    matrix = np.array([[1.2, 0.3, -0.2], [0.3, 0.7, 0.1], [-0.2, 0.1, 0.5]])
    values = np.linalg.eigvalsh(matrix)
    fa = np.sqrt(1.5 * np.sum((values - values.mean()) ** 2) / np.sum(values**2))
    uniform = Volume(np.tile(matrix[np.triu_indices(3)], (4, 4, 4, 1)), np.eye(4))
    assert shared_anisotropy(uniform).data == pytest.approx(fa, abs=1e-5)
    isotropic = scan(lambda points: points[..., 0] < 99, (0.8, 0, 0, 0.8, 0, 0.8))
    assert np.median(isotropic.data) < 0.06  # each voxel's own FA is about 0.2


@pytest.mark.parametrize("voxel", [1.5, 2.0, 3.0])
@pytest.mark.parametrize("tensor", [FLUID, (0.8, 0, 0, 0.8, 0, 0.8)])
def test_a_lesion_is_found_in_its_own_scan_alone_and_to_its_border(voxel, tensor):
    intact, damaged = scan(seed=1), scan(ball, tensor, voxel)
    mask, truth = found(damaged, damaged, intact), ball(places(voxel)[0])
    assert 2 * (mask & truth).sum() / (mask.sum() + truth.sum()) > 0.85
    assert not found(intact, damaged, intact).any()
    assert not find_destroyed(damaged, [intact], ~truth).any()


def test_an_old_lesion_oedema_and_a_smaller_field_of_view_destroy_nothing():
    assert not found(scan(ball), scan(ball, seed=1)).any()
    assert not found(scan(ball, OEDEMA), scan(seed=1)).any()
    short = scan(lambda points: points[..., 2] < -15, np.zeros(6))
    assert not found(short, scan(seed=1)).any() and not found(scan(seed=1), short).any()


def test_a_ventricle_whose_wall_has_moved_by_four_millimetres_destroys_nothing():
    first, second = (scan(lambda points, at=at: points[..., 1] > at) for at in (1, 5))
    assert not found(first, second).any() and not found(second, first).any()
