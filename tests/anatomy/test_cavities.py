"""Fluid in place of white matter, in a block of brain with a ventricle and a sulcus."""

import numpy as np
import pytest

from connectome_wf.anatomy.cavities import with_cavities
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

X, Y, Z = np.indices((70, 50, 30))
VENTRICLE, SULCUS, CORTEX = X < 10, X > 60, (X > 56) & (X <= 60)


def ball(x, radius):
    return (X - x) ** 2 + (Y - 24) ** 2 + (Z - 14) ** 2 <= radius**2


def classes(place, label=2, md=3.0, water=3.0, bvalue=1000):
    """The classes before and after, when a place has this label and this diffusivity."""
    labels = Volume(
        np.select([place, VENTRICLE, SULCUS, CORTEX], [label, 4, 0, 1024], 2), np.eye(4)
    )
    fine = np.select([place, VENTRICLE | SULCUS], [md, water], 0.7) * 1e-3
    scan = Volume(fine[::2, ::2, ::2], np.diag([2.0, 2, 2, 1]))
    before = tissue_classes(labels)
    return before.data, with_cavities(before, labels, scan, bvalue).data


@pytest.mark.parametrize("label", [2, 99, 24, 0, 1024], ids=str)
@pytest.mark.parametrize(("water", "bvalue"), [(3.0, 1000), (1.5, 3000)])
def test_wide_fluid_in_white_matter_is_a_cavity_whatever_its_label(label, water, bvalue):
    before, after = classes(ball(34, 8), label, water, water, bvalue)
    assert (after[ball(34, 6)] == Tissue.CAVITY).all()
    assert np.array_equal(after[~ball(34, 9)], before[~ball(34, 9)])


def test_a_cavity_is_closed_up_to_the_ventricle_that_it_opens_into():
    _, after = classes(ball(16, 10) & ~VENTRICLE)
    assert (after[ball(16, 8) & ~VENTRICLE] == Tissue.CAVITY).all()
    assert (after[VENTRICLE] == Tissue.CSF).all()


def test_a_resection_is_a_cavity_where_it_cuts_white_matter():
    _, after = classes(ball(50, 14), label=0)
    assert after[37, 24, 14] == Tissue.CAVITY and after[65, 3, 3] == Tissue.UNLABELLED


def test_even_a_thin_sheet_of_fluid_is_closed_in_a_drawn_lesion():
    sheet = (abs(Y - 24) <= 1) & (X >= 10) & (X < 30)
    assert (classes(sheet, label=99)[1][12:28, 24, :28] == Tissue.CSF).all()


def test_a_lacune_is_closed_but_ends_no_fibre():
    _, after = classes(ball(34, 2))
    assert after[34, 24, 14] == Tissue.CSF and Tissue.CAVITY not in after


@pytest.mark.parametrize(
    ("place", "label", "md"),
    [(ball(34, 10), 99, 1.8), (X < 14, 2, 3.0), (ball(60, 0), 0, 3.0)],
    ids=["oedema", "a ventricle beside its label", "a wide sulcus"],
)
def test_other_places_stay_as_they_are(place, label, md):
    assert np.array_equal(*classes(place & ~VENTRICLE, label, md))


def test_oedema_is_no_cavity_beside_ventricles_that_it_has_pressed_flat():
    assert np.array_equal(*classes(ball(34, 10), md=1.8, water=2.1))
