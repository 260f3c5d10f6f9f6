"""The network's labels of a T1w, stored like a FreeSurfer subject, and their origin."""

from pathlib import Path

from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.freesurfer import MODEL_RECORD, FreeSurferSubject
from connectome_wf.io.data_files import COARSE_MESHNET, MESHNET
from connectome_wf.io.files import checksum
from connectome_wf.io.formats.images import write_mgz
from connectome_wf.io.results.derivatives import GENERATED_BY, read_own_json, write_json

FORMAT_VERSION = 2

MODEL_CHECK = "Source of the labels"
"""The note among a scan's checks that says so."""

MODEL_LABELS = {
    "Source": "model-labelled",
    "Network": "Brainchop's 18- and 50-class MeshNet (Fedorov et al. 2017; Masoud et al. 2023)",
    "WeightsSHA256": MESHNET.sha256,
    "CoarseWeightsSHA256": COARSE_MESHNET.sha256,
}
"""What every sidecar says of such labels, under ``Labels``."""


def is_labelled(folder: Path, t1w: Path, lesion: Path | None = None) -> bool:
    """Tell whether a folder holds up-to-date labels of an image and a mask with this content."""
    record = read_own_json(folder / MODEL_RECORD) or {}
    if record.get("FormatVersion", FORMAT_VERSION) not in range(1, FORMAT_VERSION + 1):
        raise BadDataError(f"{folder} is from a newer release. Upgrade connectome-wf.")
    whole = record.get("FormatVersion") == FORMAT_VERSION and FreeSurferSubject(folder).has([])
    same_lesion = record.get("LesionSHA256") == (checksum(lesion) if lesion else None)
    return whole and same_lesion and record.get("T1wSHA256") == checksum(t1w)


def write_model_labels(
    folder: Path,
    t1w: Path,
    labels: Volume,
    brain: Volume,
    measures: dict[str, float],
    lesion: Path | None = None,
) -> None:
    """Write the labels and the brain. Their record comes last, and so marks them as complete."""
    subject = FreeSurferSubject(folder)
    (folder / MODEL_RECORD).unlink(missing_ok=True)
    write_mgz(subject.brain, brain)
    write_mgz(subject.atlas("aparc"), labels)
    record = {
        "FormatVersion": FORMAT_VERSION,
        "Description": "Desikan-Killiany labels with FreeSurfer's ids, and the brain, of a T1w",
        "Labels": MODEL_LABELS,
        "T1w": t1w.name,
        "T1wSHA256": checksum(t1w),
        **({"LesionSHA256": checksum(lesion)} if lesion else {}),
        "Measures": measures,
        "GeneratedBy": GENERATED_BY,
    }
    write_json(folder / MODEL_RECORD, record)
