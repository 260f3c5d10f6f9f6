"""Masks that were drawn on a template, brought to the one that a run's warps lead to."""

from pathlib import Path

import numpy as np

from connectome_wf.anatomy.placement import moved
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.masks import frame_in_name, read_mask

TO_MNI152 = {
    "MNI152": np.eye(4),
    # From the page CoordinateSystems of FreeSurfer's wiki.
    "MNI305": np.array(
        [
            [0.9975, -0.0073, 0.0176, -0.0429],
            [0.0146, 1.0009, -0.0024, 1.5496],
            [-0.0130, -0.0093, 0.9971, 1.1840],
            [0, 0, 0, 1],
        ]
    ),
}

# Of MNI152NLin2009c at 1 and 2 mm, and of 2009a at 1 mm.
_GRIDS_OF_2009 = {(193, 229, 193), (97, 115, 97), (197, 233, 189)}


def read_mni_mask(path: Path, template: str | None = None) -> Volume:
    """Read a mask into MNI152NLin6Asym. By default its name or its grid tells its ``template``."""
    mask, sign = read_mask(path), "name"
    if not template:
        template = frame_in_name(path) or "MNI152"
        named = template != "MNI152" or "nlin6asym" in path.name.lower()
        if not named and mask.shape in _GRIDS_OF_2009:
            template, sign = "MNI152NLin2009", "grid"
    if template not in TO_MNI152:
        raise BadDataError(
            f"By its {sign}, {path} is in the space {template}, but the run's warps lead to "
            "MNI152NLin6Asym, which is FSL's MNI152. Even versions of MNI152 are millimetres "
            "apart. Move the mask there, as with antsApplyTransforms and TemplateFlow's transform, "
            "and put space-MNI152NLin6Asym in its name."
        )
    return moved(mask, TO_MNI152[template])
