"""Loading trackers and tract classifiers from the files of earlier stages."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.tract_rules import rule_classifier
from connectome_wf.anatomy.tracts import TractClassifier
from connectome_wf.core.volume import Volume
from connectome_wf.errors import UsageError
from connectome_wf.io.formats.images import read_volume
from connectome_wf.io.formats.tract_atlas import read_classifier
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.tracker import Tracker, contrack_tracker, csd_tracker, tensor_tracker


def load_tracker(
    algorithm: str,
    tensors: Volume,
    tissue: Volume,
    settings: TrackingSettings,
    peaks: Path | str | None,
    spread: Path | str | None,
) -> Tracker:
    """Load the tracker of an algorithm, reading only the one of the two images that it needs."""
    if algorithm not in ("csd", "contrack"):
        return tensor_tracker(algorithm, tensors, tissue, settings)
    name, path = ("peaks", peaks) if algorithm == "csd" else ("spread", spread)
    if not path:
        raise UsageError(f"{algorithm} needs the {name} of FitOrientations.")
    image = read_volume(path, np.float32)
    if algorithm == "csd":
        return csd_tracker(image, tissue, settings)
    return contrack_tracker(tensors, image.data, tissue, settings)


def load_tract_classifier(
    warped_atlas: Path | str | None, parcellation: Volume | None
) -> TractClassifier | None:
    """Load the warped atlas's waypoints if there are any, or else rules over aparc+aseg.

    The tracts that the atlas lacks are always left to the rules.
    """
    rules = rule_classifier(parcellation) if parcellation else None
    if not warped_atlas:
        return rules
    return replace(read_classifier(warped_atlas), further=rules.further if rules else None)
