import nibabel as nib
import numpy as np
import pytest

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.errors import UsageError

FILES = {"aparc": "aparc", "a2009s": "aparc.a2009s", "DKT": "aparc.DKTatlas"}


@pytest.mark.parametrize(("atlas", "parcels"), [("aparc", 68), ("a2009s", 148), ("DKT", 62)])
def test_each_atlas_has_its_parcels_and_seventeen_other_nodes(atlas, parcels):
    nodes = node_table(atlas)
    assert len(set(nodes.ids)) == len(set(nodes.names)) == len(nodes) == parcels + 17
    assert nodes.hemispheres.count("L") == nodes.hemispheres.count("R") == parcels // 2 + 8


@pytest.mark.parametrize("atlas", FILES)
def test_nodes_agree_with_freesurfer(shared, atlas):
    folder = shared / "data/freesurfer"
    lines = map(str.split, (folder / "FreeSurferColorLUT.txt").read_text().splitlines())
    names = {int(line[0]): line[1] for line in lines if line and line[0].isdigit()}
    nodes = node_table(atlas)
    assert nodes.names == tuple(names[label].removesuffix("-Proper") for label in nodes.ids)

    present = np.unique(nib.load(folder / f"sample/mri/{FILES[atlas]}+aseg.mgz").dataobj)
    assert set(present[present > 1000]) - {2000} == set(nodes.ids[nodes.ids > 1000])


def test_an_unknown_atlas_is_a_usage_error():
    with pytest.raises(UsageError, match="aparc"):
        node_table("aal")
