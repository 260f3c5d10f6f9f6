"""A scan whose matrix would be wrong gets none, and the others go on."""

import json
import shutil

import numpy as np
import pytest
from studies import copy_study, matrices, results

from connectome_wf.errors import UsageError
from connectome_wf.io.results.marks import refusal_of
from connectome_wf.settings import InputSettings


@pytest.fixture(scope="module")
def study(command, finished_run, tmp_path_factory):
    """sub-01 has results, and then its b-values are spoilt. The table of sub-02 is flipped."""
    folder = tmp_path_factory.mktemp("refused")
    bids, out = copy_study(finished_run.bids_dir, folder / "bids", ["01", "02"]), folder / "out"
    shutil.copytree(finished_run.out_dir / "sub-01", out / "sub-01")
    for path, factor in (("sub-01/dwi/sub-01_dwi.bval", 0.4), ("sub-02/dwi/sub-02_dwi.bvec", None)):
        table = np.loadtxt(bids / path, ndmin=2)
        np.savetxt(bids / path, table * (factor or [[1], [1], [-1]]), "%.10g")
    return bids, out, command(bids, out, "participant", *finished_run.flags, expect=65)


def test_it_is_refused_with_its_cause_and_the_other_is_repaired(study, finished_run):
    _, out, done = study
    said = " ".join(done.stderr.split())
    assert "sub-01 was refused: The check b-values failed" in said and "sub-01_dwi.bval" in said
    assert "--accept b-values" in said
    assert results(out) == results(finished_run.out_dir)
    assert not list(out.glob("work/*/sub-01_wf/**/*.pool"))
    page = (out / "sub-01.html").read_text("utf-8")
    assert ">Refused<" in page and 'id="sub-01-volumes"' in page and "Tensor maps" in page

    assert "which was applied" in " ".join(done.stdout.split())
    assert matrices(out, "02") == matrices(finished_run.out_dir)
    check = json.loads(results(out, "02")["_quality.json"])["GradientCheck"]
    assert (check["Verdict"], check["Suggestion"]) == ("fixed", "(x, y, z) -> (x, y, -z)")


def test_the_group_leaves_it_out_until_it_is_accepted(study, command, finished_run):
    bids, out, _ = study
    stack = out / "group/group_seg-aparc_meas-area_relmat.npy"
    command(bids, out, "group", "--no-report")
    assert len(np.load(stack)) == 1
    assert "b-values" in (out / "group/group_quality.tsv").read_text("utf-8")

    flags = *finished_run.flags, "--no-report", "--participant-label", "01", "--export", "graphml"
    done = command(bids, out, "participant", *flags, "--accept", "b-values", "Diffusivity")
    assert "check b-values" in done.stderr
    sidecars = [json.loads(path.read_text("utf-8")) for path in out.glob("sub-01/dwi/*.json")]
    assert len(sidecars) > 15
    assert all("b-values" in each["AcceptedChecks"] for each in sidecars)
    command(bids, out, "group", "--no-report")
    assert len(np.load(stack)) == 2
    assert "b-values" in (out / "group/group_quality.tsv").read_text("utf-8")


def test_a_refusal_is_marked_under_nipypes_own_plugin(study, command, tmp_path):
    (tmp_path / "plugin.yml").write_text(
        "plugin: LegacyMultiProc\nplugin_args: {raise_insufficient: false, n_procs: 8}\n"
    )
    flags = "--participant-label", "01", "--no-report", "--use-plugin", tmp_path / "plugin.yml"
    command(study[0], tmp_path / "out", "participant", *flags, expect=65)
    assert "b-values failed" in refusal_of(tmp_path / "out", "sub-01")


def test_a_single_stage_is_refused_too(study, command, tmp_path):
    bids = study[0]
    mri, tracks = bids / "derivatives/freesurfer/sub-01/mri", tmp_path / "tracks.tck"
    anatomy = "--parcellation", mri / "aparc+aseg.mgz", "--t1w", mri / "brain.mgz"
    done = command("track", bids / "sub-01/dwi/sub-01_dwi.nii.gz", tracks, *anatomy, expect=65)
    assert "b-values failed" in " ".join(done.stderr.split()) and not tracks.exists()


def test_a_checks_name_is_taken_as_people_type_it():
    typed = ("gradient-table", "Gradient table", "LEFT_AND_RIGHT")
    assert InputSettings(accept=typed).accept == ("Gradient table", "Left and right")
    with pytest.raises(UsageError, match="Did you mean coverage"):
        InputSettings(accept=("coverege",))
