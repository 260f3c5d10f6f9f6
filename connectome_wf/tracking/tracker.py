"""A direction rule, its field and the tissue classes, ready to turn seeds into fascicles."""

import math
from dataclasses import dataclass

import numpy as np

from connectome_wf.core.locality import z_order
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.random import stream_key
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import eigensystem
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.field import Field, pack_field
from connectome_wf.tracking.integrator import NO_HAIRPINS, Finished, Hairpins, idle_walkers, trace
from connectome_wf.tracking.rules import Rule, RuleParameters, Steering
from connectome_wf.tracking.stopping import StoppingCriterion, stopping_criterion

AGILE_STEPS = 1.1
"""The stiffness, in steps, up to which a path keeps its momentum and its wide cone."""

_BUFFER_POINTS = 1 << 18
_LEAST_SEEDS = 128
# Tuned: agile paths on the whole brains of benchmarks/accuracy.py, stiff ones on its bundles.
_AGILE_CONE_DEG, _STIFF_CONE_DEG = 50.0, 40.0
_FAIRLY_STIFF_STEPS, _FULLY_STIFF_STEPS = 3.0, 4.0
_LEAST_AGILE_LAG = 0.25  # of the most


@dataclass(frozen=True)
class Tracker:
    """Made by ``tensor_tracker``, ``contrack_tracker`` or ``csd_tracker``."""

    algorithm: str
    field: Field
    stopping: StoppingCriterion
    parameters: RuleParameters

    def track(
        self,
        seeds: np.ndarray,
        random_seed: int = 0,
        wanted: int | None = None,
        acceptance: float = 1.0,
        hairpins: Hairpins = NO_HAIRPINS,
    ) -> tuple[Streamlines, np.ndarray]:
        """Track from ``(n, 3)`` world positions, in order, until ``wanted`` paths are accepted.

        Returns the accepted paths and the ``SeedOutcome`` of each seed used. Threads may call this
        at the same time. The expected ``acceptance`` sizes the batches, and changes no result.
        With ``hairpins``, one for each seed, a path is first led round that turn.
        """
        seeds = np.ascontiguousarray(seeds, np.float64)
        missing = len(seeds) if wanted is None else wanted
        key, used = stream_key(random_seed, self.algorithm), 0
        parts, outcomes = [], [np.zeros(0, np.uint8)]
        while used < len(seeds) and missing:
            batch = max(int((missing + math.sqrt(missing)) / acceptance), _LEAST_SEEDS)
            indices = np.arange(used, min(used + batch, len(seeds)))
            paths, per_seed = self._nearby_first(
                seeds[indices], hairpins.take(indices), key, indices, missing
            )
            parts.append(paths)
            outcomes.append(per_seed)
            used, missing = used + len(per_seed), missing - len(paths)
        return Streamlines.concatenate(parts), np.concatenate(outcomes)

    def _nearby_first(
        self,
        seeds: np.ndarray,
        hairpins: Hairpins,
        key: np.uint64,
        indices: np.ndarray,
        wanted: int,
    ) -> tuple[Streamlines, np.ndarray]:
        """Track nearby seeds together, for the processor's cache; return them in their order."""
        to_voxel, rule = self.field.world_to_voxel, Rule[self.algorithm.upper()].value
        order = z_order((seeds @ to_voxel[:3, :3].T + to_voxel[:3, 3]) / self.field.row_of.shape)
        walkers, outcomes = idle_walkers(self.stopping), np.empty(len(seeds), np.uint8)
        longest, parts, origins = self.stopping.max_steps + 1, [], []
        while len(order):
            room = min(len(order) * longest, _BUFFER_POINTS) + len(walkers.state) * longest
            finished = Finished(
                points=np.empty((room, 3), np.float32),
                counts=np.empty(len(order), np.int64),
                seeds=np.empty(len(order), np.int64),
                outcomes=np.empty(len(order), np.uint8),
            )
            used, accepted, written = trace(
                rule, self.field, self.stopping, self.parameters,
                seeds[order], hairpins.take(order), key, indices[order], walkers, finished,
            )  # fmt: skip
            offsets = offsets_of(finished.counts[:accepted])
            parts.append(Streamlines(finished.points[:written], offsets))
            origins.append(order[finished.seeds[:accepted]])
            outcomes[order[:used]], order = finished.outcomes[:used], order[used:]
        origin = np.concatenate(origins)
        kept = np.argsort(origin)[:wanted]
        last = origin[kept[-1]] if len(kept) == wanted else len(seeds)
        return Streamlines.concatenate(parts).take(kept), outcomes[: last + 1]


def tensor_tracker(
    algorithm: str, tensors: Volume, tissue: Volume, settings: TrackingSettings
) -> Tracker:
    """Make an ``stt`` or ``tend`` tracker on ``(X, Y, Z, 6)`` tensors."""
    fitted = np.any(tensors.data != 0, axis=-1)
    field = pack_field(tensors.data[fitted] * 1e3, fitted, tensors.affine)
    return _tracker(algorithm, field, tissue, settings)


def contrack_tracker(
    tensors: Volume, spread: np.ndarray, tissue: Volume, settings: TrackingSettings
) -> Tracker:
    """Make a ConTrack tracker; ``spread`` (X, Y, Z) is σm, the uncertainty of e1 in radians.

    σi = σm + δ·λi/(λ2+λ3), where δ = 100° / (1 + exp((CL − 0.175) / 0.015)).
    """
    fitted = np.any(tensors.data != 0, axis=-1)
    values, vectors = eigensystem(tensors.data[fitted])
    values = np.maximum(values, 1e-9)
    linearity = (values[:, 0] - values[:, 1]) / values.sum(axis=1)
    exponent = (linearity - settings.contrack_linearity) / settings.contrack_linearity_width
    delta = math.radians(settings.contrack_max_spread_deg) * 0.5 * (1 - np.tanh(exponent / 2))
    sigma_m = np.maximum(spread[fitted], math.radians(settings.contrack_min_spread_deg))
    shares = values[:, 1:] / values[:, 1:].sum(axis=1, keepdims=True)
    sigmas = np.minimum(sigma_m[:, None] + delta[:, None] * shares, np.pi / 2)
    rows = np.column_stack([vectors.reshape(-1, 9), np.sin(sigmas)])
    return _tracker("contrack", pack_field(rows, fitted, tensors.affine), tissue, settings)


def csd_tracker(peaks: Volume, tissue: Volume, settings: TrackingSettings) -> Tracker:
    """Make a tracker on ``(X, Y, Z, 12)`` peaks: four world vectors, scaled by amplitude."""
    present = np.any(peaks.data != 0, axis=-1)
    vectors = peaks.data[present].reshape(-1, 4, 3).transpose(0, 2, 1)
    amplitudes = np.linalg.norm(vectors, axis=1, keepdims=True)
    rows = np.concatenate([vectors / np.maximum(amplitudes, 1e-20), amplitudes], axis=1)
    return _tracker(
        "csd", pack_field(rows.reshape(-1, 16), present, peaks.affine), tissue, settings
    )


def _tracker(algorithm: str, field: Field, tissue: Volume, settings: TrackingSettings) -> Tracker:
    return Tracker(
        algorithm, field, stopping_criterion(tissue, settings), rule_parameters(settings)
    )


def rule_parameters(settings: TrackingSettings) -> RuleParameters:
    """Convert the settings to the direction rules' parameters."""
    stiffness = float(settings.csd_stiffness_mm)
    return RuleParameters(
        tend_g=float(settings.tend_g),
        bend_sin=math.sin(math.radians(settings.contrack_bend_deg)),
        watson_sin=math.sin(math.radians(settings.contrack_watson_deg)),
        log_length_factor=float(settings.contrack_log_length_factor),
        csd_noise=math.tan(math.radians(settings.csd_noise_deg)),
        csd_memory=math.exp(-settings.step_mm / settings.csd_noise_length_mm),
        usual=_steering(stiffness, settings),
        stiff=_steering(max(stiffness, _FAIRLY_STIFF_STEPS * settings.step_mm), settings),
        stiff_share=float(settings.csd_stiff_share),
    )


def _steering(stiffness: float, settings: TrackingSettings) -> Steering:
    steps = stiffness / settings.step_mm
    agile = float(np.interp(steps, [AGILE_STEPS, _FULLY_STIFF_STEPS], [1, 0]))
    cone = _STIFF_CONE_DEG + agile * (_AGILE_CONE_DEG - _STIFF_CONE_DEG)
    return Steering(
        least_lag_mm=agile * _LEAST_AGILE_LAG * stiffness,
        most_lag_mm=stiffness,
        look_ahead=1 - agile,  # momentum makes up for an agile path's lag
        cone_cos2=math.cos(math.radians(cone)) ** 2,
        momentum=agile * settings.csd_momentum,
    )
