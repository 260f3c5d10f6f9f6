"""Artefacts with a known answer: the scan without them."""

import numpy as np
import pytest
from scipy import ndimage

from connectome_wf.core import GradientTable, Volume
from connectome_wf.core.series import Series
from connectome_wf.diffusion import preprocess
from connectome_wf.diffusion.denoising import denoise
from connectome_wf.diffusion.in_memory import clean_copy
from connectome_wf.diffusion.outliers import find_outliers
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.diffusion.table_fit import contradicted_b_value
from connectome_wf.errors import BadDataError
from connectome_wf.io import read_scan
from connectome_wf.quality.signal import check_outliers


@pytest.fixture(scope="module")
def real(shared):
    dwi, table = read_scan(shared / "data/orientations/sub-01/dwi/sub-01_acq-ortho_dwi.nii.gz")
    dwi = Volume(np.array(dwi.data[:, :, 12:24], np.float32, order="F"), dwi.affine)
    return dwi, table, prepare_dwi(dwi, table).mask


def repaired(data, real, threads=1):
    dwi, table, mask = real
    none = np.zeros(data.shape[2:], bool)
    found = find_outliers(Series.of(Volume(data, dwi.affine)), table, mask, 2, none, threads)
    return np.stack([found.replaced(k, data[..., k]) for k in range(len(table))], axis=3), found


def spikes(data):
    x, y = np.indices(data.shape[:2])
    for volume, z in [(3, 4), (9, 4), (15, 7)]:
        data[:, :, z, volume] = np.abs(data[:, :, z, volume] + 60 * np.exp(1j * (0.7 * x + y)))


def ghost(data):
    data[..., 2::7] = np.hypot(0.7 * data[..., 2::7], 0.7 * np.roll(data[..., 2::7], 36, axis=1))


def patch(data):
    data[28:42, 21:35, 5, 7] *= 0.1


@pytest.mark.parametrize("spoil", [spikes, ghost, patch])
def test_outliers_are_replaced_by_nearly_what_was_there(real, spoil):
    clean, data = real[0].data, real[0].data.copy()
    spoil(data)
    changed = (data != clean) & ndimage.binary_erosion(real[2], iterations=2)[..., None]
    mended, found = repaired(data, real)
    assert np.abs(mended - clean)[changed].mean() < 0.4 * np.abs(data - clean)[changed].mean()
    assert np.mean(mended[data == clean] != clean[data == clean]) < 0.002
    assert not check_outliers("scan", found.describe()).warned
    np.testing.assert_array_equal(repaired(data, real, threads=2)[0], mended)


def test_a_scan_that_is_mostly_outliers_fails():
    assert check_outliers("scan", {"Share": [0, 1, 1, 0.2, 0, 0]}).failed


@pytest.mark.parametrize(("coils", "sigma"), [(8, 6.0), (1, 14.0)])
def test_the_noise_floor_is_measured_and_removed(real, coils, sigma):
    (dwi, table, mask), rng = real, np.random.default_rng(0)
    rest = sigma**2 * rng.chisquare(2 * coils - 1, dwi.data.shape)
    floored = Volume(np.sqrt(rng.normal(dwi.data, sigma) ** 2 + rest).astype("f4"), dwi.affine)
    dark = ndimage.binary_erosion(mask, iterations=2)[..., None] & (np.abs(dwi.data - 30) < 10)

    def bias(data):
        return data[dark].mean() / dwi.data[dark].mean() - 1

    assert bias(floored.data) > 0.1
    series = clean_copy(floored, table)[0]
    assert abs(bias(np.stack([series.volume(k) for k in range(len(table))], axis=3))) < 0.04
    done = preprocess(floored, table, ["denoise"])
    power = 2 * coils * sigma**2
    assert done.figures["NoiseFloor"]["Level"] ** 2 == pytest.approx(power - sigma**2 / 2, rel=0.1)
    gaussian = denoise(rng.normal(dwi.data, sigma), mask)[0]  # which has no floor, and shrinks too
    assert bias(done.dwi.data) == pytest.approx(bias(gaussian), abs=0.04)


def test_arrays_get_their_table_repaired_or_are_refused(real, caplog):
    dwi, table, _ = real
    found = clean_copy(dwi, GradientTable(table.bvals, table.directions * [-1, 1, 1]))[1]
    np.testing.assert_allclose(np.abs(np.sum(found.directions * table.directions, 1))[1:], 1, 1e-3)
    assert "put right" in caplog.text
    with pytest.raises(BadDataError, match="order of the image"):
        clean_copy(dwi, table[np.r_[0, np.random.default_rng(0).permutation(20) + 1]])


@pytest.mark.parametrize(
    ("taken", "listed", "contradicted"),
    [
        ((1000, 3000), (1000, 3000), False),
        ((300, 10_000), (300, 10_000), False),
        ((1000, 3000), (3000, 1000), True),
        ((1000, 1000), (1000, 2000), True),
        ((1000, 3000), (1000, 1500), True),
    ],
)
def test_shells_must_decay_as_some_tissue_could(taken, listed, contradicted):
    b = np.repeat([0, *taken], [1, 6, 6]) / 1000
    along = np.linspace(0, 1, 200)[:, None] ** 2
    tissue = 0.5 * np.exp(-2 * b * along).mean(axis=0) + 0.5 * np.exp(-b)  # axons and the rest
    table = GradientTable(np.repeat([0.0, *listed], [1, 6, 6]), np.zeros((13, 3)))
    assert bool(contradicted_b_value(np.tile(tissue, (600, 1)), table)) == contradicted


def test_the_mask_keeps_a_brain_stem_that_the_coil_leaves_dark(shared):
    dwi, table = read_scan(shared / "data/brain/sub-01/dwi/sub-01_dir-AP_dwi.nii.gz")
    brain = ndimage.binary_erosion(prepare_dwi(dwi, table).mask, iterations=2)
    x, y, _ = (np.indices(brain.shape).T - ndimage.center_of_mass(brain)).T
    gain = 0.3 + 0.7 * np.minimum((x / 24) ** 2 + (y / 30) ** 2, 1.3)
    weighted = dwi.data[..., ~table.is_baseline].mean(axis=-1)
    brain &= weighted > 0.4 * np.median(weighted[brain])  # and not the base of the skull
    shaded = Volume((dwi.data * gain[..., None]).astype(np.float32), dwi.affine)
    assert prepare_dwi(shaded, table).mask[brain & (gain < 0.4)].mean() > 0.99
