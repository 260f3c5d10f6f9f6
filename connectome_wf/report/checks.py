"""Whether a scan's results look right, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from connectome_wf.core.tissue import Tissue
from connectome_wf.report.fascicles import fair_sample
from connectome_wf.report.results import AtlasResult, ScanImages, ScanResults
from connectome_wf.report.views import occupied_points, sample_linear, sample_nearest

MIN_FA_CONTRAST = 1.2
PROBED_SHIFT_MM = 4.0
MIN_SIGNAL_TO_NOISE = 5.0
DIFFUSIVITY_RANGE = (0.35, 1.3)  # µm²/ms
MIN_LABELLED_SHARE = 0.9
MAX_EMPTY_SHARE = 0.05
MIN_INTERHEMISPHERIC_SHARE = 0.02
MAX_MEDIAN_RESIDUAL = 3.5
MAX_OVERFILLED_SHARE = 0.01
MAX_LAST_GAIN = 0.01

_PROBES = 3000
_MOST_NAMED = 5


@dataclass(frozen=True)
class Check:
    """``status`` is "pass" or "warn"; ``section`` is where the page shows the evidence."""

    status: str
    title: str
    text: str
    section: str = ""


def _check(passed: bool, title: str, finding: str, advice: str, section: str) -> Check:
    text = finding if passed else f"{finding} {advice}"
    return Check("pass" if passed else "warn", title, text, section)


def run_checks(results: ScanResults) -> list[Check]:
    """Every check that applies, in the order of the stages."""
    return [
        *check_images(results.images, results.summary["noise"]),
        *_check_gradients(results),
        *_check_selection(results),
        *_check_tracts(results),
        *check_connectome(results.atlases[0], results.images),
    ]


def _probes(images: ScanImages, tissue: Tissue) -> np.ndarray:
    """Some points of a tissue that the scan covers."""
    points = occupied_points(images.mask_of(tissue), 3)
    points = points[sample_nearest(images.b0, points) > 0]
    return points[fair_sample(len(points), _PROBES)]


def check_images(images: ScanImages, noise: float) -> Iterator[Check]:
    """The signal, the diffusivity and the registration."""
    white, grey = _probes(images, Tissue.WHITE), _probes(images, Tissue.GREY)
    if not len(white) or not len(grey):
        text = "The anatomy lies outside the scan. Check that both are of the same person."
        yield Check("warn", "Registration", text, "registration")
        return
    ratio = np.median(sample_nearest(images.b0, white)) / max(noise, 1e-30)
    yield _check(
        ratio >= MIN_SIGNAL_TO_NOISE,
        "Signal",
        f"At b=0, white matter is {min(ratio, 1e6):,.0f} times as bright as the noise.",
        "That is too noisy for reliable directions: try --preprocess denoise.",
        "scan",
    )
    diffusivity = 1000 * np.median(sample_nearest(images.md, white))
    yield _check(
        DIFFUSIVITY_RANGE[0] <= diffusivity <= DIFFUSIVITY_RANGE[1],
        "Diffusivity",
        f"Mean diffusivity in white matter is {diffusivity:.2f} µm²/ms.",
        "About 0.7 is usual in a living adult: check the b-values.",
        "scan",
    )

    # The registration never saw FA, so this is independent evidence.
    shifts = np.array(list(product([0, -PROBED_SHIFT_MM, PROBED_SHIFT_MM], repeat=3)))
    in_white = sample_linear(images.fa, white + shifts[:, None]).mean(axis=1)
    in_grey = sample_linear(images.fa, grey).mean()
    best = shifts[in_white.argmax()]
    fit = (
        f"Moving the anatomy by {np.linalg.norm(best):.0f} mm would fit FA better."
        if best.any()
        else f"No shift of {PROBED_SHIFT_MM:g} mm fits better."
    )
    yield _check(
        not best.any() and in_white[0] >= MIN_FA_CONTRAST * in_grey,
        "Registration",
        f"FA is {in_white[0]:.2f} in the anatomy's white matter and {in_grey:.2f} in its grey. "
        + fit,
        "Look at the outline: the scan may be distorted, or the anatomy another person's.",
        "registration",
    )


def _check_gradients(results: ScanResults) -> Iterator[Check]:
    outcome = results.quality.get("GradientCheck") or {}
    findings = {
        "consistent": "No flip or swap of its axes makes the fibres run on more smoothly.",
        "fixed": f"It was changed, as --fix-gradients asks: {outcome.get('Suggestion')}.",
        "suspect": f"The fibres would run on more smoothly with this: {outcome.get('Suggestion')}.",
        "inconclusive": "The scan is too small or noisy to tell whether its axes are right.",
    }
    if verdict := outcome.get("Verdict"):
        yield _check(
            verdict in ("consistent", "fixed"),
            "Gradient table",
            findings[verdict],
            "See that the lines follow the anatomy.",
            "scan",
        )


def _check_selection(results: ScanResults) -> Iterator[Check]:
    summary = results.summary
    if summary["method"] != "bluematter":
        return
    fit = summary["fit"]
    yield _check(
        fit["median_residual"] <= MAX_MEDIAN_RESIDUAL,
        "Fit",
        f"In a typical voxel the predicted signal is off by {fit['median_residual']:.1f} times "
        "the noise.",
        "Motion or too few candidates can cause this, and so can a scan that was denoised.",
        "selection",
    )
    overfilled = fit["voxels_overfilled_twofold"] / summary["voxels"]
    yield _check(
        overfilled <= MAX_OVERFILLED_SHARE,
        "Volume",
        f"Fascicles fill {fit['mean_fill']:.0%} of the white matter, and {overfilled:.1%} of its "
        "voxels twice over.",
        "They are crowded where there is no room for them.",
        "selection",
    )
    kept = [stage["energies"] for stage in summary["history"] if stage["kept"]]
    if kept and len(kept[-1]) > 1:
        gain = (kept[-1][-2] - kept[-1][-1]) / (abs(kept[-1][-1]) or 1)
        amount = f"{gain:.2%}" if gain > 1e-4 else "under 0.01%"
        yield _check(
            gain <= MAX_LAST_GAIN,
            "Search",
            f"The last sweep lowered the objective by {amount}.",
            "It had not settled: raise selection.sweeps in a --config file.",
            "selection",
        )


def _check_tracts(results: ScanResults) -> Iterator[Check]:
    """An anatomy without a brain stem is no whole brain, and need not have the tracts of one."""
    codes = results.tractogram.data.get("tract")
    if codes is None or not results.images.mask_of(Tissue.STEM).data.any():
        return
    titles = np.array(results.tract_titles[1:])
    missing = titles[np.bincount(codes, minlength=len(titles) + 1)[1:] == 0].tolist()
    yield _check(
        not missing,
        "Tracts",
        f"{len(titles) - len(missing)} of the {len(titles)} named tracts have fascicles."
        + _exceptions(missing),
        "Expect the matrices to understate those pathways.",
        "fascicles",
    )


def _exceptions(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f" Not so: {', '.join(names[:_MOST_NAMED])}{more}." if names else ""


def _bordering_white_matter(atlas: AtlasResult, images: ScanImages) -> np.ndarray:
    """Which nodes a fascicle could reach."""
    white = occupied_points(images.white, 3)
    around = white + 2.0 * np.vstack([np.eye(3), -np.eye(3)])[:, None]
    return np.isin(atlas.connectome.nodes.ids, sample_nearest(atlas.labels, around))


def check_connectome(atlas: AtlasResult, images: ScanImages) -> Iterator[Check]:
    """The end labels, the empty regions and the connections between the hemispheres."""
    connectome = atlas.connectome
    labelled = float((atlas.ends >= 0).all(axis=1).mean()) if len(atlas.ends) else 0.0
    yield _check(
        labelled >= MIN_LABELLED_SHARE,
        "End labels",
        f"{labelled:.1%} of the fascicles end in a region at both ends.",
        "The others are in no matrix. The scan or the atlas may not cover the whole brain.",
        "fascicles",
    )

    weights = np.array(connectome.matrices[connectome.weight_measure], float)
    np.fill_diagonal(weights, 0)
    connected = weights.any(axis=0)
    present = connected | _bordering_white_matter(atlas, images)
    empty = np.array(connectome.nodes.names)[present & ~connected].tolist()
    yield _check(
        present.any() and len(empty) <= MAX_EMPTY_SHARE * present.sum(),
        "Regions",
        f"{connected.sum()} of the {present.sum()} regions that border white matter are connected."
        + _exceptions(empty),
        "They may lie outside the scan, or need more --candidates.",
        "connectome",
    )

    sides = np.array(connectome.nodes.hemispheres)
    left, right = present & (sides == "L"), present & (sides == "R")
    if left.any() and right.any():
        across = 2 * weights[np.ix_(left, right)].sum() / (weights.sum() or 1)
        yield _check(
            across >= MIN_INTERHEMISPHERIC_SHARE,
            "Hemispheres",
            f"{across:.1%} of the connection weight joins left to right.",
            "A mirrored gradient table does this, by breaking the corpus callosum.",
            "connectome",
        )
