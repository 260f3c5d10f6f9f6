"""Helpers for tests that run the whole command."""

import shutil
import subprocess
import sys


def results(out_dir, subject="01", pattern="*"):
    """The content of each of a subject's results, hidden files included."""
    files = (out_dir / f"sub-{subject}" / "dwi").glob(pattern)
    return {path.name.removeprefix(f"sub-{subject}"): path.read_bytes() for path in files}


def matrices(out_dir, subject="01"):
    found = results(out_dir, subject, "*_relmat.dense.tsv")
    assert len(found) == 5
    return found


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
    line = [sys.executable, "-m", "connectome_wf", *map(str, arguments)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
