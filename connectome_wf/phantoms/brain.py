"""A synthetic subject whose connectome is known."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from connectome_wf.anatomy.placement import moved
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.phantoms import head as anatomy
from connectome_wf.phantoms.bundles import POINTS_PER_MM3, Bundle, grow_bundles
from connectome_wf.phantoms.design import Design
from connectome_wf.phantoms.gyri import FoldedHead, grow_gyral_bundles
from connectome_wf.phantoms.signal import (
    fitting_areas,
    footprint,
    simulate_signal,
    total_fill,
    with_rician_noise,
)

_FIBRE_INTENSITY = 1000
_PACKING = (0.6, 0.9)  # the share of its tube that a bundle fills where it has room


@dataclass(frozen=True)
class Phantom:
    """A synthetic scan (``dwi``, ``gradients``), its anatomy, and the truth.

    ``brain`` and ``parcellation`` are like FreeSurfer's, in the T1w's world, from which the 4×4
    ``t1w_to_dwi`` leads. ``bundles`` are in the DWI's world and have the cross-sections ``areas``,
    in mm². ``fill`` is the share of each DWI voxel that they take.
    """

    dwi: Volume
    gradients: GradientTable
    brain: Volume
    parcellation: Volume
    t1w_to_dwi: np.ndarray
    bundles: list[Bundle]
    areas: np.ndarray
    fill: Volume

    @property
    def edges(self) -> dict[tuple[int, int], float]:
        """The true connectome: mm² of fibres by pair of labels, the smaller label first."""
        pairs = [(min(bundle.labels), max(bundle.labels)) for bundle in self.bundles]
        return dict(sorted(zip(pairs, self.areas.tolist(), strict=True)))


def make_phantom(design: Design) -> Phantom:
    """Simulate a brain with a known connectome, and its scan.

    The bundles depend on the seed, size and counts of the ``design``, and not on its scan.

    Examples
    --------
    >>> phantom = make_phantom(Design(size_mm=(40, 48, 38), crossing=2, shells=((1000, 12),)))
    >>> len(phantom.edges), len(phantom.gradients)
    (4, 15)
    """
    shapes, motion, tissue, noise = np.random.default_rng(design.seed).spawn(4)
    if design.noise_draw:
        noise = noise.spawn(design.noise_draw)[-1]
    head: anatomy.Head
    if design.gyral:
        head = FoldedHead(design.size_mm)
        bundles, wanted = grow_gyral_bundles(head, design, shapes)
        parcellation = _all_white(head.labels)
    else:
        head = anatomy.Head(design.size_mm)
        bundles = grow_bundles(head, design, shapes)
        tubes = np.array([np.pi * bundle.radius**2 for bundle in bundles])
        wanted = tubes * shapes.uniform(*_PACKING, len(tubes))
        parcellation = _with_white_matter(head.labels, bundles)

    turn, shift = (vector / np.linalg.norm(vector) for vector in motion.normal(size=(2, 3)))
    transform = rigid_transform(turn * np.radians(design.turn_degrees), shift * design.shift_mm)
    bundles = [
        replace(bundle, fibres=bundle.fibres @ transform[:3, :3].T + transform[:3, 3])
        for bundle in bundles
    ]
    labels, grid = moved(head.labels, transform), _scan_grid(design, head, transform)
    footprints = [footprint(bundle.fibres, labels, grid) for bundle in bundles]
    areas = fitting_areas(footprints, wanted, grid.data.size)
    areas[0] *= 1 - design.loss
    gradients = make_protocol(design.shells, design.baselines)
    signal = simulate_signal(footprints, areas, labels, grid, gradients, design.tissues, tissue)
    signal = _FIBRE_INTENSITY * with_rician_noise(signal, 1 / design.snr, noise)
    return Phantom(
        dwi=Volume(np.rint(signal).astype(np.int16), grid.affine),
        gradients=gradients,
        brain=_t1w(parcellation, head.labels, noise),
        parcellation=parcellation,
        t1w_to_dwi=transform,
        bundles=bundles,
        areas=areas,
        fill=Volume(total_fill(footprints, areas, grid.data.size).reshape(grid.shape), grid.affine),
    )


def make_protocol(shells: tuple[tuple[float, int], ...], baselines: int) -> GradientTable:
    """Make a table of baselines, then evenly spread directions on each (b, count) shell."""
    bvals, directions = [np.zeros(baselines)], [np.zeros((baselines, 3))]
    for number, (b, count) in enumerate(shells):
        bvals.append(np.full(count, float(b)))
        directions.append(np.roll(anatomy.hemisphere_points(count), number, axis=1))
    return GradientTable(np.concatenate(bvals), np.concatenate(directions))


def _with_white_matter(labels: Volume, bundles: list[Bundle]) -> Volume:
    """Label the voxels that lie at least a quarter within bundles."""
    points = np.concatenate([bundle.fibres.reshape(-1, 3) for bundle in bundles])
    voxels, first, counts = np.unique(
        anatomy.flat_voxels(labels, points), return_index=True, return_counts=True
    )
    white = (labels.data.flat[voxels] == anatomy.UNORIENTED) & (counts >= POINTS_PER_MM3 / 4)
    data = np.maximum(labels.data, 0)
    left = points[first[white], 0] < 0
    data.flat[voxels[white]] = np.where(left, anatomy.LEFT_WHITE, anatomy.RIGHT_WHITE)
    return Volume(data, labels.affine)


def _all_white(labels: Volume) -> Volume:
    across = np.arange(labels.shape[0]) * labels.affine[0, 0] + labels.affine[0, 3]
    sides = np.where(across < 0, anatomy.LEFT_WHITE, anatomy.RIGHT_WHITE)[:, None, None]
    data = np.where(labels.data == anatomy.UNORIENTED, sides, labels.data)
    return Volume(data.astype(labels.data.dtype), labels.affine)


def _scan_grid(design: Design, head: anatomy.Head, transform: np.ndarray) -> Volume:
    affine = rigid_transform(np.radians([design.tilt_degrees, 0, 0]), transform[:3, 3])
    reach = np.linalg.norm(affine[:3, :3].T @ transform[:3, :3] * head.outer, axis=1)
    shape = np.ceil(2 * (reach + 5) / design.voxel_mm).astype(int)
    affine[:3, :3] *= design.voxel_mm * np.array([-1 if design.axes == "LAS" else 1, 1, 1])
    affine[:3, 3] -= affine[:3, :3] @ (shape - 1) / 2
    return Volume(np.zeros(shape, bool), affine)


def _t1w(parcellation: Volume, labels: Volume, generator: Generator) -> Volume:
    white = np.isin(parcellation.data, (anatomy.LEFT_WHITE, anatomy.RIGHT_WHITE))
    kinds = [white, labels.data == anatomy.UNORIENTED, labels.data >= anatomy.CORTEX[0]]
    intensity = np.select(kinds, [110, 92, 70], 25) + generator.normal(0, 3, labels.shape)
    return Volume((intensity.clip(1, 255) * (labels.data != 0)).astype(np.uint8), labels.affine)
