"""How well ``group --lesion`` tells what a lesion cuts, and how a scan with a tumour is handled."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, signal

from benchmarks.common import OURS, hardware, parser_for, print_table, run, run_pipeline
from benchmarks.scoring import NODES
from benchmarks.simulate import REFERENCE_MODEL, FibreModel, Scan, simulate
from connectome_wf.core.volume import Volume
from connectome_wf.io import read_volume, write_volume
from connectome_wf.io.data_files import MNI152
from connectome_wf.io.formats.tables import read_table
from connectome_wf.io.formats.text import read_json

BALLS, BALL_MM, SCANS = 10, 8.0, 2
TUMOUR_MM = 22.0  # 45 mL


def ball(image: Volume, centre: np.ndarray, radius: float) -> np.ndarray:
    points = apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    return np.linalg.norm(points - centre, axis=-1) <= radius


def place_in_mni(model: FibreModel, template: Volume) -> np.ndarray:
    """The affine of the model's voxels. It was drawn in MNI152, so only its origin is unknown."""
    image = nib.as_closest_canonical(nib.Nifti1Image(template.data, template.affine))
    t1w = np.array([0.0, 25, 110, 70])[model.tissues]
    edges = [ndimage.gaussian_laplace(each, 2) for each in (image.get_fdata(), t1w)]
    match = signal.correlate(*edges, method="fft")
    shift = np.unravel_index(match.argmax(), match.shape) - (np.array(t1w.shape) - 1)
    return image.affine @ from_matvec(np.eye(3), shift)


def true_shares(model: FibreModel, centre: np.ndarray) -> np.ndarray:
    """The share of each region's fibres that enter a ball, whose centre is in voxels."""
    along = np.einsum("ij,ij->i", centre - model.start, model.step)
    along = np.clip(along / np.maximum(model.step_mm**2, 1e-9), 0, 1)
    distances = np.linalg.norm(model.start + along[:, None] * model.step - centre, axis=1)
    cut = np.bincount(model.fibre, distances <= BALL_MM) > 0
    areas = np.array([model.area * (model.ends == label).any(axis=1) for label in NODES])
    return areas @ cut / np.where(areas.any(axis=1), areas.sum(axis=1), np.nan)


def balls(data: Path, work: Path) -> None:
    model, study = FibreModel.read(data / REFERENCE_MODEL), work / "healthy"
    for seed in range(1, SCANS + 1):
        if not (scan := Scan(f"{seed:02}", seed=seed)).dwi(study).exists():
            simulate(model, scan, study)
    flags = "--standard-space", "--no-report", "--data-dir", data / "data"
    run_pipeline(study / "bids", study / "out", {}, *flags)

    grid = Volume(model.labels, place_in_mni(model, read_volume(data / "data" / MNI152.name)))
    deep = np.argwhere(ndimage.distance_transform_edt(np.isin(model.labels, (2, 41))) >= 4)
    centres = np.random.default_rng(0).choice(deep, BALLS, replace=False)
    places, masks = apply_affine(grid.affine, centres), []
    for number, place in enumerate(places):
        mask = Volume(ball(grid, place, BALL_MM), grid.affine)
        masks.append(write_volume(study / f"ball{number}.nii.gz", mask))
    used = run(*OURS, study / "bids", study / "out", "group", "--lesion", *masks)

    found = []
    for number, centre in enumerate(centres):
        rows = read_table(study / f"out/group/lesion-ball{number}/seg-aparc_regions.tsv")
        means = {int(row["node_index"]): float(row["mean"].replace("n/a", "0")) for row in rows}
        ours, true = np.array([means[label] for label in NODES]), true_shares(model, centre)
        found.append(np.corrcoef(ours[np.isfinite(true)], true[np.isfinite(true)])[0, 1])
    rows = [[place.round().tolist(), f"{r:.3f}"] for place, r in zip(places, found, strict=True)]
    print_table(["Centre in MNI152", "r"], [*rows, ["median", f"{np.median(found):.3f}"]])
    print(f"\nThe group level took {used.cpu_seconds:.0f} CPU seconds.")


def tumour(data: Path, work: Path) -> None:
    """A dark ball in the T1w of the Philips brain, beside its left corticospinal tract."""
    flags = "--parcellate-t1w", "--data-dir", data / "data", "--standard-space"
    run_pipeline(data / "data/brain-philips", work / "intact", {}, *flags)
    labels = read_volume(next((work / "intact").glob("sourcedata/*/*/mri/aparc+aseg.mgz")))
    putamen, motor = (
        apply_affine(labels.affine, np.argwhere(labels.data == label).mean(axis=0))
        for label in (12, 1024)
    )
    bids = shutil.copytree(data / "data/brain-philips", work / "bids", dirs_exist_ok=True)
    path = next(bids.glob("sub-*/anat/*_T1w.nii*"))
    t1w = read_volume(path, np.float32)
    inside = ball(t1w, (putamen + motor) / 2, TUMOUR_MM)
    t1w.data[inside] = 0.35 * np.median(t1w.data[inside])
    write_volume(path, t1w)
    mask = write_volume(work / "tumour.nii.gz", Volume(inside, t1w.affine))
    run_pipeline(bids, work / "unmasked", {}, *flags, "--accept", "holes")
    run_pipeline(bids, work / "masked", {}, *flags, "--lesion-mask", mask)

    def row(name: str) -> list[str]:
        folder = next((work / name).glob("sub-*/dwi"))
        areas = {r["tract"]: r["area"] for r in read_table(next(folder.glob("*_tracts.tsv")))}
        checks = read_json(next(folder.glob("*_quality.json")))["Checks"]
        warned = ", ".join(check["Name"] for check in checks if check["Status"] != "pass")
        return [name, areas["CST_L"], areas["CST_R"], warned]

    print_table(["T1w", "CST_L", "CST_R", "Warnings"], map(row, ["intact", "unmasked", "masked"]))


def main() -> None:
    tables = {"balls": balls, "tumour": tumour}
    parser = parser_for("lesions", __doc__)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    args = parser.parse_args()
    for name in args.tables:
        tables[name](args.data, args.work)
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
