"""Tractograms read back as written, also by other libraries, and damaged ones are refused."""

import json
import zipfile
from contextlib import suppress

import nibabel as nib
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from connectome_wf.core import Streamlines, Tractogram, Volume
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io import read_tractogram, write_tractogram

GRID = Volume(np.zeros((4, 5, 6)), np.diag([-2.0, 2, 3, 1]))
kinds = st.sampled_from(["tck", "trx"])
json_values = st.recursive(
    st.none() | st.integers(-2, 20) | st.floats() | st.text(max_size=2),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["version", "names"]), inner),
    max_leaves=3,
)


@st.composite
def tractograms(draw, fewest_points=0):
    shapes = st.tuples(st.integers(fewest_points, 4), st.just(3))
    points = arrays(np.float32, shapes, elements=st.floats(-1e4, 1e4, width=32))
    lines = draw(st.lists(points, max_size=5))
    values = arrays(st.sampled_from(["u1", "i2", "i8", "f4", "f8"]), len(lines))
    data = draw(st.dictionaries(st.sampled_from(["area", "label_start_aparc"]), values))
    return Tractogram(Streamlines.from_arrays(lines), data)


def assert_consistent(tractogram):
    lines = tractogram.streamlines
    assert lines.offsets[0] == 0 and lines.offsets[-1] == len(lines.points)
    assert (lines.point_counts >= 0).all() and lines.points.shape[1:] == (3,)
    assert all(len(values) == len(lines) for values in tractogram.data.values())


@given(tractograms(), kinds, st.sampled_from(["", ".gz"]))
def test_round_trip(folder, tractogram, kind, packing):
    path = folder / f"lines.{kind}{packing}"
    write_tractogram(path, tractogram, GRID)
    found = read_tractogram(path)
    assert_array_equal(found.streamlines.offsets, tractogram.streamlines.offsets)
    assert_array_equal(found.streamlines.points, tractogram.streamlines.points, strict=True)
    assert found.data.keys() == (tractogram.data.keys() if kind == "trx" else set())
    for key, values in found.data.items():
        assert_array_equal(values, tractogram.data[key], strict=True)


@given(tractograms(fewest_points=1))
def test_a_tck_passes_through_nibabel(folder, tractogram):
    write_tractogram(folder / "ours.tck", tractogram, GRID)
    nib.streamlines.save(nib.streamlines.load(folder / "ours.tck").tractogram, f"{folder}/its.tck")
    found = read_tractogram(folder / "its.tck").streamlines
    assert_array_equal(found.offsets, tractogram.streamlines.offsets)
    assert_array_equal(found.points, tractogram.streamlines.points)


@given(tractograms(), kinds, st.data())
def test_a_truncated_file_loses_no_streamline_silently(folder, tractogram, kind, data):
    write_tractogram(path := folder / f"lines.{kind}", tractogram, GRID)
    content = path.read_bytes()
    path.write_bytes(content[: data.draw(st.integers(0, len(content) - 1))])
    with suppress(BadDataError, MissingInputError):
        assert_array_equal(read_tractogram(path).streamlines.points, tractogram.streamlines.points)


@given(tractograms(), kinds, st.data())
def test_a_file_with_changed_bytes_is_consistent_or_is_refused(folder, tractogram, kind, data):
    write_tractogram(path := folder / f"lines.{kind}", tractogram, GRID)
    content = bytearray(path.read_bytes())
    for at in data.draw(st.lists(st.integers(0, len(content) - 1), min_size=1, max_size=4)):
        content[at] = data.draw(st.integers(0, 255))
    path.write_bytes(content)
    with suppress(BadDataError, MissingInputError):
        assert_consistent(read_tractogram(path))


@given(
    tractograms(),
    st.sampled_from(["NB_STREAMLINES", "NB_VERTICES", "CONNECTOME_WF", None]),
    json_values,
)
def test_a_trx_with_a_wrong_header_is_consistent_or_is_refused(folder, tractogram, key, value):
    write_tractogram(path := folder / "lines.trx", tractogram, GRID)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"]) | {key: value} if key else value
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, content)
    with suppress(BadDataError, MissingInputError):
        assert_consistent(read_tractogram(path))
