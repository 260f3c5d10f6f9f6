"""Checks of a scan's maps against its anatomy. Every image is in the DWI's world frame."""

from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import fair_sample, occupied_points, sample_linear, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

# The limits are rules of thumb, tuned on five phantoms and two real scans of one adult.
MIN_FA_CONTRAST = 1.2
PROBED_SHIFT_VOXELS = 2.0
MIN_SIGNAL_TO_NOISE = 5.0
MIN_POOLED_SIGNAL_TO_NOISE = 17.0  # a real scan with added noise lost 15% of its area at 14
DIFFUSIVITY_RANGE = (0.35, 1.3)  # µm²/ms
NEWBORN_DIFFUSIVITY, NEWBORN_ML = 1.9, 700

_PROBES = 3000


def check_maps(
    b0: Volume,
    fa: Volume,
    md: Volume,
    tissue: Volume,
    noise: float,
    steps: Collection[str] = (),
    protocol: tuple[float, int] | None = None,
) -> Iterator[Check]:
    """Check the SNR, the diffusivity, and that FA is high where the anatomy has white matter.

    ``steps`` are the preprocessing steps that ran, which no advice should ask for again.
    ``protocol`` is the lowest shell's b-value and the number of weighted volumes.
    """
    white, grey = (_probes(tissue, kind, b0) for kind in (Tissue.WHITE, Tissue.GREY))
    if not len(white) or not len(grey):
        text = "The anatomy lies outside the scan. Check that both are of the same person."
        yield Check("Tissue", "fail", text, 0, "registration")
        return
    ratio = min(np.median(sample_nearest(b0, white)) / max(noise, 1e-30), 1e6)
    diffusivity = 1000 * np.median(sample_nearest(md, white))
    finding = f"At b=0, white matter is {ratio:,.0f} times as bright as the noise."
    enough = ratio >= MIN_SIGNAL_TO_NOISE
    if protocol and enough:
        weighted = ratio * np.exp(-protocol[0] * diffusivity / 1000)
        if not (enough := weighted * np.sqrt(protocol[1]) >= MIN_POOLED_SIGNAL_TO_NOISE):
            finding = (
                f"At b={protocol[0]:g}, white matter is only {weighted:.1f} times as bright as the "
                f"noise, and so near the noise floor in each of {protocol[1]} volumes."
            )
    advice = "That is too noisy to measure the fibres, and their area would come out too low"
    if "denoise" not in steps:
        advice += ", even with --preprocess denoise"
    advice += ". Join any repeats with --merge-runs, or exclude the scan."
    yield Check.of(enough, "Signal", ratio, finding, advice, "scan", "fail")
    small = np.count_nonzero(tissue.data) * tissue.voxel_volume < 1000 * NEWBORN_ML
    newborn = small and DIFFUSIVITY_RANGE[1] < diffusivity <= NEWBORN_DIFFUSIVITY
    yield Check.of(
        DIFFUSIVITY_RANGE[0] <= diffusivity <= DIFFUSIVITY_RANGE[1],
        "Diffusivity",
        diffusivity,
        f"Mean diffusivity in white matter is {diffusivity:.2f} µm²/ms.",
        "About 0.7 is usual in a living adult, and more in a newborn. If this is neither that nor "
        "fixed tissue, the b-values are wrong.",
        "scan",
        "warn" if newborn else "fail",
    )
    yield _check_tissue(fa, white, grey)


def _probes(tissue: Volume, kind: Tissue, b0: Volume) -> np.ndarray:
    """Sample points of a tissue that the scan covers."""
    points = occupied_points(Volume(tissue.data == np.uint8(kind), tissue.affine), 3)
    points = points[sample_nearest(b0, points) > 0]
    return points[fair_sample(len(points), _PROBES)]


def _check_tissue(fa: Volume, white: np.ndarray, grey: np.ndarray) -> Check:
    """Check FA against the labels. The registration used neither, so this is independent."""
    reach = PROBED_SHIFT_VOXELS * np.cbrt(fa.voxel_volume)
    shifts = np.array(list(product([0, -reach, reach], repeat=3)))
    in_white = sample_linear(fa, white + shifts[:, None]).mean(axis=1)
    in_grey = sample_linear(fa, grey).mean()
    best, contrast = shifts[in_white.argmax()], in_white[0] / max(in_grey, 1e-6)
    fit = f" Moving the labels by {np.linalg.norm(best):.2g} mm would fit FA better."
    return Check.of(
        not best.any() and contrast >= MIN_FA_CONTRAST,
        "Tissue",
        contrast,
        f"FA is {in_white[0]:.2f} in the anatomy's white matter and {in_grey:.2f} in its grey."
        + fit * bool(best.any()),
        "Look at the outline: the labels may not belong to this scan.",
        "registration",
        "fail",
    )
