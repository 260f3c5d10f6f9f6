"""Atlases and maps on a real FreeSurfer subject."""

import shutil

import nibabel as nib
import numpy as np
import pytest
from nipype.pipeline.engine.utils import generate_expanded_graph

from benchmarks import atlases as benchmark
from benchmarks import mni_nodes
from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.placement import moved
from connectome_wf.anatomy.ribbon import cortex_of
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, ConnectomeError, UsageError
from connectome_wf.interfaces.atlases import CarryAtlases
from connectome_wf.io import find_scans, read_config, read_labels, read_volume, write_volume
from connectome_wf.io.bids.standard_atlases import read_standard_atlases, without_surfaces
from connectome_wf.io.formats.config import write_config
from connectome_wf.io.formats.template_atlases import TemplateAtlas
from connectome_wf.phantoms import Design, make_phantom
from connectome_wf.settings import InputSettings, Settings
from connectome_wf.workflows import init_participant_wf


@pytest.fixture(scope="module")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="module")
def own(data):
    aseg = read_labels(data / "freesurfer/sample/mri/aparc+aseg.mgz").data
    return aseg[aseg != 0]


def annots(data):
    return tuple(data / f"freesurfer/fsaverage5/label/{side}h.aparc.annot" for side in "lr")


def atlas_of(data, **settings):
    (atlas,) = read_standard_atlases(InputSettings(**settings), data, []).values()
    return atlas


def test_fsaverages_aparc_lands_on_the_subjects_own(data, own, tmp_path):
    atlas = atlas_of(data, surface_atlases=annots(data))
    found = benchmark.carried(data, tmp_path, {"own": atlas})[0]["own"]
    assert benchmark.mean_dice(found, own) > 0.89
    np.testing.assert_array_equal(found == 10, own == 10)
    nodes, freesurfers = atlas_of(data, surface_atlases=annots(data)).nodes, node_table("aparc")
    assert (nodes.ids.tolist(), nodes.names) == (freesurfers.ids.tolist(), freesurfers.names)


@pytest.mark.slow
def test_the_routes_agree(data, own, tmp_path):
    files = benchmark.schaefer_volume(data, tmp_path)
    named = InputSettings(atlases=("schaefer200", "schaefer400", "glasser"))
    atlases = read_standard_atlases(named, data, [])
    surface, _ = benchmark.carried(data, tmp_path, atlases)
    others = without_surfaces(atlases, data) | {"volume": atlas_of(data, template_atlases=files)}
    template, _ = benchmark.carried(data, tmp_path, others)
    cortex, volume = cortex_of(own, "L") | cortex_of(own, "R"), template["volume"]
    assert benchmark.matched_agreement(surface["schaefer400"][cortex], volume[cortex]) > 0.7
    assert not volume[~cortex].any()
    assert len(np.unique(volume[volume > 0])) == 400

    for name, least in {"schaefer200": 0.75, "schaefer400": 0.68, "glasser": 0.68}.items():
        assert benchmark.agreement(surface[name][cortex], template[name][cortex]) > least
        assert benchmark.faults(template[name], own, atlases[name].nodes) == (0, 0)


def test_the_named_atlases_nodes(data):
    glasser = atlas_of(data, atlases=("glasser",)).nodes
    assert len(glasser) == 360 + 17 and not glasser.networks
    assert [(glasser.ids[n], glasser.names[n]) for n in (0, 180)] == [
        (1001, "L_V1_ROI"),
        (2001, "R_V1_ROI"),
    ]
    schaefer = atlas_of(data, atlases=("schaefer200",)).nodes
    assert len(schaefer) == 200 + 17 and len(set(schaefer.networks[:200])) == 17


def write_gifti(path, keys, names):
    table = nib.gifti.GiftiLabelTable()
    for key, name in names.items():
        table.labels.append(nib.gifti.GiftiLabel(key))
        table.labels[-1].label = name
    array = nib.gifti.GiftiDataArray(keys.astype(np.int32), "NIFTI_INTENT_LABEL")
    nib.save(nib.GiftiImage(darrays=[array], labeltable=table), path)
    return path


def schaefer_gifti(data, folder, change=lambda keys: keys[:40_962], named=True):
    files = []
    for number, side in enumerate("lr"):
        path = data / f"atlases/fsaverage/{side}h.schaefer100-yeo17.annot"
        keys, _, names = nib.freesurfer.read_annot(path)
        names = {k: name.decode() if named or not k else f"p{k}" for k, name in enumerate(names)}
        files.append(write_gifti(folder / f"half{number}.label.gii", change(keys), names))
    return tuple(files)


def test_gifti_on_fsaverage6_gives_the_same_parcels(data, tmp_path):
    named = atlas_of(data, atlases=("schaefer100",))
    found = atlas_of(data, surface_atlases=schaefer_gifti(data, tmp_path))
    assert (found.nodes.names, found.nodes.networks) == (named.nodes.names, named.nodes.networks)
    np.testing.assert_array_equal(found.vertex_ids(), np.array(named.vertex_ids())[:, :40_962])


def test_surface_atlases_that_do_not_fit(data, tmp_path):
    def refused(files, pattern):
        with pytest.raises(ConnectomeError, match=pattern):
            atlas_of(data, surface_atlases=files)

    left, right = annots(data)
    refused((left, left), "lh.aparc.annot is given for both hemispheres")
    refused((left, tmp_path / "rh.annot"), "rh.annot does not exist")
    refused((left, data / "atlases/fsaverage/rh.sphere.gii"), "rh.sphere.gii cannot be read")
    refused((data / "freesurfer/sample/surf/lh.white", right), "lh.white cannot be read")
    refused(schaefer_gifti(data, tmp_path, lambda k: k[:32_492]), "half0.* 32,492 vertices")
    refused(schaefer_gifti(data, tmp_path, lambda k: np.sort(k[:10_242])), "half0.* to pieces")
    refused(schaefer_gifti(data, tmp_path, lambda k: 0 * k[:10_242]), "half0.* no vertex a parcel")
    refused(
        schaefer_gifti(data, tmp_path, named=False)[::-1], "half1.* medial wall it is the right"
    )


def test_parcels_of_one_colour_are_refused(data, tmp_path):
    left, right = annots(data)
    keys, table, names = nib.freesurfer.read_annot(left)
    table[2] = table[1]
    nib.freesurfer.write_annot(tmp_path / "lh.annot", keys, table, names)
    with pytest.raises(BadDataError, match="bankssts and caudalanteriorcingulate one colour"):
        atlas_of(data, surface_atlases=(tmp_path / "lh.annot", right))


def test_templates_that_do_not_fit(data, tmp_path):
    def refused(files, pattern):
        with pytest.raises(BadDataError, match=pattern):
            atlas_of(data, template_atlases=files)

    image, table, template = benchmark.schaefer_volume(data, tmp_path)
    refused((template, table, image), "T1w.* holds no regions")
    refused((image, table, image), "the atlas again")
    named = [tmp_path / f"tpl-MNI152NLin{name}.nii.gz" for name in ("2009cAsym_dseg", "6Asym_T1w")]
    for link, path in zip(named, (image, template), strict=True):
        link.symlink_to(path)
    refused((named[0], table, named[1]), "By their names")
    refused((image, table, data / "freesurfer/sample/mri/brain.mgz"), "within the head in .*brain")
    table.write_text("index\tname\n999\tparcel\n")
    refused((image, table, template), "none of the label ids")
    labels = read_labels(image)
    left, right = (np.max(labels.data[x]) for x in (140, 40))
    table.write_text(f"index\tname\n{left}\tRight-a\n{right}\tLeft-a\n")
    refused((image, table, template), "calls left lie on the right")


def test_a_template_of_another_contrast_is_refused(tmp_path):
    phantom = make_phantom(Design((56, 66, 54), crossing=0, gyral=1, shells=((1000, 6),)))
    t1w, aseg = phantom.brain, phantom.parcellation
    t2w = Volume(np.where(t1w.data > 0, 255 - t1w.data, 0), t1w.affine)
    elsewhere = nib.affines.from_matvec(1.1 * np.eye(3), [5, -8, 3])
    images = {"t1w": t1w, "t2w": t2w, "atlas": aseg}
    images = {name: moved(image, elsewhere) for name, image in images.items()}
    for name, image in (images | {"brain": t1w, "aseg": aseg}).items():
        write_volume(tmp_path / f"{name}.nii", image)

    def carried_from(template):
        atlas = TemplateAtlas(tmp_path / "atlas.nii", tmp_path / template, node_table("aparc"))
        subject = {"brain": tmp_path / "brain.nii", "parcellation": tmp_path / "aseg.nii"}
        return CarryAtlases(atlases={"own": atlas}, **subject).compute(tmp_path)["carried"]["own"]

    found, own = (
        benchmark.on_grid(read_labels(carried_from("t1w.nii")), aseg),
        aseg.data[aseg.data != 0],
    )
    assert np.mean((found == own)[own > 1000]) > 0.9
    with pytest.raises(BadDataError, match=r"t2w.nii does not fit .* Give a T1-weighted"):
        carried_from("t2w.nii")


def test_without_surfaces_an_atlas_has_the_same_nodes_by_way_of_the_template(data):
    scan = find_scans(data / "brain", InputSettings(atlases=("glasser",)), data_dir=data)[0]
    assert scan.atlas_routes == {"glasser": "template"}
    assert scan.node_tables["glasser"].names == atlas_of(data, atlases=("glasser",)).nodes.names


@pytest.mark.slow
def test_the_table_of_places_in_mni_is_what_the_atlases_give(data):
    assert mni_nodes.TABLE.read_text() == mni_nodes.table(data)


def test_two_scans_of_a_subject_share_one_carrying(data, tmp_path):
    (tmp_path / "sub-01").symlink_to(data / "freesurfer/sample")
    inputs = InputSettings(atlases=("schaefer100", "aparc"), fs_subjects_dir=tmp_path)
    scans = find_scans(data / "brain", inputs, data_dir=data)
    assert [scan.atlases for scan in scans] == [("schaefer100", "aparc")] * 2
    places = dict.fromkeys(["bids_dir", "out_dir", "work_dir"], tmp_path)
    workflow = init_participant_wf(scans=scans, settings=Settings(inputs=inputs), **places)
    graph = generate_expanded_graph(workflow._create_flat_graph())
    (carry,) = [node for node in graph if node.name == "carry_atlases"]
    followers = sorted(node.name for node in graph.successors(carry))
    assert followers == ["derivatives"] * 2 + ["place_atlases"] * 2  # the first store its warps


@pytest.mark.slow
def test_maps_in_another_space_are_refused_before_any_work(data, tmp_path):
    def frame(path):
        scans = find_scans(data / "brain", InputSettings(edge_maps=(("x", path),)))
        return scans[0].edge_maps["x"].frame

    t1w = data / "brain/sub-01/anat/sub-01_T1w.nii.gz"
    assert frame(t1w) == "T1w"
    assert frame(shutil.copy(t1w, tmp_path / "a_space-dwi_x.nii.gz")) == "DWI"
    image = read_volume(t1w)

    across = np.indices(image.shape, np.float32)[0]
    for number, plain in enumerate([across, 0 * across + 2, 1.0 * (across > 40)]):
        assert frame(write_volume(tmp_path / f"{number}.nii", Volume(plain, image.affine))) == "T1w"

    def shifted(mm):
        affine = nib.affines.from_matvec(np.eye(3), [0, mm, 0]) @ image.affine
        return write_volume(tmp_path / f"by{mm}.nii", Volume(image.data, affine))

    for path, cause in [
        (shutil.copy(t1w, tmp_path / "a_space-MNI152_x.nii.gz"), "in the space MNI152"),
        (shifted(300), "by300.nii has values in only 0%"),
        (shifted(5), "by5.nii shows a brain that lies 5 mm"),
        (next((data / "atlases/mni").glob("*T1w*")), "T1w.* a brain of another shape"),
        (next((data / "brain/sub-01/dwi").glob("*.nii.gz")), "holds 21 volumes"),
    ]:
        with pytest.raises(BadDataError, match=cause):
            frame(path)


def test_the_names_of_maps(tmp_path):
    for names in (["fa"], ["Area"], ["a_b"], ["1x"], ["t1", "T1"]):
        with pytest.raises(UsageError, match=names[-1]):
            InputSettings(edge_maps=tuple((name, tmp_path) for name in names))
    settings = Settings(inputs=InputSettings(edge_maps=(("icvf", tmp_path / "{subject}.nii"),)))
    write_config(tmp_path / "a.toml", settings)
    assert read_config(tmp_path / "a.toml") == settings
