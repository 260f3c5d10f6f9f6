import nibabel as nib
import numpy as np

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.interfaces import PlaceAnatomy
from connectome_wf.io.formats.images import read_labels, write_volume
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.phantoms.head import CORTEX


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


def test_the_parts_of_an_infants_brain_stem_are_its_node(tmp_path):
    phantom = make_phantom(PRESETS["tiny"])
    whole = phantom.parcellation.data.astype(np.int32)
    stem = whole == CORTEX[0]  # the phantom has no brain stem, so one parcel stands for it
    whole[stem] = 16
    parts = np.where(stem, 173 + 3 * (np.cumsum(stem).reshape(stem.shape) - 1) // stem.sum(), whole)
    assert {173, 174, 175} <= set(np.unique(parts))
    images = {
        "b0": Volume(phantom.dwi.data[..., 0], phantom.dwi.affine),
        "brain": phantom.brain,
        "parcellation": Volume(parts, phantom.parcellation.affine),
    }
    files = {name: write_volume(tmp_path / f"{name}.nii", each) for name, each in images.items()}
    placed = PlaceAnatomy(**files).compute(tmp_path)["parcellation"]
    assert np.count_nonzero(read_labels(placed).data == 16) == stem.sum()
