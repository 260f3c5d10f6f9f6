"""Masks in the T1w's frame and in MNI152, in one scan and over a study, and a patient's own."""

import shutil

import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec
from PIL import Image
from studies import copy_study

from connectome_wf.anatomy.displacements import displacement_field
from connectome_wf.anatomy.placement import moved
from connectome_wf.cli.main import main
from connectome_wf.connectome.lesion import fascicles_near
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.io import read_labels, read_tractogram, read_volume, write_volume
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.transforms import read_itk_transform, write_itk_field
from connectome_wf.io.results.derivatives import ResultWriter, copy_in

T1W = "derivatives/freesurfer/sub-01/mri"
TO_MNI = from_matvec(np.diag([1.25, 1.0, 1.5]), [20, -30, 10])


def run(*arguments, expect=0):
    assert main(list(map(str, arguments))) == expect


def add_warps(out, subject, brain, to_mni):
    """An affine map stands for the warp, which needs a real brain and the template."""
    ways = [(to_mni, brain), (np.linalg.inv(to_mni), moved(brain, to_mni))]
    fields = [
        write_itk_field(out / f"{n}.nii", displacement_field(lambda p, a=a: apply_affine(a, p), on))
        for n, (a, on) in enumerate(ways)
    ]
    writer = ResultWriter(out / f"sub-{subject}/dwi", f"sub-{subject}", {})
    for key, field in zip(("from_template", "to_template"), fields, strict=True):
        with writer.writing(key) as path:
            copy_in(field, path)


class Case:
    """The shared run's results, and a cube on its T1w that many fascicles pass."""

    def __init__(self, finished_run, folder):
        self.out, self.folder = folder / "out", folder
        self.scan = shutil.copytree(finished_run.out_dir / "sub-01", self.out / "sub-01") / "dwi"
        shutil.copy(finished_run.out_dir / "dataset_description.json", self.out)
        self.brain = read_volume(finished_run.bids_dir / T1W / "brain.mgz")
        self.rigid = read_itk_transform(next(self.scan.glob("*_xfm.txt")))
        lines = read_tractogram(next(self.scan.glob("*.trx"))).streamlines
        centre = apply_affine(np.linalg.inv(self.rigid), lines[0][len(lines[0]) // 2])
        x, y, z = np.rint(apply_affine(self.brain.world_to_voxel, centre)).astype(int)
        self.mask = Volume(np.zeros(self.brain.shape, bool), self.brain.affine)
        self.mask.data[x - 2 : x + 3, y - 2 : y + 3, z - 2 : z + 3] = True

    def cut(self, name, transform, *flags, expect=0):
        """The cross-section that the cube cuts of each edge, given in another frame."""
        mask = write_volume(self.folder / name, moved(self.mask, transform))
        files = next(self.scan.glob("*.trx")), next(self.scan.glob("*_dseg.nii.gz")), mask
        run("lesion", *files, self.folder / "cut", *flags, expect=expect)
        return expect or np.loadtxt(self.folder / "cut/disconnection_meas-area_relmat.dense.tsv")


@pytest.fixture
def case(finished_run, tmp_path):
    return Case(finished_run, tmp_path)


def test_a_mask_on_the_t1w_is_moved_by_its_name_or_the_flag(case, capsys):
    right = case.cut("a_space-dwi.nii", case.rigid)
    np.testing.assert_array_equal(case.cut("a_space-T1w_mask.nii", np.eye(4)), right)
    assert "in the T1w's frame, since its name says so" in capsys.readouterr().out
    np.testing.assert_array_equal(case.cut("a_space-dwi.nii", np.eye(4), "--space", "T1w"), right)
    tracts = pd.read_csv(case.folder / "cut/tracts.tsv", sep="\t")
    assert list(tracts) == ["tract", "count", "touched", "share"] and len(tracts) == 28

    np.testing.assert_array_equal(case.cut("plain.nii", np.eye(4)), right)
    assert "since it has the grid of one of the participant's anat" in capsys.readouterr().out
    for name, cause in [("plain.nii", "is in doubt"), ("a_space-ACPC.nii", "no transform leads")]:
        case.cut(name, case.rigid @ from_matvec(np.eye(3), [0.3] * 3), expect=65)
        assert cause in capsys.readouterr().err


def test_a_dissection_keeps_what_meets_all_of_some_masks_and_none_of_others(case):
    trx, labels = next(case.scan.glob("*.trx")), next(case.scan.glob("*_dseg.nii.gz"))
    lines, masks, meets = read_tractogram(trx).streamlines, [], []
    for number, point in enumerate(lines[0][[len(lines[0]) // 2, len(lines[0]) // 4]]):
        cube = Volume(np.ones((5, 5, 5), bool), from_matvec(np.eye(3), point - 2))
        masks.append(write_volume(case.folder / f"{number}_space-dwi.nii", cube))
        meets.append(fascicles_near(lines, cube))
    (a, b), (in_a, in_b), out = masks, meets, case.folder / "cut"
    for arguments, right in [
        ((out, "--through", a, b), in_a & in_b),
        ((a, out, "--not-through", b), in_a & ~in_b),
        (("--margin", 0, b, out, "--through", a), in_a & in_b),
        ((out, "--not-through", a, "--not-through", b), ~in_a & ~in_b),
    ]:
        run("lesion", trx, labels, *arguments)
        kept = read_tractogram(out / "fascicles.trx").streamlines
        assert right.any()
        np.testing.assert_array_equal(kept.points, lines.take(right).points)
    run("lesion", trx, labels, out, expect=2)


def test_a_mask_beside_the_brain_gives_no_zero(case, capsys):
    case.cut("a_space-dwi.nii", from_matvec(np.eye(3), [0, 0, 200]), expect=65)
    assert "100% outside the labelled brain" in capsys.readouterr().err
    assert not list((case.folder / "cut").glob("*.tsv"))


def test_a_mask_in_mni_is_moved_by_the_saved_warp(case, capsys):
    case.cut("a_mni.nii", TO_MNI, expect=66)
    assert "--standard-space" in capsys.readouterr().err
    add_warps(case.out, "01", case.brain, TO_MNI)
    right = case.cut("a_space-T1w.nii", np.eye(4))
    assert np.abs(case.cut("a_mni.nii", TO_MNI) - right).sum() < 0.1 * right.sum()


def test_a_studys_disconnection_is_the_mean_of_its_scans(case, finished_run, capsys):
    bids = copy_study(finished_run.bids_dir, case.folder / "bids", ("01", "02", "03"))
    copy_study(shutil.copytree(case.out, case.folder / "one"), case.out, ("02", "03"))
    shifted, shares = from_matvec(np.eye(3), [3, 3, 3]) @ TO_MNI, []
    area = np.loadtxt(next(case.scan.glob("*meas-area_relmat.dense.tsv")))
    for to_mni in (shifted, TO_MNI):
        add_warps(case.out, "01", case.brain, to_mni)
        shares.append(case.cut("a_mni.nii", TO_MNI) / np.where(area > 0, area, np.nan))
    add_warps(case.out, "02", case.brain, shifted)

    run(bids, case.out, "group", "--lesion", case.folder / "a_mni.nii")
    assert "no warp to MNI152, and are left out: sub-03" in capsys.readouterr().err
    folder = case.out / "group/lesion-a_mni"
    for name, right in {"mean": np.mean(shares, 0), "sd": np.std(shares, 0, ddof=1)}.items():
        found = np.genfromtxt(folder / f"seg-aparc_meas-share_stat-{name}_relmat.dense.tsv")
        np.testing.assert_allclose(found, right, atol=1e-5)
        assert np.nanmax(found) > 0.02
    about = folder / "seg-aparc_regions.json"
    regions = pd.read_csv(folder / "seg-aparc_regions.tsv", sep="\t")
    ending = area.sum(axis=0) > 0
    cut = np.nansum(np.mean(shares, 0) * area, axis=0)[ending] / area.sum(axis=0)[ending]
    np.testing.assert_allclose(regions["mean"][ending], cut, atol=1e-5)
    assert np.asarray(Image.open(folder / "lesion.png").convert("L")).std() > 5

    # In sub-02 the mask now falls beside the white matter, which must not count as sparing.
    add_warps(case.out, "02", case.brain, from_matvec(np.eye(3), [6, 6, 6]) @ TO_MNI)
    run(bids, case.out, "group", "--lesion", case.folder / "a_mni.nii")
    assert "These scans are left out: sub-02" in capsys.readouterr().err
    assert read_json(folder / "seg-aparc_regions.json")["Scans"] == ["sub-01"]
    only = "--participant-label", "02"
    run(bids, case.out, "group", "--lesion", case.folder / "a_mni.nii", *only, expect=65)
    assert "where fascicles cannot go" in capsys.readouterr().err

    # Another patient's mask of the same name, without a scan that is flagged for its connectome.
    (case.folder / "p2").mkdir()
    other, first = shutil.copy(case.folder / "a_mni.nii", case.folder / "p2"), read_json(about)
    for matrix in case.out.glob("sub-02/dwi/*_relmat.dense.tsv"):
        np.savetxt(matrix, 0 * area, delimiter="\t")
    for _ in range(2):
        run(bids, case.out, "group", "--lesion", other, "--exclude-flagged", "--exclude", "03")
    assert [path.name for path in sorted(folder.parent.iterdir())][1:] == ["lesion-a_mni-2"]
    second = read_json(case.out / "group/lesion-a_mni-2" / about.name)
    assert read_json(about) == first and "no connections" in second["Excluded"]["sub-02"]
    run(bids, case.out, "group", "--lesion", other, "--exclude", "sub-99", expect=2)

    for name, cause in [("a_space-T1w.nii", "space T1w"), ("far.nii", "lies in the brain of MNI")]:
        mask = write_volume(case.folder / name, moved(case.mask, from_matvec(np.eye(3), [90] * 3)))
        run(bids, case.out, "group", "--lesion", mask, expect=65)
        assert cause in capsys.readouterr().err


def test_a_patients_own_mask_is_tracked_through(case, finished_run, command):
    bids = copy_study(finished_run.bids_dir, case.folder / "bids")
    labels = read_labels(bids / T1W / "aparc+aseg.mgz")
    labels.data[case.mask.data] = 0
    write_volume(bids / T1W / "aparc+aseg.mgz", labels)
    write_volume(case.folder / "01.nii", case.mask)
    flags = "--lesion-mask", case.folder / "{subject}.nii", "--no-report", *finished_run.flags
    command(bids, case.folder / "patient", "participant", *flags)

    def share_through(scan):
        tractogram = read_tractogram(next(scan.glob("*.trx")))
        inside = sample_nearest(moved(case.mask, case.rigid), tractogram.streamlines.points)
        return inside.mean()

    scan = case.folder / "patient/sub-01/dwi"
    assert share_through(scan) > 0.7 * share_through(case.scan) > 0
    assert "LesionMask" in read_json(next(scan.glob("*_nodeindices.json")))
