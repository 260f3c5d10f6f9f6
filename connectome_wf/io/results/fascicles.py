"""What a scan's tractogram holds beside its points."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from connectome_wf.core.streamlines import Tractogram
from connectome_wf.io.results.outputs import WORLD

_FASCICLE_DATA = {
    "algorithm": {"Description": "The tracking algorithm that proposed the fascicle"},
    "tract": {"Description": "The named tract that the fascicle belongs to"},
    "candidate": {"Description": "The fascicle's row in the tractogram that it was chosen from"},
    "area": {"Description": "The fascicle's cross-section", "Units": "mm^2"},
    "label_start": {"Description": "Label id of the node at the first point; 0 for none"},
    "label_end": {"Description": "Label id of the node at the last point; 0 for none"},
}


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
        "Frame": WORLD,
        "Count": len(tractogram),
        "DataPerStreamline": data,
    }


def without_labels(tractogram: Tractogram) -> Tractogram:
    """Drop the end labels, which leaves what does not depend on the atlases."""
    data = {key: each for key, each in tractogram.data.items() if not key.startswith("label_")}
    return replace(tractogram, data=data)


def selection_checksum(tractogram: Tractogram) -> str:
    """Compute the SHA-256 of the fascicles and their data, whatever their end labels."""
    lines, data = tractogram.streamlines, without_labels(tractogram).data
    digest = hashlib.sha256()
    for array in (lines.points, lines.offsets, *(data[key] for key in sorted(data))):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
