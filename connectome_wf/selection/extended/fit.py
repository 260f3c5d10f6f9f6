"""Fits a weight to each candidate, so that together they explain the signal.

Let w be a candidate's weight, L its length and w0 its prior weight. Let y be a voxel's measured
signal, and x = Σ w·a its prediction, where a is what one tube of a candidate adds to that voxel.
The weights minimise

    ½·Σ_voxels |y − x|²  +  λ·Σ_candidates L·(w·log(w / w0) − w + w0).

Setting the derivative by one weight to zero gives

    w = w0·exp(Σ_voxels m·a / L),  where  m = (y − x) / λ.

So every weight follows from the multipliers m, of which each voxel has one row. They are the
variables of the dual problem, which is to maximise the concave function

    Σ_voxels (m·y − ½·λ·|m|²)  −  Σ_candidates L·w0·exp(Σ_voxels m·a / L),

whose gradient is y − x − λ·m. One pass over the candidates sums x, and the multipliers then take a
step up that gradient, with momentum (Nesterov 1983). Nothing is kept for any candidate.

Two more kinds of multiplier join the exponent in the same way. One for each voxel, never positive,
keeps the voxel from overfilling. One for each patch of cortex comes from the further term
κ·Σ_patches KL(ends, even share), which spreads the fascicles' ends evenly.

With edge freedoms β, the term λ·Σ_edges β·KL(V, V0) is taken away, where V and V0 are an edge's
sums of L·w and L·w0. The problem stays convex for β < 1, and each w0 gains the factor (V / V0)^β.
The entropy resists a change by some factor in proportion to V0, though a large tract is as likely
to halve as a small one. So β grows with V0, and small edges, which are the noisiest, stay held.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from connectome_wf.core.progress import report_progress
from connectome_wf.diffusion.smoothing import smooth_faint
from connectome_wf.selection.extended.sums import (
    PER_TUBE,
    ReducedChunk,
    Sums,
    Weighting,
    add_given,
    add_weighted,
)
from connectome_wf.selection.extended.voxel_multipliers import VoxelMultipliers
from connectome_wf.selection.extended.weighted_pool import WeightedPool
from connectome_wf.selection.result import Checkpoint, CheckpointKeeper, Stage
from connectome_wf.settings.projectome import SelectionSettings

_MOST_MOMENTUM = 0.88  # tuned for the fewest passes on the whole-brain phantoms
_TRIAL_FILL = 0.02  # low, so that the sums have room even if all candidates share a few voxels
_SMALL_EDGE = 3.0  # tubes, tuned: smaller edges are all alike to ``edge_weight``
_BARE_PATCH = 0.2  # of the mean count of ends, added to all counts so that none is zero
_HALF_FREE = 1 / 400  # of all edges' volume; tuned with JOINT_EDGE_FREEDOM
_LEAST_VOLUME = 1e-3  # in mm of tube, so that an empty edge has a ratio too
_FIRST_CHECKPOINT, _SECONDS_BETWEEN_CHECKPOINTS = 2, 20.0


class MeanWeights:
    """Fits the candidates' weights. ``unweighted`` is their signal and fill before the fit."""

    def __init__(self, pool: WeightedPool, settings: SelectionSettings) -> None:
        self.pool, self.settings = pool, settings
        self._weights = np.empty(pool.size, np.float32)
        self._edge_prior = self._prior_by_edge()
        self._edge_factor = self._edge_prior.copy()
        capacity = 1 if settings.overfill_weight else 1e9
        self._voxels = VoxelMultipliers(pool, self._target(), capacity)
        self._patch, self._patch_iterate = np.zeros((2, len(pool.landmarks.patch_areas) + 1))
        self._floor = float(pool.model.floor.sum())

    def converge(self, keeper: CheckpointKeeper | None = None) -> Stage:
        """Pass over the pool until the prediction stops changing, or the passes run out."""
        stage, saved_at = Stage("fit", [], converged=False), -math.inf
        if keeper and (saved := keeper.load()):
            (stage,) = saved.history
            for name, values in self._state().items():
                values[...] = saved.arrays[name]
        saving: list[Callable[[], None]] = []
        while True:
            passes = len(stage.energies)
            with self.pool.workers.in_background(saving):  # a sweep changes nothing that is saved
                sums = self.pool.sweep(self._add, self._voxels.bounds)
            # The multipliers that gave these sums are the result, if this pass is the last.
            misfit, change = self._voxels.evaluate(sums.voxels)
            stage.energies.append(misfit * self.pool.signal_unit**2 + self._floor)
            damping = _damping(stage.energies)
            stage.converged = passes > 1 and change <= damping * self.settings.tolerance
            if stage.converged or passes >= self.settings.sweeps:
                return stage
            report_progress("Selecting", min(passes / 30, 0.95))
            momentum = min(passes / (passes + 3), _MOST_MOMENTUM)
            self._voxels.step(self.settings.prior_weight, damping, momentum)
            self._step_patches(sums.ends[:-1] / PER_TUBE, damping, momentum)
            self._follow_edges(sums.edges / PER_TUBE)
            saving, due = [], time.monotonic() - saved_at > _SECONDS_BETWEEN_CHECKPOINTS
            if keeper and passes >= _FIRST_CHECKPOINT and self._on_any_rank(due):
                checkpoint, saved_at = Checkpoint([stage], arrays=self._state()), time.monotonic()
                saving = [] if self.pool.workers.rank else [partial(keeper.save, checkpoint)]

    def of_chunk(self, number: int) -> np.ndarray:
        """Return the weights of one of this rank's chunks after the last pass, in tubes."""
        return self._weights[self.pool.rows(number)]

    def _add(self, chunk: ReducedChunk, rows: np.ndarray, sums: Sums) -> None:
        settings, weights = self.settings, np.empty(len(rows), np.float32)
        weighting = Weighting(
            self._voxels.extrapolated,
            self._patch,
            self._edge_factor,
            least_length=2.0 * settings.cortex_patch_mm,
            most=float(settings.max_copies),
        )
        add_weighted(chunk, weighting, self.pool.tube, sums, weights)
        self._weights.put(rows, weights)

    def _target(self) -> np.ndarray:
        model, faint = self.pool.model, self.settings.faint_signal
        if not faint:
            return model.target
        noise, threads = 1 / model.signal_to_noise, self.pool.workers.threads
        return smooth_faint(model.target, noise, model.mask, model.affine, faint, threads)

    def _prior_by_edge(self) -> np.ndarray:
        """Compute each edge's prior factor, which favours large edges and fits their total."""
        pool, settings, model = self.pool, self.settings, self.pool.model
        volumes = pool.edge_volumes
        room = model.index.size * model.voxel_volume / model.fascicle_area
        trial = _TRIAL_FILL * room / max(volumes.sum(), 1e-30)

        def add(chunk: ReducedChunk, _: np.ndarray, sums: Sums) -> None:
            add_given(chunk, chunk.prior * np.float32(trial), pool.tube, sums)

        self.unweighted = signal, _ = pool.in_model_terms(pool.sweep(add))
        overlap, size = (
            np.einsum("ij,ij->i", signal, x).sum(dtype=float) for x in (model.target, signal)
        )
        scale = trial * np.clip(overlap / max(size, 1e-30), 1e-3, 1 / _TRIAL_FILL)
        # An edge's size is its volume, in tubes of the mean length: long edges are thin, not weak.
        sizes = scale * volumes * pool.prior_total / max(volumes.sum(), 1e-30)
        favour = (sizes + _SMALL_EDGE) ** math.log2(1 + settings.edge_weight / 100)
        return scale * favour * volumes.sum() / max(np.sum(favour * volumes), 1e-30)

    def _step_patches(self, ends: np.ndarray, damping: float, momentum: float) -> None:
        settings, areas, patch = self.settings, self.pool.landmarks.patch_areas, self._patch[:-1]
        if settings.even_ends_mm and ends.any():
            even = areas * ends.sum() / areas[ends > 0].sum()
            bare = _BARE_PATCH * ends[ends > 0].mean()
            slack = self.settings.prior_weight / settings.even_ends_mm
            pull = np.log((even + bare) / (ends + bare)) - slack * patch
            iterate = patch + damping * pull / (1 / (0.8 * settings.cortex_patch_mm) + slack)
            patch[:] = iterate + momentum * (iterate - self._patch_iterate[:-1])
            self._patch_iterate[:-1] = iterate

    def _follow_edges(self, volumes: np.ndarray) -> None:
        if most := self.settings.edge_freedom:
            expected = self._edge_prior * self.pool.edge_volumes
            freedom = most * expected / (expected + _HALF_FREE * expected.sum() + _LEAST_VOLUME)
            ratios = (volumes + _LEAST_VOLUME) / (expected + _LEAST_VOLUME)
            # The freer an edge, the slower it must follow, or it swings with the voxels' momentum.
            wanted = self._edge_prior * ratios**freedom
            self._edge_factor[:] = self._edge_factor**freedom * wanted ** (1 - freedom)

    def _state(self) -> dict[str, np.ndarray]:
        own = {"patch": self._patch, "patch_landed": self._patch_iterate}
        own |= {"edge": self._edge_factor} if self.settings.edge_freedom else {}
        return self._voxels.state() | own

    def _on_any_rank(self, due: bool) -> bool:
        """Tell whether a checkpoint is due on any rank: clocks differ, and all must take part."""
        return bool(self.pool.workers.add_up(np.array([due], np.int64))[0])


def _damping(energies: list[float]) -> float:
    """Compute the factor on the step size, which falls each time that the objective oscillates."""
    moves = [after - before for before, after in pairwise(energies)]
    swings = sum(
        first * second < 0 and second * third < 0 and abs(third) > 0.7 * abs(first)
        for first, second, third in zip(moves, moves[1:], moves[2:], strict=False)
    )
    return max(0.85**swings, 0.2)
