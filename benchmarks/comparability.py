"""How well the difference between two whole-brain scans is measured, and at what cost.

docs/measurements/comparability.md explains the tables. Results are kept in the work folder, so a
run can be interrupted and taken up again. Delete that folder after a change to the code.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import anatomies, mrtrix, scoring
from benchmarks.common import hardware, parser_for, print_table, run_pipeline
from benchmarks.simulate import REFERENCE_MODEL, FibreModel, Scan, simulate
from connectome_wf.settings import TrackingSettings

PAIRS_OF_SEEDS = ((1, 2), (3, 4), (5, 6))
POOL_FACTORS = (0.25, 1, 4)
PEER_RUNS = ((100_000, 1.0), (100_000, None), (1_000_000, 1.0))  # streamlines, and the step in mm
_PLAIN: dict[str, Any] = {
    "model": "fibres"
}  # its fibres stop at the brain stem and the nuclei, as MRtrix3's do
_BALL = (-30, 0, 20, 10)
_DENSE = {"fan": 5.0, "protocol": "high-b"}
_OTHER_TISSUE = {"d_par": 1.7e-3, "fan": 20.0, "voxel": 2.3}
_CHANGE = ("total", "scatter", "worst_node", "found_loss", "change_r")
_ACCURACY = ("r", "long_r", "false_weight", "area_ratio")


def pool(factor: float) -> dict[str, Any]:
    """The settings for this many times the default number of candidates."""
    per_mm3 = factor * TrackingSettings().candidates_per_mm3
    return {} if factor == 1 else {"tracking": {"candidates_per_mm3": per_mm3}}


@dataclass(frozen=True)
class Case:
    """What ``both`` scans have, and how the ``second`` differs, or else its ``settings`` do."""

    second: dict[str, Any] = field(default_factory=dict)
    both: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)


CASES = {
    "seed": Case(settings={"random_seed": 1}),
    "rescan": Case(),
    "noise": Case({"snr": 15.0}),
    "thinned": Case({"thin": {"all": 0.8}}, both=_DENSE),
    "arcuate": Case({"thin": {"arcuate_L": 0.5}}),
    "corticospinal": Case({"thin": {"corticospinal_R": 0.5}}),
    "person": Case({"person": 1}),
    "voxel": Case({"voxel": 2.5}),
    "b-value": Case({"protocol": "clinical"}, both=_PLAIN | {"protocol": "high-b"}),
    "plain-rescan": Case(both=_PLAIN),
    "fan-research": Case({"fan": 22.0}, both=_PLAIN | {"protocol": "research"}),
    "fan-high-b": Case({"fan": 22.0}, both=_PLAIN | {"protocol": "high-b"}),
    "fan-clinical": Case({"fan": 22.0}, both=_PLAIN),
    "cavity": Case({"cavity": _BALL}, both=_PLAIN),
    "oedema": Case({"oedema": _BALL}, both=_PLAIN),
    "ventricles": Case({"ventricles_ml": 90}, both=_PLAIN),
    "size": Case({"size": 0.85}, both=_PLAIN),
    "candidates": Case(settings=pool(4)),
    "other-tissue": Case({"snr": 15.0, "thin": {"all": 0.8}}, both=_OTHER_TISSUE),
}


@dataclass(frozen=True)
class Result:
    matrix: np.ndarray
    phantom: Path
    cpu_seconds: float
    peak_mb: float = np.nan


def change(first: Result, second: Result) -> scoring.Scores:
    truths = (scoring.read_truth(each.phantom) for each in (first, second))
    return scoring.change(first.matrix, second.matrix, *truths)


@dataclass
class Study:
    """Simulates and processes each scan once, and has a method for each table."""

    data: Path
    work: Path

    def scanned(self, **options: Any) -> tuple[Scan, Path]:
        """Simulate a scan, and return it with the folder of the study that holds it alone."""
        folder = self.work / _name(options)
        path = (self.data / REFERENCE_MODEL).with_stem(options.pop("model", REFERENCE_MODEL.stem))
        shape = {key: options.pop(key) for key in ("size", "ventricles_ml") if key in options}
        cavity = options.pop("cavity", None)
        scan = Scan(**options, cut=cavity)
        if not (scan.phantom(folder) / "truth/edges.tsv").exists():
            model = FibreModel.read(path)
            model = anatomies.reshaped(model, **shape) if shape else model
            simulate(anatomies.with_cavity(model, *cavity) if cavity else model, scan, folder)
        return scan, folder

    def ours(self, settings: dict[str, Any], **options: Any) -> Result:
        scan, folder = self.scanned(**options)
        out = folder / f"ours_{_name(settings)}"
        if not (record := out / "usage.json").exists():
            used = run_pipeline(folder / "bids", out, settings, "--no-report")
            record.write_text(json.dumps([used.cpu_seconds, used.peak_mb]))
        matrix = scoring.read_matrix(scoring.find_matrices(out)[scan.name])
        return Result(matrix, scan.phantom(folder), *json.loads(record.read_text()))

    def peer(self, streamlines: int, step_mm: float | None, seed: int, weighting: str) -> Result:
        """SD_STREAM and SIFT2, given the true registration and the first scan's responses."""
        scan, study = self.scanned(**_PLAIN, seed=seed)
        folder, first = study / "mrtrix", self.scanned(**_PLAIN, seed=PAIRS_OF_SEEDS[0][0])[1]
        record, name = folder / "usage.json", f"sub-01_acq-{streamlines}"
        name += f"step{step_mm:g}" if step_mm else ""
        seconds = json.loads(record.read_text()) if record.exists() else {}
        if name not in seconds:
            transform = scan.phantom(study) / "truth/t1w_world_to_dwi_world.txt"
            peer = mrtrix.Pipeline(scan.dwi(study), scan.labels(study), folder, transform)
            if "fit" not in seconds:
                peer.fit(responses=None if study == first else first / "mrtrix")
                seconds["fit"] = sum(peer.cpu_seconds.values())
            peer.connect("SD_STREAM", streamlines, name, step_mm)
            seconds[name] = peer.cpu_seconds["SD_STREAM"] + peer.cpu_seconds["sift2"]
            record.write_text(json.dumps(seconds))
        path = scoring.find_matrices(folder, "weight")[f"{name}_desc-SD_STREAM+{weighting}"]
        return Result(
            scoring.read_matrix(path), scan.phantom(study), seconds["fit"] + seconds[name]
        )

    def changes(self, names: list[str], pairs: int) -> None:
        def scores(case: Case, first: int, second: int) -> scoring.Scores:
            options = case.both | case.second | {"seed": first if case.settings else second}
            return change(
                self.ours({}, **case.both, seed=first), self.ours(case.settings, **options)
            )

        def row(name: str) -> list[str]:
            found = [scores(CASES[name], *seeds) for seeds in PAIRS_OF_SEEDS[:pairs]]
            return [name, *mean_scores(found, _CHANGE)]

        print_table(["The second scan", *_CHANGE], map(row, names))

    def sizes(self, pairs: int) -> None:
        """How much two scans differ when nothing has changed, by the size of what is compared."""
        matrices = [
            [self.ours({}, **_PLAIN, seed=s).matrix for s in pair]
            for pair in PAIRS_OF_SEEDS[:pairs]
        ]

        def row(name: str, values_of: Any, low: float, high: float = np.inf) -> list[str]:
            a, b = (np.hstack([values_of(pair[which]) for pair in matrices]) for which in (0, 1))
            chosen = (a + b >= 2 * low) & (a + b < 2 * high)
            shares = 2 * np.abs(a - b)[chosen] / (a + b)[chosen]
            quantiles = (f"{share:.1%}" for share in np.quantile(shares, [0.5, 0.95]))
            return [name, f"{chosen.sum() / pairs:.0f}", *quantiles]

        rows = [
            row("edges of 0.1 to 1 mm²", scoring.edges_of, 0.1, 1),
            row("edges of 1 to 10 mm²", scoring.edges_of, 1, 10),
            row("edges of 10 mm² or more", scoring.edges_of, 10),
            row("nodes of 20 mm² or more", lambda matrix: matrix.sum(axis=0), 20),
        ]
        print_table(["", "Number", "Median difference", "95th percentile"], rows)

    def cost(self, with_peer: bool) -> None:
        seeds = PAIRS_OF_SEEDS[0]

        def results() -> Iterator[tuple[str, list[Result]]]:
            for factor in POOL_FACTORS:
                pair = [self.ours(pool(factor), **_PLAIN, seed=seed) for seed in seeds]
                yield f"ours, {factor}× the pool", pair
            for count, step in PEER_RUNS if with_peer else ():
                for weighting in ("sift2", "count"):
                    pair = [self.peer(count, step, seed, weighting) for seed in seeds]
                    yield f"MRtrix3, {count:,}, step {step or 'default'}, {weighting}", pair

        def row(method: str, pair: list[Result]) -> list[str]:
            cost = np.mean([[each.cpu_seconds, each.peak_mb] for each in pair], axis=0)
            accuracy = [
                scoring.anatomical_accuracy(each.matrix, each.phantom)
                | {"area_ratio": each.matrix.sum() / scoring.read_truth(each.phantom).sum()}
                for each in pair
            ]
            cells = mean_scores([change(*pair)], ["scatter"]) + mean_scores(accuracy, _ACCURACY)
            return [method, *(f"{value:.0f}" for value in cost), *cells]

        header = ["Method", "CPU s", "MB", "rescan's scatter", *_ACCURACY]
        print_table(header, (row(*each) for each in results()))

    def run_real(self, *more: object) -> Path:
        out = self.work / "real"
        flags = "--parcellate-t1w", "--preprocess", "all", "--data-dir", self.data / "data"
        run_pipeline(self.data / "data/brain", out, {}, "--no-report", *flags, *more)
        return out

    def resamples(self, count: int = 3) -> None:
        """How much more two scans differ than their sd predicts, on edges of 1 mm² or more."""

        def sd_beside(path: Path) -> np.ndarray:
            return scoring.read_matrix(path.with_name(path.name.replace("_rel", "_stat-sd_rel")))

        def row(name: str, a: np.ndarray, b: np.ndarray, sds: list[np.ndarray]) -> list[str]:
            combined = np.sqrt(2 * np.mean(np.square(sds), axis=0))
            strong = (a + b >= 2) & (combined > 0)
            # An sd from so few resamples makes the scores follow Student's t.
            expected = stats.t.ppf(0.75, len(sds) * (count - 1))
            return [name, f"{np.median(np.abs(a - b)[strong] / combined[strong]) / expected:.2f}"]

        first, second = PAIRS_OF_SEEDS[0]
        settings = {"outputs": {"resamples": count}}
        pair = self.ours(settings, seed=first).matrix, self.ours({}, seed=second).matrix
        out = self.scanned(seed=first)[1] / f"ours_{_name(settings)}"
        rows = [row("a rescan", *pair, [*map(sd_beside, scoring.find_matrices(out).values())])]
        real = scoring.find_matrices(self.run_real("--resamples", count)).values()
        rows.append(row("AP against PA", *map(scoring.read_matrix, real), [*map(sd_beside, real)]))
        print_table(["The second scan", "Difference over the predicted one"], rows)

    def real(self) -> None:
        out = self.run_real()
        scores = scoring.score_change(None, out, *scoring.find_matrices(out))
        print_table(["", *_CHANGE[:3]], [["AP against PA", *mean_scores([scores], _CHANGE[:3])]])


def _name(options: dict[str, Any]) -> str:
    parts = (f"{k}-{_name(v) if isinstance(v, dict) else v}" for k, v in sorted(options.items()))
    return "_".join(parts).replace(" ", "") or "default"


def mean_scores(found: list[scoring.Scores], keys: Any) -> list[str]:
    values = ([each[key] for each in found if key in each] for key in keys)
    return [f"{np.mean(each):.3f}" if each else "" for each in values]


def main() -> None:
    tables = ["changes", "sizes", "cost", "real", "resamples"]
    parser = parser_for("comparability", __doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--pairs", type=int, choices=(1, 2, 3), default=3, help="of seeds")
    parser.add_argument("--no-mrtrix", action="store_true", help="it takes 100 CPU minutes")
    args = parser.parse_args()
    study = Study(args.data, args.work)
    if "changes" in args.tables:
        study.changes(args.cases, args.pairs)
    if "sizes" in args.tables:
        study.sizes(args.pairs)
    if "cost" in args.tables:
        study.cost(with_peer=not args.no_mrtrix)
    if "real" in args.tables:
        study.real()
    if "resamples" in args.tables:
        study.resamples()
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
