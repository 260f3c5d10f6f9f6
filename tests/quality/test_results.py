"""Each check of a result passes on a good run, and warns of the fault that it is for."""

import json
from dataclasses import replace

import numpy as np
from nibabel.affines import from_matvec

from connectome_wf.anatomy.placement import moved
from connectome_wf.anatomy.tract_rules import end_regions
from connectome_wf.anatomy.tracts import TRACT_NAMES
from connectome_wf.core.volume import Volume
from connectome_wf.io import read_connectome, read_volume
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.fascicles import end_labels
from connectome_wf.quality.connectome import check_ends, check_matrix
from connectome_wf.quality.images import check_maps
from connectome_wf.quality.selection import check_selection
from connectome_wf.quality.tracts import check_tracts


def warned(checks):
    return {check.name for check in checks if check.warned}


def test_the_maps(given):
    good = {name: read_volume(given[name]) for name in ("b0", "fa", "md", "tissue")}
    good["noise"] = given["noise"]
    faults = {
        "Signal": {"noise": 20 * good["noise"]},
        "Diffusivity": {"md": Volume(good["md"].data * 2.5, good["md"].affine)},
        "Tissue": {"tissue": moved(good["tissue"], from_matvec(np.eye(3), [0, 3, 0]))},
    }
    assert not warned(check_maps(**good))
    for name, fault in faults.items():
        assert warned(check_maps(**good | fault)) == {name}


def test_the_selection(given):
    with open(given["summary"]) as stream:  # noqa: PTH123
        good = json.load(stream)
    faults = {
        "Fit": {"fit": good["fit"] | {"median_residual": 9}},
        "Volume": {"fit": good["fit"] | {"voxels_overfilled_twofold": 500}},
        "Search": {"converged": False},
    }
    assert not warned(check_selection(good))
    for name, fault in faults.items():
        assert warned(check_selection(good | fault)) == {name}


def test_the_matrix_and_the_ends(given):
    ends = end_labels(read_tractogram(given["tractogram"]), "aparc")
    assert not check_ends(ends).warned and check_ends(ends * [1, 0]).warned

    connectome = read_connectome(given["node_indices"][0])
    area, sides = connectome.matrices["area"], np.array(connectome.nodes.hemispheres)

    def keeping(edges):
        changed = replace(connectome, matrices={"area": area * edges})
        return warned(check_matrix(changed, (area - np.diag(area.diagonal())).any(axis=0)))

    assert not keeping(1)
    assert "Regions" in keeping(np.outer(sides == "L", sides == "L"))
    assert "Hemispheres" in keeping(sides[:, None] == sides)


def test_tracts_may_lack_a_few_and_those_outside_the_scan():
    ids = sorted({label for ends in end_regions().values() for end in ends for label in end})
    labels = Volume(np.repeat(ids, 3).reshape(-1, 1, 1), np.eye(4))
    whole = Volume(np.ones(labels.shape), np.eye(4))
    left = [code for code, name in enumerate(TRACT_NAMES) if name.endswith("_L")]

    def check(codes, scan):
        (verdict,) = check_tracts(np.array(codes), TRACT_NAMES, labels, scan)
        return verdict

    nearly_all = check([*range(20), *range(21, 29)], whole)
    assert not nearly_all.warned and "Not so: Arcuate fasciculus R." in nearly_all.text
    assert check(left, whole).warned
    assert not check(left, Volume(labels.data < 2000, np.eye(4))).warned


def test_every_check_is_in_the_quality_file_and_on_the_page(finished_run):
    quality = json.loads((finished_run.out_dir / "sub-01/dwi/sub-01_quality.json").read_text())
    page = (finished_run.out_dir / "sub-01.html").read_text()
    assert {"Coverage", "Signal", "Fit", "End labels"} <= {c["Name"] for c in quality["Checks"]}
    for check in quality["Checks"]:
        assert check["Status"] in ("pass", "warn") and check["Text"] and "Value" in check
        assert f">{check['Name']}</" in page
