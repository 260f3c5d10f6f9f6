"""The test on other pipelines' matrices of two real studies: a true finding, and false ones."""

from pathlib import Path

import numpy as np

from benchmarks.common import parser_for
from connectome_wf.connectome.measures import graph_measures
from connectome_wf.inference import compare_columns, compare_edges, linear_model


def lower_fa(folder: Path) -> str:
    cohort = np.load(folder / "ms.npz")
    model = linear_model("group", {"group": cohort["group"]}, "group")
    found = compare_edges(cohort["fa"].astype(float), model, measure="fa")
    lower, higher = (np.sum((found.p_fwe < 0.05) & (sign * found.effect > 0)) for sign in (-1, 1))
    return (
        f"Multiple sclerosis, {model.levels['group']}: FA is lower at {lower} of "
        f"{len(found.index):,} edges by p_fwe, and higher at {higher}."
    )


def random_groups(counts: np.ndarray, studies: int, permutations: int) -> str:
    model = linear_model("group", {"group": ["a"] * 10 + ["b"] * 40}, "group")
    random, hits = np.random.default_rng(0), np.zeros(2)
    for seed in range(studies):
        stack = counts[random.choice(len(counts), 50, replace=False)]
        found = compare_edges(stack, model, measure="count", permutations=permutations, seed=seed)
        hits += [found.p_fwe.min() < 0.05, found.p_fdr.min() < 0.05]
    fwe, fdr = hits / studies
    return f"Random groups of 10 and 40: {fwe:.1%} have a finding by p_fwe, and {fdr:.1%} by p_fdr."


def single_cases(counts: np.ndarray, ages: np.ndarray) -> str:
    """Each control is the patient in turn: as it is, and with 95% of one region's weight gone."""

    def of_nodes(matrix: np.ndarray) -> np.ndarray:
        return np.concatenate([*graph_measures(matrix).nodes.values()])

    values, random = np.array(list(map(of_nodes, counts))), np.random.default_rng(0)
    false = true = 0
    for patient, matrix in enumerate(counts):
        table = {"ill": np.arange(len(counts)) == patient, "age": ages}
        model = linear_model("ill + age", table, "ill")
        false += compare_columns(values, model).p_fwe.min() < 0.05
        region, lost, changed = random.integers(len(matrix)), matrix.copy(), values.copy()
        lost[region] = lost[:, region] = 0.05 * matrix[region]
        changed[patient] = of_nodes(lost)
        found = compare_columns(changed, model)
        true += found.p_fwe[found.index % len(matrix) == region].min() < 0.05
    return f"Of {len(counts)} controls, {false} have a finding; a lost region is found in {true}."


def main() -> None:
    parser = parser_for("cohorts", __doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--permutations", type=int, default=200)
    args = parser.parse_args()
    print(lower_fa(args.data / "data/cohorts"))
    cohort = np.load(args.data / "data/cohorts/autism.npz")
    print(random_groups(cohort["count"], args.studies, args.permutations))
    controls = cohort["group"] == "TD"
    print(single_cases(cohort["count"][controls].astype(float), cohort["age"][controls]))


if __name__ == "__main__":
    main()
