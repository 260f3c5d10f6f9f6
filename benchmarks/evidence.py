"""Accuracy and comparability on a phantom that the package makes, beside MRtrix3 if installed.

It needs no data. docs/measurements/evidence.md explains the tables.
"""

import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from benchmarks import mrtrix, scoring
from benchmarks.common import hardware, parser_for, print_table, run_pipeline
from benchmarks.simulate import FibreModel, Scan, simulate
from connectome_wf import __version__
from connectome_wf.io.work.fingerprint import code_fingerprint
from connectome_wf.phantoms import PRESETS, Design, make_phantom

# MRtrix3's deconvolution takes most of the time, and so limits the phantom's size.
DESIGNS = {
    "small": PRESETS["tiny"],
    "default": Design(
        size_mm=(58, 70, 54), crossing=5, kissing=2, fanning=2, winding=5, u_fibres=6,
        radius_mm=(1.6, 2.8), seed=1,
    ),
    "large": PRESETS["winding"],
}  # fmt: skip
HALVED = "halved"  # the tract's name of the thickest bundle
FIRST = Scan(session="first", seed=1)
RESEEDED = "another random seed"
SECOND = {
    RESEEDED: FIRST,
    "a rescan": Scan(session="rescan", seed=2),
    "twice the noise": Scan(session="noisy", seed=3, snr=FIRST.snr / 2),
    "all fibres thinned to 0.8": Scan(session="thinned", seed=4, thin={"all": 0.8}),
    "one bundle halved": Scan(session="halved", seed=5, thin={HALVED: 0.5}),
}
SCANS = list(SECOND.values())

Matrices = dict[str, np.ndarray]
"""By the name of the first scan, and by each key of ``SECOND``."""

_ACCURACY = {
    "r": "r",
    "root_r": "r of roots",
    "misplaced": "Misplaced",
    "false_weight": "False",
    "recall": "Found",
    "area_ratio": "Size",
}
_CHANGE = {
    "total": "Total",
    "scatter": "Scatter",
    "false_change": "False change",
    "worst_node": "Worst node",
    "found_loss": "Loss found",
}


def fibre_model(design: Design) -> FibreModel:
    """The labels and fibres of a phantom. Its own scan is not used."""
    phantom = make_phantom(replace(design, shift_mm=0, turn_degrees=0, shells=((1000, 6),)))
    labels, t1w = (
        nib.as_closest_canonical(nib.Nifti1Image(volume.data, volume.affine))
        for volume in (phantom.parcellation, phantom.brain)
    )
    to_voxels, labels = np.linalg.inv(labels.affine), np.asarray(labels.dataobj)
    counts = np.array([len(each.fibres) for each in phantom.bundles])
    bundle = np.repeat(np.arange(len(counts)), counts)
    paths = [apply_affine(to_voxels, path[::3]) for each in phantom.bundles for path in each.fibres]
    start = np.concatenate([path[:-1] for path in paths])
    step = np.concatenate([np.diff(path, axis=0) for path in paths])
    fibre = np.repeat(np.arange(len(paths)), [len(path) - 1 for path in paths])
    below_cortex = labels[tuple(np.rint(start + step / 2).astype(int).T)] < min(scoring.CORTEX)
    tracts = np.array([each.family for each in phantom.bundles])
    tracts[phantom.areas.argmax()] = HALVED
    return FibreModel(
        labels=labels,
        start=start[below_cortex],
        step=step[below_cortex],
        fibre=fibre[below_cortex],
        ends=np.sort([each.labels for each in phantom.bundles], axis=1)[bundle],
        area=(phantom.areas / counts)[bundle],
        tract=tracts[bundle],
        bundle=bundle,
        field_of_view_mm=tuple(np.add(labels.shape, 6)),
        unlabelled=(labels == 0) & (np.asarray(t1w.dataobj) > 0),
    )


def run_ours(study: Path, out: Path) -> Matrices:
    """Default settings throughout. The labels are given, but not their registration."""
    run_pipeline(study / "bids", out / "0", {}, "--no-report")
    only_first = "--session-label", FIRST.session
    run_pipeline(study / "bids", out / "1", {"random_seed": 1}, "--no-report", *only_first)
    seed_0, seed_1 = (scoring.find_matrices(out / seed) for seed in "01")
    paths = {FIRST.name: seed_0[FIRST.name]}
    for case, scan in SECOND.items():
        paths[case] = (seed_1 if case == RESEEDED else seed_0)[scan.name]
    return {case: scoring.read_matrix(path) for case, path in paths.items()}


def run_mrtrix(study: Path, out: Path, algorithms: list[str], count: int) -> dict[str, Matrices]:
    """By algorithm. MRtrix3 gets the true registration, and the first scan's responses for all."""
    shutil.rmtree(out, ignore_errors=True)
    found: dict[str, Matrices] = {algorithm: {} for algorithm in algorithms}
    for case, scan in {FIRST.name: FIRST, **SECOND}.items():
        _say(f"MRtrix3: {case}")
        if case != RESEEDED:  # its tracking takes a new seed each time
            transform = scan.phantom(study) / "truth/t1w_world_to_dwi_world.txt"
            peer = mrtrix.Pipeline(scan.dwi(study), scan.labels(study), out / scan.name, transform)
            peer.fit(responses=None if scan == FIRST else out / FIRST.name, isotropic="gm")
        for algorithm in algorithms:
            peer.connect(algorithm, count)
            path = scoring.find_matrices(peer.folder, "weight")[f"sub-01_desc-{algorithm}+sift2"]
            found[algorithm][case] = scoring.read_matrix(path)
    return {f"MRtrix3, {algorithm} and SIFT2": each for algorithm, each in found.items()}


def print_tables(study: Path, methods: dict[str, Matrices]) -> None:
    def cells(scores: scoring.Scores, columns: dict[str, str]) -> list[str]:
        return [f"{scores[key]:.3f}" if key in scores else "" for key in columns]

    def accuracy(found: Matrices) -> scoring.Scores:
        matrix, truth = found[FIRST.name], scoring.read_truth(FIRST.phantom(study))
        return scoring.accuracy(matrix, truth)

    def change(found: Matrices, case: str) -> scoring.Scores:
        truths = (scoring.read_truth(scan.phantom(study)) for scan in (FIRST, SECOND[case]))
        return scoring.change(found[FIRST.name], found[case], *truths)

    print_table(
        ["Method", *_ACCURACY.values()],
        ([name, *cells(accuracy(found), _ACCURACY)] for name, found in methods.items()),
    )
    print_table(
        ["The second result has", "Method", *_CHANGE.values()],
        (
            [case, name, *cells(change(found, case), _CHANGE)]
            for case in SECOND
            for name, found in methods.items()
        ),
    )


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def main() -> None:
    parser = parser_for("evidence", __doc__, data=False)
    parser.add_argument("--size", choices=DESIGNS, default="default")
    parser.add_argument(
        "--mrtrix",
        nargs="*",
        choices=mrtrix.ALGORITHMS,
        default=["SD_STREAM"],
        help="MRtrix3's algorithms to run; give none to leave it out (default: SD_STREAM)",
    )
    parser.add_argument("--streamlines", type=int, default=10_000, help="for MRtrix3")
    args = parser.parse_args()
    started, work = time.perf_counter(), args.work / args.size
    study = work / "study"
    shutil.rmtree(study, ignore_errors=True)
    _say(f"Simulating {len(SCANS)} scans in {study}")
    model = fibre_model(DESIGNS[args.size])
    for scan in SCANS:
        _say(simulate(model, scan, study))
    _say("Running connectome-wf. Its first run also compiles its kernels.")
    methods = {"connectome-wf": run_ours(study, work / "ours")}
    if not shutil.which("tckgen"):
        _say("MRtrix3 is not installed, so it is left out.")
    elif args.mrtrix:
        methods |= run_mrtrix(study, work / "mrtrix", args.mrtrix, args.streamlines)
    print_tables(study, methods)
    minutes = (time.perf_counter() - started) / 60
    print(f"\nconnectome-wf {__version__}, code {code_fingerprint()[:12]}")
    print(f"{minutes:.1f} minutes on {hardware()}")


if __name__ == "__main__":
    main()
