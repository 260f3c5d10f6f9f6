"""Candidates for Meyer's loop, the front of the optic radiation.

Its fibres leave the lateral geniculate nucleus forwards, and turn back in a hairpin over the
ventricle's temporal horn. Larger tracts run straight through that turn, so a path that follows the
peaks hardly ever takes it. These paths are therefore seeded in the hairpin, and led round it for a
few millimetres. From there both legs follow the peaks like any other path, and the path is kept
only if they arrive in the thalamus and the visual cortex.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.tracking.integrator import Hairpins, SeedOutcome
from connectome_wf.tracking.seeds import SeedRegion
from connectome_wf.tracking.tracker import Tracker

_THALAMUS, _AMYGDALA, _CORTEX = ((9, 10), (48, 49)), (18, 54), (1000, 2000)
_VISUAL = np.array([5, 11, 13, 21])  # cuneus, lateral occipital, lingual and pericalcarine

# Heuristic. Lengths are in units of the distance between the geniculate nuclei, about 45 mm.
_GENICULATE_SHARE = 0.02  # of the thalamus: its lowest and most lateral voxels
_LEAST_ASIDE, _MOST_ASIDE, _MOST_ABOVE = 0.1, 0.45, 0.2
_RADII = (0.04, 0.08)
_JITTER = 0.25  # of a leg's unit vector
_DENSER_IN_FRONT = 10  # long legs fail more often; tuned on the real brain of benchmarks/deep.py


@dataclass(frozen=True)
class MeyersLoop:
    """Where one side's loop may turn, and the way of its legs. ``unit`` is in mm."""

    tips: SeedRegion
    geniculate: np.ndarray
    backwards: np.ndarray
    unit: float
    parcellation: Volume
    side: int
    seeding: float

    def track(
        self, tracker: Tracker, per_mm3: float, generator: np.random.Generator
    ) -> tuple[Streamlines, np.ndarray]:
        """Track the loop at the other candidates' density; return the paths and seeds' outcomes.

        The number of seeds is fixed, and not that of paths, so a lost radiation gets few.
        """
        count = generator.poisson(self.seeding * per_mm3 * self.tips.volume)
        seeds = self.tips.draw(count, generator)
        legs = np.stack(np.broadcast_arrays(_unit(self.geniculate - seeds), self.backwards), axis=1)
        legs = _unit(legs + generator.normal(0, _JITTER, legs.shape))
        hairpins = Hairpins(legs, self.unit * generator.uniform(*_RADII, count))
        paths, outcomes = tracker.track(seeds, int(generator.integers(2**62)), hairpins=hairpins)
        outer, inner = sample_nearest(self.parcellation, paths.ends()).T
        arrived = np.isin(inner, _THALAMUS[self.side])
        arrived &= np.isin(outer, _CORTEX[self.side] + _VISUAL)
        finished = np.flatnonzero(outcomes == SeedOutcome.ACCEPTED)
        outcomes[finished[~arrived]] = SeedOutcome.MISSED_TARGET
        return paths.take(arrived), outcomes


def find_loops(parcellation: Volume | None, tissue: Volume, seeding: float) -> list[MeyersLoop]:
    """Find Meyer's loops in an aparc+aseg on the grid of ``tissue``; none without landmarks."""
    if not seeding or parcellation is None or parcellation.shape != tissue.shape:
        return []
    voxels = np.argwhere(tissue.data > Tissue.UNLABELLED.value)
    labels = parcellation.data[tuple(voxels.T)]

    def points(ids: np.ndarray | tuple[int, ...] | int) -> np.ndarray:
        return apply_affine(parcellation.affine, voxels[np.isin(labels, ids)])

    # Both sides' landmarks are pooled, so that a resected temporal lobe does not lose them.
    thalami = [points(ids) for ids in _THALAMUS]
    amygdalae, visual = points(_AMYGDALA), points(np.add.outer(_CORTEX, _VISUAL))
    if not all(map(len, [*thalami, amygdalae, visual])):
        return []
    left, other, amygdala, cortex = (each.mean(axis=0) for each in (*thalami, amygdalae, visual))
    right = _unit(other - left)
    up = _unit(np.cross(right, (left + other + 2 * amygdala) / 4 - cortex))
    nuclei = _geniculate(thalami[0], -right - up), _geniculate(thalami[1], right - up)
    unit = float(np.linalg.norm(nuclei[1] - nuclei[0]))
    forwards, backwards = (
        way - right * (way @ right) for way in np.array([amygdala, cortex]) - np.mean(nuclei, 0)
    )
    white = voxels[tissue.data[tuple(voxels.T)] == Tissue.WHITE.value]
    places, loops = apply_affine(tissue.affine, white), []
    for side, nucleus in enumerate(nuclei):
        offsets = places - nucleus
        along, aside = offsets @ forwards / (forwards @ forwards), offsets @ right * (2 * side - 1)
        inside = (along > 0) & (along < 1)
        inside &= (aside > _LEAST_ASIDE * unit) & (aside < _MOST_ASIDE * unit)
        inside &= np.abs(offsets @ _unit(np.cross(right, forwards))) < _MOST_ABOVE * unit
        copies = np.ceil(_DENSER_IN_FRONT * along[inside] ** 2).astype(int)
        tips = SeedRegion(white[inside].repeat(copies, axis=0), tissue.affine)
        loops.append(MeyersLoop(tips, nucleus, _unit(backwards), unit, parcellation, side, seeding))
    return [loop for loop in loops if loop.tips.volume]


def _geniculate(thalamus: np.ndarray, out_and_down: np.ndarray) -> np.ndarray:
    """Locate the lateral geniculate nucleus among a thalamus's ``(n, 3)`` points."""
    reach = thalamus @ out_and_down
    return np.mean(thalamus[reach >= np.quantile(reach, 1 - _GENICULATE_SHARE)], axis=0)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
