"""A phantom on disk: ``bids/`` is an ordinary input, and ``truth/`` is only for scoring."""

from pathlib import Path

import numpy as np

from connectome_wf.errors import UsageError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.files import list_folder
from connectome_wf.io.formats.gradients import write_fsl_gradients
from connectome_wf.io.formats.images import write_mgz, write_volume
from connectome_wf.io.formats.tables import read_table, write_table
from connectome_wf.io.results.derivatives import GENERATED_BY, read_own_json, write_json
from connectome_wf.phantoms.brain import Phantom

_NAME = "Synthetic phantom"
_EDGE_COLUMNS = ("label_a", "label_b", "area_mm2")


def write_phantom(folder: Path | str, phantom: Phantom, subject: str = "01") -> Path:
    """Write a ``phantom`` under ``folder``, and return its BIDS dataset.

    An earlier phantom of this ``subject`` is replaced, and other subjects' stay. The truth of any
    but ``01`` goes to a folder of its own within ``truth/``. A folder that holds other data is left
    alone, with a ``UsageError``.
    """
    bids, truth = Path(folder, "bids"), Path(folder, "truth")
    description = bids / "dataset_description.json"
    if (read_own_json(description) or {}).get("Name") != _NAME:
        for place in (bids, truth):
            if place.is_dir() and list_folder(place):
                raise UsageError(f"{place} holds other data. Choose a new folder for the phantom.")
    # As a derivative it counts as preprocessed: it has no motion or distortion to correct.
    kind = {"BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    write_json(description, {"Name": _NAME, **kind, "GeneratedBy": GENERATED_BY})

    name = f"sub-{subject}"
    truth = truth if subject == "01" else truth / name
    dwi = write_volume(bids / f"{name}/dwi/{name}_dwi.nii.gz", phantom.dwi)
    bval, bvec = (dwi.with_suffix("").with_suffix(end) for end in (".bval", ".bvec"))
    write_fsl_gradients(bval, bvec, phantom.gradients, phantom.dwi.affine)
    write_volume(bids / f"{name}/anat/{name}_T1w.nii.gz", phantom.brain)
    mri = bids / f"derivatives/freesurfer/{name}/mri"
    write_mgz(mri / "brain.mgz", phantom.brain)
    write_mgz(mri / "aparc+aseg.mgz", phantom.parcellation)

    edges = ([*labels, area] for labels, area in phantom.edges.items())
    write_table(truth / "edges.tsv", _EDGE_COLUMNS, edges)
    with atomic_path(truth / "t1w_world_to_dwi_world.txt") as temporary:
        np.savetxt(temporary, phantom.t1w_to_dwi, "%.8g")
    return bids


def read_true_edges(folder: Path | str) -> dict[tuple[int, int], float]:
    """Read the ``Phantom.edges`` of the phantom written under ``folder``."""
    rows = read_table(Path(folder, "truth", "edges.tsv"))
    cells = ([row[column] for column in _EDGE_COLUMNS] for row in rows)
    return {(int(a), int(b)): float(area) for a, b, area in cells}
