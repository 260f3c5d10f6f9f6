import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import map_coordinates

from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import sample_linear, sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.report.fascicles import draw_fascicles
from connectome_wf.report.faults import fault_places
from connectome_wf.report.views import View


def test_a_faults_place_is_ringed_in_each_view(results):
    place = results.images.view.centre + [0.25 * results.images.view.side, 0, 0]
    checks = [Check("Fat", "fail", "", place=tuple(place)), Check("Gain", "fail", "")]
    ((name, panels),) = fault_places(results.images, checks)
    starts = [next(iter(panel.strokes.values())).partition("a")[0] for panel in panels[:3]]
    assert name == "Fat" and starts == ["M620 500", "M620 500", "M370 500"]


def test_slices_agree_with_scipy():
    rng = np.random.default_rng(0)
    image = Volume(rng.random((5, 6, 7)), from_matvec(rng.normal(size=(3, 3)), [1, 2, 3]))
    voxels = rng.uniform(0, 4, (200, 3))
    for order, sample in enumerate([sample_nearest, sample_linear]):
        found = sample(image, apply_affine(image.affine, [*voxels, (-1, 0, 0)]))
        np.testing.assert_allclose(
            found, [*map_coordinates(image.data, voxels.T, order=order), 0], 1e-5
        )


@pytest.mark.parametrize(
    ("plane", "letters"), [("axial", "LR"), ("coronal", "LR"), ("sagittal", "AP")]
)
def test_left_front_and_top_are_at_the_top_left_in_slices_and_fascicles_alike(plane, letters):
    view, place = View(np.zeros(3), 100, plane), np.array([-30.0, 30, 30])
    pixels = draw_fascicles(Streamlines.from_arrays([[place - 1, place + 1]]), view, 50)
    row, column = np.argwhere(pixels.any(axis=2)).mean(axis=0).round().astype(int)
    assert view.letters == letters and row < 15 and column < 15
    assert np.abs((view.grid(50)[row, column] - place) @ view.axes[:2].T).max() < 3


def test_the_nearer_fascicle_hides_the_farther():
    lines = Streamlines.from_arrays([[(-9, 0, z), (9, 0, z)] for z in (5, -5)])
    colours = np.array([(255, 0, 0), (0, 255, 0)], np.uint8)
    pixels = draw_fascicles(lines, View(np.zeros(3), 40), 20, colours)
    assert pixels[..., 0].any() and not pixels[..., 1].any()
