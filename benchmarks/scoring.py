"""Scores of connectomes: against a phantom's truth, for plausibility, and between two scans.

Nothing here imports connectome-wf, so the scores do not rest on the code that they judge, and any
tool's matrices can be scored once they are in the same files. docs/measurements/evidence.md defines
the scores.
"""

import argparse
import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy.stats import spearmanr

Scores = dict[str, Any]

CORTEX = [side + n for side in (1000, 2000) for n in range(1, 36) if n != 4]
"""FreeSurfer's ids of the 68 Desikan-Killiany parcels, left first."""
SUBCORTEX = [10, 11, 12, 13, 17, 18, 26, 8, 49, 50, 51, 52, 53, 54, 58, 47, 16]
NODES = [*CORTEX, *SUBCORTEX]
LONG_MM = 80
HCP_MATRIX = Path("data/hcp-connectome/strucMatrix_ctx.csv")
"""Where the reference data keep the Human Connectome Project's mean matrix."""

# The parcels in which a tract ends, as ids less the hemisphere's 1000 or 2000.
_OCCIPITAL, _ORBITAL, _SENSORIMOTOR = [5, 11, 13, 21], [12, 14, 19, 32], [17, 22, 24]
_ASSOCIATION_TRACTS = {
    "ifof": (_OCCIPITAL, [*_ORBITAL, 20, 27, 28]),
    "uncinate": ([6, 30, 33], _ORBITAL),
    "arcuate": ([3, 18, 24], [1, 9, 15, 30]),
    "ilf": (_OCCIPITAL, [6, 9, 15, 30, 33]),
}
_BRAIN_STEM = 16
_FLOOR_MM2 = 0.03  # added to both sides of a ratio, so that an empty edge has a logarithm


def read_matrix(path: Path, labels: Sequence[int] = NODES) -> np.ndarray:
    """The rows and columns of a ``_relmat.dense.tsv`` for these labels, with a zero diagonal."""
    nodes = _read_table(_sibling(path, "nodeindices.tsv"))
    position = {int(node["node_index"]): int(node["matrix_index"]) for node in nodes}
    matrix = np.loadtxt(path, delimiter="\t")
    if matrix.shape != (len(nodes),) * 2 or not np.allclose(matrix, matrix.T):
        raise SystemExit(f"{path} is not a symmetric matrix of {len(nodes)} nodes")
    np.fill_diagonal(matrix, 0)
    order = [position[label] for label in labels]
    return matrix[np.ix_(order, order)]


def find_matrices(out: Path, measure: str = "area") -> dict[str, Path]:
    """Each scan's Desikan-Killiany matrix in an output folder, by the scan's name."""
    pattern = f"sub-*/**/*_seg-aparc_meas-{measure}_relmat.dense.tsv"
    if not (paths := sorted(out.glob(pattern))):
        raise SystemExit(f"nothing in {out} matches {pattern}")
    return {path.name.partition("_seg-")[0]: path for path in paths}


def read_truth(phantom: Path, labels: Sequence[int] = NODES) -> np.ndarray:
    """The true matrix, in mm², of the phantom that has ``truth/edges.tsv`` in this folder."""
    matrix = np.zeros((len(labels),) * 2)
    for edge in _read_table(phantom / "truth/edges.tsv"):
        a, b = (labels.index(int(edge[end])) for end in ("label_a", "label_b"))
        matrix[a, b] = matrix[b, a] = float(edge["area_mm2"])
    return matrix


def edges_of(matrix: np.ndarray) -> np.ndarray:
    """The values above the diagonal."""
    return matrix[np.triu_indices(len(matrix), 1)]


def accuracy(matrix: np.ndarray, truth: np.ndarray) -> Scores:
    """A matrix against the true one. Only ``area_ratio`` depends on its scale."""
    found, true = edges_of(matrix), edges_of(truth)
    return {
        "r": _r(found, true),
        "root_r": _r(found**0.5, true**0.5),
        "misplaced": np.abs(found / found.sum() - true / true.sum()).sum() / 2,
        "false_weight": found[true == 0].sum() / found.sum(),
        "false_edges": np.count_nonzero(found[true == 0]),
        "recall": np.mean(found[true > 0] > 0),
        "area_ratio": found.sum() / true.sum(),
    }


def anatomical_accuracy(matrix: np.ndarray, phantom: Path) -> Scores:
    """A matrix over ``NODES`` against a truth with lengths and tracts. Its scale is ignored."""
    matrix, truth = _shares(matrix), _shares(read_truth(phantom))
    edges = _read_table(phantom / "truth/edges.tsv")
    column = {name: np.array([edge[name] for edge in edges]) for name in edges[0]}
    where = tuple([NODES.index(int(n)) for n in column[end]] for end in ("label_a", "label_b"))
    found, true, tract = matrix[where], truth[where], column["tract"]
    long, thick = (
        column["length_mm"].astype(float) >= LONG_MM,
        column["area_mm2"].astype(float) >= 0.5,
    )
    overall, groups = accuracy(matrix, truth), {"long": long}
    groups |= {name: tract == name for name in sorted(set(tract) - {"short", "mixed", "other"})}
    return {
        **{name: overall[name] for name in ("r", "root_r", "misplaced", "false_weight")},
        "long_r": _r(found[long], true[long]),
        "long_recall": np.mean((found > 0.1 * true)[long & thick]),
        **{f"kept_{name}": found[its].sum() / true[its].sum() for name, its in groups.items()},
    }


def symmetry(matrix: np.ndarray) -> Scores:
    """How the hemispheres of a matrix over ``CORTEX`` are joined, and how alike they are."""
    half = len(CORTEX) // 2
    across = matrix[:half, half:]
    return {
        "interhemispheric": 2 * across.sum() / matrix.sum(),
        "homotopic": np.trace(across) / max(across.sum(), 1e-12),
        "left_right_r": _r(edges_of(matrix[:half, :half]), edges_of(matrix[half:, half:])),
        "empty_nodes": np.sum(matrix.sum(axis=0) == 0),
    }


def plausibility(matrix: np.ndarray, hcp: np.ndarray) -> Scores:
    """A matrix over ``NODES`` beside the HCP's over ``CORTEX``, and its known tracts, in ‰."""
    matrix = _shares(matrix)
    cortex, group = edges_of(matrix[: len(CORTEX), : len(CORTEX)]), edges_of(hcp)

    def per_mille(*ends: Sequence[int]) -> float:
        return 1000 * matrix[np.ix_(*([NODES.index(n) for n in end] for end in ends))].sum()

    def left(parcels: Sequence[int]) -> list[int]:
        return [1000 + n for n in parcels]

    def right(parcels: Sequence[int]) -> list[int]:
        return [2000 + n for n in parcels]

    scores = {
        "hcp_rank_r": spearmanr(cortex[group > 0], group[group > 0])[0],
        "hcp_recall": np.mean(cortex[group > 0] > 0),
        "forceps_major": per_mille(left(_OCCIPITAL), right(_OCCIPITAL)),
        "corticospinal": per_mille(left(_SENSORIMOTOR) + right(_SENSORIMOTOR), [_BRAIN_STEM]),
    }
    for name, (start, end) in _ASSOCIATION_TRACTS.items():
        scores[name] = sum(per_mille(side(start), side(end)) for side in (left, right))
    return scores


def change(a: np.ndarray, b: np.ndarray, true_a: np.ndarray, true_b: np.ndarray) -> Scores:
    """How well the matrices of two scans measure the true difference between them.

    Both are divided by the same factor, since a change of scale between scans is an error too.
    """
    size = a.sum() / true_a.sum()
    a, b = a / size, b / size
    large = true_a.sum(axis=0) >= 20
    found_node_ratio, true_node_ratio = (
        second.sum(axis=0)[large] / np.maximum(first.sum(axis=0)[large], 1e-9)
        for first, second in ((a, b), (true_a, true_b))
    )
    a, b, true_a, true_b = map(edges_of, (a, b, true_a, true_b))
    strong, lost = true_a >= 1, true_b < 0.8 * true_a
    found, true = (
        np.log((second[strong] + _FLOOR_MM2) / (first[strong] + _FLOOR_MM2))
        for first, second in ((a, b), (true_a, true_b))
    )
    scores = {
        "size": size,
        "total": b.sum() / true_b.sum(),
        "scatter": np.median(np.abs(found - true)),
    }
    if large.any():
        scores["worst_node"] = np.abs(found_node_ratio / true_node_ratio - 1).max()
    same = np.abs(true) < 0.02
    if same.mean() > 0.5:
        changed = np.abs(found[same]) > np.log(1.2)
        scores["false_change"] = np.average(changed, weights=true_a[strong][same])
    elif true.std() > 0.05:
        scores["change_r"], scores["slope"] = _r(found, true), np.polyfit(true, found, 1)[0]
    if lost.any():
        true_loss = 1 - true_b[lost].sum() / true_a[lost].sum()
        scores["found_loss"] = (1 - b[lost].sum() / a[lost].sum()) / true_loss
    return scores


def score_bundles(out: Path, phantom: Path | None = None, measure: str = "area") -> list[Scores]:
    """Each scan's cortical matrix against a bundle phantom, or else its ``symmetry``.

    Without a phantom, ``agreement`` is the correlation with the scan listed before.
    """
    results, before = [], None
    for scan, path in find_matrices(out, measure).items():
        matrix = read_matrix(path, CORTEX)
        if phantom:
            scores = accuracy(matrix, read_truth(phantom, CORTEX))
            if (labels := _sibling(path, "dseg.nii.gz")).exists():
                scores["registration_mm"] = _registration_error(labels, phantom)
        else:
            scores = symmetry(matrix)
            if before is not None:
                scores["agreement"] = _r(edges_of(before), edges_of(matrix))
        results.append(_rounded(scan, scores))
        before = matrix
    return results


def score_anatomy(out: Path, phantom: Path, measure: str = "area") -> list[Scores]:
    """Each scan's ``anatomical_accuracy`` on a whole-brain phantom."""
    return [
        _rounded(scan, anatomical_accuracy(read_matrix(path), phantom))
        for scan, path in find_matrices(out, measure).items()
    ]


def score_brains(out: Path, data: Path, measure: str = "area") -> list[Scores]:
    """Each real scan's ``plausibility``, and its agreement with the scan listed before."""
    hcp = np.loadtxt(data / HCP_MATRIX, delimiter=",")
    results, before = [], None
    for scan, path in find_matrices(out, measure).items():
        matrix = read_matrix(path)
        scores, edges = plausibility(matrix, hcp), edges_of(matrix)
        if before is not None:
            scores |= {
                "agreement": _r(before, edges),
                "root_agreement": _r(before**0.5, edges**0.5),
            }
        results.append(_rounded(scan, scores))
        before = edges
    return results


def score_change(
    study: Path | None, out: Path, first: str, second: str, measure: str = "area", suffix: str = ""
) -> Scores:
    """The ``change`` between two scans, such as ``sub-01_ses-a``, of a simulated study.

    Without a study they are real scans between which nothing changed, and their mean stands for
    the truth. ``suffix`` follows a scan's name in the matrix's, as ``_desc-iFOD2+sift2`` does.
    """
    found = []
    for scan in (first, second):
        (path,) = out.glob(f"**/{scan}{suffix}_seg-aparc_meas-{measure}_relmat.dense.tsv")
        found.append(read_matrix(path))
    if study:
        true = [read_truth(study / "truth" / scan) for scan in (first, second)]
    else:
        true = [np.mean(found, axis=0)] * 2
    return _rounded(second, change(*found, *true))


def _registration_error(registered: Path, phantom: Path) -> float:
    """The mean distance, in mm, of the parcels' centroids from where they should be."""

    def centroids(path: Path) -> np.ndarray:
        image = nib.load(path)
        labels = np.asarray(image.dataobj)
        voxels = [np.argwhere(labels == label).mean(axis=0) for label in CORTEX]
        return nib.affines.apply_affine(image.affine, voxels)

    expected = nib.affines.apply_affine(
        np.loadtxt(phantom / "truth/t1w_world_to_dwi_world.txt"),
        centroids(phantom / "bids/derivatives/freesurfer/sub-01/mri/aparc+aseg.mgz"),
    )
    return np.linalg.norm(centroids(registered) - expected, axis=1).mean()


def _read_table(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def _sibling(matrix: Path, ending: str) -> Path:
    return matrix.with_name(f"{matrix.name.partition('_meas-')[0]}_{ending}")


def _shares(matrix: np.ndarray) -> np.ndarray:
    return matrix / edges_of(matrix).sum()


def _r(first: np.ndarray, second: np.ndarray) -> float:
    return np.corrcoef(first, second)[0, 1]


def _rounded(scan: str, scores: Scores) -> Scores:
    return {"scan": scan, **{name: round(float(value), 3) for name, value in scores.items()}}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scoring", description=__doc__)
    commands = parser.add_subparsers(required=True)

    def command(name: str, score: Any) -> Any:
        sub = commands.add_parser(name, help=score.__doc__.partition("\n")[0].replace("``", ""))
        sub.set_defaults(score=score)
        sub.add_argument("out", type=Path, help="an output folder")
        sub.add_argument("--measure", default="area")
        return sub.add_argument

    command("bundles", score_bundles)("--phantom", type=Path)
    command("anatomy", score_anatomy)("--phantom", type=Path, required=True)
    command("brains", score_brains)("--data", type=Path, required=True, help="the reference data")
    add = command("change", score_change)
    add("first")
    add("second")
    add("--study", type=Path, help="the folder that benchmarks.simulate wrote")
    add("--suffix", default="")
    arguments = vars(parser.parse_args())
    results = arguments.pop("score")(**arguments)
    for scores in results if isinstance(results, list) else [results]:
        print(json.dumps(scores))


if __name__ == "__main__":
    main()
