"""The smooth shift along one axis that makes two images alike, by Gauss-Newton steps.

The unknowns sit on the faces between voxels. A corrected voxel is then the signal between its two
shifted faces, so none is lost or made, and the equations along the axis are tridiagonal
(Ruthotto et al. 2012; Macdonald and Ruthotto 2018). Here that axis is always the last.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion import stencils
from connectome_wf.diffusion.distortion.shifts import on_grid

_STEEPEST = 0.8  # beyond a slope of 1, one of two opposite images would fold
# The rest are heuristic.
_FOLDING_COST = 3.0
_CG_STEPS = 30
_CG_TOLERANCE = 0.03
_MARGIN_MM = 16


def working_copy(image: Volume, mask: np.ndarray, axis: int) -> Volume:
    """Crop an image to the box around a mask, and move this axis last."""
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    margins = np.ceil(_MARGIN_MM / image.voxel_size).astype(int)
    box = [slice(max(s.start - m, 0), s.stop + m) for s, m in zip(box, margins, strict=True)]
    order = [*(other for other in range(3) if other != axis), axis]
    affine = image.affine @ from_matvec(np.eye(3)[:, order], [part.start for part in box])
    return Volume(np.ascontiguousarray(image.data[tuple(box)].transpose(order), np.float32), affine)


def at_scale(image: Volume, size_mm: float, blur: float) -> Volume:
    """Coarsen an image to about this voxel size, and blur it by this share of that size."""
    coarse = coarsened(image, size_mm)
    return blurred(coarse, blur * size_mm) if blur else coarse


def on_faces(shift: Volume | None, grid: Volume) -> Volume:
    """Resample a shift, or zero, onto the faces between a grid's voxels along its last axis."""
    x, y, z = grid.shape
    affine = grid.affine @ from_matvec(np.eye(3), [0, 0, -0.5])
    faces = Volume(np.zeros((x, y, z + 1), np.float32), affine)
    return Volume(on_grid(shift, faces), affine) if shift else faces


def corrected(image: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the signal between faces shifted by ``voxels``; also give its density at each."""
    return stencils.between_faces(*(np.ascontiguousarray(x, np.float32) for x in (image, voxels)))


def moved(image: Volume, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sample the image at the shifted places, without rescaling, with its slope per mm."""
    size = float(image.voxel_size[2])
    signal, density = corrected(image.data, shift / size)
    return signal / np.maximum(1 + np.diff(shift) / size, 1 - _STEEPEST), np.diff(density) / size


@dataclass(frozen=True)
class Pair:
    """Images on one grid, of which ``second`` is shifted ``ratio`` times as far as ``first``.

    Once corrected, the first is divided by ``balance`` and the second is multiplied by it.
    """

    first: Volume
    second: np.ndarray
    ratio: float
    weights: np.ndarray
    balance: np.ndarray | float = 1.0

    def images(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Correct both images, and differentiate their difference by each voxel's two faces."""
        if not self.ratio:
            # An image of another contrast has the right edges but not the right levels. Jacobian
            # modulation would be abused to match those, so there is none.
            first, slope = moved(self.first, shift)
            return first, self.second, slope / 2, slope / 2
        size = float(self.first.voxel_size[2])
        first, density = corrected(self.first.data, shift / size)
        second, other = corrected(self.second, shift * (self.ratio / size))
        ours, theirs = 1 / (self.balance * size), self.balance * (self.ratio / size)
        lower = theirs * other[..., :-1] - ours * density[..., :-1]
        upper = ours * density[..., 1:] - theirs * other[..., 1:]
        return first / self.balance, second * self.balance, lower, upper

    def misfit(self, shift: np.ndarray) -> float:
        """Compute the weighted sum of squared differences."""
        first, second, *_ = self.images(shift)
        return _dot(self.weights * (first - second), first - second)


@dataclass(frozen=True)
class Match:
    """The cost of a shift: the misfit of some pairs on one grid, plus ``tension`` times the
    shift's squared gradient and ``stiffness`` (mm²) times its squared Laplacian.
    """

    pairs: list[Pair]
    tension: float
    stiffness: float = 0.0

    @property
    def _sizes(self) -> np.ndarray:
        return self.pairs[0].first.voxel_size

    def improved(self, shift: np.ndarray) -> np.ndarray:
        """Take one step on the shift, shortened until it lowers the cost."""
        excess, size = self._excess(shift), float(self._sizes[2])
        fold = excess * (_FOLDING_COST / size)
        barrier = (excess != 0) * np.float32(_FOLDING_COST / size**2)
        gradient = _to_faces(-fold, fold) + self._regulariser(shift)
        diagonal, off_diagonal = _to_faces(barrier, barrier), -barrier
        for pair in self.pairs:
            first, second, lower, upper = pair.images(shift)
            residual = pair.weights * (first - second)
            gradient += _to_faces(lower * residual, upper * residual)
            diagonal += _to_faces(pair.weights * lower**2, pair.weights * upper**2)
            off_diagonal += pair.weights * lower * upper
        step, cost = self._solve(diagonal, off_diagonal, -gradient), self._cost(shift)
        trials = (shift + alpha * step for alpha in (1, 0.5, 0.2, 0.05))
        return next((trial for trial in trials if self._cost(trial) < cost), shift)

    def _excess(self, shift: np.ndarray) -> np.ndarray:
        slope = np.diff(shift) / float(self._sizes[2])
        return slope - np.clip(slope, -_STEEPEST, _STEEPEST)

    def _cost(self, shift: np.ndarray) -> float:
        misfit, excess = sum(pair.misfit(shift) for pair in self.pairs), self._excess(shift)
        return misfit + _dot(shift, self._regulariser(shift)) + _FOLDING_COST * _dot(excess, excess)

    def _regulariser(self, shift: np.ndarray) -> np.ndarray:
        couplings = 1 / self._sizes**2
        if not self.stiffness:
            return stencils.curvature(shift, self.tension * couplings)
        inner = stencils.curvature(shift, self.stiffness * couplings)
        inner += self.tension * shift
        return stencils.curvature(inner, couplings)

    def _solve(self, diagonal: np.ndarray, off_diagonal: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Solve Ax = b by preconditioned conjugate gradients (as in Barrett et al. 1994).

        The preconditioner solves each line along the axis alone.
        """
        couplings = 1 / self._sizes**2
        own = 2 * couplings.sum()
        along = float(couplings[2] * (self.tension + self.stiffness * own))
        centre = float(own * (self.tension + self.stiffness * own))
        lines = diagonal + centre, off_diagonal - along

        x, p, r = np.zeros_like(b), np.zeros_like(b), b.copy()
        rho_previous, threshold = np.inf, None
        for _ in range(_CG_STEPS):
            z = stencils.solve_lines(*lines, r)
            rho = _dot(r, z)
            threshold = threshold or _CG_TOLERANCE**2 * rho
            if rho <= threshold:
                break
            p *= rho / rho_previous
            p += z
            q = self._regulariser(p)
            stencils.add_tridiagonal(q, diagonal, off_diagonal, p)
            alpha, rho_previous = rho / _dot(p, q), rho
            x += np.multiply(alpha, p, out=z)
            r -= np.multiply(alpha, q, out=q)
        return x


def pose_step(
    fixed: Volume, moving: np.ndarray, weights: np.ndarray, along: np.ndarray | None = None
) -> np.ndarray:
    """Find a small rigid T, such that ``moving`` at T x is more like ``fixed`` at x.

    It has no translation ``along`` a direction, where a shift could not be told from one.
    """
    step = max(1, round((np.count_nonzero(weights) / 60_000) ** (1 / 3)))
    chosen = np.zeros(fixed.shape, bool)
    chosen[::step, ::step, ::step] = weights[::step, ::step, ::step] > 0
    slopes = np.column_stack([slope[chosen] for slope in np.gradient((fixed.data + moving) / 2)])
    slopes = slopes @ fixed.world_to_voxel[:3, :3]
    points = np.argwhere(chosen) @ fixed.affine[:3, :3].T + fixed.affine[:3, 3]
    centre = np.average(points, axis=0, weights=(weights * fixed.data)[chosen] + 1e-12)
    free = np.eye(3) if along is None else np.eye(3) - np.outer(along, along) / (along @ along)
    jacobian = np.column_stack([np.cross(points - centre, slopes), slopes @ free, moving[chosen]])
    weighted = jacobian.T * weights[chosen]
    change = np.linalg.lstsq(weighted @ jacobian, weighted @ (fixed.data - moving)[chosen], 1e-10)
    turn, move = change[0][:3], free @ change[0][3:6]
    return rigid_transform(turn, centre + move) @ rigid_transform(np.zeros(3), -centre)


def _to_faces(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Sum at each face what the voxels beside it give to their lower and upper faces."""
    faces = np.pad(lower, [(0, 0), (0, 0), (0, 1)])
    faces[..., 1:] += upper
    return faces


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.einsum("ijk,ijk->i", first, second).sum(dtype=float))
