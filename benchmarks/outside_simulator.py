"""Preprocessing against trxscan, a simulator of k-space that shares no code with this package.

It needs `pip install trxscan`. The head is that of anatomical-clinical.
"""

import nibabel as nib
import numpy as np
import trxscan

from benchmarks.common import hardware, parser_for, print_table
from benchmarks.phantoms.distortion import known_shift
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core import GradientTable, Volume
from connectome_wf.core.tissue import Tissue
from connectome_wf.diffusion import ReverseB0, UndistortedAnatomy, preprocess
from connectome_wf.diffusion.distortion.shifts import correlation
from connectome_wf.diffusion.in_memory import repaired_copy
from connectome_wf.io import read_volume

VOLUMES, READOUT_S, VOXEL_MM, LARGEST_MM = 17, 0.04, 3.0, 10.0
FAULTS = {"eddy": 0.002, "dropout": 0.2, "noise": 1e-4}


def head(folder):
    """trxscan's phantom, and the anatomy that it was made from."""
    mri = folder / "bids/derivatives/freesurfer/sub-01/mri"
    pose = np.loadtxt(folder / "truth/t1w_world_to_dwi_world.txt")
    brain, labels = (read_volume(mri / name) for name in ("brain.mgz", "aparc+aseg.mgz"))
    tissue, inside = tissue_classes(labels).data, brain.data > 0
    white, grey = tissue == Tissue.WHITE, tissue == Tissue.GREY
    hz = known_shift(Volume(inside, brain.affine), LARGEST_MM).data / VOXEL_MM / READOUT_S
    images = {"wm": white, "gm": grey, "csf": inside & ~white & ~grey, "fieldmap": hz}
    fibres = nib.streamlines.load(folder / "truth/fibres.tck").streamlines
    points = nib.affines.apply_affine(np.linalg.inv(pose), fibres.get_data())
    phantom = trxscan.Phantom.from_files(
        streamlines=trxscan.Streamlines(points, np.cumsum([0, *map(len, fibres)])),
        **{name: nib.Nifti1Image(x.astype(np.float32), brain.affine) for name, x in images.items()},
    )
    return phantom, UndistortedAnatomy(brain, labels)


def main():
    args = parser_for("outside_simulator", __doc__).parse_args()
    phantom, anatomy = head(args.data / "data/anatomical-clinical")
    steps = np.arange(VOLUMES - 1)
    z, turn = (steps + 0.5) / len(steps), steps * np.pi * (3 - 5**0.5)
    around = np.sqrt(1 - z**2) * [np.cos(turn), np.sin(turn)]
    bvals, bvecs = np.r_[0, np.full(len(z), 1000.0)], np.vstack([[0, 0, 0], np.c_[around.T, z]])
    poses = np.random.default_rng(0).normal(0, 1, (VOLUMES, 6)) * (bvals > 0)[:, None]
    motion = trxscan.Motion.from_arrays(poses, None)

    def scan(count, direction, **faults):
        protocol = trxscan.Protocol(VOXEL_MM, 1, (4, 6, 2), readout_ms=1000 * READOUT_S, mb=3)
        table, artifacts = (bvals[:count], bvecs[:count]), trxscan.Artifacts(**faults)
        done = phantom.simulate(table, protocol.replace(pe=direction), artifacts, slices="all")
        return Volume(done.magnitude.get_fdata(dtype=np.float32), done.magnitude.affine), done

    clean, reverse = scan(VOLUMES, "AP", distortion=False)[0], scan(1, "PA")[0]
    raw, truth = scan(VOLUMES, "AP", motion=motion, **FAULTS)
    gradients = GradientTable(bvals, bvecs)
    mask = repaired_copy(clean, gradients)[1].mask
    given = {"phase_axis": 1, "distortion": ReverseB0(reverse), "anatomy": anatomy}
    done = preprocess(raw, gradients, ["motion", "distortion"], **given)

    def likeness(image, volumes):
        each = [correlation(image.data[..., k], clean.data[..., k], mask) for k in volumes]
        return f"{np.mean(each):.3f}"

    shift = truth.displacement.get_fdata() @ (raw.affine[:3, 1] / VOXEL_MM)
    turns = np.linalg.norm(poses[:, 3:], axis=1)
    errors = (
        [shift[mask], (done.shift.data - shift)[mask]],
        [turns, done.figures["Motion"]["Rotation"] - turns],
    )
    rows = [
        ["r of b=0 with the faultless scan", *(likeness(x, [0]) for x in (raw, done.dwi))],
        ["r of the weighted volumes", *(likeness(x, range(1, VOLUMES)) for x in (raw, done.dwi))],
        *(
            [name, *(f"{np.sqrt(np.mean(np.square(x))):.2f}" for x in pair)]
            for name, pair in zip(
                ["Shift, mm RMS", "Angle of the head, ° RMS"], errors, strict=True
            )
        ),
    ]
    print_table(["", "Raw", "Corrected"], rows)
    print(f"\n{truth.dropout_table()}\n{done.figures['Dropout']}\n{done.figures['Distortion']}")
    print(f"Eddy currents found: {np.mean(done.figures['Motion']['EddyDisplacement'][1:]):.2f} mm")
    print(hardware())


if __name__ == "__main__":
    main()
