"""Measure what each step of --preprocess does to the connectomes of whole brains.

Other flags are passed on to connectome-wf.
"""

import os

import numpy as np

from benchmarks.common import hardware, parser_for, print_table, run_pipeline
from benchmarks.scoring import score_anatomy, score_brains
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import correlation, on_grid
from connectome_wf.io import read_volume
from connectome_wf.settings.inputs import PREPROCESSING_STEPS, STEPS_OF_ALL


def phantom_rows(args, flags):
    phantom = args.data / "data" / "anatomical-clinical"
    for steps in args.steps or ["none", *(s for s in PREPROCESSING_STEPS if s != "distortion")]:
        out = args.work / "phantom" / steps
        run_pipeline(phantom / "bids", out, {"inputs": {"preprocess": split(steps)}}, *flags)
        (found,) = score_anatomy(out, phantom)
        yield steps, found["r"], found["root_r"]


def brain_rows(args, flags):
    """Without the FreeSurfer folder: ``all``, and that with one step less or more.

    The first row makes the labels, and the others reuse them.
    """
    bids, out = args.work / "brain" / "bids", args.work / "brain" / "out"
    if not bids.exists():
        bids.mkdir(parents=True)
        for name in ("sub-01", "dataset_description.json"):
            (bids / name).symlink_to(args.data / "data" / "brain" / name)
    others = ["+".join(sorted({*STEPS_OF_ALL} ^ {step})) for step in PREPROCESSING_STEPS]
    for steps in args.steps or ["all", "none", *others]:
        settings = {"inputs": {"preprocess": split(steps), "parcellate_t1w": True}}
        earlier = sum(os.times()[2:4])
        used = run_pipeline(bids, out, settings, *flags)
        cost = f"{sum(os.times()[2:4]) - earlier:.0f}", f"{used.seconds:.0f}"
        first, second = score_brains(out, args.data)
        figures = second["agreement"], second["root_agreement"]
        rank = f"{(first['hcp_rank_r'] + second['hcp_rank_r']) / 2:.3f}"
        yield steps, *b0_correlations(bids, out), *figures, rank, *cost


def b0_correlations(bids, out):
    """Of the two scans, with no registration, in the labelled brain: as they are written, and with
    any coil's gain put back. Both share that gain, so it raises their correlation.
    """
    images = [read_volume(path) for path in sorted(out.glob("sub-01/dwi/*_dwiref.nii.gz"))]
    if not images:
        raw = [read_volume(path) for path in sorted(bids.glob("sub-01/dwi/*.nii.gz"))]
        images = [Volume(each.data[..., 0], each.affine) for each in raw]
    labels = read_volume(out / "sub-01/dwi/sub-01_dir-AP_seg-aparc_dseg.nii.gz")
    brain, written = on_grid(labels, images[0], order=0) > 0, np.array([i.data for i in images])
    gains = [read_volume(path).data for path in sorted(out.glob("sub-01/dwi/*bias_dwimap.nii.gz"))]
    return [f"{correlation(*pair, brain):.3f}" for pair in (written, written * (gains or 1))]


def split(steps):
    return [] if steps == "none" else steps.split("+")


TABLES = {
    "phantom": (["Steps", "r", "r of square roots"], phantom_rows),
    "brain": (
        ["Steps", "r of b=0", "With gain", "Agreement", "Of roots", "Rank r, HCP", "CPU s", "s"],
        brain_rows,
    ),
}


def main():
    parser = parser_for("raw_scans", __doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--steps", nargs="+", help="a row for each, such as none or denoise+motion")
    args, flags = parser.parse_known_args()
    print(hardware())
    for table in args.tables:
        header, rows = TABLES[table]
        print_table(header, rows(args, ["--data-dir", args.data / "data", *flags]))


if __name__ == "__main__":
    main()
