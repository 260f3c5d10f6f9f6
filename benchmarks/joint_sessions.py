"""Measure how well --joint-sessions finds a change, and at what cost.

Results are kept in the work folder, so a run can be interrupted and taken up again.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import scoring
from benchmarks.common import hardware, parser_for, print_table, run_pipeline
from benchmarks.comparability import PAIRS_OF_SEEDS, mean_scores
from benchmarks.simulate import REFERENCE_MODEL, FibreModel, Scan, simulate
from connectome_wf.io.formats.tables import read_table

CASES: dict[str, dict[str, Any]] = {
    "rescan": {},
    "arcuate": {"thin": {"arcuate_L": 0.5}},
    "cut": {"thin": {"arcuate_L": 0.0}},
    "lesion": {"cut": (-36.0, -2.0, 13.0, 10.0)},  # all of the left arcuate passes through it
    "noise": {"snr": 15.0},
    "voxel": {"voxel": 2.5},
}
_SCORES = ("total", "scatter", "found_loss", "false_change")
_ARCUATE = ("ARC_L before", "ARC_L after")
_RESCAN = [Scan(session="a", seed=1), Scan(session="b", seed=2)]


def _arcuate(study: Path, scan: Scan) -> float:
    (path,) = study.glob(f"out/sub-*/**/{scan.name}_tracts.tsv")
    return next(float(row["area"]) for row in read_table(path) if row["tract"] == "ARC_L")


def _matrices(study: Path, scans: list[Scan]) -> list[np.ndarray]:
    paths = scoring.find_matrices(study / "out")
    return [scoring.read_matrix(paths[scan.name]) for scan in scans]


@dataclass
class Sessions:
    data: Path
    work: Path

    def run(self, name: str, scans: list[Scan], *flags: object) -> tuple[Path, list[float]]:
        """The study's folder, and the CPU seconds and peak megabytes of its joint run."""
        study = self.work / name
        if not (record := study / "usage.json").exists():
            model = FibreModel.read(self.data / REFERENCE_MODEL)
            for scan in scans:
                simulate(model, scan, study)
            flags = "--joint-sessions", "--no-report", *flags
            used = run_pipeline(study / "bids", study / "out", {}, *flags)
            record.write_text(json.dumps([used.cpu_seconds, used.peak_mb]))
        return study, json.loads(record.read_text())

    def changes(self, names: list[str], pairs: int) -> None:
        def scores(name: str, first: int, second: int) -> scoring.Scores:
            scans = [Scan(session="a", seed=first), Scan(session="b", seed=second, **CASES[name])]
            study, (seconds, peak_mb) = self.run(f"{name}-{first}", scans)
            found = scoring.score_change(study, study / "out", *(scan.name for scan in scans))
            areas = dict(zip(_ARCUATE, (_arcuate(study, scan) for scan in scans), strict=True))
            return found | areas | {"CPU s": seconds, "MB": peak_mb}

        columns = [*_SCORES, *_ARCUATE, "CPU s", "MB"]
        print_table(
            ["The second session", *columns],
            (
                [name, *mean_scores([scores(name, *s) for s in PAIRS_OF_SEEDS[:pairs]], columns)]
                for name in names
            ),
        )

    def names(self) -> None:
        """How far each of two scans' matrices moves when their names are swapped."""
        swapped = [Scan(session="b", seed=1), Scan(session="a", seed=2)]
        usual = _matrices(self.run("rescan-1", _RESCAN)[0], _RESCAN)
        others = {
            "swapped names": _matrices(self.run("swapped", swapped)[0], swapped),
            "another seed": _matrices(self.run("seed", _RESCAN, "--random-seed", 1)[0], _RESCAN),
        }

        def moved(found: list[np.ndarray]) -> list[str]:
            pairs = zip(usual, found, strict=True)
            return mean_scores([scoring.change(a, b, a, a) for a, b in pairs], _SCORES[:2])

        print_table(["", *_SCORES[:2]], ([name, *moved(each)] for name, each in others.items()))

    def cost(self) -> None:
        ten = [Scan(session=f"{n}", seed=n) for n in range(1, 11)]
        runs = {"one": _RESCAN[:1], "rescan-1": _RESCAN, "ten": ten}
        print_table(
            ["Sessions", "CPU s", "MB"],
            ([len(scans), *map(round, self.run(name, scans)[1])] for name, scans in runs.items()),
        )

    def calibration(self) -> None:
        """How many edges of 1 mm² or more change by over two and three times their sd."""
        flags = "--resamples", 4
        thinned = [Scan(session="a", seed=3), Scan(session="b", seed=4, **CASES["arcuate"])]
        study, _ = self.run("resamples-arcuate", thinned, *flags)
        before, after = (scoring.read_truth(scan.phantom(study)) for scan in thinned)
        rows = {
            "a rescan": (self.run("resamples", _RESCAN, *flags)[0] / "out", True),
            "AP against PA": (self.run_real("real-resamples", *flags), True),
            "half an arcuate: unchanged": (study / "out", (before > 0) & (after == before)),
            "half an arcuate: lost over 40%": (study / "out", after < 0.6 * before),
        }

        def beyond(out: Path, chosen: Any) -> list[object]:
            path = list(scoring.find_matrices(out).values())[1]
            area, change, sd = (
                scoring.read_matrix(path.with_name(path.name.replace("_rel", f"{statistic}_rel")))
                for statistic in ("", "_stat-change", "_stat-changesd")
            )
            strong = (np.triu(area - change / 2, 1) >= 1) & chosen
            z = np.abs(change[strong]) / sd[strong]
            return [strong.sum(), *(f"{(z > limit).mean():.1%}" for limit in (2, 3))]

        columns = ["", "Edges", "Over 2 sd", "Over 3 sd"]
        print_table(columns, ([name, *beyond(*row)] for name, row in rows.items()))

    def run_real(self, name: str, *flags: object) -> Path:
        flags += "--parcellate-t1w", "--preprocess", "all", "--data-dir", self.data / "data"
        run_pipeline(self.data / "data/brain", self.work / name, {}, "--joint-sessions", *flags)
        return self.work / name

    def real(self) -> None:
        out = self.run_real("real")
        scores = scoring.score_change(None, out, *scoring.find_matrices(out))
        print_table(["", *_SCORES[:2]], [["AP against PA", *mean_scores([scores], _SCORES[:2])]])


def main() -> None:
    tables = ["changes", "real", "calibration", "names", "cost"]
    parser = parser_for("joint_sessions", __doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--pairs", type=int, choices=(1, 2, 3), default=3, help="of seeds")
    args = parser.parse_args()
    sessions = Sessions(args.data, args.work)
    for table in args.tables:
        if table == "changes":
            sessions.changes(args.cases, args.pairs)
        else:
            getattr(sessions, table)()
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
