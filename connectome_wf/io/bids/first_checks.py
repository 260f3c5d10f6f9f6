"""Checks made before any computing, whose results change how a scan is processed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.wording import abridged
from connectome_wf.io.bids.freesurfer import read_brain
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.results.model_labels import MODEL_CHECK, MODEL_LABELS
from connectome_wf.settings.scaling import length_scale, may_need_scaling


def with_first_checks(scan: Scan, asked: Sequence[str]) -> Scan:
    """Give a scan its ``length_scale``, and checks of that and of the atlases ``asked`` for."""
    checks = list(scan.checks)
    if "aparc" in asked and scan.freesurfer.only_dkt:
        text = (
            f"{scan.freesurfer.parcellation} holds DKT's labels, as FastSurfer writes them, and "
            "not Desikan's. The results are published as seg-DKT, and there is no seg-aparc. "
            "Give --atlases DKT to ask for that."
        )
        checks.append(Check("Atlas name", "warn", text, len(scan.node_tables["DKT"]), "connectome"))
    if scan.freesurfer.model_labelled:
        text = f"The regions are model-labelled, by {MODEL_LABELS['Network']}, not by FreeSurfer."
        checks.append(Check(MODEL_CHECK, "pass", text, section="registration", note=True))
    if (source := scan.corrections.field_source) and (spare := scan.corrections.spare):
        text = (
            f"Distortion is corrected from {source.image.name}. The dataset also names "
            f"{abridged(spare)} for this scan, which the correction does not use."
        )
        checks.append(Check("Distortion source", "pass", text, section="preprocessing", note=True))
    if scan.deviations:
        text = (
            f"{scan.deviations.name} corrects the tensors and their maps for the gradients' "
            "deviations. The CSD peaks and the selection use the table as it is."
        )
        checks.append(Check("Gradient deviations", "pass", text, section="scan", note=True))
    scale, size = 1.0, list[Check]()
    if scan.freesurfer.brain.exists():  # one that is yet to be made is a human's
        scale, size = brain_size(scan.dwi, scan.freesurfer.brain)
    return replace(scan, checks=(*checks, *size), length_scale=scale)


def brain_size(dwi: Path, brain: Path | None) -> tuple[float, list[Check]]:
    """Estimate the factor for the default lengths, and a note unless it is 1.

    ``brain`` is an image that is zero outside it. Without one, it is a third of the field of view.
    """
    header = read_header(dwi)
    voxel_mm = float(np.cbrt(abs(np.linalg.det(header.affine))))
    if not may_need_scaling(voxel_mm):
        return 1.0, []
    mm3 = header.size / header.volumes * voxel_mm**3 / 3
    if brain:
        image = read_brain(brain)
        mm3 = int(np.count_nonzero(image.data)) * image.voxel_volume
    if (scale := length_scale(mm3, voxel_mm)) == 1:
        return 1.0, []
    text = (
        f"The brain has about {mm3 / 1000:,.4g} cm³ and the scan {voxel_mm:.2g} mm voxels, which "
        f"is not a human's size, so the default lengths were scaled by {scale:g}. If it is a "
        "human's, correct the voxel size in the headers."
    )
    return scale, [Check("Brain size", "pass", text, scale, "scan", note=True)]
