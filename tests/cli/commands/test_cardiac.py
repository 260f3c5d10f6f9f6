"""``connectome-wf cardiac``, its readers and its workflow."""

import json
import subprocess

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from PIL import Image
from scipy.spatial.transform import Rotation

from benchmarks.phantoms.hearts import Heart, cylinder
from connectome_wf.cli.main import main
from connectome_wf.core.volume import Volume
from connectome_wf.io.formats.images import write_volume
from connectome_wf.io.formats.tensors import read_tensors
from connectome_wf.phantoms.brain import make_protocol
from connectome_wf.workflows.cardiac import init_cardiac_wf

TURN = Rotation.from_rotvec([0.4, -0.3, 0.6]).as_matrix()
ORDER = ("--tensor-order", "xx,xy,xz,yy,yz,zz")


def cardiac(*arguments):
    return main(["cardiac", *map(str, arguments), "--nprocs", "1"])


@pytest.fixture(scope="module")
def heart():
    upright = cylinder()
    affine = from_matvec(TURN, [10, -20, 30]) @ upright.fibres.affine
    return Heart(Volume(upright.fibres.data @ TURN.T, affine), upright.kappa)


@pytest.fixture(scope="module")
def files(heart, tmp_path_factory):
    folder, gradients = tmp_path_factory.mktemp("a heart é"), make_protocol(((700, 12),), 1)
    write_volume(folder / "scan.nii.gz", heart.scan(gradients, snr=40))
    np.savetxt(folder / "scan.bval", gradients.bvals[None])
    np.savetxt(folder / "scan.bvec", (gradients.directions @ TURN * [-1, 1, 1]).T)
    write_volume(folder / "tensors.nii", heart.tensors)
    write_volume(folder / "mask.nii", Volume(heart.mask, heart.fibres.affine))
    write_volume(folder / "empty.nii", Volume(~heart.mask, heart.fibres.affine))
    write_volume(folder / "elsewhere.nii", Volume(heart.mask, np.eye(4)))
    return folder


def test_an_oblique_scan_without_a_mask_gives_circles_and_every_file(heart, files, tmp_path):
    assert cardiac(files / "scan.nii.gz", tmp_path) == 0
    names = {"fibres.tck", "fibres.png", "helix_angle.nii.gz", "measures.json", "muscle.nii.gz"}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert np.array_equal(nib.load(tmp_path / "muscle.nii.gz").get_fdata(), heart.mask)
    fibres = nib.streamlines.load(tmp_path / "fibres.tck").streamlines
    steps = np.concatenate([np.diff(fibre, axis=0) for fibre in fibres])
    assert np.mean(np.abs(steps @ TURN[:, 2]) < 0.01) > 0.8
    measures = json.loads((tmp_path / "measures.json").read_text())
    assert measures["fibres"]["count"] == len(fibres)
    total = np.linalg.norm(steps, axis=1).sum()
    assert measures["fibres"]["mean_length_mm"] == pytest.approx(total / len(fibres), rel=1e-4)
    assert abs(measures["long_axis"] @ TURN[:, 2]) > 0.99
    assert np.nanmedian(np.abs(nib.load(tmp_path / "helix_angle.nii.gz").get_fdata())) < 3
    assert np.ptp(np.array(Image.open(tmp_path / "fibres.png"))[..., :3], axis=-1).max() > 100


def test_the_workflow_gives_the_fibres_of_the_command(files, tmp_path):
    image, mask = files / "tensors.nii", files / "mask.nii"
    assert cardiac(image, tmp_path / "a", "--tensor-order", "connectome-wf", "--mask", mask) == 0
    workflow = init_cardiac_wf(out_dir=tmp_path / "b")
    workflow.base_dir = tmp_path
    workflow.inputs.inputnode.trait_set(image=image, tensor_order="connectome-wf", mask=mask)
    workflow.run()
    assert (tmp_path / "a/fibres.tck").read_bytes() == (tmp_path / "b/fibres.tck").read_bytes()


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("axes", ["image", "bvec", "world"])
def test_tensors_in_any_order_and_axes_are_read_into_the_world(axes, flip, tmp_path):
    world = np.array([[3, 0.5, -0.2], [0.5, 2, 0.7], [-0.2, 0.7, 1]])
    frame = {"image": TURN * [flip, 1, 1], "bvec": TURN * [-1, 1, 1], "world": np.eye(3)}[axes]
    stored = (frame.T @ world @ frame)[[2, 0, 1, 1, 0, 2], [2, 0, 0, 1, 2, 1]]
    image = Volume(np.tile(stored, (2, 2, 2, 1)), from_matvec(TURN * [flip, 2, 3]))
    found = read_tensors(write_volume(tmp_path / "t.nii", image), "zz xx yx yy xz zy", axes)
    assert found.data[1, 1, 1] == pytest.approx(world[np.triu_indices(3)], abs=1e-5)


def test_the_tensors_of_mrtrix_are_read(heart, files, require, tmp_path):
    scan, path = files / "scan.nii.gz", tmp_path / "mrtrix.nii"
    tables = ["-fslgrad", files / "scan.bvec", files / "scan.bval"]
    subprocess.run([require("dwi2tensor"), "-quiet", scan, path, *tables], check=True)
    errors = (read_tensors(path, "mrtrix").data - heart.tensors.data)[heart.mask]
    assert np.abs(errors).mean() < 5e-5


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["tensors.nii"], 2, "State their order"),
        (["tensors.nii", "--tensor-order", "xx,yy"], 2, "six components"),
        (["tensors.nii", "--tensor-order", "mrtrix"], 65, "valid diffusion tensors"),
        (["scan.nii.gz", *ORDER], 65, "six volumes"),
        (["scan.nii.gz", "--mask", "elsewhere.nii"], 65, "not on the voxel grid"),
        (["tensors.nii", *ORDER, "--mask", "empty.nii"], 65, "is empty inside"),
        (["scan.nii.gz", "--intensity-range", "50", "60"], 65, "looks like muscle"),
        (["scan.nii.gz", "--min-length", "9000"], 65, "--min-length"),
        (["scan.nii.gz", "--sweeps", "10"], 2, "no effect"),
        (["absent.nii"], 66, "absent.nii"),
    ],
)
def test_bad_input_gets_one_message_and_no_results(
    arguments, code, words, files, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(files)
    assert cardiac(arguments[0], tmp_path, *arguments[1:]) == code
    assert words in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.iterdir())


def test_the_reference_heart_is_covered_by_long_fibres(shared, tmp_path):
    assert cardiac(shared / "data/heart/tensor_xx_xy_xz_yy_yz_zz.nii.gz", tmp_path, *ORDER) == 0
    fibres = json.loads((tmp_path / "measures.json").read_text())["fibres"]
    assert fibres["coverage"] > 0.9
    assert fibres["mean_length_mm"] > 25
