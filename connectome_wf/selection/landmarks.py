"""What the anatomy says about a candidate: the regions at its ends, and its tract."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.tracts import TractClassifier
from connectome_wf.connectome.labels import NO_NODE, EndLabeller
from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.selection.pool import SOURCES, ChunkSource, ends_in
from connectome_wf.settings.outputs import OutputSettings

_CORTEX = (1000, 3000)
_LEFT_WHITE, _RIGHT_WHITE = 2, 41


@dataclass(frozen=True)
class CortexPatches:
    """The border of cortex and white matter, cut into cubes.

    ``patch_at`` numbers the cubes that hold any of it, and ``areas`` counts their border voxels.
    Other cubes have the number ``len(areas)``.
    """

    patch_at: np.ndarray
    world_to_cube: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, parcellation: Volume, size_mm: float) -> "CortexPatches":
        # In RAS order, the cubes lie in the same places however the image was stored.
        turn = io_orientation(parcellation.affine)
        affine = parcellation.affine @ inv_ornt_aff(turn, parcellation.shape)
        parcellation = Volume(apply_orientation(parcellation.data, turn), affine)
        side = np.maximum(np.rint(size_mm / parcellation.voxel_size), 1).astype(np.int64)
        counts = np.zeros(tuple(parcellation.shape // side + 1), np.int64)
        # Transposed, a NIfTI image is in the order of its memory, and needs no copy.
        kind = np.int16 if parcellation.data.dtype == np.int16 else np.int32
        labels = np.require(parcellation.data.T, kind, ["C", "W"])
        _count_border(labels, side[::-1].copy(), counts.T)
        areas = counts[counts > 0]
        patch_at = np.full(counts.shape, len(areas), np.int32)
        patch_at[counts > 0] = np.arange(len(areas))
        world_to_cube = parcellation.world_to_voxel[:3] + [0, 0, 0, 0.5]
        return cls(patch_at, world_to_cube / side[:, None], areas)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Find the patch of each of ``(..., 3)`` points."""
        cubes = np.einsum("ij,...j->i...", self.world_to_cube[:, :3], points)
        cubes = np.floor(cubes.T + self.world_to_cube[:, 3]).T
        cubes = np.nan_to_num(cubes).clip(-1, 2**20).astype(np.intp)
        return self.patch_at.ravel()[
            np.ravel_multi_index(tuple(cubes), self.patch_at.shape, "clip")
        ]


@dataclass(frozen=True)
class Landmarks:
    """Functions that place a streamline in the anatomy. Any of them may be missing.

    ``nodes_of`` gives the ``(n, 2)`` nodes (of ``node_count``, or -1) at ``(n, 2, 3)`` ends, and
    ``tracts_of`` gives each streamline's code in ``tract_names``, where 0 is no tract.
    ``cortical`` lists the nodes whose ends count in the ``patches``. ``cavities`` is their mask.
    """

    nodes_of: Callable[[np.ndarray], np.ndarray] | None = None
    node_count: int = 0
    tracts_of: Callable[[Streamlines], np.ndarray] | None = None
    tract_names: Sequence[str] = ()
    patches: CortexPatches | None = None
    cortical: Sequence[int] = ()
    cavities: Volume | None = None

    @property
    def edge_count(self) -> int:
        return (self.node_count + 1) ** 2

    @property
    def patch_areas(self) -> np.ndarray:
        return self.patches.areas if self.patches else np.zeros(0, np.int64)

    def locate(self, streamlines: Streamlines) -> tuple[np.ndarray, np.ndarray]:
        """Find each streamline's pair of regions, as a number, and its ends' ``(n, 2)`` patches."""
        edges = np.zeros(len(streamlines), np.int32)
        patches = np.full((len(streamlines), 2), len(self.patch_areas), np.int32)
        if self.nodes_of and len(streamlines.points):
            tips = np.stack([streamlines.offsets[:-1], streamlines.offsets[1:] - 1], axis=1)
            ends = np.take(streamlines.points, tips, axis=0, mode="clip")
            nodes = self.nodes_of(ends)
            if self.cavities:
                nodes[sample_nearest(self.cavities, ends)] = NO_NODE
            a, b = nodes.T + 1
            edges[:] = np.minimum(a, b) * (self.node_count + 1) + np.maximum(a, b)
            if self.patches:
                np.copyto(patches, self.patches.at(ends), where=np.isin(nodes, self.cortical))
        return edges, patches

    def describe(
        self, chunk: ChunkSource, streamlines: Streamlines, keep: np.ndarray, **data: np.ndarray
    ) -> Tractogram:
        """Take a chunk's kept streamlines, with their origin and their tract."""
        kept = streamlines.take(keep)
        names: dict[str, Sequence[str]] = {"algorithm": SOURCES}
        data["algorithm"] = np.full(len(kept), SOURCES.index(chunk.algorithm), np.uint8)
        if chunk.rows is not None:
            data["candidate"] = chunk.rows[keep]
        if self.tracts_of:
            data["tract"], names["tract"] = self.tracts_of(kept), self.tract_names
        fascicles = Tractogram(kept, data, names)
        return fascicles.take(~_is_cut(kept, self.cavities)) if self.cavities else fascicles


def _is_cut(streamlines: Streamlines, cavities: Volume) -> np.ndarray:
    """Tell which streamlines end in a cavity or cross one. One point may only clip its wall.

    Such stumps take their part of the signal, which would else go to false fascicles around the
    cavity. But they join no regions, so they are left out of the result.
    """
    inside = np.append(0, np.cumsum(sample_nearest(cavities, streamlines.points)))
    crossing = np.diff(inside[streamlines.offsets]) > 1
    return crossing | ends_in(cavities, streamlines)


def find_landmarks(
    parcellation: Volume | None,
    tracts: TractClassifier | None,
    patch_mm: float,
    tissue: Volume | None = None,
) -> Landmarks:
    """Find the landmarks of an aparc+aseg in the scan's world frame, whatever a run's atlases."""
    landmarks = (
        Landmarks(tracts_of=tracts.classify, tract_names=tracts.names) if tracts else Landmarks()
    )
    if tissue and (cavities := tissue.data == Tissue.CAVITY.value).any():
        landmarks = replace(landmarks, cavities=Volume(cavities, tissue.affine))
    if parcellation is None:
        return landmarks
    ids = node_table("aparc").ids
    return replace(
        landmarks,
        nodes_of=EndLabeller(parcellation, ids, OutputSettings().label_radius_mm),
        node_count=len(ids),
        patches=CortexPatches.of(parcellation, patch_mm),
        cortical=np.flatnonzero(ids >= _CORTEX[0]).tolist(),
    )


@lean_kernel
def _count_border(labels: np.ndarray, side: np.ndarray, counts: np.ndarray) -> None:
    """Count in each cube the cortical voxels that share a face with the white matter."""
    nx, ny, nz = labels.shape
    for i in range(1, nx - 1):
        for j in range(1, ny - 1):
            for k in range(1, nz - 1):
                if _CORTEX[0] <= labels[i, j, k] < _CORTEX[1]:
                    touches = False
                    for way in (-1, 1):
                        around = labels[i + way, j, k], labels[i, j + way, k], labels[i, j, k + way]
                        for label in around:
                            touches |= (label == _LEFT_WHITE) | (label == _RIGHT_WHITE)
                    if touches:
                        counts[i // side[0], j // side[1], k // side[2]] += 1
