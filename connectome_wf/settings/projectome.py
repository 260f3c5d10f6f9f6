"""Settings of candidate generation and selection."""

from dataclasses import dataclass, replace
from pathlib import Path

ALGORITHMS = ("stt", "tend", "contrack", "csd")
SELECTIONS = ("bluematter", "fa-density", "none")


@dataclass(frozen=True)
class TrackingSettings:
    """How candidates are generated."""

    algorithms: tuple[str, ...] = ALGORITHMS
    candidates: int | None = None
    candidates_per_mm3: float = 2.5
    min_candidates: int = 20_000
    csd_weight: float = 7.0
    shards: int = 1
    step_mm: float = 1.0
    point_spacing_mm: float = 2.0
    max_turn_deg: float = 45.0
    min_length_mm: float = 10.0
    max_length_mm: float = 250.0
    max_blind_mm: float = 4.0
    tend_g: float = 0.2
    contrack_bend_deg: float = 14.0
    contrack_watson_deg: float = 10.0
    contrack_min_spread_deg: float = 4.0
    contrack_max_spread_deg: float = 100.0
    contrack_linearity: float = 0.175
    contrack_linearity_width: float = 0.015
    contrack_log_length_factor: float = 3.0
    csd_cone_deg: float = 40.0
    csd_deterministic_share: float = 0.1
    csd_noise_deg: float = 12.0
    csd_noise_length_mm: float = 8.0
    csd_stiffness_mm: float = 4.0


@dataclass(frozen=True)
class SelectionSettings:
    """How the projectome is chosen from the candidates."""

    method: str = "bluematter"
    objective: str = "extended"
    tract_atlas: Path | None = None
    diameter_mm: float = 0.2
    overfill_weight: float = 0.2
    axial_diffusivity: float = 2.0
    radial_diffusivity: float = 0.35
    csf_diffusivity: float = 3.0
    tissue_diffusivity: float = 0.7
    min_white_fraction: float = 0.1
    rank_tolerance: float = 5e-4
    free_mean: bool = True
    bend_weight: float = 1.5
    edge_weight: float = 30.0
    edge_scale: float = 3.0
    max_copies: int = 1
    sweeps: int = 6
    restarts: int = 1
    restart_share: float = 0.3
    batches_per_step: int = 4
    cache_mb: int = 256
    mpi_ranks: int = 0
    mpi_launcher: str | None = None

    def in_effect(self) -> "SelectionSettings":
        """These settings, less whatever the published objective rules out if it is chosen."""
        if self.objective != "published":
            return self
        return replace(self, free_mean=False, bend_weight=0.0, edge_weight=0.0, max_copies=1)
