import numpy as np
import pytest

from connectome_wf.anatomy.hidden_grey import with_hidden_grey
from connectome_wf.anatomy.lesions import LESION_LABEL
from connectome_wf.anatomy.tissue import is_passable, tissue_classes, with_nuclei
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

AFFINE = np.array([[0, 2.0, 0, 7], [2, 0, 0, -30], [0, 0, 2, 0], [0, 0, 0, 1]])
X, Y, Z = 2 * (np.indices((40, 30, 20)) - np.array([19.5, 15, 10])[:, None, None, None])


def ball(x, y, mm):
    return (X - x) ** 2 + (Y - y) ** 2 + Z**2 < mm**2


@pytest.mark.parametrize(
    ("fa", "md", "restored"), [(0.15, 0.8, True), (0.6, 0.8, False), (0.15, 1.5, False)]
)
def test_a_nucleus_under_a_mask_comes_back_unless_fibres_or_oedema_lie_there(fa, md, restored):
    mask, nucleus = ball(-21, 8, 15), ball(-21, 8, 10)
    regions = [mask, ball(21, 8, 8), ball(-11, -20, 5), ball(11, -20, 5)]
    labels = Volume(np.select(regions, [LESION_LABEL, 51, 10, 49], 2), AFFINE)
    tissue = tissue_classes(labels)
    maps = (Volume(np.where(mask, *values), AFFINE) for values in ((fa, 0.5), (md, 0.75)))
    found = with_hidden_grey(tissue, labels, *maps)
    assert np.all((found.data == Tissue.GREY)[ball(-21, 8, 6)] == restored)
    assert np.array_equal(found.data[~nucleus], tissue.data[~nucleus])
    assert is_passable(with_nuclei(found, labels).data)[mask].all()
