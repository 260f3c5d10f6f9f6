"""How much of a phantom's connectome motion destroys, and how much --preprocess recovers."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import REPOSITORY, hardware, print_table, run_pipeline
from connectome_wf.diffusion.motion import mean_distances
from connectome_wf.diffusion.motion_estimation import estimate_motion
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.io.bids.phantoms import write_phantom
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.phantoms import PRESETS, make_phantom, score_matrix
from connectome_wf.phantoms.motion import rescanned

HEADS = {
    "still": {"shift_mm": 0, "turn_degrees": 0, "shear": 0},
    "moving": {"shift_mm": 1.5, "turn_degrees": 2, "shear": 0.03},
}
STEPS = [[], ["motion"], ["denoise", "motion"]]


def displacements(phantom, truth):
    """How far the brain's voxels are from their place, before and after correction."""
    mask, affine = prepare_dwi(phantom.dwi, phantom.gradients).mask, phantom.dwi.affine
    points = np.argwhere(mask)[::20] @ affine[:3, :3].T + affine[:3, 3]
    found = estimate_motion(phantom.dwi, phantom.gradients, mask, phase_axis=1)
    return [
        f"{mean_distances(truth.eddy @ truth.rigid, undone, points).mean():.2f}"
        for undone in (np.eye(4), found.eddy @ found.rigid)
    ]


def connectome_scores(phantom, folder, flags):
    bids_dir = write_phantom(folder, phantom)
    (bids_dir / "dwi.json").write_text(json.dumps({"PhaseEncodingDirection": "j"}))
    for steps in STEPS:
        out_dir = folder / "-".join(["out", *steps])
        # Uncorrected motion fails these checks, and what it does to the matrix is the question.
        inputs = {"inputs": {"preprocess": steps, "accept": ["Gradient table", "Tissue"]}}
        run_pipeline(bids_dir, out_dir, inputs, "--no-report", *flags)
        connectome = read_connectome(next(out_dir.glob("sub-*/dwi/*_nodeindices.tsv")))
        score = score_matrix(connectome.matrices["area"], connectome.nodes.ids, phantom.edges)
        yield " ".join(steps) or "none", f"{score.r:.3f}", f"{score.false_weight:.1%}"


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.preprocessing", description=__doc__)
    parser.epilog = "Other flags are passed on to connectome-wf."
    parser.add_argument("--work", type=Path, default=REPOSITORY / "build" / "preprocessing")
    parser.add_argument("--phantom", choices=PRESETS, default="demo")
    parser.add_argument("--heads", nargs="+", choices=HEADS, default=HEADS)
    args, flags = parser.parse_known_args()
    design = PRESETS[args.phantom]
    noise_free = make_phantom(replace(design, snr=1e6))
    scans = {head: rescanned(noise_free, snr=design.snr, **HEADS[head]) for head in args.heads}
    print(hardware())
    print_table(
        ["Head", "Displacement (mm)", "After correction (mm)"],
        ([head, *displacements(*scan)] for head, scan in scans.items()),
    )
    print_table(
        ["Head", "`--preprocess`", "r with the true areas", "Weight on false edges"],
        (
            [head, *row]
            for head, (phantom, _) in scans.items()
            for row in connectome_scores(phantom, args.work / args.phantom / head, flags)
        ),
    )


if __name__ == "__main__":
    main()
