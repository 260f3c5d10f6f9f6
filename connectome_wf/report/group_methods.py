"""The methods paragraph of a test, written from its record."""

from collections.abc import Mapping, Sequence
from typing import Any

from connectome_wf.connectome.profiles import PLACES
from connectome_wf.report.methods import listed

_SCHEMES = {
    "scans": "",
    "between": " Each participant's scans were averaged.",
    "within": " The model had an intercept for each participant.",
}
_WITH_FLIPS = (
    "The signs of the residuals were also flipped as often, for each {unit} as a whole. Where the "
    "variance differed, the rescaled residuals were also bootstrapped. The largest p-value was "
    "kept. Confidence intervals were the wider of the ordinary one and that of a sandwich "
    "estimator (Bell and McCaffrey 2002)."
)
_SINGLE_CASE = (
    "A general linear model ({model}) was fitted to each measure, and one participant was compared "
    "with the others (Crawford and Howell 1998). Each of those took that participant's place in "
    "turn, and the p-values were the participant's rank among all, with measures that are never "
    "negative on a logarithmic scale."
)


def methods_of_test(record: Mapping[str, Any], tables: Sequence[Mapping[str, Any]]) -> str:
    """Write a test's methods paragraph. ``tables`` are those of its figures."""
    tables = [table for table in tables if table["Tested"]]
    edges = [table for table in tables if table["Measure"]]
    sentences = [
        f"Statistical analysis used connectome-wf {record['GeneratedBy'][0]['Version']}.",
        *_about_the_scans(record),
        *_about_the_test(record),
    ]
    if edges:
        tested = [f"{t['Measure']} at {t['Tested']:,} edges of {t['Atlas']}" for t in edges]
        chosen = record["Enhancement"]
        sentences += [
            "Self-connections were left out, as were edges present in fewer than "
            f"{100 * record['Question']['MinPresence']:g}% of the scans, regardless of group.",
            f"We tested {listed(tested)}.",
            "Over the edges of each atlas and measure, the family-wise error was controlled by "
            f"threshold-free network-based statistics (Baggio et al. 2018) on z-scores, with "
            f"E = {chosen['E']:g}, H = {chosen['H']:g} and steps of {chosen['dh']:g}.",
        ]
    if any(table["Measure"] not in ("area", "weight", "count") for table in edges):
        sentences.append("A mean along an edge was fitted only to the scans that had that edge.")
    for table in (table for table in tables if "position" in table["Keys"]):
        sentences.append(
            f"Profiles (Yeatman et al. 2012) were tested at {PLACES} places along each tract, and "
            "the family-wise error was controlled by the maximum statistic over the places, tracts "
            f"and measures together ({table['Tested']:,} tests)."
        )
    kinds = {"tract": "the tracts", "name": "the nodes", "network_a": "the pairs of networks"}
    others = [text for key, text in kinds.items() if any(key in each["Keys"] for each in tables)]
    sentences += [
        "Weighted graph measures (Rubinov and Sporns 2010) and modularity (Newman 2006) were "
        "computed without thresholding or normalising the weights.",
        f"The measures of {listed([*others, 'the whole graph'])} each formed one family, whose "
        "family-wise error was controlled by the maximum statistic.",
        "Results with a corrected p < 0.05 were considered significant, and p-values adjusted for "
        "the false discovery rate (Benjamini and Hochberg 1995) were also computed.",
    ]
    return " ".join(sentences)


def _about_the_test(record: Mapping[str, Any]) -> list[str]:
    """Describe a test. A record without ``Inference`` is of a release that only permuted."""
    if record.get("Inference") == "single case":
        return [_SINGLE_CASE.format(model=record["Model"])]
    statistic = "a two-sided t test" if record["Statistic"] == "t" else "an F test"
    sentences = [
        f"A general linear model ({record['Model']}) was fitted to each measure, and the term "
        f"{record['Term']} was assessed by {statistic} with {record['Permutations']:,} "
        "permutations of the residuals of the reduced model (Freedman and Lane 1983; "
        f"Winkler et al. 2014).{_SCHEMES[record['Permuted']]}"
    ]
    if families := record.get("Families"):
        sentences.append(f"The participants belonged to {families['Count']:,} families.")
    if "Inference" in record:
        sentences.append(_WITH_FLIPS.format(unit="family" if families else "participant"))
    return sentences


def _about_the_scans(record: Mapping[str, Any]) -> list[str]:
    sizes = [
        f"{name}: " + ", ".join(f"{count} {level}" for level, count in counts.items())
        for name, counts in record["Levels"].items()
        if name in record["Question"]["Test"]
    ]
    scans = f"{record['Scans']:,} scans" + (f" ({'; '.join(sizes)})" if sizes else "")
    flagged, refused = (
        sum(why.startswith(word) for why in record["Excluded"].values())
        for word in ("flagged", "refused")
    )
    reasons = {
        "by the investigators": len(record["Excluded"]) - flagged - refused,
        "by automatic quality control": flagged + refused,
        "for missing covariates": len(record["Incomplete"]),
        "for lack of a second visit": len(record.get("WithoutSecondVisit", [])),
    }
    sentences = [f"It included {scans} of {record['People']:,} participants."]
    if total := sum(reasons.values()):
        parts = listed([f"{count} {why}" for why, count in reasons.items() if count])
        sentences.append(f"Of {record['Scans'] + total:,} scans, we excluded {parts}.")
    if accepted := record.get("AcceptedChecks"):
        sentences.append(f"We overrode the software's checks of {listed(accepted)}.")
    return sentences
