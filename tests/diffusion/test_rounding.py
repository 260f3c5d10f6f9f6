import zlib

import numpy as np
from toy_scans import BVALS, WORLD, signal

from connectome_wf.core.gradients import GradientTable
from connectome_wf.diffusion.rounding import round_for_storage
from connectome_wf.diffusion.tensor import fit_tensor, tensor_maps


def test_it_halves_the_file_and_keeps_fa_even_in_dark_voxels():
    random, mask = np.random.default_rng(0), np.zeros((12, 12, 12), bool)
    mask[:3] = True
    gains = np.where(mask, 10 ** random.uniform(-4, 0, mask.shape), 1e-3)
    dwi = signal(shape=mask.shape) * gains[..., None] * random.uniform(0.8, 1.2, (*mask.shape, 13))
    dwi = np.asfortranarray(dwi, np.float32)
    round_for_storage(rounded := dwi.copy("F"), mask)
    before, after = (fit_tensor(x[mask], GradientTable(BVALS, WORLD)) for x in (dwi, rounded))
    np.testing.assert_allclose(tensor_maps(after)["fa"], tensor_maps(before)["fa"], atol=3e-4)
    np.testing.assert_allclose(
        rounded, dwi, rtol=1e-4, atol=1e-4 * dwi[mask].mean(axis=0).max() * 2
    )
    assert len(zlib.compress(rounded.tobytes("F"))) < len(zlib.compress(dwi.tobytes("F"))) / 2
