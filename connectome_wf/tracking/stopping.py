"""Where a path may go, and whether it ends at the border of the white matter or slides along it.

Labels are drawn in whole voxels, and tracts hug the nuclei, the ventricles and the floors of the
sulci. A path that ended at its first touch would cut such tracts into pieces.
"""

import math
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined
from connectome_wf.core.tissue import Grey, Tissue
from connectome_wf.core.vectors import Vector, dot, moved, row, transformed, unit
from connectome_wf.core.volume import Volume
from connectome_wf.settings.projectome import TrackingSettings

# Heuristic: how the white matter is blurred to find its border, and how a path is nudged inside.
_REACH = 2
_GAUSSIAN = tuple(math.exp(-(n**2) / (2 * 1.2**2)) for n in range(-_REACH, _REACH + 1))
_INWARD_TILT = 0.15
_INWARD_SHIFT = 0.3  # of a step, at each further try


class StoppingCriterion(NamedTuple):
    """The tissue classes, and a path's limits counted in steps.

    ``grazing`` has for each class the sine of the steepest angle at which a path slides along it,
    and ``ending`` the chance that a path ends after a step in it.
    """

    tissue: np.ndarray
    world_to_voxel: np.ndarray
    grazing: np.ndarray
    ending: np.ndarray
    step: float
    min_cosine: float
    min_steps: int
    max_steps: int
    max_blind_steps: int
    thinning: int
    max_thalamic_steps: int


def stopping_criterion(tissue: Volume, settings: TrackingSettings) -> StoppingCriterion:
    """Convert the settings to limits in steps, and to sines and cosines."""
    step, grazing = float(settings.step_mm), np.zeros(256)
    grazing[Tissue.CSF :] = math.sin(math.radians(settings.graze_deep_deg))
    ends = [Tissue.GREY, Grey.CEREBELLUM, Tissue.CAVITY]
    grazing[ends] = math.sin(math.radians(settings.graze_cortex_deg))
    ending = np.zeros(256)
    for kind, depth in (
        (Tissue.STEM, settings.stem_depth_mm),
        (Grey.THALAMUS, settings.thalamus_depth_mm),
        (Grey.STRIATUM, settings.striatum_depth_mm),
        (Grey.PALLIDUM, settings.pallidum_depth_mm),
    ):
        ending[kind] = -math.expm1(-step / depth) if depth else 1.0
    return StoppingCriterion(
        tissue=np.array(tissue.data, np.uint8, order="C"),
        world_to_voxel=np.ascontiguousarray(tissue.world_to_voxel),
        grazing=grazing,
        ending=ending,
        step=step,
        min_cosine=math.cos(math.radians(settings.max_turn_deg)),
        min_steps=math.ceil(settings.min_length_mm / step),
        max_steps=math.floor(settings.max_length_mm / step),
        max_blind_steps=math.floor(settings.max_blind_mm / step),
        max_thalamic_steps=math.floor(settings.thalamus_depth_mm / step),
        thinning=max(round(settings.point_spacing_mm / step), 1),
    )


@inlined
def tissue_at(stopping: StoppingCriterion, position: Vector) -> int:
    """Read the class of the nearest voxel."""
    x, y, z = transformed(stopping.world_to_voxel, position)
    nx, ny, nz = stopping.tissue.shape
    if not (-0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5):
        return Tissue.UNLABELLED.value
    return stopping.tissue[np.uint64(x + 0.5), np.uint64(y + 0.5), np.uint64(z + 0.5)]


@inlined
def is_open(kind: int) -> bool:
    """Tell whether a path runs freely in this class, and slides along its borders."""
    return (kind == Tissue.WHITE.value) | (kind == Tissue.STEM.value)


@inlined
def is_nucleus(kind: int) -> bool:
    """Tell whether a path runs on into this class, unless it only grazes it."""
    return kind >= Grey.THALAMUS.value


@inlined
def _inward(stopping: StoppingCriterion, position: Vector) -> Vector:
    """Find the border's normal into the white matter, from its blurred mask; zero if flat."""
    x, y, z = transformed(stopping.world_to_voxel, position)
    i, j, k = int(x + 0.5) - _REACH, int(y + 0.5) - _REACH, int(z + 0.5) - _REACH
    nx, ny, nz = stopping.tissue.shape
    size, gx, gy, gz = 2 * _REACH + 1, 0.0, 0.0, 0.0
    if min(i, j, k) < 0 or i + size > nx or j + size > ny or k + size > nz:
        return 0.0, 0.0, 0.0
    for a in range(size):
        for b in range(size):
            mass, moment = 0.0, 0.0
            for c in range(size):
                kind = stopping.tissue[np.uint64(i + a), np.uint64(j + b), np.uint64(k + c)]
                white = _GAUSSIAN[c] * is_open(kind)
                mass, moment = mass + white, moment + white * (c - _REACH)
            weight = _GAUSSIAN[a] * _GAUSSIAN[b]
            gx, gy = gx + weight * mass * (a - _REACH), gy + weight * mass * (b - _REACH)
            gz += weight * moment
    axes = stopping.world_to_voxel
    gradient = moved(moved((0.0, 0.0, 0.0), row(axes, 0), gx), row(axes, 1), gy)
    return unit(moved(gradient, row(axes, 2), gz))


@inlined
def slide(
    stopping: StoppingCriterion, position: Vector, v: Vector, tissue: int, persistence: float
) -> tuple[Vector, Vector, int]:
    """Slide a step along the ``tissue`` that it meets; return its end, direction and tissue.

    Grey matter may be the path's end, so there the grazing angle is scaled by ``persistence``.
    """
    reached = moved(position, v, stopping.step)
    limit = stopping.grazing[tissue] * (1.0 if tissue == Tissue.CSF.value else persistence)
    if limit > 0:
        inward = _inward(stopping, reached)
        steepness = -dot(inward, v)
        if steepness < limit:
            along = unit(moved(v, inward, max(steepness, 0.0) + _INWARD_TILT))
            for attempt in range(3):
                shifted = moved(position, inward, attempt * _INWARD_SHIFT * stopping.step)
                shifted = moved(shifted, along, stopping.step)
                there = tissue_at(stopping, shifted)
                if is_open(there):
                    return shifted, along, there
    return reached, v, tissue
