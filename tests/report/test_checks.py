"""Each check passes on a good run, and warns of the fault that it is for."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import from_matvec

from connectome_wf.anatomy.placement import moved
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.report.checks import run_checks
from connectome_wf.report.methods import methods_paragraph
from connectome_wf.report.scan import describe_scan
from connectome_wf.settings import SelectionSettings, Settings


def warnings(results):
    return {check.title for check in run_checks(results) if check.status == "warn"}


def with_images(results, **images):
    return replace(results, images=replace(results.images, **images))


def with_summary(results, **values):
    return replace(results, summary={**results.summary, **values})


def with_weights(results, keep, floor=0):
    atlas = results.atlases[0]
    sides = np.array(atlas.connectome.nodes.hemispheres)
    matrices = {"area": np.maximum(atlas.connectome.matrices["area"], floor) * keep(sides)}
    return replace(
        results, atlases=(replace(atlas, connectome=replace(atlas.connectome, matrices=matrices)),)
    )


FAULTS = {
    "Signal": lambda r: with_summary(r, noise=20 * r.summary["noise"]),
    "Diffusivity": lambda r: with_images(r, md=Volume(r.images.md.data * 2.5, r.images.md.affine)),
    "Registration": lambda r: with_images(
        r, tissue=moved(r.images.tissue, from_matvec(np.eye(3), [0, 3, 0]))
    ),
    "Gradient table": lambda r: replace(r, quality={"GradientCheck": {"Verdict": "suspect"}}),
    "Fit": lambda r: with_summary(r, fit=r.summary["fit"] | {"median_residual": 6}),
    "Volume": lambda r: with_summary(r, fit=r.summary["fit"] | {"voxels_overfilled_twofold": 500}),
    "Search": lambda r: with_summary(r, history=[{"energies": [10, 9], "kept": True}]),
    "End labels": lambda r: replace(
        r, atlases=(replace(r.atlases[0], end_labels=r.atlases[0].end_labels * [1, 0]),)
    ),
    "Regions": lambda r: with_weights(r, lambda sides: np.outer(sides == "L", sides == "L")),
    "Hemispheres": lambda r: with_weights(r, lambda sides: sides[:, None] == sides),
}


@pytest.mark.parametrize("title", FAULTS)
def test_a_fault_is_noticed(results, title):
    good = replace(results, quality={"GradientCheck": {"Verdict": "consistent"}})
    # Unlike a brain, the phantom has white matter beside regions that no bundle reaches.
    good = with_weights(good, lambda sides: 1, floor=0.01)
    assert title not in warnings(good)
    assert title in warnings(FAULTS[title](good))


def test_a_whole_brain_that_lacks_a_tract_is_noticed(results):
    tissue, tractogram = results.images.tissue, results.tractogram
    with_stem = Volume(tissue.data.copy(), tissue.affine)
    with_stem.data[0, 0, 0] = Tissue.STEM
    names = tractogram.names["tract"]
    codes = np.arange(len(tractogram)) % len(names)

    def check(codes):
        changed = replace(results, tractogram=replace(tractogram, data={"tract": codes}))
        return {c.title: c for c in run_checks(with_images(changed, tissue=with_stem))}["Tracts"]

    assert check(codes).status == "pass"
    lacking = check(codes * (codes != names.index("CST_L")))
    assert lacking.status == "warn" and "Not so: Corticospinal tract L." in lacking.text


def test_the_methods_follow_the_settings(results):
    summary = {**results.summary, "candidates": {"tend": 1234}, "fascicle_diffusivities": [2, 0.35]}
    settings = Settings(random_seed=77, selection=SelectionSettings(objective="published"))
    text, references = methods_paragraph(settings, results.quality, summary, {"DKT": 79})
    assert "seed 77" in text and "1,234 by tensor deflection" in text and "79 nodes" in text
    assert "extended" not in text and "ConTrack" not in text
    authors = {reference.split()[0] for reference in references}
    assert {"Lazar", "Klein", "Sherbondy"} <= authors and not {"Tournier", "Desikan"} & authors

    text, _ = methods_paragraph(Settings(), results.quality, summary | {"method": "none"}, {"x": 2})
    assert "BlueMatter" not in text and "custom atlas (x)" in text


def test_grown_candidates_are_counted_once(results):
    """The shared run asked for 2000, and grew some of them."""
    part = describe_scan("sub-01", results, Settings())
    assert part["figures"]["candidates"] == 2000
    assert "2,000 candidate fascicles" in part["html"]
    assert f"Of these, {results.summary['grown']:,} were" in part["html"]
