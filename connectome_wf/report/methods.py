"""The methods paragraph, written from the settings and from what the run recorded."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from connectome_wf import __version__
from connectome_wf.connectome.profiles import PLACES
from connectome_wf.core.record import QualityRecord
from connectome_wf.diffusion.tensor import GAUSSIAN_MAX_B
from connectome_wf.io.results.model_labels import MODEL_CHECK, MODEL_LABELS
from connectome_wf.quality.lesions import LESION_CHECK
from connectome_wf.quality.signal import GAIN_REMOVED
from connectome_wf.report.references import references_of
from connectome_wf.settings import SelectionSettings, Settings, TrackingSettings

_ALGORITHMS = {
    "stt": "deterministic tensor tractography (Basser et al. 2000)",
    "tend": "tensor deflection (Lazar et al. 2003)",
    "contrack": "probabilistic sampling based on ConTrack (Sherbondy et al. 2008)",
    "csd": "tracking along the peaks of a non-negative spherical deconvolution with a fixed "
    "response function (based on Tournier et al. 2007)",
}
_ATLASES = {
    "aparc": "the Desikan-Killiany atlas (Desikan et al. 2006)",
    "a2009s": "the Destrieux atlas (Destrieux et al. 2010)",
    "DKT": "the Desikan-Killiany-Tourville atlas (Klein and Tourville 2012)",
    "glasser": "the HCP-MMP1 atlas (Glasser et al. 2016)",
    **{
        f"schaefer{size}": f"the {size}-parcel Schaefer atlas (Schaefer et al. 2018)"
        for size in (100, 200, 400)
    },
}
_PREPROCESSING = {
    "denoise": "The images were denoised by Marchenko-Pastur PCA (Veraart et al. 2016).",
    "gibbs": "Gibbs ringing was removed by local subvoxel shifts (Kellner et al. 2016).",
    "motion": "Head motion and eddy-current distortion between volumes were corrected, and the "
    "gradient directions were rotated accordingly.",
    "reverse": "Susceptibility distortion was corrected using images with opposite phase encoding "
    "(based on Andersson et al. 2003).",
    "fieldmap": "Susceptibility distortion was corrected using a field map "
    "(Jezzard and Balaban 1995).",
    "T1w": "Susceptibility distortion was corrected without a field map, by non-linear "
    "registration to the T1-weighted image along the phase-encoding axis.",
    "bias": "The bias field was corrected (based on Van Leemput et al. 1999).",
}
_WARPED = (
    "by affine registration followed by symmetric diffeomorphic registration (Avants et al. 2008), "
    "as implemented in DIPY (Garyfallidis et al. 2014)"
)


def methods_paragraph(
    settings: Settings,
    quality: QualityRecord,
    summary: Mapping[str, Any],
    node_counts: Mapping[str, int],
    atlas_origins: Mapping[str, str] | None = None,
) -> tuple[str, list[str]]:
    """Write the methods paragraph, with its references. ``atlas_origins`` is a ``Scan``'s."""
    origins = atlas_origins or {}
    weight = "summed cross-sectional area" if summary["method"] == "bluematter" else "number"
    sentences = [
        f"Structural connectomes were computed with connectome-wf {__version__} (random seed "
        f"{settings.random_seed}), which is built on Nipype (Gorgolewski et al. 2011).",
        *_about_the_scan(quality),
        f"The T1-weighted image was {_segmentation(quality, origins)}, and was rigidly registered "
        "to the b=0 image by maximising mutual information (Mattes et al. 2003).",
        *_about_the_lesion(quality),
        *_about_the_candidates(settings.tracking, summary),
        *_about_the_joined_scans(summary),
        *_about_the_selection(settings.selection.in_effect(), summary),
        *_about_the_tracts(settings.selection, summary),
        *(_about_an_atlas(name, count, origins.get(name)) for name, count in node_counts.items()),
        "Each end of a selected streamline was assigned to the nearest node within "
        f"{settings.outputs.label_radius_mm:g} mm (based on Park et al. 2004).",
        f"Each edge was weighted by the {weight} of its streamlines.",
        *_about_the_resamples(settings.outputs.resamples, quality, summary),
    ]
    text = " ".join(sentences)
    return text, references_of(text)


def _segmentation(quality: QualityRecord, origins: Mapping[str, str]) -> str:
    if quality.has_check(MODEL_CHECK):
        return f"model-labelled by a neural network, {MODEL_LABELS['Network']}"
    if "fastsurfer" in origins.values():
        return "segmented with FastSurfer (Henschel et al. 2020)"
    return "segmented with FreeSurfer (Fischl 2012)"


def _about_the_lesion(quality: QualityRecord) -> list[str]:
    sentence = "A lesion mask was excluded from the registrations and treated as white matter."
    return [sentence for check in quality.checks if check.name == LESION_CHECK]


def _about_the_scan(quality: QualityRecord) -> list[str]:
    sentences, shells = [], quality.shells
    if shells:
        sentences.append(
            f"The diffusion scan comprised {quality.volumes - quality.baselines} "
            f"diffusion-weighted volumes (b = {listed([str(b) for b in shells])} s/mm²) and "
            f"{quality.baselines} at b=0, with voxels of "
            f"{' × '.join(f'{size:.3g}' for size in quality.voxel_size)} mm."
        )
    if runs := quality.runs:
        sentences.append(
            f"It was concatenated from {len(runs)} runs, which were aligned to the first and "
            "scaled to its intensity."
        )
    if any(GAIN_REMOVED in check.text for check in quality.checks):
        sentences.append("A change in signal intensity over the series was removed by rescaling.")
    if (check := quality.gradient_check).get("Verdict") == "fixed":
        sentences.append(f"The axes of the gradient table were corrected ({check['Suggestion']}).")
    steps = quality.preprocessing
    methods = [quality.distortion["Method"] if step == "distortion" else step for step in steps]
    sentences += [_PREPROCESSING[method] for method in methods]
    if replaced := quality.dropout.get("Replaced"):
        sentences.append(
            f"Slices with signal dropout ({replaced:,}) were replaced by their prediction from the "
            "other volumes (based on Andersson et al. 2016)."
        )
    if (share := np.mean(quality.outliers.get("Share", 0))) >= 0.001:
        sentences.append(
            f"Outlying values ({share:.1%}) were replaced by a robust prediction from the other "
            "directions of their shell."
        )
    if quality.noise_floor:
        sentences.append("The noise floor of the magnitude images was subtracted in quadrature.")
    if missing := [step for step in ("motion", "distortion") if step not in steps]:
        sentences.append(f"No correction for {' or '.join(missing)} was applied by connectome-wf.")
    lower = " to the lower b-values" if len(shells) > 1 and max(shells) > GAUSSIAN_MAX_B else ""
    fit = f"Diffusion tensors were fitted{lower} by weighted least squares (Salvador et al. 2005)."
    return [*sentences, fit]


def _about_the_candidates(tracking: TrackingSettings, summary: Mapping[str, Any]) -> list[str]:
    counts = summary["candidates"]
    sources = [f"{count:,} by {_ALGORITHMS.get(name, name)}" for name, count in counts.items()]
    smoothing = (
        "Before the deconvolution, the signal was smoothed among similar neighbouring voxels by a "
        f"bilateral filter with a spatial standard deviation of {tracking.csd_smoothing_mm:g} mm."
    )
    hairpins = (
        "Where the labels placed Meyer's loop, further streamlines were started in a hairpin turn, "
        "and kept if they joined the thalamus to the visual cortex."
    )
    return [
        f"From seeds in the white matter and the brain stem, {sum(counts.values()):,} candidate "
        f"streamlines were generated: {listed(sources)}.",
        *([smoothing] if "csd" in counts and tracking.csd_smoothing_mm else []),
        f"The step size was {tracking.step_mm:g} mm, and the maximum angle between steps was "
        f"{tracking.max_turn_deg:g}°.",
        f"Candidates had to be {tracking.min_length_mm:g} to {tracking.max_length_mm:g} mm long, "
        "with both ends in grey matter, in the brain stem or at the edge of the field of view.",
        "They could end at any depth of the brain stem, the thalamus and the basal ganglia.",
        *([hairpins] if "csd" in counts and tracking.meyer_seeding else []),
    ]


def _about_the_joined_scans(summary: Mapping[str, Any]) -> list[str]:
    if not (scans := summary.get("joined_scans")):
        return []
    return [
        f"The participant's {len(scans)} scans ({listed(scans)}) were measured jointly: each "
        "contributed an equal share of the candidates, which were pooled in the frame of one "
        "T1-weighted image and then fitted to each scan separately.",
        "White matter that was anisotropic in one scan and nearly isotropic in another was "
        "closed to the latter's fascicles.",
    ]


def _about_the_selection(chosen: SelectionSettings, summary: Mapping[str, Any]) -> list[str]:
    count = f"{summary['fascicles']:,}"
    if summary["method"] == "none":
        return ["All candidates were kept."]
    if summary["method"] == "fa-density":
        return [
            "Streamlines were then added and removed until their density in the white matter "
            f"followed fractional anisotropy, which left {count}."
        ]
    axial, radial = summary["fascicle_diffusivities"]
    model = (
        f"Each streamline was modelled as one or more cylinders {chosen.diameter_mm:g} mm in "
        f"diameter, with axial and radial diffusivities of {axial:.2f} and {radial:.2f} µm²/ms."
    )
    if chosen.objective == "published":
        return [
            model.replace("one or more cylinders", "a cylinder"),
            f"BlueMatter (Sherbondy et al. 2009) selected {count} of them by stochastic hill "
            "climbing, which minimised the error of the predicted signal plus a penalty "
            f"(λ = {chosen.overfill_weight:g}) on fibre volume in excess of a voxel's volume.",
        ]
    priors = {
        "longer candidates (expected volume proportional to length to the power "
        f"{chosen.end_weight:g})": chosen.end_weight,
        "candidates in strong connections between the regions of the segmentation (expected weight "
        f"{chosen.edge_weight:g}% higher in a connection of twice the volume)": chosen.edge_weight,
        "an even density of streamline ends over the cortex": chosen.even_ends_mm,
    }
    favoured = listed([text for text, used in priors.items() if used]) or "equal volumes"
    strength = f"{chosen.prior_weight:g}"
    faint = "Where that part was near the noise level, it was first smoothed among similar voxels."
    sticks = f"A share of {chosen.stick_share:g} of its signal had no radial diffusion."
    fanning = summary.get("fanning_deg", 0)
    eased = f"On large connections' totals, it was eased by up to {chosen.edge_freedom or 0:.0%}."
    limit = ", with no voxel holding more fibre than its volume" if chosen.overfill_weight else ""
    return [
        model,
        *([sticks] if chosen.stick_share else []),
        *([f"Its fibres fanned out by {fanning:g}° (a Watson distribution)."] if fanning else []),
        "In an extension of BlueMatter (Sherbondy et al. 2009), the candidates' weights were "
        f"fitted to the anisotropic part of the diffusion signal{limit}.",
        *([faint] if chosen.faint_signal else []),
        f"The fit was regularised by an entropy prior, whose strength was {strength}.",
        f"The prior favoured {favoured}.",
        *([eased] if chosen.edge_freedom else []),
        f"A final set of {count} streamlines was drawn according to the fitted weights.",
    ]


def _about_the_tracts(chosen: SelectionSettings, summary: Mapping[str, Any]) -> list[str]:
    if not summary["tracts"]:
        return []
    how = "rules on the anatomical labels, which approximate a published protocol"
    how += " (Wakana et al. 2007)"
    if chosen.tract_atlas:
        how = (
            "waypoint regions (Wakana et al. 2007), which were warped from their template to the "
            f"T1-weighted image {_WARPED}"
        )
    return [
        f"Major tracts were identified by {how}.",
        f"Diffusion measures were averaged at {PLACES} evenly spaced places along each tract, "
        "without its outlying streamlines (based on Yeatman et al. 2012).",
    ]


def _about_an_atlas(name: str, count: int, origin: str | None) -> str:
    custom = f"a custom atlas ({name})"
    atlas = custom if origin in ("custom", "template") else _ATLASES.get(name, custom)
    nodes = f"A network of {count} nodes was defined by {atlas}"
    if origin == "template":
        return f"{nodes}, which was warped from its template to the T1-weighted image {_WARPED}."
    if origin == "surface":
        nodes += ", mapped from fsaverage through FreeSurfer's spherical registration,"
    elif origin == "projected":
        nodes += f", projected from fsaverage to MNI152 and warped to the subject {_WARPED},"
    elif atlas == custom:
        return f"{nodes}."
    return f"{nodes} and the subcortical structures of the segmentation."


def _about_the_resamples(
    count: int, quality: QualityRecord, summary: Mapping[str, Any]
) -> list[str]:
    kind = "wild bootstrap resamples of the signal (based on Whitcher et al. 2008)"
    if "denoise" in quality.preprocessing:
        kind = "copies of the denoised signal with Gaussian noise added"
    steps = (
        "The selection was" if "joined_scans" in summary else "Fitting, tracking and selection were"
    )
    sentence = (
        f"{steps} repeated on {count} {kind}, which gave each edge's "
        "standard deviation and the fraction of resamples in which it was present."
    )
    return [sentence] if count else []


def listed(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
