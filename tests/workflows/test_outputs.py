import json

import nibabel as nib
import numpy as np
import pytest

from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.io.formats.images import write_volume
from connectome_wf.io.formats.tractograms import read_tractogram, write_tractogram
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.settings.outputs import OutputSettings
from connectome_wf.workflows.outputs import init_outputs_wf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two fascicles between the ends of a bar, in two atlases."""
    work = tmp_path_factory.mktemp("outputs")
    workflow = init_outputs_wf(
        folder=work / "out",
        source="sub-1_run-2",
        atlases=["aparc", "a2009s"],
        selection="bluematter",
        settings=OutputSettings(),
        provenance={"Sources": ["bids:raw:dwi.nii"]},
    )
    workflow.base_dir = work
    inputs = workflow.inputs.inputnode

    def image(name, values):
        write_volume(work / f"{name}.nii", Volume(values, np.eye(4)))
        return str(work / f"{name}.nii")

    def bar(left, right):
        labels = np.zeros((30, 3, 3), np.int16)
        labels[0], labels[-1] = left, right
        return labels

    inputs.parcellations = [image("aparc", bar(1024, 2024)), image("a2009s", bar(11129, 16))]
    inputs.fa = image("fa", np.full((30, 3, 3), 0.5, np.float32))
    inputs.md = image("md", np.full((30, 3, 3), 7e-4, np.float32))
    # FA-density selection has an "fa" of its own among its diagnostics.
    np.savez(work / "found.npz", fa=np.zeros((30, 3, 3)), density_after=np.ones((30, 3, 3)))
    inputs.diagnostics = str(work / "found.npz")
    lines = Streamlines.from_arrays([[(0, 1, 1), (29, 1, 1)], [(27, 1, 1), (2, 1, 1)]])
    data = {"area": np.array([0.25, 0.75]), "algorithm": np.array([1, 0], np.uint8)}
    inputs.projectome = str(work / "projectome.trx")
    projectome = Tractogram(lines, data, {"algorithm": ("stt", "csd")})
    write_tractogram(inputs.projectome, projectome, Volume(bar(0, 0), np.eye(4)))
    workflow.run()
    return work / "out"


@pytest.mark.parametrize(("atlas", "labels"), [("aparc", (1024, 2024)), ("a2009s", (11129, 16))])
def test_each_atlas_gets_its_matrices_and_end_labels(folder, atlas, labels):
    connectome = read_connectome(folder / f"sub-1_run-2_seg-{atlas}_nodeindices.tsv")
    edge = tuple(connectome.nodes.ids.tolist().index(label) for label in labels)
    found = {measure: matrix[edge] for measure, matrix in connectome.matrices.items()}
    assert found == pytest.approx({"area": 1, "count": 2, "length": 26, "fa": 0.5, "md": 7e-4})

    data = read_tractogram(
        folder / "sub-1_run-2_tract-wholebrain_track-bluematter_tractogram.trx"
    ).data
    assert tuple(data[f"label_start_{atlas}"]) == tuple(data[f"label_end_{atlas}"][::-1]) == labels
    assert nib.load(folder / f"sub-1_run-2_seg-{atlas}_dseg.nii.gz").dataobj[0, 0, 0] == labels[0]


def test_each_map_is_the_one_that_its_name_says(folder):
    for name, value in {"model-tensor_param-fa": 0.5, "desc-densityafter": 1}.items():
        assert nib.load(folder / f"sub-1_run-2_{name}_dwimap.nii.gz").dataobj[0, 0, 0] == value


def test_every_result_has_a_sidecar(folder):
    results = [path for path in folder.iterdir() if path.suffix != ".json"]
    assert len(results) == 18
    for path in results:
        sidecar = json.loads((folder / f"{path.name.split('.')[0]}.json").read_text())
        assert sidecar["Sources"] == ["bids:raw:dwi.nii"]
        assert "Units" in sidecar.get("volume", sidecar)
