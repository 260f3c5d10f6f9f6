"""What the results are called, and what their sidecars say."""

from typing import Any

import numpy as np

from connectome_wf.core.streamlines import Tractogram
from connectome_wf.diffusion.tensor import SCALAR_MAPS

_WORLD = "The DWI's world frame: RAS+, millimetres"


def _tensor_map(parameter: str, meaning: str, units: str, **more: Any) -> tuple[str, dict]:
    name = f"model-tensor_param-{parameter}_dwimap.nii.gz"
    model = {"Description": "Diffusion tensor", "Parameters": {"FitMethod": "WLS"}}
    return name, {"Description": meaning, "Units": units, **more, "Model": model}


# Results that are finished files already. Field of the workflow: (name, sidecar).
COPIED: dict[str, tuple[str, dict[str, Any]]] = {
    **{name: _tensor_map(name, each.title, each.units) for name, each in SCALAR_MAPS.items()},
    "colorfa": _tensor_map(
        "colorfa",
        "Fractional anisotropy times the absolute principal direction",
        "1",
        Volumes=["left-right", "posterior-anterior", "inferior-superior"],
        OrientationEncoding={"EncodingAxis": 3, "Reference": "xyz", "Type": "dec"},
        Frame=_WORLD,
    ),
    "tensor": _tensor_map(
        "diffusivity",
        "The diffusion tensor",
        "mm^2/s",
        Volumes=["11", "12", "13", "22", "23", "33"],
        OrientationEncoding={
            "AntipodalSymmetry": True,
            "EncodingAxis": 3,
            "Reference": "xyz",
            "TensorRank": 2,
            "Type": "tensor",
        },
        Frame=_WORLD,
    ),
    "residual": (
        "desc-residual_dwimap.nii.gz",
        {
            "Description": "Error of the signal that the fascicles predict",
            "Units": "standard deviations of the noise",
        },
    ),
    "fill": (
        "desc-fill_dwimap.nii.gz",
        {"Description": "Share of each voxel that the fascicles fill", "Units": "1"},
    ),
    "destroyed": (
        "desc-destroyed_mask.nii.gz",
        {
            "Description": "Tissue that has fibres only in the person's other scans",
            "Type": "Lesion",
        },
    ),
    "transform": (
        "from-T1w_to-dwi_mode-image_xfm.txt",
        {
            "Description": "Rigid transform, in ITK's format, that resamples the T1w onto the DWI",
            "Units": "mm",
        },
    ),
}

# Maps of an FA-density selection. Key among the diagnostics: (name, sidecar).
DENSITIES = {
    f"density_{when}": (
        f"desc-density{when}_dwimap.nii.gz",
        {"Description": f"Fibre density in the white matter {when} the selection", "Units": "1"},
    )
    for when in ("before", "after")
}

LABELS = {
    "Description": "Label ids at their own resolution, moved by the affine alone",
    "Units": "label id",
    "Frame": _WORLD,
}

WEIGHTS = {
    "Description": "Each fascicle's cross-section, for MRtrix3's -tck_weights_in",
    "Units": "mm^2",
}
SURFACE = {
    "Description": "FreeSurfer's surface, with each atlas's label id at each vertex; 0 for none",
    "Units": "mm",
    "Frame": _WORLD,
}
GRAPH = {
    "Description": "The nodes and the matrices of the same atlas, as one undirected graph",
    "Units": "as in each matrix's sidecar",
}
MATLAB = {
    "Description": "Every atlas's matrices as <atlas>_<measure>, with a zero diagonal as the Brain "
    "Connectivity Toolbox needs. The diagonals are <atlas>_<measure>_self; the nodes are "
    "<atlas>_node_*",
    "Units": "as in each matrix's sidecar",
}

_FASCICLE_DATA = {
    "algorithm": {"Description": "The tracking algorithm that proposed the fascicle"},
    "tract": {"Description": "The named tract that the fascicle belongs to"},
    "candidate": {"Description": "The fascicle's row in the tractogram that it was chosen from"},
    "area": {"Description": "The fascicle's cross-section", "Units": "mm^2"},
    "label_start": {"Description": "Label id of the node at the first point; 0 for none"},
    "label_end": {"Description": "Label id of the node at the last point; 0 for none"},
}


def tractogram_name(selection: str) -> str:
    """Build the end of the tractogram's file name."""
    return f"tract-wholebrain_track-{selection}_tractogram.trx"


def end_label_keys(atlas: str) -> tuple[str, str]:
    """Name the tractogram's data that hold an atlas's end labels."""
    return f"label_start_{atlas}", f"label_end_{atlas}"


def end_labels(tractogram: Tractogram, atlas: str) -> np.ndarray:
    """Read the label ids ``(n, 2)`` that a written tractogram has for an atlas."""
    return np.column_stack([tractogram.data[key] for key in end_label_keys(atlas)])


def describe_tractogram(tractogram: Tractogram) -> dict[str, Any]:
    """Make a tractogram's sidecar, which spells out its coded data."""
    data: dict[str, dict[str, Any]] = {}
    for key in tractogram.data:
        data[key] = dict(_FASCICLE_DATA.get(key) or _FASCICLE_DATA.get(key.rpartition("_")[0], {}))
        if key in tractogram.names:
            data[key]["Levels"] = dict(enumerate(tractogram.names[key]))
    return {
        "Description": "Fascicles, with the values of DataPerStreamline for each",
        "Units": "mm",
        "Frame": _WORLD,
        "Count": len(tractogram),
        "DataPerStreamline": data,
    }
