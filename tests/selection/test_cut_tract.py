"""A cavity cuts one of two tracts that run side by side."""

import numpy as np
import pytest

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.fascicle_signal import fascicle_signal, hemisphere
from connectome_wf.selection import select
from connectome_wf.settings import TrackingSettings


def fascicles(with_cavity):
    """Select in a block of parallel fibres, half of which a slab of fluid may cut."""
    x, y, _ = np.indices((30, 16, 8))
    labels = np.select([x < 2, x > 27], [1024, 2024], 2)
    table = GradientTable(
        np.repeat([0.0, 1000], [3, 30]), np.vstack([[[0] * 3] * 3, hemisphere(30)])
    )
    fibres = 0.5 * fascicle_signal(np.eye(3)[:1], table, 2.0, 0.35, 0.5)
    fluid = with_cavity & (abs(x - 14.5) < 3) & (y < 8)
    tissue, water = fibres + 0.5 * np.exp(-8e-4 * table.bvals), np.exp(-3e-3 * table.bvals)
    clean = 1000 * np.where(fluid[..., None], 2 * water, tissue)
    affine = np.diag([2.0, 2, 2, 1])
    dwi = Volume(np.random.default_rng(0).normal(clean, 15).astype(np.float32), affine)
    return select(dwi, table, Volume(labels, affine), tracking=TrackingSettings(candidates=4000))


def area_across(found):
    """The area of the fascicles from cortex to cortex: on the cavity's side, and on the other."""
    ends = found.streamlines.ends()
    across, cut = np.ptp(ends[..., 0], axis=1) > 45, ends[..., 1].mean(axis=1) < 15
    return found.areas[across & cut].sum(), found.areas[across & ~cut].sum()


def test_a_cut_tract_is_lost_and_its_stumps_are_no_fascicles():
    ill = fascicles(with_cavity=True)
    (cut, spared), before = area_across(ill), area_across(fascicles(with_cavity=False))
    assert cut < 0.05 * before[0] and spared == pytest.approx(before[1], rel=0.1)
    ends = ill.streamlines.ends().reshape(-1, 3)
    inner = ((ends > [4, 0, 0]) & (ends < [54, 30, 14])).all(axis=1)
    assert inner.mean() < 0.005
    # The stumps still explain their signal.
    assert ill.fill.data[3:9, :6].mean() == pytest.approx(ill.fill.data[3:9, 10:].mean(), rel=0.15)
