import json

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import softmax

from connectome_wf.anatomy import conforming, meshnet
from connectome_wf.anatomy.fusion import CORTEX, NONE, VENTRICLE, mend
from connectome_wf.anatomy.opinions import Coarse, Networks
from connectome_wf.anatomy.parcellation import cut_area, parcellate, refuse_if_implausible
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.anatomy.sides import WHITE, fit_midplane, with_sides
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import on_grid
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces import ParcellateT1w
from connectome_wf.io import read_volume, write_volume

LIA = np.array([[-1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
RANDOM_WEIGHTS = np.random.default_rng(0).normal(0, 0.06, 197_030).astype(np.float32)


def naive_shares(values, image, region):
    """The network as its file is documented, in NumPy, with empty space around the region."""
    features, empty = image[..., None], np.zeros(1)
    for dilation in (1, 2, 4, 8, 16, 8, 4, 2, 1):
        kernel, bias, values = np.split(values, np.cumsum([27 * len(empty) * 30, 30]))
        kernel = kernel.reshape(3, 3, 3, len(empty), 30)
        padded = np.pad((features - empty) * region[..., None], [(dilation,) * 2] * 3 + [(0, 0)])
        total = empty = bias + empty @ kernel.sum(axis=(0, 1, 2))
        for tap in np.ndindex(3, 3, 3):
            box = [
                slice(t * dilation, t * dilation + n) for t, n in zip(tap, image.shape, strict=True)
            ]
            total = total + padded[*box] @ kernel[tap]
        features, empty = (np.where(x > 0, x, np.expm1(np.minimum(x, 0))) for x in (total, empty))
    scores = features @ values[:-50].reshape(30, 50) + values[-50:]
    return np.moveaxis(softmax(scores, axis=-1), -1, 0) * region


def test_the_network_equals_its_definition_on_any_number_of_threads():
    random = np.random.default_rng(1)
    image, region = random.random((21, 18, 35), np.float32) * 5, random.random((21, 18, 35)) < 0.9
    layers, region[:2] = meshnet.unpack_layers(RANDOM_WEIGHTS), False
    shares = meshnet.classify(layers, image, region)
    assert len(np.unique(shares.argmax(axis=0))) > 5
    assert np.abs(shares - 255 * naive_shares(RANDOM_WEIGHTS, image, region)).max() < 0.6
    assert np.array_equal(shares, meshnet.classify(layers, image, region, threads=3))


X, Y, Z = np.indices((70, 70, 70)) - 34.5
RADIUS = np.sqrt(X**2 + Y**2 + Z**2)


def test_lesions_become_white_matter_and_bare_white_matter_gets_its_cortex():
    shells = [RADIUS < 6, RADIUS < 28, RADIUS < 31]
    true = np.select(shells, [VENTRICLE, WHITE, CORTEX]).astype(np.uint8)
    coarse = np.select(shells, [Coarse.VENTRICLE, Coarse.WHITE, Coarse.CORTEX])
    kinds, white = true.copy(), true == WHITE
    kinds[white & (X > 0) & (np.hypot(Y, Z) < 4) & (RADIUS < 24)] = CORTEX
    for centre, kind, seen in ((-18, CORTEX, Coarse.CORTEX), (18, NONE, Coarse.NONE)):
        lesion = X**2 + (Y - centre) ** 2 + Z**2 < 16  # which misleads both networks
        kinds[lesion], coarse[lesion] = kind, seen
    kinds[(true == CORTEX) & (Z > 0) & (np.hypot(X, Y) < 2)] = NONE
    mend(kinds, coarse, np.where(white, 1, 0.3), doubt=0)
    assert np.array_equal(kinds[RADIUS < 29], true[RADIUS < 29])
    assert not kinds[RADIUS >= 31].any()


@pytest.mark.parametrize(("plane", "cropped"), [(40, False), (20, False), (20, True)])
def test_a_cut_is_told_from_a_stripped_skull(plane, cropped):
    image = np.select([RADIUS < 28, RADIUS < 31], [1.0, 0.7]) * (plane > Z)
    image = Volume(image[..., : 35 + plane] if cropped else image, np.eye(4))
    bare_mm2 = np.pi * max(28**2 - (plane - 1) ** 2, 0)
    assert cut_area(image, image, image.data > 0, True) == pytest.approx(bare_mm2, rel=0.1)


def test_within_a_scalp_a_cut_through_the_cortex_alone_counts():
    head = np.select([RADIUS < 22, RADIUS < 31, RADIUS < 34], [1.0, 0.7, 0.1])
    for plane, mm2 in ((40, 0), (25, np.pi * (31**2 - 24**2))):
        image = Volume(head * (plane > Z), np.eye(4))
        assert cut_area(image, image, RADIUS < 31, False) == pytest.approx(mm2, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"CutArea": 900}, "the brain is cut.*Defacing"),
        ({"CortexIntensity": 1.3}, "1.30 times as bright as the white matter, and not about 0.7$"),
        ({"MissingParcels": 9, "BrightPlexus": 500}, "9 of the 68.*contrast agent"),
    ],
)
def test_implausible_labels_are_refused_with_the_cause(fault, cause):
    sound = {"BrainVolume": 1100, "CortexPerWhiteMatter": 1, "CortexIntensity": 0.7, "CutArea": 0}
    sound |= {"Symmetry": 0.6, "MissingParcels": 0, "BrightPlexus": 0, "ScalpVolume": 250}
    refuse_if_implausible(sound | {"BrightPlexus": 500})
    with pytest.raises(BadDataError, match=cause):
        refuse_if_implausible(sound | fault)


def test_sides_follow_the_fissure_of_a_tilted_and_bent_brain():
    x, y, z = np.indices((90, 90, 110)) - np.array([44.5, 44.5, 54.5])[:, None, None, None]
    x, z = x * np.cos(0.25) + z * np.sin(0.25), z * np.cos(0.25) - x * np.sin(0.25)
    x = x - 6 * np.clip((-z - 25) / 15, 0, 1)  # one occipital lobe crosses the midline
    hemispheres = ((x / 36) ** 2 + (y / 34) ** 2 + (z / 48) ** 2 < 1) & (np.abs(x) > 0.6)
    white = ndimage.binary_erosion(hemispheres, iterations=3)
    parcels = 16 + (y // 12 % 3) + 3 * (z // 12 % 9)
    classes = Volume(np.where(white, 1, parcels * hemispheres).astype(np.uint8), LIA)
    labels = with_sides(classes, fit_midplane(classes)).data
    on_left = (labels == 2) | (labels // 1000 == 1)
    assert np.mean(on_left[hemispheres] == (x > 0)[hemispheres]) > 0.999


def test_the_cube_is_the_same_however_the_image_was_stored():
    ball = np.sum((np.indices((50, 54, 46)) - 24.0) ** 2, axis=0) < 22**2
    data = ball * np.random.default_rng(0).uniform(50, 100, ball.shape)
    plain = Volume(data, np.diag([2.0, 2, 2, 1]))
    swap = np.array([[0, 0, -1, 49], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    other = Volume(np.where(ball, data, np.nan)[::-1].transpose(1, 2, 0), plain.affine @ swap)
    first, second = conforming.cleaned(plain), conforming.cleaned(other)
    assert np.allclose(first.affine, second.affine)
    assert np.array_equal(first.data, second.data)


@pytest.mark.parametrize("air", ["noisy", "speckled"])
def test_the_head_is_told_from_the_air_and_the_neck(air):
    random = np.random.default_rng(0)
    x, y, z = 3.0 * (np.indices((70, 80, 90)).T - [35, 40, 55]).T
    radius = np.sqrt((x / 78) ** 2 + (y / 95) ** 2 + (z / 75) ** 2)
    body = (radius < 1) | ((np.hypot(x, y) < 55) & (z < 0))
    real, imaginary = random.normal(0, 18, (2, *body.shape))
    data = np.hypot(100 * body + real, imaginary)
    if air == "speckled":
        data = np.where(body, 100 + real / 4, random.uniform(0, 160, body.shape))
    affine = np.diag([3.0, 3, 3, 1])
    head = conforming.find_head(conforming.cleaned(Volume(data, affine)))
    assert head.data[radius < 0.85].all()
    assert not head.data[~ndimage.binary_dilation(body, iterations=3)].any()


@pytest.mark.parametrize(
    ("data", "voxel_mm", "cause"),
    [
        (np.zeros((20, 20, 20)), 1, "blank"),
        (np.ones((20, 20, 1)), 1, "not one 3D image"),
        (np.pad(np.ones((20, 20, 20)), 10), 1, "[78] mL, too small"),
    ],
)
def test_what_is_no_head_is_refused_with_the_cause(data, voxel_mm, cause):
    with pytest.raises(BadDataError, match=cause):
        parcellate(Volume(data, np.diag([voxel_mm] * 3 + [1.0])), Networks([], []))


def test_a_failed_segmentation_names_the_image_and_leaves_no_labels(shared, tmp_path):
    lump = np.pad(np.random.default_rng(0).uniform(80, 100, (30, 30, 30)), 6)
    t1w = write_volume(tmp_path / "lump_T1w.nii", Volume(lump, np.diag([2.0, 2, 2, 1])))
    labeller = ParcellateT1w(t1w=t1w, weights=shared / "data/meshnet/model.bin")
    with pytest.raises(BadDataError, match="lump_T1w.nii could not be parcellated: the network"):
        labeller.run(cwd=tmp_path)
    assert not (tmp_path / "mri").exists()


@pytest.mark.slow
def test_a_real_brain_gets_freesurfers_labels_once(shared, tmp_path):
    mri = shared / "data/freesurfer/sample/mri"
    brain, truth = read_volume(mri / "brain.mgz"), read_volume(mri / "aparc+aseg.mgz")
    # Stored right-handed, in other units, in an oblique frame.
    turn = rigid_transform(np.array([0.1, 0.05, -0.05]), np.array([5.0, -30, 12]))
    flip = np.array([[-1, 0, 0, 255], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    stored = Volume(brain.data[::-1] * np.float32(1e-3), turn @ brain.affine @ flip)
    t1w = write_volume(tmp_path / "T1w.nii", stored)
    weights = shared / "data/meshnet/model.bin"
    made = ParcellateT1w(t1w=t1w, weights=weights, num_threads=2).run(cwd=tmp_path).outputs

    found = on_grid(read_volume(made.parcellation), truth, turn, order=0)
    either = (found > 0) | (truth.data > 0)
    found, true = found[either], truth.data[either]

    def dice(*ids):
        ours, theirs = np.isin(found, ids), np.isin(true, ids)
        return 2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum())

    parcels = [dice(side + n) for side in (1000, 2000) for n in range(1, 36) if n != 4]
    assert np.mean(parcels) >= 0.81 and min(parcels) > 0.2
    assert dice(2, 41) >= 0.94
    assert min(map(dice, [10, 11, 12, 17, 8, 49, 50, 51, 53, 47, 16])) > 0.75
    assert (
        json.loads((tmp_path / "meshnet.json").read_text())["Labels"]["Source"] == "model-labelled"
    )
    # No network could be read from this file.
    ParcellateT1w(t1w=t1w, weights=made.record).run(cwd=tmp_path)
