"""The CPU time of 5,000 permutations of 100 scans with 400 nodes, beside connectomestats.

connectomestats would take hours, so it runs few permutations, and their time is scaled up.
Release 3.0.3 needs minutes for each one: give it --their-nodes 30, and its time is also scaled by
the number of edges.
"""

import time
from pathlib import Path

import numpy as np

from benchmarks.common import hardware, parser_for, print_table, run
from benchmarks.connectomestats import read_result, run_connectomestats
from connectome_wf.inference import LinearModel, compare_edges, linear_model

SCANS, NODES, PERMUTATIONS = 100, 400, 5000


def made_up(scans: int, nodes: int) -> tuple[np.ndarray, LinearModel, np.ndarray]:
    """Skewed weights with five raised edges, our model, and the same as a design matrix."""
    random, patient = np.random.default_rng(0), np.arange(scans) >= scans / 2
    age = random.normal(size=scans) + patient
    half = np.triu(random.lognormal(0, 0.4, (scans, nodes, nodes)), 1)
    half[patient, 0, 1:6] += 0.4
    model = linear_model("group + age", {"group": patient, "age": age}, "group")
    return half + half.transpose(0, 2, 1), model, np.c_[np.ones(scans), patient, age]


def agreement(folder: Path) -> str:
    """On a study that is small enough for both to run in full, with permutations of their own."""
    stack, model, design = made_up(24, 8)
    found = compare_edges(stack, model, permutations=PERMUTATIONS)
    run_connectomestats(folder, stack, design, [1], "-nshuffles", PERMUTATIONS)
    edges = tuple(found.index.T)
    p = found.p_fwe - 1 + read_result(folder, "fwe_1mpvalue").max(axis=0)[edges]
    return f"With 24 scans and 8 nodes, our p_fwe less theirs is {p.min():.3f} to {p.max():.3f}."


def main() -> None:
    parser = parser_for("permutation_speed", __doc__, data=False)
    parser.add_argument("--their-permutations", type=int, default=4)
    parser.add_argument("--their-nodes", type=int, default=NODES)
    args = parser.parse_args()
    print(hardware(), run("connectomestats", "-version").output.splitlines()[0], sep="\n")
    print(agreement(args.work))  # which also compiles our kernels

    stack, model, design = made_up(SCANS, NODES)
    started = time.process_time()
    compare_edges(stack, model, permutations=PERMUTATIONS)
    ours = time.process_time() - started

    nodes, count = args.their_nodes, args.their_permutations
    inputs = args.work, stack[:, :nodes, :nodes], design, [1]
    start = run_connectomestats(*inputs, "-notest").cpu_seconds
    few = run_connectomestats(*inputs, "-nshuffles", count).cpu_seconds - start
    theirs = few * PERMUTATIONS / count * NODES * (NODES + 1) / (nodes * (nodes + 1))
    print_table(
        ["Program", "Nodes", "Permutations", "CPU seconds", "Scaled to the whole test"],
        [
            ["connectome-wf", NODES, PERMUTATIONS, f"{ours:.1f}", f"{ours:.0f}"],
            ["connectomestats, without its start", nodes, count, f"{few:.1f}", f"{theirs:,.0f}"],
        ],
    )


if __name__ == "__main__":
    main()
