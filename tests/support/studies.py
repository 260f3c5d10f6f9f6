"""Helpers for tests that run the whole command."""

import shutil
import subprocess
import sys
import tempfile

from forked_command import Forked

from connectome_wf.interfaces.stages import RestoreStages
from connectome_wf.io import write_phantom


def results(out_dir, subject="01", pattern="*"):
    """The content of each of a subject's results, hidden files included."""
    files = (out_dir / f"sub-{subject}" / "dwi").glob(pattern)
    return {path.name.removeprefix(f"sub-{subject}"): path.read_bytes() for path in files}


def matrices(out_dir, subject="01"):
    found = results(out_dir, subject, "*_relmat.dense.tsv")
    assert len(found) == 5
    return found


def stages(out_dir, folder):
    """What the stages of sub-01 gave, by port, unpacked into a folder."""
    dwi, archive = out_dir / "sub-01/dwi", out_dir / "sub-01/stages/sub-01_stages.zip"
    (tractogram,) = dwi.glob("*.trx")
    restore = RestoreStages(archive=archive, tractogram=tractogram, source="sub-01")
    return restore.compute(folder) | {
        "tractogram": tractogram,
        "parcellations": list(dwi.glob("*_dseg.nii.gz")),
        "node_indices": list(dwi.glob("*_nodeindices.tsv")),
    }


def copy_study(bids_dir, target, subjects=("01",)):
    """A dataset in which each subject is a copy of sub-01."""
    for path in (path for path in bids_dir.rglob("*") if path.is_file()):
        for subject in subjects:
            copy = target / str(path.relative_to(bids_dir)).replace("sub-01", f"sub-{subject}")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    return target


def start(*arguments):
    """Start connectome-wf without waiting for it."""
    words = list(map(str, arguments))
    if sys.platform == "linux":
        return Forked(words, merged=True)
    line = [sys.executable, "-m", "connectome_wf", *words]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def add_session(bids_dir, session, phantom, subject="01"):
    """Write a phantom as one session. The first session's anatomy becomes the subject's."""
    visit, name = bids_dir / f"sub-{subject}/ses-{session}", f"sub-{subject}_ses-{session}"
    with tempfile.TemporaryDirectory() as folder:
        alone = write_phantom(folder, phantom, subject)
        for path in (alone / f"sub-{subject}").glob("*/*"):
            copy = visit / path.parent.name / path.name.replace(f"sub-{subject}", name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        shutil.copy(alone / "dataset_description.json", bids_dir)
        if not (bids_dir / f"derivatives/freesurfer/sub-{subject}").exists():
            shutil.copytree(alone / "derivatives", bids_dir / "derivatives", dirs_exist_ok=True)
    return bids_dir
