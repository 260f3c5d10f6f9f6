"""Whole runs on a phantom that was made raw: distorted, in two runs, and without FreeSurfer."""

import json
import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from toy_scans import write_freesurfer, write_scan

from benchmarks.phantoms.distortion import distorted, known_shift
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.interfaces import LoadDwi, PreprocessDwi
from connectome_wf.io import find_scans, read_volume, read_world_gradients, write_volume
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.io.results.model_labels import write_model_labels
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.settings import InputSettings

READOUT = 0.05


@pytest.fixture(scope="module")
def head():
    phantom = make_phantom(PRESETS["tiny"])
    mask = prepare_dwi(phantom.dwi, phantom.gradients).mask
    return phantom, mask, known_shift(Volume(mask, phantom.dwi.affine), 3.0)


def add_run(root, head, name, sign, gain=1.0, pose=None):
    """With a ``pose``, the head lay elsewhere, and the slices and gradients were turned with it."""
    phantom, _, shift = head
    pose = np.eye(4) if pose is None else pose
    own = Volume(sign * shift.data, shift.affine)
    volumes = [gain * distorted(each, own, 1) for each in np.moveaxis(phantom.dwi.data, 3, 0)]
    stem, table = root / f"sub-01/dwi/sub-01_{name}", phantom.gradients
    data, world = np.stack(volumes, axis=-1), table.directions @ pose[:3, :3].T
    write_scan(stem, data, pose @ shift.affine, table.bvals, world)
    sidecar = {"PhaseEncodingDirection": "j" if sign > 0 else "j-", "TotalReadoutTime": READOUT}
    stem.with_name(f"{stem.name}_dwi.json").write_text(json.dumps(sidecar))


def add_model_labels(root, out, phantom):
    t1w = write_volume(root / "sub-01/anat/sub-01_T1w.nii.gz", phantom.brain)
    folder = out / "sourcedata/meshnet/sub-01"
    write_model_labels(folder, t1w, phantom.parcellation, phantom.brain, {})


@pytest.mark.parametrize(("kind", "sign"), [("fieldmap", 1), ("phasediff", -1)])
def test_a_field_map_gives_the_shift_with_its_sign(head, tmp_path, kind, sign):
    phantom, mask, shift = head
    add_run(tmp_path, head, "dir-X", sign)
    add_model_labels(tmp_path, tmp_path / "out", phantom)
    hz = shift.data / shift.voxel_size[1] / READOUT
    values = hz if kind == "fieldmap" else np.angle(np.exp(2j * np.pi * hz * 0.025)) * 4096 / np.pi
    elsewhere = rigid_transform(np.zeros(3), np.array([4.0, 0, -3])) @ shift.affine
    fmap = tmp_path / "sub-01/fmap"
    write_volume(fmap / f"sub-01_{kind}.nii", Volume(values, elsewhere))
    magnitude = Volume(np.sqrt(phantom.dwi.data[..., 1]) * mask, elsewhere)
    write_volume(fmap / f"sub-01_magnitude{'1' * (kind == 'phasediff')}.nii", magnitude)
    metadata = {"Units": "Hz"} if kind == "fieldmap" else {"EchoTime1": 0.005, "EchoTime2": 0.03}
    (fmap / f"sub-01_{kind}.json").write_text(json.dumps(metadata))

    settings = InputSettings(preprocess=("distortion",), parcellate_t1w=True)
    (scan,) = find_scans(tmp_path, settings, tmp_path / "out")
    loaded = LoadDwi(dwi=scan.dwi, tables=list(scan.tables)).run(cwd=tmp_path).outputs
    files = {name: getattr(loaded, name) for name in ("dwi", "gradients", "mask")}
    plan = {"phase_axis": scan.phase_axis, "field_source": scan.corrections.field_source}
    done = PreprocessDwi(steps=["distortion"], **files, **plan).run(cwd=tmp_path / "out").outputs
    error = CorrectionImages.load(done.corrections).shift.data - sign * shift.data
    assert np.std(error[mask]) < 0.4 * np.std(shift.data[mask])


def found_shift(root):
    (scan,) = find_scans(root, InputSettings(preprocess=("distortion",)))
    loaded = LoadDwi(dwi=scan.dwi, tables=list(scan.tables)).compute(root / "load")
    files = {name: loaded[name] for name in ("dwi", "gradients", "mask")}
    plan = {"phase_axis": scan.phase_axis, "field_source": scan.corrections.field_source}
    done = PreprocessDwi(steps=["distortion"], **files, **plan).compute(root / "preprocess")
    return CorrectionImages.load(done["corrections"]).shift.data


def add_fmap(root, name, data, affine, **metadata):
    write_volume(root / f"sub-01/fmap/sub-01_{name}.nii", Volume(data, affine))
    (root / f"sub-01/fmap/sub-01_{name}.json").write_text(json.dumps(metadata))
    write_freesurfer(root / "derivatives/freesurfer/sub-01")


def test_a_field_map_in_hz_that_wraps_gives_the_shift_of_one_that_does_not(head, tmp_path, caplog):
    _, mask, shift = head
    add_run(tmp_path, head, "dir-X", 1)
    hz = shift.data / shift.voxel_size[1] / READOUT
    add_fmap(tmp_path, "fieldmap", hz * mask, shift.affine, Units="Hz")
    expected, half = found_shift(tmp_path), 0.6 * np.abs(hz[mask]).max()
    assert "wraps" not in caplog.text
    wrapped = (hz + half) % (2 * half) - half
    add_fmap(tmp_path, "fieldmap", wrapped * mask, shift.affine, Units="Hz")
    assert np.abs(found_shift(tmp_path) - expected)[mask].max() < 0.1
    assert "sub-01_fieldmap.nii wraps around" in caplog.text


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pair_along_another_axis_gives_the_shift_with_its_sign_and_size(head, tmp_path, sign):
    phantom, mask, shift = head
    add_run(tmp_path, head, "dir-X", sign)
    keys = {"TotalReadoutTime": 1.5 * READOUT, "IntendedFor": "dwi/sub-01_dir-X_dwi.nii.gz"}
    for volume, (name, way, factor) in enumerate([("LR", "i-", -1.5), ("RL", "i", 1.5)]):
        own = Volume(factor * shift.data, shift.affine)
        image = distorted(phantom.dwi.data[..., volume], own, 0)
        add_fmap(tmp_path, f"dir-{name}_epi", image, own.affine, PhaseEncodingDirection=way, **keys)
    error = found_shift(tmp_path) - sign * shift.data
    assert np.std(error[mask]) < 0.4 * np.std(shift.data[mask])


@pytest.fixture
def two_runs(head, tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    add_run(bids, head, "dir-AP", -1)
    add_run(bids, head, "dir-PA", 1, 2.5, rigid_transform(np.array([0, 0.06, 0]), np.zeros(3)))
    add_model_labels(bids, out, head[0])
    return bids, out


def test_a_merged_run_s_gradients_turn_with_its_head(two_runs, command, finished_run):
    """Without ``motion``, whose own error of pose on so small a head is not the merging's."""
    flags = ["--parcellate-t1w", "--merge-runs", "--preprocess", "distortion", "--no-report"]
    command(*two_runs, "participant", *flags, *finished_run.flags, "-w", two_runs[1] / "work")
    (table,) = (two_runs[1] / "work").rglob("preprocess/run-2/dwi.b")
    turn = Rotation.align_vectors(*np.split(read_world_gradients(table).directions, 2))[0]
    assert np.degrees(turn.magnitude()) < 0.5  # 3.4° if not turned back


def test_two_raw_runs_become_one_connectome(head, two_runs, command, finished_run):
    (phantom, mask, _), (bids, out) = head, two_runs
    flags = ["--parcellate-t1w", "--merge-runs", "--preprocess", "distortion", "motion"]
    said = command(bids, out, "participant", *flags, *finished_run.flags).stdout
    assert "steps that ran: motion, distortion. 2 runs were merged" in " ".join(said.split())

    folder = out / "sub-01/dwi"
    quality = json.loads((folder / "sub-01_quality.json").read_text())
    assert quality["Volumes"] == len(quality["Motion"]["Rotation"]) == 2 * len(phantom.gradients)
    assert [run["Gain"] for run in quality["Runs"]] == pytest.approx([1, 0.4], rel=0.02)
    b0 = read_volume(folder / "sub-01_desc-preproc_dwiref.nii.gz").data
    assert np.corrcoef(b0[mask], phantom.dwi.data[mask, 0])[0, 1] > 0.97

    sidecar = json.loads((folder / "sub-01_seg-aparc_nodeindices.json").read_text())
    assert sidecar["Labels"]["Source"] == "model-labelled"
    assert {"AP", "PA"} <= {name.partition("dir-")[2][:2] for name in sidecar["Sources"]}
    page = (out / "sub-01.html").read_text(encoding="utf-8")
    for text in ("model-labelled by", "Before, axial", "Shift, sagittal", "Motion by volume"):
        assert text in page

    # Beside a subject with FreeSurfer's labels.
    shutil.copytree(finished_run.out_dir / "sub-01/dwi", out / "sub-02/dwi")
    for path in list((out / "sub-02/dwi").iterdir()):
        path.rename(path.with_name(path.name.replace("sub-01", "sub-02")))
        if path.suffix in (".tsv", ".json"):
            renamed = path.with_name(path.name.replace("sub-01", "sub-02"))
            renamed.write_bytes(renamed.read_bytes().replace(b"sub-01", b"sub-02"))
    warned = " ".join(command(bids, out, "group", "--no-report").stderr.split())
    assert "the source of the labels is MeshNet (sub-01), FreeSurfer (sub-02)" in warned
    assert "No results for" not in warned
