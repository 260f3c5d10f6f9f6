"""What a phantom is made from, and ready-made designs."""

from dataclasses import dataclass, field

from connectome_wf.errors import UsageError

FAMILIES = ("crossing", "kissing", "fanning", "winding", "u_fibres")


@dataclass(frozen=True)
class Tissues:
    """The signal of a phantom's tissues.

    Parameters
    ----------
    axial, radial, unoriented, grey, csf
        Diffusivities in µm²/ms: along and across fibres, between them, in cortex and in fluid.
    stick_share, variation
        The share of the fibres' water that has no radial diffusivity, as inside axons, and the
        greatest share by which a bundle's diffusivities differ from the given ones.
    unoriented_b0, grey_b0, csf_b0
        Intensities at b=0, relative to that of the fibres.
    """

    axial: float = 1.7
    radial: float = 0.3
    stick_share: float = 0.0
    variation: float = 0.05
    unoriented: float = 0.8
    grey: float = 0.85
    csf: float = 3.0
    unoriented_b0: float = 1.1
    grey_b0: float = 1.35
    csf_b0: float = 2.4


@dataclass(frozen=True)
class Design:
    """A synthetic head and its scan.

    Parameters
    ----------
    size_mm, radius_mm
        The brain's extent along x, y and z, and the least and greatest radius of a bundle.
    crossing, kissing, fanning, winding, u_fibres
        How many pairs of bundles, pairs again, trunks with three branches, and single bundles.
    gyral, long_tracts
        Instead fold the cortex, and join so many pairs of nearby gyri and of distant ones.
    tissues, loss
        The diffusivities, and the share of its fibres that the first bundle has lost.
    shells, baselines, voxel_mm, snr
        Pairs of b (s/mm²) and directions, b=0 volumes, the voxel's edge, and fibres' SNR at b=0.
    axes, tilt_degrees, shift_mm, turn_degrees
        The DWI's axes ("LAS" or "RAS"), their tilt, and the head's move from the T1w to the DWI.
    seed, noise_draw
        Another seed gives another head. Another draw gives the same head with other noise.
    """

    size_mm: tuple[float, float, float] = (80.0, 100.0, 76.0)
    crossing: int = 25
    kissing: int = 0
    fanning: int = 0
    winding: int = 0
    u_fibres: int = 0
    radius_mm: tuple[float, float] = (1.6, 3.4)
    tissues: Tissues = field(default_factory=Tissues)
    shells: tuple[tuple[float, int], ...] = ((1000.0, 32),)
    baselines: int = 3
    voxel_mm: float = 2.0
    snr: float = 25.0
    axes: str = "LAS"
    tilt_degrees: float = 0.0
    shift_mm: float = 7.0
    turn_degrees: float = 8.0
    seed: int = 0
    gyral: int = 0
    long_tracts: int = 0
    noise_draw: int = 0
    loss: float = 0.0

    def __post_init__(self) -> None:
        counts = [getattr(self, family) for family in FAMILIES]
        rules = {
            "a size of at least 30 mm": min(self.size_mm) >= 30,
            "at least one bundle": min(counts) >= 0 and sum(counts) + self.gyral > 0,
            "gyral bundles, or those of the other families": not (self.gyral and sum(counts)),
            "gyral bundles beside its long tracts": self.gyral > 0 or not self.long_tracts,
            "a positive radius, voxel size and SNR": min(*self.radius_mm, self.voxel_mm, self.snr)
            > 0,
            "a b=0 volume and a shell": self.baselines > 0 and len(self.shells) > 0,
            "a loss from 0 to 1": 0 <= self.loss <= 1,
            "the axes LAS or RAS": self.axes in ("LAS", "RAS"),
        }
        for need, met in rules.items():
            if not met:
                raise UsageError(f"A phantom needs {need}.")


PRESETS = {
    "tiny": Design(
        size_mm=(40, 48, 38), crossing=3, radius_mm=(1.8, 2.4), shells=((1000, 20),),
        baselines=2, snr=40, shift_mm=4, turn_degrees=6,
    ),
    "demo": Design(
        size_mm=(58, 70, 54), crossing=6, fanning=1, u_fibres=2, radius_mm=(1.8, 3.0),
        shells=((1500, 40),), snr=30,
    ),
    "gyral": Design(
        size_mm=(78, 92, 74), crossing=0, gyral=260, long_tracts=12, shells=((1500, 40),), snr=30,
    ),
    "winding": Design(
        crossing=6, kissing=3, fanning=3, winding=18, u_fibres=10,
        tissues=Tissues(axial=1.5, radial=0.4, unoriented=0.7, grey=0.8, variation=0.1),
        shells=((1000, 30),), baselines=1, snr=20, seed=1,
    ),
    "fanning": Design(
        crossing=5, kissing=3, fanning=9, winding=5, u_fibres=14,
        tissues=Tissues(axial=2.0, radial=0.55, stick_share=0.5, unoriented=1.0, grey_b0=1.5),
        shells=((1000, 30), (2000, 30), (3000, 30)), baselines=6, snr=30, axes="RAS", seed=2,
    ),
    "kissing": Design(
        crossing=5, kissing=10, fanning=3, winding=7, u_fibres=12,
        tissues=Tissues(axial=1.85, radial=0.45, stick_share=0.35, unoriented=0.65, csf_b0=3.0),
        shells=((2000, 45),), baselines=2, voxel_mm=2.4, snr=22, tilt_degrees=15, seed=3,
    ),
}  # fmt: skip
