"""Label images that are not what they claim to be, and atlases in either frame."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage

from connectome_wf.anatomy.label_images import left_to_right, tissue_and_odd_labels
from connectome_wf.anatomy.nodes import NodeTable, node_table
from connectome_wf.anatomy.placement import moved
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.sampling import occupied_points
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces import PlaceAnatomy, PlaceAtlases
from connectome_wf.io import read_tractogram, read_volume, write_volume
from connectome_wf.quality import labels as checks
from connectome_wf.quality.tractogram import check_placement, white_matter


def shifted(volume, *mm):
    return moved(volume, from_matvec(np.eye(3), mm))


@pytest.mark.parametrize(("order", "shift"), [(1, 0.4), (1, (0.5, 0, 0)), (3, 0.3)])
def test_interpolated_labels_are_refused(anatomy, order, shift):
    labels = anatomy[1]
    numbered = np.searchsorted(np.unique(labels.data), labels.data) * (labels.data > 1000)
    checks.refuse_blended("a.nii", Volume(numbered[::2, ::2, ::2], labels.affine))
    blended = np.rint(ndimage.shift(numbered.astype(float), shift, order=order))
    with pytest.raises(BadDataError, match="a.nii was interpolated.*nearest-neighbour"):
        checks.refuse_blended("a.nii", Volume(blended, labels.affine))


@pytest.mark.parametrize(("label", "called"), [(99, "Lesion"), (777, "unknown")])
def test_a_lesion_is_named_with_its_size_and_tracked_through(label, called):
    data = np.zeros((12, 8, 8), np.int32)
    data[:8], data[8:10] = 2, 1024
    clean = tissue_classes(Volume(data, np.eye(4))).data
    data[2:4, 2:5, 2:6], data[10] = label, 165  # the second is FreeSurfer's skull
    tissue, odd = tissue_and_odd_labels(Volume(data, np.diag([2, 2, 2, 1])))
    np.testing.assert_array_equal(tissue.data, clean)
    check = checks.check_odd_labels("a.mgz", odd)
    assert check.warned and f"through: label {label} ({called}, 192 mm³)" in check.text
    assert "stop them: label 165" in check.text


def test_another_atlas_than_the_name_says():
    def judged(held, atlas):
        sizes = dict.fromkeys([2, 41, *map(int, held)], 100.0)
        return list(checks.check_regions("a.mgz", sizes, node_table(atlas)))

    desikan, dkt, destrieux = (node_table(name).ids for name in ("aparc", "DKT", "a2009s"))
    assert not judged(desikan, "aparc")
    (absent,) = judged(dkt, "aparc")
    assert absent.note and not absent.warned and "lacks 6" in absent.text
    (foreign,) = judged(desikan, "DKT")
    assert foreign.warned and "1001" in foreign.text
    with pytest.raises(BadDataError, match="those of a2009s"):
        judged(destrieux, "aparc")
    with pytest.raises(BadDataError, match="another atlas"):
        judged([*range(1001, 1101), *range(2001, 2101)], "aparc")


def test_a_trace_of_unparcellated_cortex_is_usual():
    nodes = node_table("aparc")
    sizes = dict.fromkeys(nodes.ids.tolist(), 7000.0)
    assert not list(checks.check_regions("a.mgz", sizes | {3: 6.0}, nodes))
    assert next(checks.check_regions("a.mgz", sizes | {3: 20_000.0}, nodes)).warned


def test_labels_that_a_table_lacks_are_named():
    nodes = NodeTable(np.array([1, 3]), ("a", "b"), ("L", "R"), omitted=(7,))
    (check,) = checks.check_regions("a.nii", dict.fromkeys([1, 2, 3, 7, 41], 1.0), nodes)
    assert check.warned and "labels 2, 41 are not in its table" in check.text


def test_labels_of_another_t1w_or_side(anatomy):
    t1, labels, _ = anatomy
    tissue, across = tissue_classes(labels), left_to_right(labels)
    assert not checks.check_labels_on_t1("a", t1, tissue, across).warned
    assert checks.check_labels_on_t1("a", t1, shifted(tissue, 0, 7, 5), across).warned
    assert checks.check_labels_on_t1("a", t1, tissue, -across).warned
    for sign in (1, -1):
        (sides,) = checks.check_atlas_sides("a", labels, node_table("aparc"), sign * across)
        assert sides.warned == (sign < 0)


def test_a_custom_atlas_is_found_in_either_frame_or_refused(anatomy, b0_file, tmp_path):
    _, labels, mri = anatomy
    b0 = write_volume(tmp_path / "b0.nii", shifted(read_volume(b0_file), 0, 6, 4))
    atlas = Volume(np.where(labels.data > 1000, labels.data + 5000, 0), labels.affine)
    ids = np.unique(atlas.data)[1:]
    nodes = NodeTable(ids, tuple(map(str, ids)), ("n/a",) * len(ids))
    t1w = {"brain": mri / "brain.mgz", "parcellation": mri / "aparc+aseg.mgz"}
    found = PlaceAnatomy(b0=b0, **t1w).compute(tmp_path / "work")
    given = {port: found[port] for port in ("transform", "parcellation", "tissue")}
    given |= {f"t1w_{port}": path for port, path in t1w.items()}

    def place(image):
        paths = [str(write_volume(tmp_path / "0.nii", image))]
        step = PlaceAtlases(parcellations=paths, custom=paths, node_tables=[nodes], **given)
        outputs = step.compute(tmp_path / "work")
        said = [each["Text"] for each in outputs["atlas_checks"] if each["Name"] == "Atlas space"]
        return [read_volume(path) for path in outputs["parcellations"]], said

    (placed,), said = place(atlas)
    assert "in FreeSurfer's T1w space:" in said[0]
    (again,), said = place(placed)
    assert "in the scan's space:" in said[0]
    np.testing.assert_allclose(*(occupied_points(each, 1) for each in (again, placed)), atol=1e-3)
    with pytest.raises(BadDataError, match="0.nii is not in this participant's T1w space"):
        place(shifted(atlas, 6, -4, 0))


@pytest.mark.parametrize("knows_white", [True, False])
def test_a_tractogram_in_another_space(finished_run, knows_white):
    folder = finished_run.out_dir / "sub-01/dwi"
    lines = read_tractogram(next(folder.glob("*.trx"))).streamlines
    labels = read_volume(folder / "sub-01_seg-aparc_dseg.nii.gz")

    def warns(labels):
        regions = Volume(np.isin(labels.data, node_table("aparc").ids), labels.affine)
        white = white_matter(tissue_classes(labels)) if knows_white else None
        return check_placement(("a", "b"), lines, regions, white).warned

    assert not warns(labels)
    assert warns(shifted(labels, 0, 4, 3))
    centre = from_matvec(np.eye(3), lines.points.mean(axis=0))
    turn = centre @ rigid_transform(np.radians([0, 0, 14]), np.zeros(3)) @ np.linalg.inv(centre)
    if knows_white:  # the phantom's regions alone are a round, symmetric shell
        assert warns(moved(labels, turn))
        assert warns(Volume(labels.data[::-1], labels.affine))
