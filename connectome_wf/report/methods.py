"""The methods paragraph, written from the settings and from what the run recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from connectome_wf import __version__
from connectome_wf.settings import Settings

_REFERENCES = {
    "Basser et al. 2000": "Magnetic Resonance in Medicine 44:625",
    "Desikan et al. 2006": "NeuroImage 31:968",
    "Destrieux et al. 2010": "NeuroImage 53:1",
    "Fischl 2012": "NeuroImage 62:774",
    "Gorgolewski et al. 2011": "Frontiers in Neuroinformatics 5:13",
    "Klein and Tourville 2012": "Frontiers in Neuroscience 6:171",
    "Lazar et al. 2003": "Human Brain Mapping 18:306",
    "Mattes et al. 2003": "IEEE Transactions on Medical Imaging 22:120",
    "Park et al. 2004": "American Journal of Neuroradiology 25:1318",
    "Salvador et al. 2005": "Human Brain Mapping 24:144",
    "Sherbondy et al. 2008": "Journal of Vision 8(9):15",
    "Sherbondy et al. 2009": "MICCAI, Lecture Notes in Computer Science 5761:861",
    "Tournier et al. 2007": "NeuroImage 35:1459",
    "Veraart et al. 2016": "NeuroImage 142:394",
    "Wakana et al. 2007": "NeuroImage 36:630",
}
_ALGORITHMS = {
    "stt": "streamline tracking along the principal eigenvector (Basser et al. 2000)",
    "tend": "tensor deflection (Lazar et al. 2003)",
    "contrack": "ConTrack sampling (Sherbondy et al. 2008)",
    "csd": "tracking along the peaks of a constrained spherical deconvolution "
    "(Tournier et al. 2007)",
}
_ATLASES = {
    "aparc": "the Desikan-Killiany atlas (Desikan et al. 2006)",
    "a2009s": "the Destrieux atlas (Destrieux et al. 2010)",
    "DKT": "the DKT atlas (Klein and Tourville 2012)",
}
# Setting of the selection: what it adds when it is on.
_EXTENSIONS = {
    "free_mean": "a free mean signal in each voxel and shell",
    "adapt_fascicle": "fascicle diffusivities estimated from the scan",
    "max_copies": "up to {} tubes along one candidate",
    "kink_weight": "a cost on kinks (weight {:g})",
    "edge_weight": "a cost on weak edges (weight {:g})",
}
_PREPROCESSING = {
    "denoise": "denoised by MP-PCA (Veraart et al. 2016)",
    "motion": "corrected for motion and eddy currents between volumes, with the gradients rotated",
}


def methods_paragraph(
    settings: Settings,
    quality: Mapping[str, Any],
    summary: Mapping[str, Any],
    node_counts: Mapping[str, int],
) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    candidates = summary["candidates"]
    atlases = [
        f"the {count} nodes of {_ATLASES.get(name, f'a custom atlas ({name})')}"
        for name, count in node_counts.items()
    ]
    weight = "summed cross-section" if summary["method"] == "bluematter" else "number"
    sentences = [
        f"Structural connectomes were made with connectome-wf {__version__}, which is built on "
        f"Nipype (Gorgolewski et al. 2011), with random seed {settings.random_seed}.",
        *_about_the_scan(quality),
        "Diffusion tensors were fitted by weighted least squares (Salvador et al. 2005).",
        "The T1-weighted image, segmented by FreeSurfer (Fischl 2012), was registered rigidly to "
        "the b=0 image by mutual information (Mattes et al. 2003).",
        f"From seeds in the white matter, {sum(candidates.values()):,} candidate fascicles of "
        f"{settings.tracking.min_length_mm:g} to {settings.tracking.max_length_mm:g} mm were "
        "generated: "
        + _listed([f"{n:,} by {_ALGORITHMS.get(name, name)}" for name, n in candidates.items()])
        + ".",
        *_about_the_selection(settings, summary),
        f"Each end of a fascicle was given the nearest node within "
        f"{settings.outputs.label_radius_mm:g} mm (after Park et al. 2004), among "
        f"{_listed(atlases)}.",
        f"The weight of an edge is the {weight} of its fascicles.",
    ]
    text = " ".join(sentences)
    return text, [f"{work}. {where}." for work, where in _REFERENCES.items() if work in text]


def _about_the_scan(quality: Mapping[str, Any]) -> list[str]:
    sentences = []
    if "Shells" in quality:
        sentences.append(
            f"The scan had {quality['Baselines']} b=0 and "
            f"{quality['Volumes'] - quality['Baselines']} diffusion-weighted volumes "
            f"(b = {_listed([str(b) for b in quality['Shells']])} s/mm²), with voxels of "
            f"{' × '.join(f'{size:.3g}' for size in quality['VoxelSize'])} mm."
        )
    if steps := quality.get("Preprocessing"):
        sentences.append(f"It was {_listed([_PREPROCESSING.get(step, step) for step in steps])}.")
    if (check := quality.get("GradientCheck") or {}).get("Verdict") == "fixed":
        sentences.append(f"Its gradient table was corrected ({check['Suggestion']}).")
    return sentences


def _about_the_selection(settings: Settings, summary: Mapping[str, Any]) -> list[str]:
    count, chosen = f"{summary['fascicles']:,}", settings.selection.in_effect()
    if summary["method"] == "none":
        return ["All candidates were kept."]
    if summary["method"] == "fa-density":
        return [
            "Paths were then added and removed so that their density followed fractional "
            f"anisotropy in the white matter, which left {count} fascicles."
        ]
    sentences = [
        f"BlueMatter (Sherbondy et al. 2009) selected {count} fascicles, as tubes "
        f"{summary['fit']['diameter_mm']:.2g} mm in diameter, by stochastic hill climbing on the "
        "error of the predicted signal and the overfilling of voxels "
        f"(λ = {chosen.overfill_weight:g})."
    ]
    values = asdict(chosen) | {"max_copies": chosen.max_copies if chosen.max_copies > 1 else 0}
    added = [text.format(values[name]) for name, text in _EXTENSIONS.items() if values.get(name)]
    if added:
        sentences.append(f"The published method was extended by {_listed(added)}.")
    if summary["grown"]:
        sentences.append(
            f"A further {summary['grown']:,} candidates were grown where signal was unexplained."
        )
    if summary["tracts"]:
        basis = "the waypoint regions of" if chosen.tract_atlas else "parcellation rules after"
        sentences.append(f"Major tracts were named by {basis} Wakana et al. 2007.")
    return sentences


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
