"""The distortion solver's kernels, beside dense algebra."""

import numpy as np
from scipy import ndimage

from connectome_wf.diffusion.distortion import stencils

RANDOM = np.random.default_rng(0)


def test_curvature_is_minus_the_laplacian():
    values, couplings = RANDOM.random((4, 5, 6), np.float32), np.array([1, 0.5, 0.25])
    parts = (ndimage.correlate1d(values, [-1, 2, -1], axis, mode="nearest") for axis in range(3))
    expected = sum(each * part for each, part in zip(couplings, parts, strict=True))
    np.testing.assert_allclose(stencils.curvature(values, couplings), expected, atol=1e-5)


def test_lines_are_multiplied_and_solved():
    x, diagonal = RANDOM.random((2, 2, 3, 6), np.float32) + np.float32(2)
    off, b = RANDOM.random((2, 3, 5), np.float32), np.zeros_like(x)
    stencils.add_tridiagonal(b, diagonal, off, x)
    matrix = np.diag(diagonal[1, 2]) + np.diag(off[1, 2], 1) + np.diag(off[1, 2], -1)
    np.testing.assert_allclose(b[1, 2], matrix @ x[1, 2], rtol=1e-5)
    np.testing.assert_allclose(stencils.solve_lines(diagonal, off, b), x, rtol=1e-5)
