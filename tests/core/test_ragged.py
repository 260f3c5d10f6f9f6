import numpy as np
import pytest

from connectome_wf.core.ragged import offsets_of, take_rows

COUNTS = np.array([3, 0, 1, 7, 0, 2])


@pytest.mark.parametrize("rows", [[5, 0, 0, 1, -3], [], [1, 4], slice(1, None, 2), COUNTS > 1])
@pytest.mark.parametrize(("dtype", "order"), [("<f4", "C"), (">f8", "F"), ("u1", "C")])
def test_taking_rows_agrees_with_a_list(rows, dtype, order):
    values = np.asarray(np.arange(39).reshape(13, 3), dtype, order)
    separate = np.split(values, np.cumsum(COUNTS)[:-1])
    expected = [separate[row].tolist() for row in np.arange(len(COUNTS))[rows]]
    taken, offsets = take_rows(values, offsets_of(COUNTS), rows)
    assert [part.tolist() for part in np.split(taken, offsets)[1:-1]] == expected
    assert values.flags.writeable


@pytest.mark.parametrize("offsets", [[0, 2, 14], [-1, 2, 13], [0, 9, 4, 13]])
def test_offsets_that_leave_the_values_are_refused(offsets):
    with pytest.raises(IndexError, match="do not fit"):
        take_rows(np.zeros((13, 3)), np.array(offsets), slice(None))
