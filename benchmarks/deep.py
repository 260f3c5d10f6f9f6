"""The brain stem, the nuclei and Meyer's loop, in the simulated brain and in a real one.

docs/measurements/accuracy.md explains the tables. Results are kept in the work folder, so delete
that after a change to the code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from benchmarks import scoring
from benchmarks.common import parser_for, print_table, run_pipeline
from benchmarks.comparability import Study
from benchmarks.simulate import REFERENCE_MODEL, FibreModel
from connectome_wf.anatomy.stem import PARTS, with_divided_stem
from connectome_wf.anatomy.tracts import TRACT_NAMES
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.io import read_tractogram, read_volume

BALLS = {  # the right one's centre in MNI152, and the radius in mm
    "pons": ((6, -24, -32), 6),
    "medulla": ((4, -36, -47), 5),
    "tegmentum": ((5, -26, -14), 5),
    "Vim": ((14, -18, 2), 4),
    "pulvinar": ((16, -27, 7), 4),
    "mediodorsal": ((8, -15, 7), 4),
    "putamen": ((25, 3, 2), 4),
}
_MNI_ORIGIN = np.array([90, 124, 62])  # in the model's voxels
_THALAMI, _CEREBELLUM, _CORTEX = (10, 49), (8, 47), (1000, 2000)
_VISUAL, _TEMPORAL_TIP = np.array([5, 11, 13, 21]), np.array([9, 15, 30, 33])
_BELOW_THALAMUS_MM = 8
_STROKE_MM = 7  # its radius, and how far it lies to one side


@dataclass(frozen=True)
class Fibres:
    """``points``, the index of the ``fibre`` that each is on, and each fibre's ends and area."""

    points: np.ndarray
    fibre: np.ndarray
    ends: np.ndarray
    area: np.ndarray

    @classmethod
    def of(cls, found: Tractogram, transform: np.ndarray) -> "Fibres":
        ends = np.stack([found.data[f"label_{end}_aparc"] for end in ("start", "end")], axis=1)
        fibre = np.repeat(np.arange(len(found)), found.streamlines.point_counts)
        points = apply_affine(transform, found.streamlines.points)
        return cls(points, fibre, ends.astype(int), found.data["area"].astype(float))

    def joining(self, first: Sequence[int] | int, second: Sequence[int] | int) -> np.ndarray:
        a, b = np.isin(self.ends, first), np.isin(self.ends, second)
        return a[:, 0] & b[:, 1] | a[:, 1] & b[:, 0]

    def between(self, first: Sequence[int] | int, second: Sequence[int] | int) -> float:
        return float(self.area[self.joining(first, second)].sum())

    def meeting(self, centre: np.ndarray, radius: float) -> np.ndarray:
        return np.unique(self.fibre[np.linalg.norm(self.points - centre, axis=1) <= radius])

    def regions_of_ball(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """For each label, half the area of the ends in it of the fibres that enter the ball."""
        met = self.meeting(centre, radius)
        return np.bincount(self.ends[met].ravel(), self.area[met].repeat(2) / 2, 3000)


def tractogram_in(out: Path) -> Tractogram:
    return read_tractogram(next(out.glob("sub-*/dwi/*_tract-wholebrain_*tractogram.trx")))


def ball_scores(found: Fibres, true: Fibres) -> scoring.Scores:
    """For each pair of balls, the share of the true area found, and of its ends placed right."""
    scale, scores = found.area.sum() / true.area.sum(), {}
    for name, (centre, radius) in BALLS.items():
        places = _MNI_ORIGIN + np.array([[-1, 1, 1], [1, 1, 1]]) * centre
        ours, real = (
            np.hstack([each.regions_of_ball(place, radius) for place in places])
            for each in (found, true)
        )
        scores[f"{name}, found"] = ours.sum() / real.sum() / scale
        scores[f"{name}, overlap"] = np.minimum(ours / ours.sum(), real / real.sum()).sum()
    return scores


def simulated(study: Study, seeds: Sequence[int]) -> None:
    model = FibreModel.read(study.data / REFERENCE_MODEL)
    points = np.vstack([model.start + part * model.step for part in (0, 0.5, 1)])
    true = Fibres(points, np.tile(model.fibre, 3), model.ends, model.area)

    def fibres(**options: object) -> Fibres:
        result, folder = study.ours({}, **options), study.scanned(**options)[1]
        pose = np.loadtxt(result.phantom / "truth/t1w_world_to_dwi_world.txt")
        return Fibres.of(tractogram_in(folder / "ours_default"), np.linalg.inv(pose @ model.affine))

    def scores(seed: int) -> scoring.Scores:
        result, found = study.ours({}, seed=seed), fibres(seed=seed)
        return {
            **scoring.anatomical_accuracy(result.matrix, result.phantom),
            **ball_scores(found, true),
            "cerebellum to thalamus, mm²": found.between(_CEREBELLUM, _THALAMI),
            "between the cerebellar hemispheres, mm²": found.between(*_CEREBELLUM),
            "CPU s": result.cpu_seconds,
        }

    every = [scores(seed) for seed in seeds]
    columns = {key: [each[key] for each in every] for key in every[0]}
    print_table(
        ["", "Mean", *(f"Seed {seed}" for seed in seeds)],
        ([key, *(f"{x:.3f}" for x in (np.mean(row), *row))] for key, row in columns.items()),
    )
    whole, lost = (
        fibres(seed=seeds[0], **change).between(_THALAMI[0], _CORTEX[0] + _VISUAL)
        for change in ({}, {"thin": {"optic_L": 0}})
    )
    print(f"\nWithout the left optic radiation, its {whole:.1f} mm² fall to {lost:.1f}.")


def head_frame(labels: Volume) -> np.ndarray:
    """The transform to axes that run right, forwards and up from between the thalami."""

    def centre(*ids: int) -> np.ndarray:
        return apply_affine(labels.affine, np.argwhere(np.isin(labels.data, ids)).mean(axis=0))

    right = centre(*range(2000, 2036)) - centre(*range(1000, 1036))
    front = centre(1012, 1027, 2012, 2027) - centre(1011, 1013, 2011, 2013)
    up, transform = np.cross(right, front), np.eye(4)
    transform[:3, :3] = [way / np.linalg.norm(way) for way in (right, np.cross(up, right), up)]
    transform[:3, 3] = -transform[:3, :3] @ centre(*_THALAMI)
    return transform


def real(data: Path, out: Path) -> None:
    if not out.exists():
        run_pipeline(data / "data/brain-philips", out, {}, "--data-dir", data / "data")
    labels = read_volume(next(out.glob("sub-*/dwi/*_seg-aparc_dseg.nii.gz")))
    tractogram, frame = tractogram_in(out), head_frame(labels)
    found = Fibres.of(tractogram, frame)
    basis = np.argwhere(with_divided_stem(labels).data == PARTS["basis"]).mean(axis=0)
    pons = apply_affine(frame @ labels.affine, basis)
    low, foremost = found.points[:, 2] < -_BELOW_THALAMUS_MM, np.full(len(found.area), -np.inf)
    np.maximum.at(foremost, found.fibre[low], found.points[low, 1])

    def cut(stroke_side: int, tract_side: int) -> str:
        met = found.meeting(pons + [(2 * stroke_side - 1) * _STROKE_MM, 0, 0], _STROKE_MM)
        area = found.area * (
            tractogram.data["tract"] == TRACT_NAMES.index(f"CST_{'LR'[tract_side]}")
        )
        return f"{area[met].sum() / area.sum():.2f}"

    def row(side: int) -> list[str]:
        tip = np.argwhere(np.isin(labels.data, _CORTEX[side] + _TEMPORAL_TIP))
        pole = np.quantile(apply_affine(frame @ labels.affine, tip)[:, 1], 0.999)
        optic = np.flatnonzero(found.joining(_THALAMI[side], _CORTEX[side] + _VISUAL))
        optic = optic[np.argsort(-foremost[optic])]
        area = found.area[optic].cumsum()
        front = foremost[optic[np.searchsorted(area, 0.1 * area[-1])]]
        dentate = (found.between(_CEREBELLUM[side], _THALAMI[to]) for to in (1 - side, side))
        sizes = (f"{x:.1f}" for x in (pole - front, area[-1], *dentate))
        return ["LR"[side], *sizes, cut(side, side), cut(side, 1 - side)]

    header = ["Side", "Pole to Meyer's loop, mm", "Optic radiation, mm²"]
    header += ["Cerebellum to the other thalamus", "To its own"]
    print_table([*header, "CST cut in the pons", "The other side's"], map(row, (0, 1)))


def main() -> None:
    tables = ["simulated", "real"]
    parser = parser_for("deep", __doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3], help="of the scans")
    args = parser.parse_args()
    if "simulated" in args.tables:
        simulated(Study(args.data, args.work), args.seeds)
    if "real" in args.tables:
        real(args.data, args.work / "philips")


if __name__ == "__main__":
    main()
