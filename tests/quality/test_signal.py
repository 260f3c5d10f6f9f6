"""Gains, baselines and b-values that are not as a textbook has them."""

import json

import numpy as np
import pytest

from connectome_wf.core import GradientTable, Volume
from connectome_wf.diffusion import estimate_noise
from connectome_wf.diffusion.fascicle_signal import hemisphere, shell_averager
from connectome_wf.diffusion.gain import estimate_gains
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces import LoadDwi
from connectome_wf.io import read_volume, read_world_gradients, write_volume

COUNT = 43
TIME = np.arange(COUNT)
BASELINES = np.isin(TIME, [0, 20, 42])
SPREAD = np.random.default_rng(1).permutation(np.linspace(300, 2500, COUNT))


def protocol(b=1000.0):
    directions = np.zeros((COUNT, 3))
    directions[~BASELINES] = np.random.default_rng(0).permutation(hemisphere(COUNT - 3))
    return GradientTable(np.where(BASELINES, 0.0, b), directions)


def signal(table, noise=10):
    """Voxels of one fibre each, most of them left to right, and of different diffusivities."""
    random = np.random.default_rng(2)
    axes = random.normal(size=(12**3, 3)) * [2, 1, 1]
    cosines = axes @ table.directions.T / np.linalg.norm(axes, axis=1, keepdims=True)
    rates = random.uniform(0.1, 1, (len(axes), 1)) + 1.2 * cosines**2
    clean = 1000 * np.exp(-table.bvals * rates / 1000)
    return np.abs(clean + random.normal(0, noise, clean.shape))


@pytest.fixture
def load(tmp_path):
    def load(values, table, **inputs):
        image = Volume(values.reshape(12, 12, 12, -1).astype(np.float32), np.eye(4))
        np.savetxt(tmp_path / "s.b", np.c_[table.directions, table.bvals])
        scan = {"dwi": write_volume(tmp_path / "s.nii", image), "tables": [tmp_path / "s.b"]}
        files = LoadDwi(**scan, **inputs).compute(tmp_path / "work")
        checks = {c["Name"]: c for c in json.loads(files["quality"].read_text())["Checks"]}
        return files, read_world_gradients(files["gradients"]), checks

    return load


@pytest.mark.parametrize("b", [1000.0, np.where(TIME % 2, 1000.0, 2000.0), SPREAD], ids=range(3))
@pytest.mark.parametrize(
    ("gains", "steps"),
    [
        (np.ones(COUNT), ()),
        (1 - 0.12 * TIME / COUNT, ()),
        (0.8 + 0.2 * np.exp(-3 * TIME / COUNT), ()),
        (np.where(TIME < 20, 1, 1.3), (20,)),
        (np.where(TIME < 41, 1, 1.3), (41,)),
        (np.select([TIME < 12, TIME < 30], [1, 0.8], 1.1), (12, 30)),
    ],
    ids=["steady", "drift", "warming up", "two runs", "a short run", "three runs"],
)
def test_a_known_gain_is_recovered(b, gains, steps):
    found = estimate_gains(signal(protocol(b)) * gains, protocol(b))
    np.testing.assert_allclose(found.factors, gains, rtol=0.012)
    assert (found.steps, found.outliers, found.uniform) == (steps, (), True)


def test_a_step_is_evened_out_and_told(load):
    clean = signal(protocol())
    files, _, checks = load(clean * np.where(TIME < 20, 1, 1.3), protocol())
    assert checks["Gain"]["Note"] and "volume 20" in checks["Gain"]["Text"]
    assert checks["Gain"]["Value"] == pytest.approx(0.3, abs=0.01)
    np.testing.assert_allclose(read_volume(files["dwi"]).data.reshape(clean.shape), clean, 0.01)
    b0 = read_volume(files["b0"]).data.ravel()
    np.testing.assert_allclose(b0, clean[:, BASELINES].mean(axis=1), rtol=0.01)


def test_another_b_value_or_a_dark_volume_is_told_but_not_taken_for_gain(load):
    wrong = signal(protocol(np.where((TIME > 5) & (TIME < 20), 2000.0, 1000.0)))
    files, _, checks = load(wrong, protocol(), before_motion=True)
    assert checks["Gain"]["Status"] == "fail" and "nothing was changed" in checks["Gain"]["Text"]
    np.testing.assert_allclose(read_volume(files["dwi"]).data.reshape(wrong.shape), wrong, 1e-6)
    _, table, checks = load(signal(protocol()) * np.where(TIME == 7, 0.6, 1), protocol())
    np.testing.assert_allclose(table.directions, protocol().directions[TIME != 7], atol=1e-6)
    assert checks["Gain"]["Value"] == 0 and "volume 7 " in checks["Volumes"]["Text"]


def test_baselines_with_a_nominal_or_a_high_b(load):
    table = protocol()
    values = signal(table)
    nominal = GradientTable(np.full(COUNT, 1000.0), table.directions)
    np.testing.assert_array_equal(load(values, nominal)[1].bvals, table.bvals)
    high = GradientTable(np.maximum(table.bvals, 130), table.directions)
    with pytest.raises(BadDataError, match="--b0-threshold 130"):
        load(values, high)
    np.testing.assert_array_equal(load(values, high, b0_threshold=130)[1].bvals, table.bvals)


def test_b_values_without_shells_are_neither_noise_nor_anisotropy():
    table = protocol(SPREAD)
    assert protocol().is_shelled and not table.is_shelled
    values = signal(table).reshape(12, 12, 12, -1)
    assert estimate_noise(values, table, np.ones((12,) * 3, bool)) == pytest.approx(10, rel=0.1)
    weighted = table[~table.is_baseline]
    averager = shell_averager(weighted)
    for rate in (0.4, 0.8, 3.0):
        free = np.exp(-weighted.bvals * rate / 1000)
        assert np.abs(free - free @ averager).max() < 0.005
    assert averager.trace() < 5.01
