"""Each check passes on a good run, and warns of the fault that it is for."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import from_matvec

from connectome_wf.anatomy.placement import moved
from connectome_wf.core.volume import Volume
from connectome_wf.report.checks import run_checks
from connectome_wf.report.methods import _EXTENSIONS, methods_paragraph
from connectome_wf.settings import SelectionSettings, Settings


def warnings(results):
    return {check.title for check in run_checks(results) if check.status == "warn"}


def with_images(results, **images):
    return replace(results, images=replace(results.images, **images))


def with_summary(results, **values):
    return replace(results, summary={**results.summary, **values})


def with_weights(results, keep):
    atlas = results.atlases[0]
    sides = np.array(atlas.connectome.nodes.hemispheres)
    matrices = {"area": atlas.connectome.matrices["area"] * keep(sides)}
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
    assert title not in warnings(good)
    assert title in warnings(FAULTS[title](good))


def test_the_methods_follow_the_settings(results):
    summary = {**results.summary, "candidates": {"tend": 1234}}
    settings = Settings(random_seed=77, selection=SelectionSettings(objective="published"))
    text, references = methods_paragraph(settings, results.quality, summary, {"DKT": 79})
    assert "seed 77" in text and "1,234 by tensor deflection" in text and "79 nodes" in text
    assert "extended" not in text and "ConTrack" not in text
    authors = {reference.split()[0] for reference in references}
    assert {"Lazar", "Klein", "Sherbondy"} <= authors and not {"Tournier", "Desikan"} & authors

    text, _ = methods_paragraph(Settings(), results.quality, summary | {"method": "none"}, {"x": 2})
    assert "BlueMatter" not in text and "custom atlas (x)" in text


def test_the_methods_name_only_settings_that_exist():
    assert all(hasattr(SelectionSettings, name) for name in _EXTENSIONS)
