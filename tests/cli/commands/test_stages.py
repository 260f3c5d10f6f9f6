"""track, select, label and lesion."""

import csv
import subprocess

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.cli.parser import command_module, command_parser
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io.bids.phantoms import read_true_edges
from connectome_wf.io.formats.images import read_labels, write_volume
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.tractograms import read_tractogram, read_weights, write_tractogram
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.phantoms.scoring import score_matrix


def run(name, *arguments):
    command_module(name).run(command_parser(name).parse([*map(str, arguments), "--nprocs", "1"]))


def mrtrix(require, program, *arguments):
    subprocess.run([require(program), *map(str, arguments), "-quiet", "-nthreads", "0"], check=True)


def renumbered(labels, path):
    """The image that MRtrix3 wants: nodes from 1, in our order."""
    numbers = np.zeros(3000, np.uint32)
    numbers[node_table("aparc").ids] = np.arange(85) + 1
    return write_volume(path, Volume(numbers[labels.data], labels.affine))


@pytest.fixture(scope="module")
def dwi(finished_run):
    return finished_run.bids_dir / "sub-01/dwi/sub-01_dwi.nii.gz"


@pytest.fixture(scope="module")
def parcellation(finished_run):
    return finished_run.out_dir / "sub-01/dwi/sub-01_seg-aparc_dseg.nii.gz"


def white_mask(parcellation, folder):
    labels = read_labels(parcellation)
    return write_volume(folder / "white.nii", Volume(np.isin(labels.data, [2, 41]), labels.affine))


def test_track_select_and_label_recover_the_phantom(finished_run, dwi, parcellation, tmp_path):
    mri = finished_run.bids_dir / "derivatives/freesurfer/sub-01/mri"
    anatomy = ["--parcellation", mri / "aparc+aseg.mgz", "--t1w", mri / "brain.mgz"]
    run("track", dwi, tmp_path / "all.trk", *anatomy, "--candidates", 2000)
    assert len(nib.streamlines.load(tmp_path / "all.trk").streamlines) == 2000
    run("select", tmp_path / "all.trk", dwi, tmp_path, "--parcellation", parcellation)
    run(
        "label", tmp_path / "all.trk", parcellation, tmp_path, "--weights", tmp_path / "weights.txt"
    )

    found = read_connectome(tmp_path / "nodeindices.tsv")
    truth = read_true_edges(finished_run.bids_dir.parent)
    assert score_matrix(found.matrices["weight"], found.nodes.ids, truth).r > 0.9
    assert not list(tmp_path.glob(".*"))
    of_the_run = read_json(next(finished_run.out_dir.glob("sub-01/dwi/*_tractogram.json")))
    assert read_json(tmp_path / "summary.json")["noise"] == of_the_run["Summary"]["noise"]


def test_track_in_a_mask_and_with_no_result(dwi, parcellation, tmp_path, capsys):
    mask = white_mask(parcellation, tmp_path)
    flags = ["--mask", mask, "--algorithms", "stt", "--candidates", 50]
    run("track", dwi, tmp_path / "a.tck", *flags)
    assert "Wrote 50 candidates from" in capsys.readouterr().out
    ends = read_tractogram(tmp_path / "a.tck").streamlines.ends()
    assert not sample_nearest(read_labels(mask), ends).any()

    (tmp_path / "long.toml").write_text("[tracking]\nmin_length_mm = 240.0\n")
    with pytest.raises(BadDataError, match="gave a fascicle"):
        run("track", dwi, tmp_path / "b.tck", *flags, "--config", tmp_path / "long.toml")
    assert not (tmp_path / "b.tck").exists()


def test_weights_for_mrtrixs_own_streamlines(dwi, parcellation, require, tmp_path):
    mask, theirs = white_mask(parcellation, tmp_path), tmp_path / "theirs.tck"
    tables = [dwi.with_name(f"sub-01_dwi.{kind}") for kind in ("bvec", "bval")]
    options = ["-algorithm", "Tensor_Det", "-seed_image", mask, "-select", 1500, "-minlength", 15]
    mrtrix(require, "tckgen", dwi, theirs, "-fslgrad", *tables, *options)
    unusable = [[], [(0, 0, 0)], [(900, 0, 0), (905, 0, 0)]]
    lines = Streamlines.from_arrays([*unusable, *read_tractogram(theirs).streamlines])
    write_tractogram(theirs, Tractogram(lines), read_labels(mask))

    run("select", theirs, dwi, tmp_path, "--mask", mask)
    weights = np.loadtxt(tmp_path / "weights.txt")
    assert len(weights) == 1503 and not weights[:3].any() and 100 < np.count_nonzero(weights) < 1500
    selected = read_tractogram(tmp_path / "selected.tck").streamlines
    np.testing.assert_array_equal(selected.points, lines.take(weights > 0).points)

    # tck2connectome crashes on a streamline without points.
    lines = Streamlines.from_arrays(line if len(line) else [(0, 0, 0)] for line in lines)
    write_tractogram(theirs, Tractogram(lines), read_labels(mask))
    nodes = renumbered(read_labels(parcellation), tmp_path / "nodes.nii")
    weighted = ["-tck_weights_in", tmp_path / "weights.txt", "-symmetric"]
    mrtrix(require, "tck2connectome", theirs, nodes, tmp_path / "matrix.csv", *weighted)
    run("label", theirs, nodes, tmp_path, "--weights", tmp_path / "weights.txt")
    ours = read_connectome(tmp_path / "nodeindices.tsv")
    matrix = np.loadtxt(tmp_path / "matrix.csv", delimiter=",")
    present = np.ix_(ours.nodes.ids - 1, ours.nodes.ids - 1)
    assert matrix.sum() > 0
    np.testing.assert_allclose(ours.matrices["weight"], matrix[present], rtol=1e-4)


@pytest.mark.parametrize("radius", [1.5, 4])
def test_label_agrees_with_tck2connectome_on_a_real_brain(shared, require, tmp_path, radius):
    path = shared / "data/freesurfer/sample/mri/aparc+aseg.mgz"
    labels, rng = read_labels(path), np.random.default_rng(0)
    voxels = rng.choice(np.argwhere(labels.data), (20_000, 2)) + rng.uniform(-2, 2, (20_000, 2, 3))
    lines = Streamlines.from_arrays(nib.affines.apply_affine(labels.affine, voxels))
    write_tractogram(tmp_path / "a.tck", Tractogram(lines), labels)

    nodes = renumbered(labels, tmp_path / "nodes.nii")
    search = ["-assignment_radial_search", radius, "-out_assignments", tmp_path / "theirs.txt"]
    mrtrix(require, "tck2connectome", tmp_path / "a.tck", nodes, tmp_path / "m.csv", *search)
    run("label", tmp_path / "a.tck", path, tmp_path, "--radius", radius)

    theirs = np.append(0, node_table("aparc").ids)[np.loadtxt(tmp_path / "theirs.txt", int)]
    agreement = (np.loadtxt(tmp_path / "assignments.txt", int) == theirs).all(axis=1).mean()
    print(f"At {radius} mm, both ends agree for {agreement:.3%} of the streamlines")
    assert agreement >= 0.98


def test_a_stage_writes_nothing_that_fails_a_check_unless_that_is_accepted(
    dwi, parcellation, tmp_path
):
    labels, fascicles = read_labels(parcellation), next(parcellation.parent.glob("*.trx"))
    sides = labels.data + np.select([labels.data > 2000, labels.data > 1000], [-1000, 1000])
    swapped = write_volume(tmp_path / "swapped.nii", Volume(sides.astype("i2"), labels.affine))
    with pytest.raises(BadDataError, match="Atlas sides failed"):
        run("label", fascicles, swapped, tmp_path)
    assert not (tmp_path / "assignments.txt").exists()
    with pytest.raises(BadDataError, match="--strict was given: Atlas sides"):
        run("label", fascicles, swapped, tmp_path, "--accept", "atlas-sides", "--strict")
    assert (tmp_path / "assignments.txt").exists()
    assert '"AcceptedChecks"' in (tmp_path / "nodeindices.json").read_text("utf-8")

    shift = nib.affines.from_matvec(np.eye(3), [0, 5, 4])
    moved = write_volume(tmp_path / "moved.nii", Volume(labels.data, shift @ labels.affine))
    for accepted, failing in [((), "Tissue"), (("--accept", "tissue"), "Placement")]:
        with pytest.raises(BadDataError, match=f"{failing} failed"):
            run("select", fascicles, dwi, tmp_path, "--parcellation", moved, *accepted)
    assert not (tmp_path / "weights.txt").exists()


def test_track_scales_its_lengths_for_a_small_brain(dwi, parcellation, tmp_path):
    for path in (dwi, parcellation):
        image = nib.load(path)
        tenth = np.diag([0.1, 0.1, 0.1, 1]) @ image.affine
        nib.save(nib.Nifti1Image(np.asarray(image.dataobj), tenth), tmp_path / path.name)
    tables = "--bval", dwi.with_name("sub-01_dwi.bval"), "--bvec", dwi.with_name("sub-01_dwi.bvec")
    flags = "--parcellation", tmp_path / parcellation.name, "--candidates", 200, "--strict"
    run("track", tmp_path / dwi.name, tmp_path / "a.tck", *tables, *flags)
    lengths = read_tractogram(tmp_path / "a.tck").streamlines.lengths()
    assert len(lengths) == 200 and lengths.max() < 10  # an adult's least length


@pytest.fixture
def case(tmp_path):
    """Regions 1 to 3 in a row of 40 mm, and a lesion on a coarser grid between 1 and 2."""
    labels = np.zeros((41, 12, 3), np.int16)
    labels[0], labels[20], labels[40] = 1, 2, 3
    parcellation = Volume(labels, np.eye(4))
    mask = np.zeros((20, 6, 2), np.float32)
    mask[5, 0, :] = 1
    ends = [(0, 20, 0), (0, 40, 0), (40, 0, 0), (0, 20, 3), (20, 40, 0), (0, 40, 9)]
    lines = Streamlines.from_arrays([(a, y, 1), (b, y, 1)] for a, b, y in ends)
    write_tractogram(tmp_path / "a.tck", Tractogram(lines), parcellation)
    (tmp_path / "names.tsv").write_text("index\tname\n1\t$x^$ <b>\n2\t=two\n3\tthree\n")
    return [
        tmp_path / "a.tck",
        write_volume(tmp_path / "labels.nii", parcellation),
        write_volume(tmp_path / "mask.nii", Volume(mask, np.diag([2, 2, 2, 1]))),
        tmp_path / "out",
    ]


def regions(folder):
    with (folder / "regions.tsv").open() as table:
        return list(csv.reader(table, delimiter="\t"))


def test_lesion_by_hand(case, tmp_path):
    run("lesion", *case, "--lut", tmp_path / "names.tsv")
    assert regions(case[3]) == [
        ["node_index", "name", "count", "share", "disconnected"],
        ["1", "$x^$ <b>", "3", "1", "0.6"],
        ["3", "three", "2", "0.6666666667", "0.5"],
        ["2", "'=two", "1", "0.3333333333", "0.3333333333"],
    ]
    matrices = read_connectome(case[3] / "disconnection_nodeindices.tsv").matrices
    assert matrices["count"].tolist() == [[0, 1, 2], [1, 0, 0], [2, 0, 0]]
    np.testing.assert_allclose(matrices["share"][0], [0, 1 / 2, 2 / 3])
    assert np.asarray(Image.open(case[3] / "lesion.png").convert("L")).std() > 5

    for margin, count in ((1.9, 3), (2.1, 4)):
        run("lesion", *case, "--margin", margin)
        assert len(nib.streamlines.load(case[3] / "fascicles.tck").streamlines) == count


def test_rejected_streamlines_are_not_counted(case, tmp_path):
    (tmp_path / "weights.txt").write_text("0 2 0.5 1 1 1")
    run("lesion", *case, "--weights", tmp_path / "weights.txt")
    assert [row[:3] for row in regions(case[3])[1:]] == [["1", "1", "2"], ["3", "3", "2"]]
    run("label", *case[:2], tmp_path, "--weights", tmp_path / "weights.txt")
    matrices = read_connectome(tmp_path / "nodeindices.tsv").matrices
    assert matrices["count"][0].tolist() == [0, 1, 3]
    assert matrices["weight"][0].tolist() == [0, 1, 3.5]
    assert matrices["length"][0].tolist() == [0, 20, 40]


def test_a_lesion_that_touches_nothing(case, caplog):
    write_volume(
        case[2], Volume(np.ones((2, 2, 2), bool), nib.affines.from_matvec(np.eye(3), [0, 60, 0]))
    )
    with pytest.raises(BadDataError, match="cannot go: 100% far from every fascicle"):
        run("lesion", *case)
    between = nib.affines.from_matvec(np.eye(3) / 2, [10, 0.9, 1])
    write_volume(case[2], Volume(np.ones((2, 1, 1), bool), between))
    run("lesion", *case)
    assert len(regions(case[3])) == 1
    assert "too sparse to show" in caplog.text


def test_bad_input(case, tmp_path):
    tractogram, labels, mask, out = case
    with pytest.raises(UsageError, match="--margin"):
        run("lesion", *case, "--margin", "nan")
    with pytest.raises(MissingInputError, match=r"b\.tck"):
        run("label", tmp_path / "b.tck", labels, out)
    with pytest.raises(BadDataError, match="none of the nodes"):
        run("label", tractogram, labels, out, "--atlas", "a2009s")
    with pytest.raises(MissingInputError, match=r"mask\.bval"):
        run("track", mask, out / "a.tck", "--mask", mask)
    write_volume(mask, Volume(np.zeros((2, 2, 2), bool), np.eye(4)))
    with pytest.raises(BadDataError, match=r"mask\.nii has no voxel"):
        run("lesion", *case)
    write_volume(
        labels, Volume(np.ones((2, 2, 2), bool), nib.affines.from_matvec(np.eye(3), [0, 90, 0]))
    )
    with pytest.raises(BadDataError, match="same world frame"):
        run("label", tractogram, labels, out)
    assert not out.exists()


def test_an_input_is_never_replaced(case):
    run("lesion", *case)
    with pytest.raises(UsageError, match="is an input"):
        run("lesion", case[3] / "fascicles.tck", *case[1:])


@pytest.mark.parametrize(
    "content",
    [b"# command_history: tcksift2 a.tck\n0.5 2 0\n", b"0,5\r\n2\r\n0", "0.5,2,0".encode("utf-16")],
)
def test_weights_however_they_were_saved(tmp_path, content):
    (tmp_path / "w").write_bytes(content)
    assert read_weights(tmp_path / "w", 3).tolist() == [0.5, 2, 0]
    with pytest.raises(BadDataError, match="3 weights for 5"):
        read_weights(tmp_path / "w", 5)
