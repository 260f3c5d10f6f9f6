"""What it costs to run a finished scan again: unchanged, and with a new atlas, map and export."""

import shutil
from pathlib import Path

import numpy as np

from benchmarks.common import OURS, hardware, parser_for, print_table, run
from benchmarks.simulate import REFERENCE_MODEL, FibreModel, Scan, simulate
from connectome_wf.core import Volume
from connectome_wf.io import read_labels, write_volume


def additions(mri: Path, work: Path) -> list[object]:
    """Make an atlas of the cortex alone, and give the flags for it, a map and two exports."""
    labels = read_labels(mri / "aparc+aseg.mgz")
    cortex = np.where(labels.data > 1000, labels.data + 5000, 0)
    write_volume(work / "cortex.nii.gz", Volume(cortex, labels.affine))
    rows = [f"{label}\tparcel{label}\n" for label in np.unique(cortex)[1:]]
    (work / "cortex.tsv").write_text("".join(["index\tname\n", *rows]))
    atlas = "--custom-atlas", work / "cortex.nii.gz", work / "cortex.tsv"
    return [*atlas, "--edge-map", "t1", mri / "brain.mgz", "--export", "tck", "mat"]


def results(out: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in out.glob("sub-01/dwi/*")}


def megabytes(folder: Path) -> int:
    return round(sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6)


def main() -> None:
    args = parser_for("rerun", __doc__).parse_args()
    work, bids = args.work, args.work / "bids"
    if not bids.exists():
        simulate(FibreModel.read(args.data / REFERENCE_MODEL), Scan(), work)
    more = additions(bids / "derivatives/freesurfer/sub-01/mri", work)
    out, fresh = work / "out", work / "fresh"
    for folder in (out, fresh):
        shutil.rmtree(folder, ignore_errors=True)
    steps = {
        "the first run": (out, []),
        "the same command again": (out, []),
        "with a new atlas, map and exports": (out, more),
        "those from nothing": (fresh, more),
    }
    print(hardware())
    print_table(
        ["Run", "CPU s", "MB in OUT_DIR", "Of those, stages"],
        (
            [
                name,
                f"{run(*OURS, bids, folder, 'participant', *flags).cpu_seconds:.1f}",
                megabytes(folder),
                megabytes(folder / "sub-01/stages"),
            ]
            for name, (folder, flags) in steps.items()
        ),
    )
    ours, theirs = results(out), results(fresh)
    same = sum(ours.get(name) == content for name, content in theirs.items())
    print(f"\n{same} of {len(theirs)} files are the same in the last two, byte for byte.")


if __name__ == "__main__":
    main()
