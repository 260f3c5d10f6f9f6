"""A study's participant-level results, written without running the pipeline."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.cli.main import main
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.core.volume import Volume
from connectome_wf.io.formats.images import write_volume
from connectome_wf.io.results.connectomes import write_connectome
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.tracts import write_tracts

WEAKENED = [(0, 1), (1, 2)]  # in the patients, as is the tract ARC_L
SOMETIMES_ABSENT, RARE = (3, 4), (5, 6)


@dataclass
class MadeUpStudy:
    bids: Path
    out: Path
    nodes: NodeTable
    area: np.ndarray
    fa: np.ndarray

    def run(self, *flags, expect=0):
        """The group level, in this process and with few permutations."""
        line = [self.bids, self.out, "group", "--permutations", 200, *flags]
        assert main(list(map(str, line))) == expect

    def edit(self, source, name, **keys):
        """Set keys of one of a scan's JSON files."""
        (path,) = self.out.glob(f"sub-*/**/dwi/{source}_{name}")
        path.write_text(json.dumps(json.loads(path.read_text()) | keys))

    def set_columns(self, **columns):
        path = self.bids / "participants.tsv"
        table = pd.read_csv(path, sep="\t", keep_default_na=False)
        table.assign(**columns).to_csv(path, sep="\t", index=False)


def make_study(
    folder, people=16, sessions=("",), size=10, names=None, noisy_patients=False, with_md=False
):
    """The first half of the people are controls. The left nodes lie at negative x."""
    random, half = np.random.default_rng(0), size // 2
    nodes = NodeTable(
        np.arange(1, size + 1),
        tuple(names or (f"region{number}" for number in range(size))),
        ("L",) * half + ("R",) * half,
        ("Vis", "Default") * half,
    )
    centroids = (
        random.uniform(5, 30, (size, 3)) * np.c_[np.repeat([-1, 1], half), np.ones((size, 2))]
    )
    typical = random.uniform(1, 10, (size, size))
    bids, out, areas, fas = folder / "bids", folder / "out", [], []
    rows = ["participant_id\tgroup\tage\tsite"]
    for person in range(people):
        subject, patient = f"sub-{person + 1:02}", person >= people / 2
        group = "patient" if patient else "control"
        rows.append(f"{subject}\t{group}\t{20.5 + 7 * person % 31}\t{'abc'[person % 3]}")
        for session in sessions:
            visit = [subject, f"ses-{session}"] if session else [subject]
            source, place = "_".join(visit), Path(*visit, "dwi")
            (bids / place).mkdir(parents=True)
            (bids / place / f"{source}_dwi.nii.gz").touch()
            area = np.triu(typical * random.lognormal(0, 0.1, typical.shape)).round(6)
            area[tuple(np.transpose(WEAKENED))] /= 1 + patient
            area[SOMETIMES_ABSENT] *= person % 4 != 0
            area[RARE] *= person % 4 == 0
            fa = (area > 0) * random.uniform(0.4, 0.5, area.shape).round(6)
            areas.append(area + np.triu(area, 1).T)
            fas.append(fa + np.triu(fa, 1).T)
            matrices = {"area": areas[-1], "count": np.ceil(10 * areas[-1]), "fa": fas[-1]}
            writer = ResultWriter(out / place, source, {})
            write_connectome(
                writer, "toy", Connectome(nodes, np.ones(size), centroids, matrices), ""
            )
            ball = np.linalg.norm(np.indices((10, 10, 10)) - 4.5, axis=0) < 4.5
            affine = np.c_[np.eye(4, 3) * 8, [-36, -18, -18, 1]]
            write_volume(writer.path("seg-toy_dseg.nii.gz"), Volume(ball.astype(np.int16), affine))
            sizes = random.normal(20, 1, 3) / [1, 1 + patient, 1]
            columns = {
                "count": np.ceil(10 * sizes),
                "area": sizes,
                "fa": random.uniform(0.4, 0.5, 3),
                **({"md": 8e-4 - 2e-6 * sizes} if with_md else {}),
            }
            write_tracts(writer.path("tracts.tsv"), ["none", "ARC_L", "ARC_R"], columns)
            worse = noisy_patients and patient
            quality = {"MedianBaseline": 1000 + 10 * (person % 4), "Shells": [1000 + 1000 * worse]}
            lost = list(range(person % 2 + 5 * worse))
            quality["Dropout"] = {"Judged": 1000, "Slice": lost}
            writer.describe("quality.json", quality)
            noise = {"NoiseStandardDeviation": 30 + 5 * worse}
            writer.describe("model-tensor_param-fa_dwimap.nii.gz", noise)
    (bids / "participants.tsv").write_text("\n".join(rows) + "\n")
    return MadeUpStudy(bids, out, nodes, np.array(areas), np.array(fas))
