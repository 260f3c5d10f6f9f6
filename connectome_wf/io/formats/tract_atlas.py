"""A folder of waypoint regions with their template, and a classifier made from it."""

from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.anatomy.tract_waypoints import WAYPOINTS
from connectome_wf.anatomy.tracts import TractClassifier
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.files import is_listed, require_file
from connectome_wf.io.formats.images import read_placed_header, read_volume

_TEMPLATE = "MNI_T1"
_REGION_FOLDER = "MNI_JHU_tracts_ROIs"
_FORMAT = 1
_STORED = ("zones", "affine", "ends", "waypoints", "scale")


def find_tract_atlas(folder: Path | str) -> dict[str, Path]:
    """Find the template's and the regions' files by name, and check their headers."""
    names = sorted({name for pair in WAYPOINTS.values() for name in pair})
    stems = [_TEMPLATE, *(f"{_REGION_FOLDER}/{name}" for name in names)]
    files, missing = {}, []
    for stem in stems:
        choices = [Path(folder, stem + suffix) for suffix in (".nii.gz", ".nii")]
        if path := next(filter(is_listed, choices), None):
            files[Path(stem).name] = path
        else:
            missing.append(f"{stem}.nii.gz")
    if missing:
        raise MissingInputError(
            f"The tract atlas {folder} lacks {abridged(missing)}. Give the folder that holds "
            f"{_TEMPLATE}.nii.gz and {_REGION_FOLDER}, or leave out --tract-atlas."
        )
    for path in files.values():
        if len(read_placed_header(path).shape) != 3:
            raise BadDataError(f"{path} is not a 3D image. Restore it from the atlas's source.")
    return files


def read_tract_atlas(folder: Path | str) -> tuple[Volume, dict[str, np.ndarray]]:
    """Read the template, and each region's voxel centres ``(n, 3)`` in its world."""
    files = find_tract_atlas(folder)
    template = read_volume(files.pop(_TEMPLATE), np.float32)
    regions = {}
    for name, path in files.items():
        image = read_volume(path)
        voxels = np.argwhere(image.data.T > 0)[:, ::-1]
        if not len(voxels):
            raise BadDataError(f"The region {path} is empty. Restore it from the atlas's source.")
        regions[name] = apply_affine(image.affine, voxels)
    return template, regions


def write_classifier(path: Path | str, classifier: TractClassifier) -> Path:
    """Save a classifier of the atlas's tracts as ``.npz``."""
    arrays = {name: getattr(classifier, name) for name in _STORED}
    with atomic_path(path) as temporary:
        np.savez_compressed(temporary, format=_FORMAT, **arrays)
    return Path(path)


def read_classifier(path: Path | str) -> TractClassifier:
    """Load what ``write_classifier`` saved."""
    require_file(Path(path))
    try:
        with np.load(path) as stored:
            arrays = dict(stored)
        if arrays.pop("format") > _FORMAT:
            raise BadDataError(f"{path} is from a newer connectome-wf. Upgrade to read it.")
        classifier = TractClassifier(**arrays)
        if classifier.zones.max() >= min(len(classifier.ends), len(classifier.waypoints)):
            raise ValueError("a zone has no entry")
    except BadDataError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have errors of their own
        raise BadDataError(
            f"{path} is no tract classifier ({error}). Warp the atlas again."
        ) from error
    return classifier
