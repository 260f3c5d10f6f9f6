"""MeshNet's labels against FreeSurfer's, on one brain that is shown to it in several ways.

Every case but the first is simulated from FreeSurfer's skull-stripped image. With --people, real
people's T1w images are labelled instead, and compared with DLMUSE's labels or their lesions' masks.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import hardware, json_lines, parser_for, print_table, run
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import on_grid
from connectome_wf.io import read_volume, write_volume
from connectome_wf.io.formats.tables import read_table

PARCELS = [side + parcel for side in (1000, 2000) for parcel in range(1, 36) if parcel != 4]
NUCLEI = [10, 11, 12, 13, 17, 18, 26, 49, 50, 51, 52, 53, 54, 58]
WHITE, HINDBRAIN = [2, 41, 253], [7, 8, 46, 47, 16]

_LABEL = """
import json, sys, time
from connectome_wf.interfaces import ParcellateT1w
ParcellateT1w(t1w=sys.argv[1], weights=sys.argv[2], folder=sys.argv[3]).run()
print(json.dumps({"seconds": time.process_time()}))
"""


def with_head(brain):
    """Fluid, bone, marrow, muscle and fat in shells, a neck, and Rician noise. Axes are LIA."""
    inside = ndimage.binary_fill_holes(ndimage.binary_closing(brain.data > 0, iterations=5))
    depth = ndimage.distance_transform_edt(~inside)
    shells = np.interp(depth, [0, 2, 4, 6, 8, 10, 13, 15, 16], [25, 20, 8, 70, 8, 60, 200, 90, 0])
    x, y, z = np.indices(brain.shape) - np.argwhere(inside).mean(axis=0)[:, None, None, None]
    shells[(np.hypot(x, z + 5) < 55) & (y > 30) & (depth > 10)] = 65
    noise = np.random.default_rng(0).normal(0, 3, (2, *brain.shape))
    head = np.hypot(np.where(brain.data > 0, brain.data, shells) + noise[0], noise[1])
    return Volume(head.astype(np.float32), brain.affine)


def shaded(image):
    """A gain that doubles across the brain, and is a quarter higher in its middle."""
    centre = np.argwhere(image.data > 0).mean(axis=0)[:, None, None, None]
    x, y, z = (np.indices(image.shape) - centre) / 70
    logs = 0.25 * z + 0.2 * x - 0.22 * np.minimum(x**2 + y**2 + z**2, 2)
    return Volume((image.data * np.exp(logs)).astype(np.float32), image.affine)


def acquired(image, sizes, degrees=(0, 0, 0)):
    """With voxels of these sizes along RAS axes, and the head turned. Also that turn."""
    centre = (image.affine @ [*np.argwhere(image.data > 0).mean(axis=0), 1])[:3]
    turn = rigid_transform(np.radians(degrees), centre) @ rigid_transform(np.zeros(3), -centre)
    fine = np.minimum(sizes, 1)
    grid = rigid_transform(np.zeros(3), centre - 96) @ np.diag([*fine, 1])
    empty = Volume(np.empty(np.rint(192 / fine).astype(int), bool), grid)
    data = on_grid(image, empty, np.linalg.inv(turn), order=3).clip(0) * (
        on_grid(image, empty, np.linalg.inv(turn)) > 0
    )
    blocks = np.rint(sizes / fine).astype(int)
    data = data.reshape(
        [n for pair in zip(data.shape // blocks, blocks, strict=True) for n in pair]
    )
    grid = grid @ rigid_transform(np.zeros(3), (blocks - 1) / 2) @ np.diag([*blocks, 1])
    return Volume(data.mean(axis=(1, 3, 5)), grid), turn


CASES = {
    "as-it-is": lambda brain: (brain, np.eye(4)),
    "skull-and-bias": lambda brain: (shaded(with_head(brain)), np.eye(4)),
    "tilted-30-degrees": lambda brain: acquired(brain, (1, 1, 1), (22, 14, 14)),
    "0.5-mm": lambda brain: acquired(brain, (0.5, 0.5, 0.5)),
    "2-mm": lambda brain: acquired(brain, (2, 2, 2)),
    "3-mm-slices": lambda brain: acquired(brain, (1, 1, 3)),
    "low-contrast": lambda brain: (Volume(np.sqrt(brain.data), brain.affine), np.eye(4)),
}


def dice(first, second):
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def scores(labels, truth, turn):
    found = on_grid(labels, truth, turn, order=0).astype(int)
    either = (found > 0) | (truth.data > 0)
    found, true = found[either], truth.data[either]
    swapped = [
        n
        for n in PARCELS
        if np.sum(true[found == n] == (n + 1000 if n < 2000 else n - 1000))
        > np.sum(true[found == n] == n)
    ]
    groups = [np.mean([dice(found == n, true == n) for n in ids]) for ids in (PARCELS, NUCLEI)]
    white = dice(np.isin(found, [2, 41]), np.isin(true, [2, 41]))
    return *(f"{value:.3f}" for value in (*groups, white)), len(swapped)


def labelled(t1w, data, folder):
    """The labels, and their CPU seconds and gigabytes."""
    (folder / "meshnet.json").unlink(missing_ok=True)
    used = run(sys.executable, "-c", _LABEL, t1w, data / "meshnet" / "model.bin", folder)
    cost = f"{json_lines(used.output)[-1]['seconds']:.0f}", f"{used.peak_mb / 1024:.1f}"
    return read_volume(folder / "mri" / "aparc+aseg.mgz"), cost


def case_row(name, data, work):
    mri, folder = data / "freesurfer" / "sample" / "mri", work / name
    t1w, turn = CASES[name](read_volume(mri / "brain.mgz", np.float32))
    labels, cost = labelled(write_volume(folder / "t1w.nii", t1w), data, folder)
    return name, *scores(labels, read_volume(mri / "aparc+aseg.mgz"), turn), *cost


def person_scores(labels, stem):
    """The bare share, Dice of white matter and cortex, and the share of lesions that is blocked."""
    white = np.isin(labels.data, WHITE)
    faces = [
        np.roll(labels.data, step, axis)[white & ~np.roll(white, step, axis)]
        for axis, step in product(range(3), (1, -1))
    ]
    found = [np.mean(np.concatenate(faces) == 0), np.nan, np.nan, np.nan]
    if (path := Path(f"{stem}_desc-dlmuse_dseg.nii.gz")).exists():
        theirs = read_volume(path)
        ours = on_grid(labels, theirs, np.eye(4), order=0)
        found[1] = dice(np.isin(ours, WHITE), np.isin(theirs.data, range(81, 96)))
        found[2] = dice(ours > 1000, theirs.data >= 100)
    if (path := Path(f"{stem}_label-lesion_mask.nii.gz")).exists():
        mask = read_volume(path)
        ours = on_grid(labels, mask, np.eye(4), order=0)[mask.data > 0.5]
        found[3] = 1 - np.isin(ours[~np.isin(ours, HINDBRAIN)], WHITE).mean()
    return [f"{value:.3f}" for value in found]


def people_rows(data, work):
    for person in read_table(data / "t1w/participants.tsv"):
        for t1w in sorted(data.glob(f"t1w/{person['participant_id']}_*T1w.nii.gz")):
            name = t1w.name.removesuffix("_T1w.nii.gz")
            labels, _ = labelled(t1w, data, work / name)
            yield name, person["age"], *person_scores(labels, t1w.with_name(name))


def main():
    parser = parser_for("parcellation", __doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--people", action="store_true")
    args = parser.parse_args()
    data = args.data / "data"
    print(hardware())
    if args.people:
        header = ["T1w", "Age", "Bare", "White matter", "Cortex", "Lesions blocked"]
        print_table(header, people_rows(data, args.work))
        return
    header = ["T1w", "Parcels", "Nuclei", "White matter", "Parcels on the wrong side"]
    print_table([*header, "CPU s", "GB"], (case_row(name, data, args.work) for name in args.cases))


if __name__ == "__main__":
    main()
