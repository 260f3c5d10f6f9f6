"""Fanning, against fibres that are drawn one by one from a Watson distribution."""

from functools import partial

import numpy as np
import pytest

from connectome_wf.core.gradients import GradientTable
from connectome_wf.diffusion.fanning import USUAL_FANNING_DEG, fanned_signal, fanning_of
from connectome_wf.diffusion.fascicle_signal import fascicle_signal, hemisphere

FASCICLE = partial(fascicle_signal, axial=2.0, radial=0.35, stick_share=0.5)
FIBRES = hemisphere(3000)


def shells(*bvals, count=40):
    return GradientTable(np.repeat(bvals, count), np.tile(hemisphere(count), (len(bvals), 1)))


def watson(axes, degrees):
    weights = np.exp((axes @ FIBRES.T) ** 2 / np.sin(np.radians(degrees)) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("degrees", [8, 22])
def test_a_fanned_signal_is_the_mean_of_its_fibres(degrees):
    table, axes = shells(1000.0, 5000.0), hemisphere(7)
    expected = watson(axes, degrees) @ FASCICLE(FIBRES, table)
    assert np.allclose(fanned_signal(FASCICLE, axes, table, degrees), expected, atol=2e-3)
    assert np.allclose(fanned_signal(FASCICLE, axes, table, 0), FASCICLE(axes, table), atol=1e-5)


def white_matter(table, degrees, density):
    """Tracts that bend by 12.5° within a voxel. In half of the voxels two of them cross."""
    random, axes = np.random.default_rng(0), hemisphere(100)
    fanned = fanned_signal(FASCICLE, FIBRES, table, degrees)
    first, second = (watson(axes, 12.5) @ fanned)[random.integers(100, size=(2, 4000))]
    other = random.uniform(0, 0.5, (4000, 1)) * (random.random((4000, 1)) < 0.5)
    fibres = density * random.uniform(0.3, 1, (4000, 1)) * ((1 - other) * first + other * second)
    return fibres + 0.1 + random.normal(0, 0.02, fibres.shape)


@pytest.mark.parametrize("bvals", [(2000.0,), (1000.0, 3000.0)])
@pytest.mark.parametrize(("degrees", "density"), [(15, 1), (15, 0.7), (22, 1)])
def test_fanning_is_told_from_a_loss_of_fibres(bvals, degrees, density):
    table = shells(*bvals)
    found = fanning_of(FASCICLE, white_matter(table, degrees, density), table)
    assert found == pytest.approx(degrees, abs=1)


def test_a_low_b_value_cannot_tell():
    table = shells(1000.0)
    assert fanning_of(FASCICLE, white_matter(table, 22, 1), table) == USUAL_FANNING_DEG
