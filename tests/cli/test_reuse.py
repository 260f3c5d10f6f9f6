"""A rerun skips what is finished, starts from the stored fascicles where it can, and no more."""

import os
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from studies import copy_study, results

from connectome_wf.cli.participant import reuse
from connectome_wf.cli.participant.reuse import Records, Start
from connectome_wf.cli.participant.work import WorkFolders
from connectome_wf.io import find_scans
from connectome_wf.io.formats.config import read_config
from connectome_wf.io.results.marks import mark_refused
from connectome_wf.workflows.names import names_of

MRI = "derivatives/freesurfer/sub-01/mri"


@pytest.fixture
def study(finished_run, tmp_path):
    """A copy of the shared run, so every file has another path and other times."""
    out = shutil.copytree(finished_run.out_dir, tmp_path / "out")
    return copy_study(finished_run.bids_dir, tmp_path / "bids"), out


def review(bids, out, **changes):
    settings = read_config(next(out.glob("logs/*/config.toml")))
    for table, values in changes.items():
        new = replace(getattr(settings, table), **values) if isinstance(values, dict) else values
        settings = replace(settings, **{table: new})
    records = Records(bids, out, settings)
    (found,) = records.review(find_scans(bids, settings.inputs, out))
    return found, records


def start(*folders, **changes):
    return review(*folders, **changes)[0].start


def edit_unseen(path):
    """An edit that keeps the size and the date, which is all that Nipype compares."""
    status = path.stat()
    path.write_text(path.read_text().replace("000", "100"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"execution": {"nprocs": 1}, "inputs": {"participant_labels": ("01",)}}, Start.FINISHED),
        ({"outputs": {"exports": ("tck",)}}, Start.FROM_FASCICLES),
        ({"outputs": {"label_radius_mm": 2.0}}, Start.FROM_FASCICLES),
        ({"outputs": {"report": False}}, Start.FROM_FASCICLES),
        ({"inputs": {"accept": ("Coverage",)}}, Start.FROM_FASCICLES),
        ({"outputs": {"resamples": 2}}, Start.AFRESH),
        ({"random_seed": 1}, Start.AFRESH),
        ({"tracking": {"candidates": 2001}}, Start.AFRESH),
        ({"selection": {"method": "none"}}, Start.AFRESH),
        ({"inputs": {"b0_threshold": 50.0}}, Start.AFRESH),
        ({"inputs": {"preprocess": ("bias",)}}, Start.AFRESH),
    ],
    ids=str,
)
def test_a_changed_setting(study, changes, expected):
    assert start(*study, **changes) is expected


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("dwi/*meas-area*.tsv", Start.FROM_FASCICLES),
        ("dwi/*_quality.json", Start.FROM_FASCICLES),
        ("figures/*_report.json", Start.FROM_FASCICLES),
        ("dwi/*param-rd*.nii.gz", Start.AFRESH),
        ("dwi/*.trx", Start.AFRESH),
        ("stages/*.zip", Start.AFRESH),
        ("stages/*.json", Start.AFRESH),
    ],
)
def test_a_result_that_is_cut_short_or_deleted(study, pattern, expected):
    assert start(*study) is Start.FINISHED
    (path,) = study[1].glob(f"sub-01/{pattern}")
    os.truncate(path, path.stat().st_size - 30)
    assert start(*study) is expected
    path.unlink()
    assert start(*study) is expected


def test_changed_inputs_and_other_code(study, monkeypatch):
    bids, out = study
    assert start(*study) is Start.FINISHED
    with monkeypatch.context() as patch:
        patch.setattr(reuse, "GENERATED_BY", [reuse.GENERATED_BY[0] | {"CodeFingerprint": "0"}])
        assert start(*study) is Start.AFRESH
    image = nib.load(bids / MRI / "aparc+aseg.mgz")
    mask = np.asarray(image.dataobj) == 1001
    nib.save(nib.Nifti1Image(mask.astype(np.uint8), image.affine), bids.parent / "lesion.nii")
    assert start(*study, inputs={"lesion_mask": bids.parent / "lesion.nii"}) is Start.AFRESH
    mark_refused(out, "sub-01", "A later run's atlas was wrong.")
    assert start(*study) is Start.FROM_FASCICLES

    found, records = review(*study)
    edit_unseen(bids / "sub-01/dwi/sub-01_dwi.bval")
    assert start(*study) is Start.AFRESH
    assert not records.write(found, {}), "the table changed during that run"
    assert start(*study) is Start.AFRESH


def test_a_result_may_be_the_map_of_the_run_that_writes_it_again(study):
    (path,) = study[1].glob("sub-01/dwi/*desc-fill_dwimap.nii.gz")
    found, records = review(*study, inputs={"edge_maps": (("fill", path),)})
    path.write_bytes(content := path.read_bytes())
    assert records.write(found, {})
    path.write_bytes(content + b"other")
    assert not records.write(found, {})


def test_an_export_of_surfaces_does_not_repeat_the_resamples(study):
    plain, exported = {"resamples": 2}, {"resamples": 2, "exports": ("vtk",)}
    for asked in (plain, exported):
        found, records = review(*study, outputs=asked)
        assert records.write(found, {})
        (surface := (study[0] / MRI).with_name("surf") / "lh.white").parent.mkdir(exist_ok=True)
        surface.write_text(str(asked))
        assert start(*study, outputs=exported) is Start.FROM_FASCICLES


def test_the_same_command_touches_no_result_and_mends_the_page(study, command, finished_run):
    bids, out = study
    before = {path: path.stat().st_ctime_ns for path in out.glob("sub-01/*/*")}
    os.truncate(out / "sub-01.html", 5000)
    said = command(bids, out, "participant", *finished_run.flags).stdout
    assert "1 finished earlier" in said and finished_run.stdout.splitlines()[2] in said
    assert {path: path.stat().st_ctime_ns for path in out.glob("sub-01/*/*")} == before
    assert (out / "sub-01.html").read_bytes() == (finished_run.out_dir / "sub-01.html").read_bytes()


def test_a_new_atlas_map_and_export_are_those_of_a_fresh_run(study, command, finished_run):
    bids, out = study
    image, atlas, table = nib.load(bids / MRI / "aparc+aseg.mgz"), bids / "a.nii", bids / "a.tsv"
    labels = np.asarray(image.dataobj).astype(np.int32)
    labels = np.where(labels > 1000, labels // 1000, 0)
    labels[0, 0, 0] = 1  # beyond the brain, where it must not change the registration's crop
    nib.save(nib.Nifti1Image(labels, image.affine), atlas)
    table.write_text("index\tname\n1\tone\n2\ttwo\n")
    more = {"custom_atlases": (atlas, table), "edge_maps": (("t1", bids / MRI / "brain.mgz"),)}
    flags = "--custom-atlas", atlas, table, "--edge-map", *more["edge_maps"][0], "--export", "tck"
    mine = [out / name for name in ("sub-01/dwi/mine.tsv", "work/connectome_wf/mine")]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")

    said = command(bids, out, "participant", *finished_run.flags, *flags).stdout
    assert "Starting from the stored fascicles of sub-01." in said
    assert [path.read_text() for path in mine] == ["mine"] * 2
    assert list(out.glob("work/**/*")) == [mine[1].parent, mine[1]]
    command(bids, fresh := out.with_name("fresh"), "participant", *finished_run.flags, *flags)
    assert results(out, pattern="sub-*") == results(fresh)
    assert len(results(out, pattern="*_meas-t1_relmat.dense.tsv")) == 2
    assert (out / "sub-01.html").read_bytes() == (fresh / "sub-01.html").read_bytes()

    asked = {"inputs": more, "outputs": {"exports": ("tck",)}}
    assert start(bids, fresh, **asked) is Start.FINISHED
    table.write_text("index\tname\n1\tone\n2\tsecond\n")
    assert start(bids, fresh, **asked) is Start.FROM_FASCICLES


def test_what_scans_share_stays_until_the_last_is_done(study):
    out, scan = study[1], review(*study)[0].scan
    first, second = (replace(scan, source=f"sub-01_ses-{name}") for name in "ab")
    work = WorkFolders(out / "work/connectome_wf", out)
    for each in (first, second):  # as two tasks of a job array do
        work.reserve([each])
    (shared := work.root / "sub-01_wf" / names_of(scan).atlases).mkdir()
    work.remove([first])
    assert shared.exists()
    work.remove([second])
    assert not (out / "work").exists()
