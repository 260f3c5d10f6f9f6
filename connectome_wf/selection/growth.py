"""New candidates, seeded where the selected ones leave signal unexplained."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.core.compiled import blocks
from connectome_wf.core.random import stream_key
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.fascicle_signal import hemisphere
from connectome_wf.selection.energy import VoxelState
from connectome_wf.selection.footprints import bin_directions
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.pool import ChunkSource
from connectome_wf.selection.store import ArrayStore
from connectome_wf.tracking.candidates import CHUNK_SIZE, make_chunk
from connectome_wf.tracking.seeds import SeedRegion
from connectome_wf.tracking.tracker import Tracker

_PROBES = 64


def unexplained_share(state: VoxelState, model: SignalModel) -> np.ndarray:
    """How much more of each voxel one straight fascicle would fill, along its best direction."""
    atoms = model.atoms[np.abs(hemisphere(_PROBES) @ bin_directions().T).argmax(axis=1)]
    # Not a matrix product, whose rounding may depend on how many threads BLAS uses.
    slopes = np.einsum("vr,ar->va", state.gradient, atoms) + state.slope[:, None]
    steepest = np.max(-slopes / np.maximum(np.sum(atoms**2, axis=1), 1e-12), axis=1)
    return np.clip(steepest / (2 * model.weight), 0, 1).astype(np.float32)


@dataclass(frozen=True)
class Grower:
    """Tracks ``count`` candidates in all, from seeds in ``region``."""

    tracker: Tracker
    region: SeedRegion
    count: int

    def plan_round(
        self, unexplained: Volume, number: int, rounds: int, seed: int, store: ArrayStore
    ) -> list[ChunkSource]:
        """The chunks of one round. Whoever first loads a chunk tracks it, and stores it."""
        region = self._weighted(unexplained.data.astype(float) ** 2, unexplained)
        size = self.count * (number + 1) // rounds - self.count * number // rounds
        round_seed = int(stream_key(seed, "growth", number))

        def load(chunk: int, count: int) -> Streamlines:
            key = ("grown", number, chunk)
            if key not in store:
                paths = make_chunk(self.tracker, region, chunk, count, round_seed).streamlines
                store.put(key, (paths.points, paths.offsets), seldom_read=True)
            return Streamlines(*store.get(key))

        return [
            ChunkSource(self.tracker.algorithm, n, stop - start, partial(load, n, stop - start))
            for n, (start, stop) in enumerate(blocks(size, CHUNK_SIZE))
        ]

    def _weighted(self, weights: np.ndarray, grid: Volume) -> SeedRegion:
        """The region with each voxel repeated in proportion to its weight."""
        voxels = apply_affine(grid.world_to_voxel @ self.region.affine, self.region.voxels)
        at = np.ravel_multi_index(tuple(np.rint(voxels).astype(int).T), grid.shape, mode="clip")
        cumulative = np.cumsum(weights.ravel()[at] + 1e-12)
        evenly = (np.arange(len(at)) + 0.5) * (cumulative[-1] / len(at))
        return replace(self.region, voxels=self.region.voxels[np.searchsorted(cumulative, evenly)])
