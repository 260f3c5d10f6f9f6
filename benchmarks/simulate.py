"""Simulate diffusion scans of a fibre model: one person again and again, or patients and controls.

Writes OUT/bids, with the subject's labels, and OUT/truth/<scan>/truth/edges.tsv for
benchmarks.scoring. Each --seed places the head elsewhere in the scanner and draws other noise.

  python -m benchmarks.simulate study --model deep.npz --session a --seed 1
  python -m benchmarks.simulate study --model deep.npz --session b --seed 2 --thin arcuate_L=0.6
"""

import argparse
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from numpy.random import Generator
from scipy import ndimage, sparse
from scipy.spatial.transform import Rotation

from benchmarks.common import REPOSITORY
from benchmarks.scoring import SUBCORTEX

REFERENCE_MODEL = Path("data/fibre-model/deep.npz")
"""Where the reference data keep the whole-brain model."""
PROTOCOLS = {  # the number of directions at each b-value, and of b=0 volumes
    "twelve": ({800: 12}, 1),
    "clinical": ({1000: 32}, 3),
    "high-b": ({2500: 48}, 4),
    "research": ({1000: 32, 2500: 64}, 6),
}
WHITE = [2, 41, 7, 46, 28, 60, 77, 85, 251, 252, 253, 254, 255]
"""FreeSurfer's ids of white matter."""

# Bundles take turns among five kinds, so that no single fibre response fits them all.
_INTRA_AXONAL_SHARES = np.linspace(0.52, 0.72, 5)
_AXIAL_FACTORS = np.array([1.05, 0.92, 1.0, 1.08, 0.95])
_AXES = 600  # fibre directions are rounded to this many
_WHITE_B0, _GREY_B0, _FLUID_B0 = 1000, 1250, 2400
_TISSUE_DIFFUSIVITY, _FLUID_DIFFUSIVITY = 0.8e-3, 3e-3  # mm²/s


@dataclass(frozen=True)
class FibreModel:
    """A brain's labels, in 1 mm RAS voxels, and its fibres as straight segments in those voxels.

    Each segment has a ``start``, a ``step`` and the index of its ``fibre``. Each fibre has two
    labels as ``ends``, an ``area`` in mm², a ``tract``'s name and a ``bundle``'s number.
    ``unlabelled`` marks any tissue that has no label. It is scanned as grey matter.
    """

    labels: np.ndarray
    start: np.ndarray
    step: np.ndarray
    fibre: np.ndarray
    ends: np.ndarray
    area: np.ndarray
    tract: np.ndarray
    bundle: np.ndarray
    field_of_view_mm: tuple[float, ...] = (176, 208, 164)
    unlabelled: np.ndarray | bool = False

    @classmethod
    def read(cls, path: Path) -> "FibreModel":
        """Read an ``.npz`` file, which stores paths as second differences, in 1/16 mm."""
        with np.load(path) as stored:
            counts = stored["steps"].astype(int)

            def running_sums(values: np.ndarray) -> np.ndarray:
                """Cumulative sums that start again with each fibre."""
                sums = np.cumsum(values, axis=0)
                return sums - np.repeat((sums - values)[np.cumsum(counts) - counts], counts, axis=0)

            step = running_sums(stored["bends"].T.astype(np.int64))
            start = running_sums(step) - step + np.repeat(stored["first"], counts, axis=0)
            fibre = np.repeat(np.arange(len(counts)), counts)
            per_fibre = (stored[name] for name in ("ends", "area", "tract", "bundle"))
            return cls(stored["labels"], start / 16, step / 16, fibre, *per_fibre)

    @cached_property
    def step_mm(self) -> np.ndarray:
        return np.linalg.norm(self.step, axis=1)

    @cached_property
    def length_mm(self) -> np.ndarray:
        return np.bincount(self.fibre, self.step_mm)

    @cached_property
    def head(self) -> np.ndarray:
        """The brain, with its sulci and 2 mm of fluid around it."""
        closed = ndimage.binary_closing((self.labels > 0) | self.unlabelled, iterations=4)
        return ndimage.binary_dilation(closed, iterations=2)

    @cached_property
    def tissues(self) -> np.ndarray:
        """0 outside the head, 1 in fluid, 2 in white matter and 3 in grey matter."""
        white = np.isin(self.labels, WHITE)
        grey = np.isin(self.labels, SUBCORTEX) | (self.labels > 1000) | self.unlabelled
        return np.select([white, grey, self.head], [2, 3, 1]).astype(np.uint8)

    @property
    def affine(self) -> np.ndarray:
        """From the labels' voxels to the T1w's world, whose origin is their centre."""
        return nib.affines.from_matvec(np.eye(3), -(np.array(self.labels.shape) - 1) / 2)

    def within(self, x: float, y: float, z: float, radius: float) -> np.ndarray:
        """Which segments lie in a ball, in the T1w's world."""
        middles = apply_affine(self.affine, self.start + self.step / 2)
        return np.linalg.norm(middles - (x, y, z), axis=1) < radius

    def named(self, name: str) -> np.ndarray:
        """Which fibres are meant by ``all``, a label at their end, or a tract[_L|_R]."""
        if name == "all":
            return np.ones(len(self.area), bool)
        if name.isdigit():
            return (self.ends == int(name)).any(axis=1)
        chosen = self.tract == name.removesuffix("_L").removesuffix("_R")
        if name.endswith(("_L", "_R")):
            middle = np.argwhere(self.labels == 16)[:, 0].mean()  # the brain stem's
            centres = np.bincount(self.fibre, self.step_mm * self.start[:, 0]) / self.length_mm
            chosen &= (centres < middle) == name.endswith("_L")
        if not chosen.any():
            tracts = ", ".join(np.unique(self.tract))
            raise SystemExit(f"No fibre is called {name}. Give all, a label's id, or {tracts}.")
        return chosen


@dataclass(frozen=True)
class Scan:
    """Who is scanned, in which state, and how. The command's ``--help`` explains each field."""

    subject: str = "01"
    session: str | None = None
    seed: int = 0
    person: int | None = None
    protocol: str = "clinical"
    voxel: float = 2.0
    snr: float = 30.0
    fan: float = 15.0
    d_par: float = 2.0e-3
    thin: Mapping[str, float] = field(default_factory=dict)
    oedema: tuple[float, float, float, float] | None = None
    dropouts: float = 0.0
    cut: tuple[float, float, float, float] | None = None

    @property
    def folders(self) -> list[str]:
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]

    @property
    def name(self) -> str:
        return "_".join(self.folders)

    def dwi(self, study: Path) -> Path:
        return study.joinpath("bids", *self.folders, "dwi", f"{self.name}_dwi.nii.gz")

    def labels(self, study: Path) -> Path:
        return study / f"bids/derivatives/freesurfer/sub-{self.subject}/mri/aparc+aseg.mgz"

    def phantom(self, study: Path) -> Path:
        """The folder that holds this scan's ``truth/``."""
        return study / "truth" / self.name


def simulate(model: FibreModel, scan: Scan, study: Path) -> str:
    """Add a scan and its truth to a study's folder, and return a line about it."""
    random, area = np.random.default_rng([scan.seed, 77]), _areas(model, scan)
    turn = Rotation.from_euler("xyz", random.uniform(-6, 6, 3), degrees=True).as_matrix()
    pose = nib.affines.from_matvec(turn, random.uniform(-3, 3, 3))
    shape = tuple(int(size / scan.voxel) for size in model.field_of_view_mm)
    affine = np.diag([-scan.voxel, scan.voxel, scan.voxel, 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    to_labels = np.linalg.inv(pose @ model.affine) @ affine
    places = apply_affine(to_labels, np.indices(shape).reshape(3, -1).T)

    shells, baselines = PROTOCOLS[scan.protocol]
    bvals = np.repeat([0.0, *shells], [baselines, *shells.values()])
    bvecs = np.vstack([np.zeros((baselines, 3)), *map(_hemisphere, shells.values())])

    shares = _tissue_shares(model, places, to_labels)
    head = shares.any(axis=0)
    (fluid, white, grey), places = shares[:, head], places[head]
    lost = model.within(*scan.cut) if scan.cut else np.zeros(len(model.fibre), bool)
    fibres = _fibre_volumes(model, area[model.fibre] * ~lost, to_labels, shape) / scan.voxel**3
    area[model.fibre[lost]] = 0  # a cut fibre joins nothing, though its two parts still give signal
    tissue, filled = white + grey, fibres.sum(axis=1)[head]
    fitting = np.minimum(1, tissue / np.maximum(filled, 1e-9))  # no voxel is overfilled
    signal = fibres[head] @ _fibre_signals(bvals, bvecs @ turn, scan) * fitting[:, None]
    signal += np.outer(tissue - fitting * filled, np.exp(-bvals * _TISSUE_DIFFUSIVITY))
    signal *= ((_WHITE_B0 * white + _GREY_B0 * grey) / np.maximum(tissue, 1e-9))[:, None]
    if scan.oedema:  # the water comes on top of the tissue, as its long T2 makes it seem to
        distance = np.linalg.norm(apply_affine(model.affine, places) - scan.oedema[:3], axis=1)
        fluid = fluid + 0.3 * tissue * np.clip((scan.oedema[3] - distance) / 4, 0, 1)
    signal += np.outer(_FLUID_B0 * fluid, np.exp(-bvals * _FLUID_DIFFUSIVITY))
    if scan.dropouts:
        signal *= 1 - _losses(scan, bvals, shape[2], random)[np.flatnonzero(head) % shape[2]]
    sigma, dwi = _WHITE_B0 / scan.snr, np.zeros((len(head), len(bvals)), np.int16)
    dwi[head] = np.rint(
        np.hypot(random.normal(signal, sigma), random.normal(0, sigma, signal.shape))
    )

    _write_dwi(scan.dwi(study), nib.Nifti1Image(dwi.reshape(*shape, -1), affine), bvals, bvecs)
    description = {"Name": "Simulated study", "BIDSVersion": "1.10.0"}
    (study / "bids/dataset_description.json").write_text(json.dumps(description))
    _write_anatomy(scan.labels(study), model)
    _write_truth(scan.phantom(study) / "truth", model, area, pose)
    excess = max(0, 1 - (fitting * filled).sum() / fibres.sum())
    return f"{scan.name}: {area.sum():.0f} mm²; {excess:.1%} of the fibres' volume did not fit"


def _areas(model: FibreModel, scan: Scan) -> np.ndarray:
    area = model.area.astype(float)
    if scan.person is not None:
        random = np.random.default_rng([scan.person, 78])
        area *= np.exp(random.normal(-0.1, 0.25, model.bundle.max() + 1))[model.bundle]
    for name, factor in scan.thin.items():
        area[model.named(name)] *= factor
    return area


def _hemisphere(count: int) -> np.ndarray:
    """Evenly spread axes, on a Fibonacci spiral."""
    z, angle = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - z**2)
    return np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=1)


def _nearest_axis(directions: np.ndarray) -> np.ndarray:
    """Indices into ``_hemisphere(_AXES)``, from a table on a grid, as there are millions."""
    radius, shape = 30, (61, 61, 61)
    grid = np.indices(shape).reshape(3, -1).T.astype(np.float32) - radius
    shell = np.abs(np.linalg.norm(grid, axis=1) - radius) < 1
    table = np.zeros(len(grid), np.int32)
    table[shell] = np.abs(grid[shell] @ _hemisphere(_AXES).T.astype(np.float32)).argmax(axis=1)
    return table[np.ravel_multi_index((np.rint(radius * directions).astype(int) + radius).T, shape)]


def _tissue_shares(model: FibreModel, places: np.ndarray, to_labels: np.ndarray) -> np.ndarray:
    """Each voxel's shares ``(3, n)`` of fluid, white and grey matter, from 27 points in it."""
    tissues, shares = model.tissues * model.head, np.zeros((3, len(places)))
    near = ndimage.map_coordinates(ndimage.maximum_filter(tissues, 7), places.T, order=0) > 0
    for offset in (np.indices((3, 3, 3)).reshape(3, -1).T - 1) / 3:
        points = places[near] + to_labels[:3, :3] @ offset
        met = ndimage.map_coordinates(tissues, points.T, order=0)
        for number, share in enumerate(shares, 1):
            share[near] += (met == number) / 27
    return shares


def _fibre_volumes(
    model: FibreModel, area: np.ndarray, to_labels: np.ndarray, shape: tuple[int, ...]
) -> sparse.csr_array:
    """From segments' areas, each voxel's mm³ (rows) for each kind of bundle and axis (columns)."""
    kinds = len(_INTRA_AXONAL_SHARES)
    axis = _nearest_axis(model.step / np.maximum(model.step_mm, 1e-9)[:, None])
    column = model.bundle[model.fibre] % kinds * _AXES + axis
    quarter = model.step_mm * area / 4
    volumes = sparse.csr_array((np.prod(shape), kinds * _AXES))
    for along in (np.arange(4) + 0.5) / 4:
        voxel = apply_affine(np.linalg.inv(to_labels), model.start + along * model.step)
        row = np.ravel_multi_index(np.rint(voxel).astype(int).T, shape, "clip")
        volumes += sparse.csr_array((quarter, (row, column)), volumes.shape)
    return volumes


def _fibre_signals(bvals: np.ndarray, directions: np.ndarray, scan: Scan) -> np.ndarray:
    """For each kind of bundle and each axis, a stick and a zeppelin with Watson dispersion."""
    axes = _hemisphere(_AXES)
    watson = np.exp(((axes @ axes.T) ** 2 - 1) / np.sin(np.radians(max(scan.fan, 0.5))) ** 2)
    watson /= watson.sum(axis=1, keepdims=True)
    cos2, signals = (axes @ directions.T) ** 2, []
    for axial, intra in zip(scan.d_par * _AXIAL_FACTORS, _INTRA_AXONAL_SHARES, strict=True):
        radial = axial * (1 - intra)
        stick = np.exp(-bvals * axial * cos2)
        zeppelin = np.exp(-bvals * (radial + (axial - radial) * cos2))
        signals.append(watson @ (intra * stick + (1 - intra) * zeppelin))
    return np.vstack(signals)


def _losses(scan: Scan, bvals: np.ndarray, slices: int, random: Generator) -> np.ndarray:
    """The share of its signal that each slice of each volume loses."""
    hit = random.random((slices, len(bvals))) < scan.dropouts * (bvals > 0)
    return hit * random.uniform(0.4, 0.9, hit.shape)


def _write_dwi(path: Path, image: nib.Nifti1Image, bvals: np.ndarray, bvecs: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(path)
    stem = str(path).removesuffix(".nii.gz")
    np.savetxt(f"{stem}.bvec", (bvecs * (-1, 1, 1)).T + 0.0, "%.6f")  # in the LAS voxel axes
    np.savetxt(f"{stem}.bval", bvals[None], "%d")


def _write_anatomy(labels: Path, model: FibreModel) -> None:
    """Only once for a subject, so that a later session does not make earlier results stale."""
    if not labels.exists():
        labels.parent.mkdir(parents=True, exist_ok=True)
        t1w = ndimage.gaussian_filter(np.array([0.0, 25, 110, 70])[model.tissues], 0.5)
        nib.MGHImage(t1w.astype(np.uint8), model.affine).to_filename(labels.with_name("brain.mgz"))
        nib.MGHImage(model.labels.astype(np.int32), model.affine).to_filename(labels)


def _write_truth(folder: Path, model: FibreModel, area: np.ndarray, pose: np.ndarray) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(folder / "t1w_world_to_dwi_world.txt", pose, "%.8f")
    pairs, edge = np.unique(model.ends, axis=0, return_inverse=True)
    tracts, tract = np.unique(model.tract, return_inverse=True)
    by_tract = sparse.coo_array((area, (edge.ravel(), tract))).toarray()
    volumes = np.bincount(edge.ravel(), area * model.length_mm)
    rows = ["label_a\tlabel_b\tarea_mm2\tlength_mm\ttract"]
    for (a, b), parts, volume in zip(pairs, by_tract, volumes, strict=True):
        if a != b and (total := parts.sum()) > 1e-4:
            name = tracts[parts.argmax()] if parts.max() >= 0.6 * total else "mixed"
            rows.append(f"{a}\t{b}\t{total:.4f}\t{volume / total:.1f}\t{name}")
    (folder / "edges.tsv").write_text("\n".join(rows) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.simulate",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add("out", type=Path)
    add("--model", type=Path, default=REPOSITORY.parent / "shared" / REFERENCE_MODEL)
    add("--subject")
    add("--session")
    add("--seed", type=int, help="of the head's position and the noise")
    add("--person", type=int, help="a seed with which every bundle's size varies by 25%%")
    add("--protocol", choices=PROTOCOLS)
    add("--voxel", type=float, help="size in mm")
    add("--snr", type=float, help="of white matter at b=0")
    add("--fan", type=float, help="the axons' dispersion, in degrees")
    add("--d-par", type=float, help="axial diffusivity, in mm²/s")
    thin = "scale the cross-section of all, a tract[_L|_R], or the fibres that end in a label"
    add("--thin", action="append", default=[], metavar="NAME=FACTOR", help=thin)
    oedema = "centre, in the T1w's world, and radius of a ball with 30%% more free water"
    add("--oedema", type=float, nargs=4, metavar=("X", "Y", "Z", "MM"), help=oedema)
    cut = "centre and radius of a ball in which all fibres are destroyed"
    add("--cut", type=float, nargs=4, metavar=("X", "Y", "Z", "MM"), help=cut)
    add("--dropouts", type=float, help="share of weighted slices that lose 40%% to 90%% of signal")
    options = vars(parser.parse_args())
    study, model = options.pop("out"), options.pop("model")
    if not model.is_file():
        parser.error(f"there is no fibre model at {model}: give one with --model")
    factors: dict[str, float] = {}
    for name, factor in (text.split("=") for text in options.pop("thin")):
        factors[name] = factors.get(name, 1) * float(factor)
    print(simulate(FibreModel.read(model), Scan(**options, thin=factors), study))


if __name__ == "__main__":
    main()
