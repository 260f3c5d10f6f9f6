from dataclasses import replace

import numpy as np
import pytest
from dipy.denoise.gibbs import gibbs_removal
from scipy import ndimage

from benchmarks.phantoms.distortion import distorted, known_shift
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.bias import coil_gain
from connectome_wf.diffusion.correction import Run, match_run, no_motion
from connectome_wf.diffusion.distortion.anatomical import fit_to_anatomy
from connectome_wf.diffusion.distortion.measured import unwrapped
from connectome_wf.diffusion.distortion.reverse import fit_reverse_pair
from connectome_wf.diffusion.distortion.shifts import on_grid
from connectome_wf.diffusion.gibbs import remove_ringing
from connectome_wf.diffusion.motion import Motion, mean_distances
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.errors import BadDataError
from connectome_wf.io import read_volume
from connectome_wf.phantoms import PRESETS, make_phantom


@pytest.fixture(scope="module")
def phantom():
    return make_phantom(PRESETS["tiny"])


@pytest.fixture(scope="module")
def mask(phantom):
    return prepare_dwi(phantom.dwi, phantom.gradients).mask


def volume(phantom, index):
    return Volume(phantom.dwi.data[..., index], phantom.dwi.affine)


def rms(values, mask):
    return np.sqrt(np.mean(values[mask] ** 2))


@pytest.mark.parametrize(("axis", "ratio"), [(1, -1.0), (0, -0.6)])
def test_a_reverse_pair_gives_the_shift_despite_a_move_and_a_gain(phantom, mask, axis, ratio):
    shift = known_shift(Volume(mask, phantom.dwi.affine), 3.0)
    first, second = volume(phantom, 0), volume(phantom, 1)
    seen = replace(first, data=distorted(first.data, shift, axis))
    other = distorted(second.data, replace(shift, data=ratio * shift.data), axis)
    moved = rigid_transform(np.zeros(3), 0.6 * first.affine[:3, 2]) @ first.affine
    fit = fit_reverse_pair(seen, mask, axis, Volume(3 * other, moved), ratio)
    assert rms(fit.shift.data - shift.data, mask) < 0.35 * rms(shift.data, mask)
    assert fit.after > max(0.95, fit.before)


def test_a_reverse_image_of_another_place_is_refused(phantom, mask):
    b0 = volume(phantom, 0)
    elsewhere = rigid_transform(np.zeros(3), np.array([0, 0, 200.0])) @ b0.affine
    with pytest.raises(BadDataError, match="less than half"):
        fit_reverse_pair(b0, mask, 1, Volume(b0.data, elsewhere))


def test_the_t1w_halves_a_whole_brains_distortion(shared):
    bids = shared / "data/anatomical-clinical/bids"
    dwi = read_volume(bids / "sub-01/dwi/sub-01_dwi.nii.gz", np.float32)
    b0, weighted = dwi.data[..., :3].mean(axis=3), dwi.data[..., 3:].mean(axis=3)
    mask = weighted > weighted.mean()
    shift = known_shift(Volume(mask, dwi.affine), 10.0)
    b0, weighted = (distorted(image, shift, 1) for image in (b0, weighted))
    mri = bids / "derivatives/freesurfer/sub-01/mri"
    anatomy = read_volume(mri / "brain.mgz"), read_volume(mri / "aparc+aseg.mgz")
    found = fit_to_anatomy(Volume(b0, dwi.affine), weighted, mask, 1, *anatomy)
    assert rms(found.data - shift.data, mask) < 0.5 * rms(shift.data, mask)


def test_one_interpolation_undoes_a_turn_and_a_shift_along_the_scanners_axis(phantom):
    """A Gaussian blob, written out where the head and then the field put it."""
    grid = Volume(np.zeros((32, 32, 32, 1), np.float32), np.diag([2.0, 2, 2, 1]))
    points, centre = np.moveaxis(np.indices(grid.shape), 0, -1) * 2.0, np.array([30.0, 34, 28])
    turn = rigid_transform(np.array([0, 0, 0.3]), centre) @ rigid_transform(np.zeros(3), -centre)

    def blob(places):
        return np.exp(-np.sum(((places - centre - [6, 0, 0]) / [4, 6, 5]) ** 2, axis=-1) / 2)

    seen = blob((points - [0, 3, 0] - turn[:3, 3]) @ turn[:3, :3])
    dwi, shift = replace(grid, data=seen[..., None]), replace(grid, data=np.full(grid.shape, 3.0))
    motion = Motion(turn[None], no_motion(1).eddy)
    Run(dwi, phantom.gradients[[5]], motion, 1, shift).resample(grid, np.eye(4))
    assert np.abs(grid.data[..., 0] - blob(points)).max() < 0.005


def test_a_phase_is_unwrapped_around_a_noisy_patch():
    x, y, z = np.indices((24, 26, 20)) - 11.0
    true, inside = 0.09 * x**2 + 0.7 * y - 4, x**2 + y**2 + z**2 < 130
    phase, patch = np.angle(np.exp(1j * true)), (np.abs(x) < 3) & (np.abs(y) < 3)
    phase[patch] = np.random.default_rng(0).uniform(-np.pi, np.pi, patch.sum())
    assert np.allclose(unwrapped(phase, inside)[inside & ~patch], true[inside & ~patch], atol=1e-4)


@pytest.mark.parametrize("size", [(40, 48), (41, 37)])
def test_ringing_is_removed_as_dipy_removes_it(size):
    fine = np.zeros((8 * size[0], 8 * size[1]))
    fine[83:229, 70:215] = 1
    kept = np.ix_(*(np.fft.fftfreq(n, 1 / n).astype(int) for n in size))
    ringing = 1 + np.fft.ifft2(np.fft.fft2(fine)[kept]).real / 64
    data = ringing[:, None, :, None].astype(np.float32)
    remove_ringing(data, slice_axis=1)
    ours, flat = data[:, 0, :, 0], np.s_[13:27, 11:25]
    assert np.std(ours[flat]) < 0.3 * np.std(ringing[flat])
    assert np.std(ours - gibbs_removal(ringing, inplace=False)) < 0.3 * np.std(ours - ringing)


def test_the_coils_gain_is_found():
    """The tissues are folded: concentric shells could not be told from a radial gain."""
    random, shape = np.random.default_rng(0), (40, 44, 36)
    x, y, z = (np.indices(shape).T / shape - 0.5).T
    mask, gain = x**2 + y**2 + z**2 < 0.2, np.exp(0.9 * y - 0.5 * z + 3 * x**2)
    folds = ndimage.gaussian_filter(random.normal(size=shape), 1.5)
    tissue = np.digitize(folds / folds.std() + 6 * (x**2 + y**2 + z**2), [0.7, 2])
    b0, weighted = (
        gain * np.take(levels, tissue) * random.normal(1, 0.04, shape)
        for levels in ([100, 140, 300], [45, 55, 15])
    )
    found = coil_gain(Volume(b0, np.diag([4.0, 4, 4, 1])), weighted, mask)
    assert np.std(np.log(found / gain)[mask]) < 0.1 * np.std(np.log(gain[mask]))


def test_a_later_run_is_matched_in_pose_and_gain(phantom, mask):
    first, pose = (
        volume(phantom, 0),
        rigid_transform(np.array([0.05, 0, -0.08]), np.array([2, -3, 1])),
    )
    later = on_grid(volume(phantom, 1), first, np.linalg.inv(pose), order=3) / 4
    found, gain, agreement = match_run(first, mask, Volume(later, first.affine))
    points = np.argwhere(mask) @ first.affine[:3, :3].T + first.affine[:3, 3]
    assert mean_distances(found[None], pose, points)[0] < 0.2
    assert gain == pytest.approx(4, rel=0.02) and agreement > 0.95
