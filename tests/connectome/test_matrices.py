import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import map_coordinates

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.matrices import build_connectome, end_label_ids
from connectome_wf.connectome.sampling import measure_along
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume

NODES = NodeTable(np.array([9, 4, 77]), ("b", "a", "absent"), ("R", "L", "n/a"))


def two_regions():
    labels = np.zeros((20, 2, 2), int)
    labels[:2], labels[-1] = 4, 9
    return Volume(labels, np.diag([2.0, 1, 1, 1]))


def along_x(*lines):
    return Streamlines.from_arrays([[(x, 0, 0) for x in line] for line in lines])


def test_matrices_by_hand():
    lines = along_x([0, 38], [38, 10, 2], [0, 8, 2], [0, 20], [0], [])
    connectome, ends = build_connectome(
        lines,
        two_regions(),
        NODES,
        2.0,
        means={"length": lines.lengths()},
        weights=np.array([1.0, 3, 5, 7, 9, 11]),
    )
    assert end_label_ids(ends, NODES).tolist() == [[4, 9], [9, 4], [4, 4], [4, 0], [0, 0], [0, 0]]
    assert connectome.matrices["count"].tolist() == [[0, 2, 0], [2, 1, 0], [0, 0, 0]]
    assert connectome.matrices["area"].tolist() == [[0, 4, 0], [4, 5, 0], [0, 0, 0]]
    assert connectome.matrices["length"].tolist() == [[0, 36.5, 0], [36.5, 14, 0], [0, 0, 0]]
    np.testing.assert_allclose(connectome.volumes, [8, 16, 0])
    np.testing.assert_allclose(connectome.centroids, [[38, 0.5, 0.5], [1, 0.5, 0.5], [np.nan] * 3])


def test_no_fascicles_give_zero_matrices():
    connectome, _ = build_connectome(
        along_x(), two_regions(), NODES, 2.0, means={"fa": np.empty(0)}
    )
    for matrix in connectome.matrices.values():
        np.testing.assert_array_equal(matrix, np.zeros((3, 3)))


def test_means_along_streamlines_agree_with_scipy():
    rng = np.random.default_rng(0)
    maps = Volume(rng.random((6, 7, 5, 2)), from_matvec(rng.normal(size=(3, 3)), [3, -2, 9]))
    voxels = [rng.uniform(-2, 8, (count, 3)) for count in (2, 5, 30)]
    lines = Streamlines.from_arrays([apply_affine(maps.affine, line) for line in voxels] + [[]])
    lengths, means = measure_along(lines, maps)

    np.testing.assert_allclose(lengths, lines.lengths(), rtol=1e-5)
    assert means[-1].tolist() == [0, 0]
    for line, points, mean in zip(voxels, lines, means, strict=False):
        middles = (line[1:] + line[:-1]).T / 2
        samples = [
            map_coordinates(maps.data[..., c], middles, order=1, mode="nearest") for c in (0, 1)
        ]
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        np.testing.assert_allclose(mean, np.average(samples, axis=1, weights=steps), rtol=1e-4)
