"""Whether a test finds a left arcuate of half the size, in 12 simulated patients and 12 controls.

Scans are simulated and processed one at a time, and a second run continues where the first stopped.
"""

from pathlib import Path

from benchmarks.common import OURS, parser_for, print_table, run
from benchmarks.simulate import REFERENCE_MODEL, FibreModel, Scan, simulate
from connectome_wf.anatomy.nodes import node_table
from connectome_wf.io.formats.tables import read_table

PEOPLE = 24


def process(model: FibreModel, work: Path) -> None:
    rows = ["participant_id\tgroup"]
    for number in range(1, PEOPLE + 1):
        patient = number > PEOPLE / 2
        thin = {"arcuate_L": 0.5} if patient else {}
        scan = Scan(f"{number:02}", seed=number, person=number, thin=thin)
        rows.append(f"{scan.name}\t{'patient' if patient else 'control'}")
        if not (done := work / f"{scan.name}.done").exists():
            print(simulate(model, scan, work), flush=True)
            flags = "--participant-label", scan.subject, "--no-report", "--nprocs", 1
            run(*OURS, work / "bids", work / "out", "participant", *flags)
            done.touch()
    (work / "bids/participants.tsv").write_text("\n".join(rows) + "\n")


def judge(model: FibreModel, folder: Path) -> None:
    """Print the significant tracts and edges, with the arcuate's share of each edge."""

    def significant(name: str) -> list[dict[str, str]]:
        return [row for row in read_table(folder / name) if float(row["p_fwe"]) < 0.05]

    figures = ["effect", "ci_low", "ci_high", "statistic", "p_fwe"]
    columns = ["tract", "measure", *figures]
    print_table(columns, ([row[name] for name in columns] for row in significant("tracts.tsv")))

    nodes, arcuate = node_table("aparc"), model.named("arcuate_L")
    labels = dict(zip(nodes.names, nodes.ids, strict=True))
    edges, shares = significant("seg-aparc_meas-area_edges.tsv"), []
    for row in edges:
        fibres = (model.ends == sorted([labels[row["name_a"]], labels[row["name_b"]]])).all(axis=1)
        shares.append(model.area[fibres & arcuate].sum() / (model.area[fibres].sum() or 1))
    columns = ["name_a", "name_b", *figures]
    cells = zip(edges, shares, strict=True)
    print_table(
        [*columns, "arcuate's share of the true edge"],
        ([*(row[name] for name in columns), f"{share:.0%}"] for row, share in cells),
    )
    own = sum(share > 0.5 for share in shares)
    print(f"\n{own} of {len(edges)} significant edges are mostly the left arcuate's.")


def main() -> None:
    args = parser_for("thinned_tract", __doc__).parse_args()
    model, out = FibreModel.read(args.data / REFERENCE_MODEL), args.work / "out"
    process(model, args.work)
    print(run(*OURS, args.work / "bids", out, "group", "--test", "group").output)
    judge(model, out / "group/test-group")


if __name__ == "__main__":
    main()
