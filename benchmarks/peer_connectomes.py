"""MRtrix3's connectomes of the reference data, kept for the next run."""

import shutil
from pathlib import Path

from benchmarks.mrtrix import ALGORITHMS, Pipeline
from benchmarks.scoring import Scores, score_anatomy, score_brains, score_bundles

STREAMLINES, STREAMLINES_FOR_BUNDLES = 100_000, 25_000


def on_bundles(phantom: Path, folder: Path) -> list[Scores]:
    """The scores of its four variants on a bundle phantom."""
    _run_on_phantom(phantom, folder, STREAMLINES_FOR_BUNDLES, isotropic="gm")
    return score_bundles(folder, phantom, "weight")


def on_anatomy(phantom: Path, folder: Path) -> dict[str, Scores]:
    """Each variant's scores on an anatomical phantom, given the true registration."""
    _run_on_phantom(phantom, folder)
    scores = score_anatomy(folder, phantom, "weight")
    return {each["scan"].partition("desc-")[2]: each for each in scores}


def on_brain(data: Path, ours: Path, folder: Path) -> dict[str, list[Scores]]:
    """Each variant's scores on both real scans, given our registration."""
    for dwi in sorted((data / "data/brain").glob("sub-*/dwi/*_dwi.nii.gz")):
        source = dwi.name.removesuffix("_dwi.nii.gz")
        (labels,) = ours.glob(f"sub-*/dwi/{source}*seg-aparc*_dseg.nii.gz")
        _kept(dwi, labels, folder / source)
        for path in (folder / source).glob("sub-01/*.tsv"):
            variant, _, rest = path.name.partition("desc-")[2].partition("_seg-")
            pair = folder / variant / "sub-01"
            pair.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, pair / f"{source}_seg-{rest}")
    return {pair.name: score_brains(pair, data, "weight") for pair in sorted(folder.glob("*+*"))}


def _run_on_phantom(
    phantom: Path, folder: Path, streamlines: int = STREAMLINES, isotropic: str = "csf"
) -> str:
    dwi = phantom / "bids/sub-01/dwi/sub-01_dwi.nii.gz"
    labels = phantom / "bids/derivatives/freesurfer/sub-01/mri/aparc+aseg.mgz"
    registration = phantom / "truth/t1w_world_to_dwi_world.txt"
    return _kept(dwi, labels, folder, registration, streamlines, isotropic)


def _kept(
    dwi: Path,
    labels: Path,
    folder: Path,
    transform: Path | None = None,
    streamlines: int = STREAMLINES,
    isotropic: str = "csf",
) -> str:
    """Fill ``folder``, unless an earlier run did, and return the log of each step's CPU time."""
    log = folder.with_name(f"{folder.name}.log")
    if not log.exists():
        shutil.rmtree(folder, ignore_errors=True)
        pipeline = Pipeline(dwi, labels, folder, transform)
        pipeline.fit(isotropic=isotropic)
        for algorithm in ALGORITHMS:
            pipeline.connect(algorithm, streamlines)
        times = pipeline.cpu_seconds.items()
        log.write_text("".join(f"{step}: {seconds:.2f} cpu s\n" for step, seconds in times))
    return log.read_text()
