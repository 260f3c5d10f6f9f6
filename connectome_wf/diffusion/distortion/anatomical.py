"""Estimating distortion by fitting the scan to the undistorted T1w.

The T1w is made to look like the scan, by a regression on its intensities and tissues that is
renewed as the two come into line. The b=0 image shows the folds and the ventricles, and the mean
weighted image the brain's outline. Only edges tell the shift, so this finds its broad shape.
"""

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.registration import register_rigid
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.progress import report_progress
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion import solver
from connectome_wf.diffusion.distortion.shifts import on_grid

# All of these are heuristic. A level is a voxel size in mm, a blur as a share of it, and steps.
_LEVELS = ((4, 0.7, 6), (4, 0.3, 6), (3, 0, 4))
_TENSION, _STIFFNESS = 0.002, 10.0
_KNOTS = (0.2, 0.5, 0.7, 0.85, 1.0)  # T1w intensities, as shares of white matter's
_RIMS_MM = (2.0, 6.0)
_REACH_MM = 4.0
_INSET_MM = 5.0  # the fluid around the brain is bright at b=0, and the T1w does not show how much
_SHADING_MM = 7.0
_TYPICAL_MISFIT = 0.25


def fit_to_anatomy(
    b0: Volume,
    weighted: np.ndarray,
    mask: np.ndarray,
    axis: int,
    brain: Volume,
    parcellation: Volume,
    threads: int = 1,
) -> Volume:
    """Estimate a scan's distortion from its mean images, a skull-stripped T1w and its labels.

    A constant shift cannot be told from the head's position, so its median is taken to be zero.
    """
    pose = np.linalg.inv(register_rigid(brain, b0, threads))
    layers = _layers(brain, parcellation, float(b0.voxel_size.mean()))
    images = [
        solver.working_copy(Volume(image / np.median(image[mask]), b0.affine), mask, axis)
        for image in (b0.data, weighted)
    ]
    shift = None
    for done, (size, blur, steps) in enumerate(_LEVELS):
        report_progress("fitting the distortion", done / len(_LEVELS))
        coarse = [solver.at_scale(image, size, blur) for image in images]
        shift, grid = solver.on_faces(shift, coarse[0]), coarse[0]
        scaled = [solver.at_scale(layer, min(size, 2), blur * size / 2) for layer in layers]
        for step in range(steps):
            if step % 2 == 0:
                inner, outer, *terms = (on_grid(layer, grid, pose) for layer in scaled)
            pairs = [
                _pair(image, shift.data, region, np.stack(terms, axis=-1))
                for image, region in zip(coarse, (inner, outer), strict=True)
            ]
            match = solver.Match(pairs, _TENSION, _STIFFNESS)
            shift = Volume(match.improved(shift.data), shift.affine)
            if step % 2:
                now = Volume(pairs[0].images(shift.data)[0], grid.affine)
                pose = pose @ solver.pose_step(now, pairs[0].second, pairs[0].weights)
    assert shift is not None
    return _centred(Volume(on_grid(shift, b0), b0.affine), mask, axis)


def _layers(brain: Volume, parcellation: Volume, voxel_mm: float) -> list[Volume]:
    """Make images of the brain's core, its surroundings, and the regression's terms."""
    (brain,) = crop_to_content([brain])
    rim = int(np.ceil(_RIMS_MM[-1] / brain.voxel_size.min()))
    affine = brain.affine.copy()
    affine[:, 3] = affine @ [-rim, -rim, -rim, 1]
    t1 = Volume(np.pad(brain.data.astype(np.float32), rim), affine)
    tissue = on_grid(tissue_classes(parcellation), t1, order=0)
    level, inside = t1.data / np.median(t1.data[tissue == Tissue.WHITE]), t1.data > 0
    distance = ndimage.distance_transform_edt(~inside, t1.voxel_size)
    near = distance <= _REACH_MM
    layers = [
        ndimage.distance_transform_edt(near, t1.voxel_size) > _REACH_MM + _INSET_MM,
        near,
        *(inside * np.interp(level, _KNOTS, row) for row in np.eye(len(_KNOTS))),
        *(tissue == kind for kind in (Tissue.WHITE, Tissue.GREY, Tissue.CSF)),
        *(~inside & (distance <= reach) for reach in _RIMS_MM),
    ]
    return [blurred(coarsened(Volume(layer, affine), 2.0), 0.2 * voxel_mm) for layer in layers]


def _pair(image: Volume, shift: np.ndarray, region: np.ndarray, terms: np.ndarray) -> solver.Pair:
    """Pair the image with its best prediction from the T1w's terms and a local gain."""
    now, inside = solver.moved(image, shift)[0], region > 0.5
    known, gain = terms[inside].astype(float), np.ones(image.shape, np.float32)
    for _ in range(3):
        weights = np.linalg.lstsq(known.T @ known, known.T @ (now / gain)[inside], rcond=1e-8)[0]
        flat = np.maximum(terms @ weights.astype(np.float32), 0)
        seen, expected = (
            blurred(Volume(values * inside, image.affine), _SHADING_MM).data + 1e-3
            for values in (now, flat * gain)
        )
        gain *= seen / expected
    misfit = now / gain - flat
    trust = region / gain**2 / (1 + (misfit / _TYPICAL_MISFIT) ** 2)
    return solver.Pair(image, flat * gain, 0.0, trust)


def _centred(shift: Volume, mask: np.ndarray, axis: int) -> Volume:
    """Make the median shift zero, by moving the head along the axis instead."""
    offset = float(np.median(shift.data[mask]))
    move = np.eye(3)[axis] * offset / shift.voxel_size[axis]
    return Volume(ndimage.shift(shift.data, move, order=1, mode="nearest") - offset, shift.affine)
