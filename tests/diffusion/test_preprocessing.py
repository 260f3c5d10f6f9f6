import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from toy_scans import BVALS, LAS, TENSOR, WORLD, signal

from benchmarks.phantoms.distortion import distorted, known_shift
from benchmarks.phantoms.motion import rescanned
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion import MeasuredShift, ReverseB0, preprocess
from connectome_wf.diffusion.correction import Run
from connectome_wf.diffusion.denoising import denoise
from connectome_wf.diffusion.motion import Motion, describe_motion, mean_distances
from connectome_wf.diffusion.motion_estimation import estimate_motion
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.diffusion.tensor import fit_tensor
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.phantoms import PRESETS, make_phantom

SIGMA = 40


@pytest.fixture(scope="module")
def noise_free():
    return make_phantom(replace(PRESETS["tiny"], snr=1e6))


@pytest.fixture(scope="module")
def noisy(noise_free):
    """The scan with Gaussian noise, the scan without, and the head."""
    clean = noise_free.dwi.data.astype(np.float32)
    noise = np.random.default_rng(0).normal(0, SIGMA, clean.shape).astype(np.float32)
    return clean + noise, clean, clean[..., 0] > 500


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def test_denoising_finds_the_noise_and_halves_it_on_any_number_of_threads(noisy):
    data, clean, mask = noisy
    denoised, sigma = denoise(data, mask)
    assert sigma == pytest.approx(SIGMA, rel=0.05)
    assert rms((denoised - clean)[mask]) < SIGMA / 2
    np.testing.assert_array_equal(denoise(data, mask, threads=3)[0], denoised)


def test_denoising_is_as_close_to_the_truth_as_mrtrix3s(noisy, require, tmp_path):
    data, clean, mask = noisy
    nib.save(nib.Nifti1Image(data, LAS), tmp_path / "in.nii")
    line = [require("dwidenoise"), "in.nii", "out.nii", "-extent", "5", "-nthreads", "0", "-quiet"]
    subprocess.run(line, cwd=tmp_path, check=True)
    results = denoise(data, mask)[0], nib.load(tmp_path / "out.nii").get_fdata()
    ours, theirs = (rms((result - clean)[mask]) / SIGMA for result in results)
    print(f"error over the noise: {ours:.2f}; dwidenoise: {theirs:.2f}")
    assert ours <= theirs


def test_gradients_turn_with_the_head():
    rigid = np.tile(np.eye(4), (len(BVALS), 1, 1))
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.2, (len(BVALS), 3)))
    rigid[:, :3, :3] = turns.as_matrix()
    seen = turns.as_matrix() @ TENSOR @ turns.inv().as_matrix()
    decay = np.exp(-BVALS * np.einsum("ki,kij,kj->k", WORLD, seen, WORLD))
    dwi = Volume(np.ones_like(signal()) * decay.astype(np.float32), LAS)
    motion = Motion(rigid, np.broadcast_to(np.eye(4), rigid.shape))
    corrected = Volume(np.empty_like(dwi.data), dwi.affine)
    gradients = Run(dwi, GradientTable(BVALS, WORLD), motion, 1).resample(corrected, np.eye(4))
    tensor = fit_tensor(1000 * corrected.data[3, 3, 2][None], gradients)[0]
    np.testing.assert_allclose(tensor, TENSOR[np.triu_indices(3)], atol=1e-6)


def test_motion_is_described_in_millimetres_and_degrees():
    rigid = np.tile(np.eye(4), (3, 1, 1))
    rigid[1:, :3, 3] = [0, 3, 4]
    rigid[2, :3, :3] = Rotation.from_euler("x", 10, degrees=True).as_matrix()
    on_the_x_axis = Volume(np.ones((4, 1, 1), bool), LAS)
    assert describe_motion(Motion(rigid, np.tile(np.eye(4), (3, 1, 1))), on_the_x_axis) == {
        "Displacement": [0, 5, 5],
        "Rotation": [0, 0, 10],
        "EddyDisplacement": [0, 0, 0],
        "MeanFramewiseDisplacement": 2.5,
    }


@pytest.mark.parametrize(("shift", "turn", "shear"), [(0, 0, 0), (1.5, 2, 0.03), (0, 0, 0.08)])
def test_known_motion_is_found_to_a_quarter_of_a_voxel(noise_free, shift, turn, shear):
    phantom, truth = rescanned(noise_free, snr=30, shift_mm=shift, turn_degrees=turn, shear=shear)
    mask = prepare_dwi(phantom.dwi, phantom.gradients).mask
    points = nib.affines.apply_affine(phantom.dwi.affine, np.argwhere(mask))
    found = estimate_motion(phantom.dwi, phantom.gradients, mask, phase_axis=1)
    true = truth.eddy @ truth.rigid
    assert not shear or mean_distances(true, np.eye(4), points).mean() > 0.6
    assert mean_distances(true, found.eddy @ found.rigid, points).mean() < 0.5
    if shift:
        threaded = estimate_motion(phantom.dwi, phantom.gradients, mask, phase_axis=1, threads=3)
        np.testing.assert_array_equal([threaded.rigid, threaded.eddy], [found.rigid, found.eddy])


def test_preprocess_undoes_a_known_shift_and_leaves_its_input_alone(noise_free, noisy):
    _, clean, head = noisy
    shift = known_shift(Volume(head, noise_free.dwi.affine), 3.0)
    bent = np.stack([distorted(volume, shift, 1) for volume in np.moveaxis(clean, 3, 0)], axis=-1)
    bent[0, 0, 0, 3] = np.nan
    given, source = Volume(bent.copy(), shift.affine), MeasuredShift(shift, np.ones_like(head))
    done = preprocess(given, noise_free.gradients, ["distortion"], phase_axis=1, distortion=source)
    np.testing.assert_array_equal(given.data, bent)
    assert np.isfinite(done.dwi.data).all() and done.noise is None
    assert rms((done.dwi.data - clean)[head]) < 0.6 * rms((bent - clean)[head])


def test_preprocess_explains_what_it_cannot_do(noise_free):
    dwi, gradients = noise_free.dwi, noise_free.gradients
    for steps in (["denoize"], "denoise", ["distortion"]):
        with pytest.raises(UsageError, match="step"):
            preprocess(dwi, gradients, steps)
    with pytest.raises(BadDataError, match="mask has shape"):
        preprocess(dwi, gradients, mask=np.ones((2, 2, 2), bool))
    corner = ReverseB0(Volume(dwi.data[:4, :4, :4, 0], dwi.affine))
    with pytest.raises(BadDataError, match="distortion source .* less than half"):
        preprocess(dwi, gradients, ["distortion"], phase_axis=1, distortion=corner)
