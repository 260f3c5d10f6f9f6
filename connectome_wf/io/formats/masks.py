"""Masks that users draw."""

import logging
import re
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.label_images import blended_share
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.images import read_placed_header, read_volume

_SPACE = re.compile(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9+]+)")
_OWN_ANATOMY = ("t1w", "t1", "anat", "fsnative", "individual", "native", "orig")

# A name's first match is its template. "MNI152" is FSL's, which TemplateFlow calls NLin6Asym.
_TEMPLATES = {
    r"mni152nlin6asym": "MNI152",
    r"mni_?305|fsaverage": "MNI305",
    r"(?:mni|icbm).*(?:nlin_?2009|152_?2009|_2009[abc]|_09[abc])": "MNI152NLin2009",
    r"mni152nlin6sym": "MNI152NLin6Sym",
    r"mni152_?lin": "MNI152Lin",
    r"(?:mni)?colin_?27": "MNIColin27",
    r"mni(?:infant|pediatric)": "of a child's template",
    r"talairach|tlrc": "Talairach",
    r"(?:mni|icbm)(?:152|[^a-z])": "MNI152",
}

# Heuristic. Interpolation overshoots a mask of 0 and 1 by less than the first, on either side.
_OVERSHOOT = 0.6
_MOST_LABEL = 16  # of a lesion's parts, such as 1, 2 and 4 for a tumour's
_LEAST_BLENDED = 0.5

_log = logging.getLogger(__name__)


def space_in_name(path: Path) -> str | None:
    """Read the value of a file's entity ``space``, or else of ``tpl``."""
    return match[1] if (match := _SPACE.search(path.name)) else None


def frame_of_space(space: str) -> str:
    """Map a space's usual names to ``T1w``, ``dwi`` or a template; keep any other as it is."""
    if space.lower() in _OWN_ANATOMY:
        return "T1w"
    return _template_in(f"{space}.") or ("dwi" if space.lower() == "dwi" else space)


def frame_in_name(path: Path) -> str | None:
    """Read the frame that a file's name states, by ``space-`` or by a template's name."""
    if space := space_in_name(path):
        return frame_of_space(space)
    return _template_in(re.sub(r"(sub|ses)-[^_]+", "", path.name))


def _template_in(text: str) -> str | None:
    named = (
        name for word, name in _TEMPLATES.items() if re.search(f"(?<![a-z])(?:{word})", text, re.I)
    )
    return next(named, None)


def read_mask(path: Path) -> Volume:
    """Read the voxels above zero; of a probability map or a blurred mask, above half its level."""
    if read_placed_header(path).volumes != 1:
        raise BadDataError(f"{path} holds several volumes, but a mask has one. Pick one of them.")
    image = read_volume(path)
    if image.data.dtype.kind == "f":
        np.nan_to_num(image.data, copy=False, posinf=0, neginf=0)
    values, threshold = image.data[image.data > 0], 0.0
    if len(values) and _is_graded(image, values):
        if -float(image.data.min()) > _OVERSHOOT * values.max():
            raise BadDataError(
                f"{path} runs from {image.data.min():.3g} to {values.max():.3g}, so it is a map "
                "and not a mask. Threshold it yourself."
            )
        threshold = _level(values) / 2
    if not np.any(values > threshold):
        raise BadDataError(f"{path} has no voxel above {threshold:g}. Check that it is the mask.")
    if values.min() <= threshold:
        _log.warning("%s has a soft edge: the voxels above %.3g are the mask.", path, threshold)
    return Volume(image.data > threshold, image.affine)


def _is_graded(image: Volume, values: np.ndarray) -> bool:
    """Tell whether the values are degrees, perhaps of 0 to 100 or 255, and not labels."""
    if not np.array_equal(values, np.rint(values)):
        return True
    if values.max() <= _MOST_LABEL:
        return False
    # Ringing on either side of the edge would hide its ramp.
    (image,) = crop_to_content([image])
    edge = image.data.clip(0.03 * values.max(), 0.75 * values.max())
    return blended_share(Volume(edge, image.affine)) > _LEAST_BLENDED


def _level(values: np.ndarray) -> float:
    """Estimate the value that a mask had before it was blurred; with several, the lowest."""
    if (level := float(values.max())) < 1 + _OVERSHOOT:
        return 1.0
    if level <= _MOST_LABEL:
        # A label leaves a peak in the histogram, between the slopes at its borders.
        counts = np.bincount(np.rint(4 * values).astype(int), minlength=4 * _MOST_LABEL + 3)
        for label in range(1, _MOST_LABEL + 1):
            if counts[4 * label] > 1.5 * max(counts[4 * label - 2], counts[4 * label + 2], 10):
                return label
    while (typical := float(np.median(values[values > level / 2]))) < level:
        level = typical
    return level
