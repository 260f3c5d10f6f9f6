import numpy as np
import pytest

from connectome_wf.core.lookup import looked_up


@pytest.mark.parametrize("dtype", ["<i2", ">i4", "i8"])
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, lambda x: x[::-2, :, 1::3]])
def test_a_lookup_agrees_with_indexing(dtype, layout):
    random = np.random.default_rng(0)
    labels = layout(random.integers(-5, 60, (50, 40, 45)).astype(dtype))
    table = random.permutation(50).astype(np.uint8)
    found = looked_up(labels, table)
    assert found.dtype == table.dtype
    assert np.array_equal(found, table[labels.clip(0, 49)])
