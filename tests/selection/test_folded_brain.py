"""The defaults on hundreds of bundles that turn sharply into gyri."""

import numpy as np
import pytest

from connectome_wf.connectome.labels import label_ends
from connectome_wf.core.volume import Volume
from connectome_wf.phantoms import PRESETS, make_phantom, score_matrix
from connectome_wf.phantoms.head import CORTEX
from connectome_wf.selection import select
from connectome_wf.settings import TrackingSettings

# What remains of the first release's defaults.
FIRST = TrackingSettings(candidates=40_000, csd_stiffness_mm=4.0, csd_noise_length_mm=8.0)


def arrays(phantom):
    labels = Volume(phantom.parcellation.data, phantom.t1w_to_dwi @ phantom.parcellation.affine)
    return phantom.dwi, phantom.gradients, labels


@pytest.fixture(scope="module")
def folded():
    return make_phantom(PRESETS["gyral"])


def matrix_of(phantom, tracking):
    chosen, matrix = select(*arrays(phantom), tracking=tracking), np.zeros((68, 68))
    nodes = label_ends(chosen.streamlines.ends(), arrays(phantom)[2], CORTEX, 4.0)
    joined = (nodes >= 0).all(axis=1)
    np.add.at(matrix, tuple(nodes[joined].T), chosen.areas[joined])
    return matrix + matrix.T


def test_the_phantom_is_like_a_brain(folded):
    assert len(folded.edges) > 250
    lengths = [np.linalg.norm(np.diff(b.fibres[0], axis=0), axis=1).sum() for b in folded.bundles]
    long = np.array([bundle.family == "long" for bundle in folded.bundles])
    assert np.median(np.compress(long, lengths)) > 1.7 * np.median(lengths)
    assert folded.areas[long].sum() < 0.05 * folded.areas.sum()


def test_the_defaults_find_its_connectome_and_stiff_paths_do_not(folded):
    matrix = matrix_of(folded, TrackingSettings())
    score = score_matrix(matrix, CORTEX, folded.edges)
    row = {label: number for number, label in enumerate(CORTEX)}
    kept = [
        matrix[row[bundle.labels[0]], row[bundle.labels[1]]] / area
        for bundle, area in zip(folded.bundles, folded.areas, strict=True)
        if bundle.family == "long"
    ]
    stiff = score_matrix(matrix_of(folded, FIRST), CORTEX, folded.edges)
    assert score.r > 0.91 > stiff.r
    assert score.false_weight < 0.35 < stiff.false_weight
    assert score.recall > 0.98
    assert min(kept) > 0 and np.median(kept) > 0.15
