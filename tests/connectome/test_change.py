"""The sd of a change, against matrices whose errors are known."""

import numpy as np
import pytest

from connectome_wf.connectome.change import calibrated_sd, heaviest_edges

NODES = 80
PAIRS = np.triu_indices(NODES, 1)


def symmetric(values):
    matrix = np.zeros((NODES, NODES))
    matrix[PAIRS] = values
    return matrix + matrix.T


def scans(noise, excess, factor=1.0):
    """Two scans' edges, with the sd of their difference that resamples see, and the whole sd."""
    random = np.random.default_rng(0)
    true = random.lognormal(2, 0.8, len(PAIRS[0]))
    seen = noise * true**0.5
    whole = np.hypot(seen, excess * true**0.75)
    before, after = (random.normal(mean, whole / 2**0.5) for mean in (true, factor * true))
    return [symmetric(each) for each in (before, after, seen, whole)]


@pytest.mark.parametrize("excess", [0, 0.05, 0.15])
def test_the_sd_covers_what_resamples_do_not_see(excess):
    before, after, seen, whole = scans(0.05, excess)
    sd = calibrated_sd(before, after, seen)
    assert np.median(sd[PAIRS] / whole[PAIRS]) == pytest.approx(1, abs=0.06)
    assert (np.abs(after - before) < 1.96 * sd)[PAIRS].mean() == pytest.approx(0.95, abs=0.02)


def test_it_is_never_below_that_of_the_resamples():
    before, after, seen, _ = scans(0.05, 0)
    assert calibrated_sd(before, after, 3 * seen) == pytest.approx(3 * seen)


@pytest.mark.parametrize("factor", [0.85, np.where(np.arange(len(PAIRS[0])) % 20, 1, 0.4)])
def test_a_loss_in_all_edges_or_in_a_few_is_not_taken_for_error(factor):
    before, after, seen, whole = scans(0.05, 0.05, factor)
    sd = calibrated_sd(before, after, seen)
    assert np.median(sd[PAIRS] / whole[PAIRS]) == pytest.approx(1, abs=0.12)


def test_too_few_edges_leave_the_sd_as_it_is():
    before, after, seen, _ = (each[:4, :4] for each in scans(0.05, 0.3))
    assert np.array_equal(calibrated_sd(before, after, seen), seen)


def test_the_heaviest_edges_leave_out_the_diagonal_and_the_lightest():
    weights = np.array([[99.0, 80, 15], [80, 99, 5], [15, 5, 99]])
    assert heaviest_edges(weights, 0.9).tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    assert not heaviest_edges(np.eye(3), 0.9).any()
