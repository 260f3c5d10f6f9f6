"""Settings of candidate generation and selection. docs/methods.md explains the methods.

The defaults of TEND, ConTrack and the published objective are those of Sherbondy et al. (2008,
2009). The others were tuned on the data of docs/measurements/.
"""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from connectome_wf.errors import UsageError
from connectome_wf.settings.fa_density import DensitySettings

ALGORITHMS = ("stt", "tend", "contrack", "csd")
SELECTIONS = ("bluematter", "fa-density", "none")
OBJECTIVES = ("extended", "published")

# Tuned together on one simulated pair and the real pair, between a loss found and the scatter.
JOINT_EDGE_FREEDOM, JOINT_PRIOR_FACTOR = 0.7, 1.5

_TINY = 1e-3


@dataclass(frozen=True)
class TrackingSettings:
    """How candidates are generated."""

    algorithms: tuple[str, ...] = ALGORITHMS
    """The direction rules that make candidates: ``stt``, ``tend``, ``contrack``, ``csd``."""
    candidates: int | None = None
    """Accepted candidates over all algorithms. None follows the white matter's volume."""
    candidates_per_mm3: float = 2.5
    """[1/mm³] Candidates for each mm³ of white matter. More make the result more repeatable."""
    min_candidates: int = 250_000
    """The fewest candidates that ``candidates_per_mm3`` may give."""
    csd_weight: float = 60.0
    """CSD candidates for each one of another algorithm."""
    shards: int = 1
    """Nodes that each algorithm's tracking is split into. The result stays the same."""
    step_mm: float = 1.0
    """[mm] The length of one step. Shorter follows sharper turns, and is slower."""
    point_spacing_mm: float = 2.0
    """[mm] The distance between the points that are stored."""
    max_turn_deg: float = 45.0
    """[°] A path that turns by more in one step is dropped."""
    min_length_mm: float = 14.0
    """[mm] Shorter paths are dropped."""
    max_length_mm: float = 250.0
    """[mm] Longer paths are dropped."""
    max_blind_mm: float = 4.0
    """[mm] How far a path goes straight on where the data give no direction."""
    tend_g: float = 0.2
    """TEND's share of the tensor's deflection, beside the incoming direction."""
    contrack_bend_deg: float = 14.0
    """[°] The spread of the bend term in ConTrack's score."""
    contrack_watson_deg: float = 10.0
    """[°] The spread about the last direction, where the tensor's own is wider."""
    contrack_min_spread_deg: float = 4.0
    """[°] The least uncertainty of the tensor's principal direction."""
    contrack_max_spread_deg: float = 100.0
    """[°] How much a tensor with no linearity widens ConTrack's Bingham distribution."""
    contrack_linearity: float = 0.175
    """The linearity at which half of that widening applies."""
    contrack_linearity_width: float = 0.015
    """The width of that sigmoid."""
    contrack_log_length_factor: float = 3.0
    """What each step adds to the logarithm of ConTrack's score."""
    csd_noise_deg: float = 20.0
    """[°] The most random noise on a CSD path's direction. Each path draws its own level."""
    csd_noise_length_mm: float = 2.0
    """[mm] The distance over which that noise is correlated."""
    csd_stiffness_mm: float = 1.1
    """[mm] The most that a CSD path lags behind the peaks. Phantoms of smooth bundles suit 8."""
    csd_stiff_share: float = 0.2
    """The share of the CSD paths whose stiffness is at least 3 steps. They keep to long tracts."""
    csd_momentum: float = 0.7
    """How much of its recent turning a CSD path expects to go on. Stiff paths expect none."""
    graze_cortex_deg: float = 22.0
    """[°] A path that meets the cortex at a lower angle may slide along it, and not end."""
    graze_deep_deg: float = 50.0
    """[°] The same for the deep nuclei and the ventricles."""
    csd_smoothing_mm: float = 3.0
    """[mm] The width over which similar neighbours are averaged before CSD; 0 turns that off."""
    stem_depth_mm: float = 110.0
    """[mm] How far a path would run in the brain stem on average, before it ends by chance."""
    thalamus_depth_mm: float = 9.0
    """[mm] The same in the thalamus. A path that has gone further in it cannot leave."""
    striatum_depth_mm: float = 3.5
    """[mm] The same in the caudate, the putamen and the accumbens."""
    pallidum_depth_mm: float = 30.0
    """[mm] The same in the pallidum, which many fibres only pass through."""
    meyer_seeding: float = 3.0
    """The least density of the hairpin seeds in Meyer's loop, over that of the other seeds."""

    def __post_init__(self) -> None:
        for name in self.algorithms or ("",):
            _check_choice("tracking.algorithms", name, ALGORITHMS)
        once_each = tuple(name for name in ALGORITHMS if name in self.algorithms)
        object.__setattr__(self, "algorithms", once_each)
        ranges = {
            "candidates min_candidates": (1, math.inf),
            "shards": (1, 10_000),
            "candidates_per_mm3 csd_weight point_spacing_mm csd_noise_length_mm": (_TINY, math.inf),
            "step_mm": (0.01, 5),
            "max_length_mm": (self.step_mm, 2000),
            "min_length_mm max_blind_mm csd_stiffness_mm": (0, self.max_length_mm),
            "max_turn_deg contrack_bend_deg contrack_watson_deg "
            "contrack_min_spread_deg contrack_linearity_width": (_TINY, 90),
            "tend_g contrack_linearity csd_stiff_share": (0, 1),
            "csd_noise_deg csd_smoothing_mm": (0, 60),
            "csd_momentum": (0, 2),
            "stem_depth_mm thalamus_depth_mm striatum_depth_mm pallidum_depth_mm": (0, math.inf),
            "meyer_seeding": (0, 50),
            "graze_cortex_deg graze_deep_deg": (0, 90),
            "contrack_max_spread_deg contrack_log_length_factor": (0, 180),
        }
        _check_ranges(self, "tracking", ranges)


@dataclass(frozen=True)
class SelectionSettings:
    """How the projectome is chosen from the candidates."""

    method: str = "bluematter"
    """``bluematter``, ``fa-density``, or ``none`` to keep every candidate."""
    objective: str = "extended"
    """``extended`` averages over the sets that fit; ``published`` climbs to one, as the paper."""
    tract_atlas: Path | None = None
    """A folder with the Wakana atlas's waypoints. None names tracts by rules over aparc+aseg."""
    diameter_mm: float = 0.2
    """[mm] The diameter of one tube, and so the least cross-section that an edge can have."""
    overfill_weight: float = 0.2
    """λ of the published objective. The extended one forbids overfilling, unless this is 0."""
    axial_diffusivity: float = 2.0
    """[µm²/ms] Diffusion along a fascicle."""
    radial_diffusivity: float = 0.35
    """[µm²/ms] Diffusion across a fascicle."""
    csf_diffusivity: float = 3.0
    """[µm²/ms] Diffusion in CSF. Published objective only."""
    tissue_diffusivity: float = 0.7
    """[µm²/ms] Diffusion in unoriented tissue. Published objective only."""
    min_white_fraction: float = 0.1
    """Voxels with a smaller share of the tissues that fascicles enter are not fitted."""
    rank_tolerance: float = 1e-2
    """The share of the fascicle signals' energy that compression may lose. Published only."""
    max_copies: int = 16
    """The most tubes that one candidate may stand for. Extended objective only."""
    end_weight: float = 2.2
    """A candidate's expected volume grows with this power of its length. Extended only."""
    edge_weight: float = 15.0
    """[%] How much more is expected of a candidate whose edge is twice as large. Extended only."""
    atlas_start: bool = True
    """Start from the STT and TEND candidates of the named tracts. Published objective only."""
    sweeps: int = 100
    """The most passes over the candidates in one stage. A stage ends sooner if it converges."""
    restarts: int = 1
    """How often to shake the selection and climb again. Published objective only."""
    restart_share: float = 0.1
    """The share of the selection that a restart throws away."""
    cache_mb: int = 768
    """[MB] Memory for the candidates' footprints. The rest go to a scratch file."""
    mpi_ranks: int = 0
    """MPI ranks to spread the selection over; 0 uses threads only."""
    mpi_launcher: str | None = None
    """The command that starts the ranks. None is ``mpiexec``, or ``srun`` under SLURM."""
    density: DensitySettings = field(default_factory=DensitySettings)
    prior_weight: float = 0.003
    """How strongly the weights are held near their expected values. Extended objective only."""
    even_ends_mm: float = 0.5
    """[mm] How strongly the ends are drawn to cover the cortex evenly. Extended objective only."""
    cortex_patch_mm: float = 12.0
    """[mm] The size of the patches of cortex in which ends are counted."""
    baseline_smoothing_mm: float = 20.0
    """[mm] Signals are relative to a b=0 level this smooth; 0 for each voxel's. Extended only."""
    tolerance: float = 0.003
    """A stage has converged when one pass changes its result by less than this share."""
    stick_share: float = 0.5
    """The share of a fascicle's signal that has no radial diffusion. Extended objective only."""
    fanning_deg: float | None = None
    """[°] How far a fascicle's fibres fan out. None measures it from b=2000 up, and else is 15."""
    faint_signal: float = 2.0
    """Anisotropy of under this many times the noise's power is smoothed first. Extended only."""
    edge_freedom: float | None = None
    """The share by which a large edge's prior total is eased. None is 0; 0.7 in joined scans."""

    def __post_init__(self) -> None:
        _check_choice("selection.method", self.method, SELECTIONS)
        _check_choice("selection.objective", self.objective, OBJECTIVES)
        ranges = {
            "end_weight edge_weight restarts cache_mb mpi_ranks even_ends_mm "
            "baseline_smoothing_mm faint_signal": (0, math.inf),
            "sweeps": (1, math.inf),
            "diameter_mm axial_diffusivity csf_diffusivity": (_TINY, 10),
            "cortex_patch_mm": (_TINY, math.inf),
            "prior_weight": (1e-5, 1e3),
            "overfill_weight min_white_fraction rank_tolerance tolerance": (0, 0.99),
            "restart_share": (1e-12, 1),
            "max_copies": (1, 127),
            "stick_share": (0, 1),
            "fanning_deg": (0, 35),
            "edge_freedom": (0, 0.9),
            "radial_diffusivity": (0, self.axial_diffusivity - _TINY),
            "tissue_diffusivity": (0, self.csf_diffusivity - _TINY),
        }
        _check_ranges(self, "selection", ranges)
        if self.mpi_ranks and self.method == "fa-density":
            raise UsageError("--selection fa-density runs on threads only. Leave out --mpi-ranks.")

    def for_shared_pool(self) -> "SelectionSettings":
        """Adapt the settings to joined scans, whose pool does not thin where one has a loss."""
        freedom = JOINT_EDGE_FREEDOM if self.edge_freedom is None else self.edge_freedom
        strength = JOINT_PRIOR_FACTOR * self.prior_weight
        return replace(self, edge_freedom=freedom, prior_weight=strength)

    def in_effect(self) -> "SelectionSettings":
        """Turn off the settings that the published objective rules out, if it is chosen."""
        if self.objective != "published":
            return self
        return replace(
            self,
            stick_share=0.0,
            fanning_deg=0.0,
            max_copies=1,
            end_weight=0.0,
            edge_weight=0.0,
            even_ends_mm=0.0,
            baseline_smoothing_mm=0.0,
        )


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{name} cannot be {value!r}. Choose from {', '.join(choices)}.")


def _check_ranges(settings: object, section: str, ranges: dict[str, tuple[float, float]]) -> None:
    """Check settings' ranges. Each key of ``ranges`` lists the names that share one."""
    for names, (lowest, highest) in ranges.items():
        for name in names.split():
            value = getattr(settings, name)
            if value is not None and not (lowest <= value <= highest and math.isfinite(value)):
                allowed = f"to {highest:g}" if math.isfinite(highest) else "up"
                raise UsageError(
                    f"{section}.{name} cannot be {value}. Give a value from {lowest:g} {allowed}."
                )
