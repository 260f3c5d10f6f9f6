import nibabel as nib
import numpy as np

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume


def classes(labels):
    return tissue_classes(Volume(np.reshape(labels, (-1, 1, 1)), np.eye(4))).data.ravel().tolist()


def test_known_labels():
    assert classes([2, 253, 28]) == [Tissue.WHITE] * 3
    assert classes([4, 24]) == [Tissue.CSF] * 2
    assert classes([0, -3, 999, 10**6]) == [Tissue.UNLABELLED] * 4


def test_a_fascicle_can_end_in_every_node():
    for atlas in ("aparc", "a2009s", "DKT"):
        assert classes(node_table(atlas).ids)[-1] == Tissue.STEM
        assert set(classes(node_table(atlas).ids)[:-1]) == {Tissue.GREY}


def test_every_label_of_a_real_brain_has_a_class(shared):
    image = nib.load(shared / "data/freesurfer/sample/mri/aparc+aseg.mgz")
    assert Tissue.UNLABELLED not in classes(np.unique(image.dataobj)[1:])
