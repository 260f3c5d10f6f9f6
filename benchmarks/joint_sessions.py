"""How well --joint-sessions measures a change, and at what cost. docs/sessions.md has the tables.

Results are kept in the work folder, so a run can be interrupted and taken up again.
"""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import scoring
from benchmarks.common import hardware, parser_for, print_table, run_pipeline
from benchmarks.comparability import PAIRS_OF_SEEDS, mean_scores
from benchmarks.simulate import REFERENCE_MODEL, FibreModel, Scan, simulate

CASES: dict[str, dict[str, Any]] = {
    "rescan": {},
    "arcuate": {"thin": {"arcuate_L": 0.5}},
    "cut": {"thin": {"arcuate_L": 0.0}},
    "lesion": {"cut": (-36.0, -2.0, 13.0, 10.0)},  # all of the left arcuate passes through it
    "noise": {"snr": 15.0},
    "voxel": {"voxel": 2.5},
}
_SCORES = ("total", "scatter", "found_loss", "false_change")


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
            shutil.rmtree(study / "out/work")
            record.write_text(json.dumps([used.cpu_seconds, used.peak_mb]))
        return study, json.loads(record.read_text())

    def changes(self, names: list[str], pairs: int) -> None:
        def scores(name: str, first: int, second: int) -> scoring.Scores:
            scans = [Scan(session="a", seed=first), Scan(session="b", seed=second, **CASES[name])]
            study, (seconds, peak_mb) = self.run(f"{name}-{first}", scans)
            found = scoring.score_change(study, study / "out", *(scan.name for scan in scans))
            return found | {"CPU s": seconds, "MB": peak_mb}

        columns = [*_SCORES, "CPU s", "MB"]
        print_table(
            ["The second session", *columns],
            (
                [name, *mean_scores([scores(name, *s) for s in PAIRS_OF_SEEDS[:pairs]], columns)]
                for name in names
            ),
        )

    def ten(self) -> None:
        _, used = self.run("ten", [Scan(session=f"{n}", seed=n) for n in range(1, 11)])
        print_table(["Sessions", "CPU s", "MB"], [[10, *map(round, used)]])

    def calibration(self, count: int = 4) -> None:
        """How many of a rescan's changes lie within their 95% interval, from 1 mm² up."""
        scans = [Scan(session="a", seed=1), Scan(session="b", seed=2)]
        study, _ = self.run("resamples", scans, "--resamples", count)
        path = scoring.find_matrices(study / "out")[scans[1].name]
        area, change, sd = (
            scoring.read_matrix(path.with_name(path.name.replace("_rel", f"{statistic}_rel")))
            for statistic in ("", "_stat-change", "_stat-changesd")
        )
        strong = (np.triu(area, 1) >= 1) & (sd > 0)
        # An sd from so few resamples makes the scores follow Student's t.
        within = np.abs(change[strong]) < stats.t.ppf(0.975, 2 * (count - 1)) * sd[strong]
        print_table(["Edges", "Within the 95% interval"], [[strong.sum(), f"{within.mean():.1%}"]])

    def real(self) -> None:
        flags = "--parcellate-t1w", "--preprocess", "all", "--data-dir", self.data / "data"
        out = self.work / "real"
        run_pipeline(self.data / "data/brain", out, {}, "--joint-sessions", *flags)
        scores = scoring.score_change(None, out, *scoring.find_matrices(out))
        print_table(["", *_SCORES[:2]], [["AP against PA", *mean_scores([scores], _SCORES[:2])]])


def main() -> None:
    tables = ["changes", "real", "calibration", "ten"]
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
