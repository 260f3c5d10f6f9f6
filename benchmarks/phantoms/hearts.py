"""Synthetic heart muscle: the cylinder of Frindel et al. (2010), and a helical left ventricle."""

from dataclasses import dataclass

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import fit_tensor
from connectome_wf.phantoms.signal import with_rician_noise

_AXIAL = 1.2e-3  # mm²/s


@dataclass(frozen=True)
class Heart:
    """Unit ``fibres`` (X, Y, Z, 3) in world axes, zero outside the muscle, and ``kappa``, the
    ratio of radial to axial diffusivity."""

    fibres: Volume
    kappa: float

    @property
    def mask(self) -> np.ndarray:
        """The muscle."""
        return np.any(self.fibres.data != 0, axis=-1)

    @property
    def tensors(self) -> Volume:
        """The noise-free tensors (eq. 20)."""
        rows, columns = np.triu_indices(3)
        along = self.fibres.data[..., rows] * self.fibres.data[..., columns]
        shape = (1 - self.kappa) * along + self.kappa * (rows == columns)
        return Volume(_AXIAL * shape * self.mask[..., None], self.fibres.affine)

    def scan(self, gradients: GradientTable, snr: float, seed: int = 0) -> Volume:
        """Simulate a DWI with Rician noise, in which muscle is 1 at b=0."""
        cos2 = (self.fibres.data @ gradients.directions.T) ** 2
        signal = np.exp(-gradients.bvals * _AXIAL * (self.kappa + (1 - self.kappa) * cos2))
        noisy = with_rician_noise(
            signal * self.mask[..., None], 1 / snr, np.random.default_rng(seed)
        )
        return Volume(noisy.astype(np.float32), self.fibres.affine)

    def fitted(self, gradients: GradientTable, snr: float, seed: int = 0) -> Volume:
        """Fit the muscle's tensors to a simulated scan."""
        signal = self.scan(gradients, snr, seed).data[self.mask]
        return Volume.from_masked(fit_tensor(signal, gradients), self.mask, self.fibres.affine)


def cylinder(kappa: float = 0.25) -> Heart:
    """Make circular fibres on 15 × 15 × 5 voxels of 2 mm (eq. 19).

    The paper gives no radii. These come within 1.5% of both its edge counts.
    """
    x, y, _ = np.indices((15, 15, 5)) - 7
    rho = np.hypot(x, y)
    inside = (rho >= 4) & (rho < 7.7)
    fibres = np.stack([y, -x, 0 * x], axis=-1) * (inside / np.maximum(rho, 1))[..., None]
    return Heart(Volume(fibres, np.diag([2.0, 2.0, 2.0, 1.0])), kappa)


def left_ventricle(
    voxel_mm: tuple[float, float, float] = (1.6, 1.6, 2.4), kappa: float = 0.45
) -> Heart:
    """Make a cut ellipsoidal shell about the z axis, 70 mm wide and 12 mm thick at the equator.

    The helix angle falls from +60° on the inside of the wall to −60° on the outside.
    """
    inner, outer = np.array([23.0, 23.0, 58.0]), np.array([35.0, 35.0, 68.0])
    corner, top = -outer - 3, 12.0
    shape = np.ceil((np.array([38.0, 38.0, top + 3]) - corner) / voxel_mm).astype(int) + 1
    points = np.moveaxis(np.indices(tuple(shape)), 0, -1) * np.array(voxel_mm) + corner + 0.01
    within, without = (np.linalg.norm(points / axes, axis=-1) for axes in (inner, outer))
    mask = (within >= 1) & (without <= 1) & (points[..., 2] <= top)
    depth = ((within - 1) / (within - without))[mask][:, None]
    normal = points[mask] / (inner + depth * (outer - inner)) ** 2
    around = np.cross([0, 0, 1], normal)
    up = np.cross(normal, around)
    around, up = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (around, up))
    helix = np.radians(60 - 120 * depth)
    affine = np.diag([*voxel_mm, 1.0])
    affine[:3, 3] = corner + 0.01
    fibres = np.cos(helix) * around + np.sin(helix) * up
    return Heart(Volume.from_masked(fibres, mask, affine), kappa)
