import itertools

import numpy as np
import pytest
from toy_scans import BVALS, LAS, WORLD, signal, tables_of

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.gradient_check import check_gradients
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.io.formats.dwi import check_dwi, read_dwi


def loaded(image):
    protocol = check_dwi(image, tables_of(image))
    dwi = read_dwi(image, protocol)
    mask = prepare_dwi(dwi, protocol.gradients).mask
    return Series.of(dwi), protocol.gradients, mask, protocol.to_world


def test_it_is_quiet_on_every_true_table(shared):
    images = sorted((shared / "data").rglob("*_dwi.nii.gz"))
    images.remove(shared / "data/gradients/canon-scans/dir-AP_dwi.nii.gz")  # whose table is wrong
    assert len(images) >= 8
    checks = [check_gradients(*loaded(image)) for image in images]
    print(f"{len(images)} true tables: the best rival gains {max(c.gain for c in checks):.0%}")
    assert {(check.verdict, check.suggestion) for check in checks} == {("consistent", None)}


@pytest.mark.parametrize("direction", ["AP", "PA"])
def test_every_flip_and_swap_of_a_real_table_is_found_and_undone(shared, direction):
    image = shared / f"data/brain/sub-01/dwi/sub-01_dir-{direction}_dwi.nii.gz"
    dwi, true, mask, to_world = loaded(image)
    written = true.directions @ to_world
    # Negating all three axes changes nothing, so these are all the tables there are.
    _, *faults = itertools.product(
        itertools.permutations(range(3)), itertools.product([1], [1, -1], [1, -1])
    )
    gains = []
    for order, signs in faults:
        table = written[:, order] * signs
        wrong = GradientTable(true.bvals, table @ to_world.T)
        check = check_gradients(dwi, wrong, mask, to_world)
        assert check.verdict == "suspect", (order, signs)
        by_hand = [
            table[:, "xyz".index(axis[-1])] * (-1 if axis[0] == "-" else 1)
            for axis in check.suggestion.partition("-> ")[2].strip("()").split(", ")
        ]
        for fixed in (np.transpose(by_hand), check.applied_to(wrong).directions @ to_world):
            np.testing.assert_allclose(np.abs(np.sum(fixed * written, axis=1))[1:], 1)
        gains.append(check.gain)
    print(f"{direction}: {len(gains)} wrong tables, gains of {min(gains):.0%} to {max(gains):.0%}")


@pytest.mark.parametrize("shape", [(24, 24, 24), (30, 30, 1), (2, 2, 2)])
def test_a_scan_without_fibres_to_follow_is_inconclusive(shape):
    data = signal(shape=shape)
    data[..., 1:] = np.random.default_rng(0).normal(450, 40, data[..., 1:].shape)
    table, mask = GradientTable(BVALS, WORLD), np.ones(shape, bool)
    check = check_gradients(Series.of(Volume(data, LAS)), table, mask, np.eye(3))
    assert (check.verdict, check.suggestion) == ("inconclusive", None)
