"""Carrying parcels from fsaverage's sphere into a subject's cortical ribbon."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from connectome_wf.anatomy.nodes import SUBCORTICAL_NODES
from connectome_wf.core.volume import Volume

FSAVERAGE_MESHES = {10_242: "fsaverage5", 40_962: "fsaverage6", 163_842: "fsaverage"}
"""By number of vertices. Each mesh is the first vertices of the next."""

# Unparcellated cortex, and the first id of Desikan's parcels.
_CORTEX_IDS = {"L": (3, 1000), "R": (42, 2000)}
_DEPTHS = (0.0, 0.5, 1.0)  # from the white surface to the pial
# Where each hemisphere's medial wall is centred on fsaverage's sphere.
_MEDIAL_WALLS = {"L": (0.69, 0.31, -0.66), "R": (-0.74, 0.48, -0.48)}
_WALL_COSINE = np.cos(np.radians(15))
_SAMPLED_VERTICES = 3000


@dataclass(frozen=True)
class Hemisphere:
    """Vertices ``(n, 3)`` of the ``white`` and ``pial`` surfaces, and of ``sphere.reg``."""

    white: np.ndarray
    pial: np.ndarray
    sphere: np.ndarray


@dataclass(frozen=True)
class Ribbon:
    """One hemisphere's cortical ``voxels`` (n, 3), with the place of each on fsaverage's sphere.

    ``gap_mm`` is the median distance from those voxels to the surfaces.
    """

    voxels: np.ndarray
    directions: np.ndarray
    gap_mm: float


def cortex_of(parcellation: np.ndarray, side: str) -> np.ndarray:
    """Mask the cerebral cortex of hemisphere "L" or "R" in an aparc+aseg."""
    plain, first = _CORTEX_IDS[side]
    return (parcellation == plain) | ((parcellation >= first) & (parcellation < first + 1000))


def subcortical_labels(parcellation: Volume) -> Volume:
    """Keep the usual subcortical nodes of an aparc+aseg (int32), with 0 elsewhere."""
    kept = np.isin(parcellation.data, [label for label, _, _ in SUBCORTICAL_NODES])
    return Volume(np.where(kept, parcellation.data, 0).astype(np.int32), parcellation.affine)


def find_ribbon(parcellation: Volume, side: str, surfaces: Hemisphere, threads: int = 1) -> Ribbon:
    """Give each cortical voxel of an aparc+aseg the vertex whose column passes nearest to it."""
    voxels = np.argwhere(cortex_of(parcellation.data, side))
    layers = [surfaces.white + depth * (surfaces.pial - surfaces.white) for depth in _DEPTHS]
    gaps, found = nearest(np.vstack(layers), apply_affine(parcellation.affine, voxels), threads)
    directions = _unit(surfaces.sphere)[found % len(surfaces.sphere)]
    return Ribbon(voxels, directions, float(np.median(gaps)) if len(gaps) else np.inf)


def template_vertices(directions: np.ndarray, sphere: np.ndarray, threads: int = 1) -> np.ndarray:
    """Find the vertex of a template's sphere that is nearest to each direction ``(n, 3)``."""
    return nearest(_unit(sphere), _unit(directions), threads)[1]


def nearest(
    points: np.ndarray, queries: np.ndarray, threads: int = 1, reach: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Find the nearest point's distance and row; beyond ``reach``, inf and ``len(points)``."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    return tree.query(queries, distance_upper_bound=reach, workers=threads)


def coherence(labels: np.ndarray, sphere: np.ndarray) -> float:
    """Measure how often neighbouring vertices share a label, from 0 (by chance) to 1 (always).

    Labels that were drawn on another mesh of as many vertices fall to pieces on this one.
    """
    rows = np.random.default_rng(0).choice(len(labels), _SAMPLED_VERTICES)
    tree = KDTree(sphere, balanced_tree=False, compact_nodes=False)
    agreement = np.mean(labels[tree.query(sphere[rows], k=5)[1][:, 1:]] == labels[rows, None])
    chance = np.sum((np.unique(labels[rows], return_counts=True)[1] / len(rows)) ** 2)
    return float((agreement - chance) / (1 - chance)) if chance < 0.98 else 1.0


def side_by_medial_wall(labelled: np.ndarray, sphere: np.ndarray) -> str | None:
    """Name the hemisphere whose medial wall an atlas leaves out, if it leaves out only one."""
    shares = {
        side: labelled[_unit(sphere) @ _unit(np.array(centre)) > _WALL_COSINE].mean()
        for side, centre in _MEDIAL_WALLS.items()
    }
    empty, full = sorted(shares, key=shares.__getitem__)
    return empty if shares[empty] < 0.1 and shares[full] > 0.9 else None


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
