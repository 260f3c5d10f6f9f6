"""The table of a scan's results, by which they are written, ignored by BIDS, and withdrawn."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from connectome_wf.diffusion.tensor import SCALAR_MAPS

WORLD = "The DWI's world frame: RAS+, millimetres"
TEMPLATE = "MNI152NLin6Asym"
TRACTOGRAM_EXPORTS = (".tck", ".trk", ".vtk")

_OPTIONAL_ENTITIES = ("hemi", "stat")


@dataclass(frozen=True)
class Output:
    """One kind of result.

    Its ``name`` follows the scan's, and has ``{seg}`` for ``seg-<value>_``. Its sidecar says what
    ``about`` does, and also serves the files whose endings are ``beside``. A ``lasting`` result
    stays as long as the fascicles do, even if a rerun does not ask for it.
    """

    name: str
    about: dict[str, Any] = field(default_factory=dict)
    beside: tuple[str, ...] = ()
    lasting: bool = False
    valid_bids: bool = False

    def named(self, **entities: str | None) -> str:
        """Fill in the name's entities, and leave out those without a value."""
        given = {key: f"{key}-{value}_" for key, value in entities.items() if value}
        return self.name.format_map(defaultdict(str, given))

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """The expression that matches each name of this kind, up to its first dot."""

        def entity(key: re.Match[str]) -> str:
            return f"({key[1]}-[^_]+_)" + "?" * (key[1] in _OPTIONAL_ENTITIES)

        return re.compile(re.sub(r"\{(\w+)\}", entity, self.name.partition(".")[0]))

    @property
    def ignored(self) -> str:
        """The line for ``.bidsignore``. The validator would miss one like ``*_seg-*_dseg.*``."""
        return f"*_{self.named().partition('.')[0].rpartition('_')[2]}.*"


def _about(meaning: str, units: str, **more: Any) -> dict[str, Any]:
    return {"Description": meaning, "Units": units, **more}


def _map(desc: str, meaning: str, units: str) -> Output:
    return Output(f"desc-{desc}_dwimap.nii.gz", _about(meaning, units))


def _tensor_map(parameter: str, meaning: str, units: str, **more: Any) -> Output:
    model = {"Description": "Diffusion tensor", "Parameters": {"FitMethod": "WLS"}}
    about = _about(meaning, units, **more, Model=model)
    return Output(f"model-tensor_param-{parameter}_dwimap.nii.gz", about)


def _warp(source: str, target: str) -> Output:
    """Name a field for the image that it moves, as BIDS does. So its points go the other way."""
    meaning = f"Displacement field, in ITK's format, that resamples {source} onto {target}"
    name = f"from-{source}_to-{target}_mode-image_xfm.nii.gz"
    return Output(name, _about(meaning, "mm"), lasting=True)


_AS_MATRICES = "as in each matrix's sidecar"

OUTPUTS = {
    # WriteDerivatives writes these if it has an input of that name, or an image within one.
    **{name: _tensor_map(name, each.title, each.units) for name, each in SCALAR_MAPS.items()},
    "colorfa": _tensor_map(
        "colorfa",
        "Fractional anisotropy times the absolute principal direction",
        "1",
        Volumes=["left-right", "posterior-anterior", "inferior-superior"],
        OrientationEncoding={"EncodingAxis": 3, "Reference": "xyz", "Type": "dec"},
        Frame=WORLD,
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
        Frame=WORLD,
    ),
    "residual": _map(
        "residual",
        "Error of the signal that the fascicles predict",
        "standard deviations of the noise",
    ),
    "fill": _map("fill", "Share of each voxel that the fascicles fill", "1"),
    **{
        f"density_{when}": _map(
            f"density{when}", f"Fibre density in the white matter {when} the selection", "1"
        )
        for when in ("before", "after")
    },
    "after": Output(
        "desc-preproc_dwiref.nii.gz", _about("Mean b=0 image after preprocessing", "arbitrary")
    ),
    "shift": _map(
        "distortion",
        "How far susceptibility had shifted each voxel, along the phase-encoding axis towards "
        "higher indices; of merged runs, in the first",
        "mm",
    ),
    "gain": _map("bias", "The coil's gain, by which the scan was divided", "1"),
    "corrected_image": Output(
        "desc-preproc_dwi.nii.gz",
        _about(
            "The diffusion scan after preprocessing. Its .bvec turns with the head",
            "arbitrary",
            SkullStripped=False,
            SpatialReference="orig",
        ),
        beside=(".bval", ".bvec"),
    ),
    "corrected_mask": Output(
        "desc-brain_mask.nii.gz",
        _about("A generous brain mask", "1", Type="Brain", SpatialReference="orig"),
        valid_bids=True,
    ),
    "destroyed": Output(
        "desc-destroyed_mask.nii.gz",
        {
            "Description": "Tissue that has fibres only in the person's other scans",
            "Type": "Lesion",
        },
        valid_bids=True,
    ),
    "transform": Output(
        "from-T1w_to-dwi_mode-image_xfm.txt",
        _about("Rigid transform, in ITK's format, that resamples the T1w onto the DWI", "mm"),
    ),
    "from_template": _warp(TEMPLATE, "T1w"),
    "to_template": _warp("T1w", TEMPLATE),
    "tracts": Output("tracts.tsv"),
    "profiles": Output("profiles.tsv"),
    "quality": Output("quality.json"),
    # The rest have entities that vary, and code of their own that writes them.
    "tractogram": Output(
        "tract-wholebrain_{track}tractogram.trx", beside=TRACTOGRAM_EXPORTS, lasting=True
    ),
    "labels": Output(
        "{seg}dseg.nii.gz",
        _about(
            "Label ids at their own resolution, moved by the affine alone", "label id", Frame=WORLD
        ),
        lasting=True,
    ),
    "nodes": Output("{seg}nodeindices.tsv", lasting=True),
    "matrix": Output("{seg}{meas}{stat}relmat.dense.tsv", lasting=True),
    "tract": Output("{hemi}{tract}{track}tractogram.json", beside=TRACTOGRAM_EXPORTS, lasting=True),
    "weights": Output(
        "{hemi}{tract}{track}weights.txt",
        _about("Each fascicle's cross-section, for MRtrix3's -tck_weights_in", "mm^2"),
        lasting=True,
    ),
    **{
        kind: Output(
            f"{{hemi}}{kind}.surf.vtk",
            _about(
                "FreeSurfer's surface, with each atlas's label id at each vertex; 0 for none",
                "mm",
                Frame=WORLD,
            ),
            lasting=True,
        )
        for kind in ("white", "pial")
    },
    "graphml": Output(
        "{seg}relmat.graphml",
        _about(
            "The nodes and the matrices of the same atlas, as one undirected graph", _AS_MATRICES
        ),
        lasting=True,
    ),
    "mat": Output(
        "relmat.mat",
        _about(
            "Every atlas's matrices as <atlas>_<measure>, with a zero diagonal as the Brain "
            "Connectivity Toolbox needs. The diagonals are <atlas>_<measure>_self; the nodes are "
            "<atlas>_node_*",
            _AS_MATRICES,
        ),
        lasting=True,
    ),
}

# The group level's files: those of the whole study, and those in a test's or a lesion's folder.
_OF_GROUP = ("group_", "seg-", "tracts.", "profiles.")
_GROUP_ENDINGS = ("tsv", "dense.tsv", "npy", "json")


def is_of_group(path: Path) -> bool:
    """Tell our results from a user's ``group_quality.xlsx``, which has the same sidecar."""
    ending = path.name.rpartition("_")[2].partition(".")[2]
    return path.name.startswith(_OF_GROUP) and ending in _GROUP_ENDINGS
