"""Gradient tables: FSL's ``.bval`` and ``.bvec`` in image axes, MRtrix3's ``.b`` in world axes."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectome_wf.core.gradients import BASELINE_MAX_B, GradientTable
from connectome_wf.core.volume import voxel_axes
from connectome_wf.core.wording import name_volumes
from connectome_wf.errors import BadDataError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.formats.numbers import count_rows, read_numbers
from connectome_wf.io.formats.text import read_text

MAX_B = 200_000.0

_GROUPED = re.compile(r"(?<![\d.,])[1-9][.,]\d{3}(?![\d.,eE])")
_THREE_DECIMALS = re.compile(r"(\b0|\d{3})[.,]000\b")  # shows what the mark means
_ROUNDING_ERROR = 0.01
_MAX_LENGTH_ERROR = 0.1


@dataclass(frozen=True)
class Protocol:
    """A scan's usable ``volumes`` (indices), their ``gradients``, and ``notes`` for the user.

    The columns of ``to_world`` are the axes in which the table was written.
    """

    to_world: np.ndarray
    gradients: GradientTable
    volumes: np.ndarray
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Baselines:
    """Which volumes count as b=0: those up to ``threshold``, and any with a nominal b-value.

    ``brightness`` gives each volume's mean. It is called only if the table leaves a doubt.
    """

    threshold: float = BASELINE_MAX_B
    brightness: Callable[[], np.ndarray] | None = None

    def nominal(self, bvals: np.ndarray, directed: np.ndarray) -> np.ndarray:
        """Flag volumes with a shell's b-value and no direction, but too bright for that shell."""
        shells = directed & (bvals > self.threshold)
        if not (shells.any() and self.brightness):
            return np.zeros(len(bvals), bool)
        doubtful = ~directed & (bvals >= 0.9 * bvals[shells].min())
        inner = doubtful[: np.flatnonzero(shells)[-1]]
        # A last volume without a direction is a trace, unless the scan has no other baseline.
        if not (inner if bvals.min() <= self.threshold else doubtful).any():
            return np.zeros(len(bvals), bool)
        levels, alike = self.brightness(), shells & (bvals <= 1.15 * bvals[doubtful].min())
        bright = doubtful & (levels > 1.15 * np.median(levels[alike]))
        return bright & (np.abs(np.log(levels / levels[bright.argmax()])) < 0.5)  # not an ADC map


def bvec_to_world(affine: np.ndarray) -> np.ndarray:
    """Build the orthogonal matrix that turns a ``.bvec`` column into a world direction.

    FSL's axes are the image's, with the first reversed when the determinant is positive.
    """
    return voxel_axes(affine) @ np.diag([-np.sign(np.linalg.det(affine[:3, :3])), 1, 1])


def read_bvals(path: Path, volumes: int) -> np.ndarray:
    """Read the b-values of an image with this many volumes."""
    bvals = _checked_bvals(path, read_numbers(path, volumes, 1)[:, 0])
    # Read as a decimal, 1,000 would turn a whole shell into baselines.
    text = read_text(path)
    grouped = _GROUPED.search(text)
    if grouped and bvals.max() < 1000 and not _THREE_DECIMALS.search(text):
        raise BadDataError(
            f"{path}: {grouped[0]!r} may have a thousands separator, or be in ms/µm². "
            "Write b-values in s/mm², as plain numbers such as 1000."
        )
    return bvals


def read_fsl_protocol(
    bval: Path, bvec: Path, affine: np.ndarray, volumes: int, baselines: Baselines | None = None
) -> Protocol:
    """Read the tables of an image with this affine and this many volumes."""
    bvals = read_bvals(bval, volumes)
    return _protocol(bvec, bvals, read_numbers(bvec, volumes, 3), bvec_to_world(affine), baselines)


def read_world_protocol(path: Path, volumes: int, baselines: Baselines | None = None) -> Protocol:
    """Read the ``.b`` table of an image with this many volumes."""
    table = read_numbers(path, volumes, 4)
    return _protocol(path, _checked_bvals(path, table[:, 3]), table[:, :3], np.eye(3), baselines)


def read_world_gradients(path: Path | str) -> GradientTable:
    """Read the ``.b`` table at ``path``: x y z in world axes and b in s/mm², for each volume."""
    path = Path(path)
    if not (volumes := count_rows(path)):
        raise BadDataError(f"{path} holds no numbers. Give a row of x y z b for each volume.")
    protocol = read_world_protocol(path, volumes)
    if len(protocol.volumes) < volumes:
        raise BadDataError(
            f"{path} ends in a diffusion-weighted volume without a direction. "
            "Remove that trace volume from the image and the table."
        )
    return protocol.gradients


def write_world_gradients(path: Path | str, table: GradientTable) -> Path:
    """Write a ``.b`` table."""
    with atomic_path(path) as temporary:
        np.savetxt(temporary, np.column_stack([table.directions, table.bvals]) + 0.0, "%.17g")
    return Path(path)


def write_fsl_gradients(bval: Path, bvec: Path, table: GradientTable, affine: np.ndarray) -> None:
    """Write the ``.bval`` and ``.bvec`` of an image with this affine."""
    for path, rows in (
        (bval, table.bvals[None]),
        (bvec, (table.directions @ bvec_to_world(affine)).T),
    ):
        with atomic_path(path) as temporary:
            np.savetxt(temporary, rows, "%.8g")


def _checked_bvals(path: Path, bvals: np.ndarray) -> np.ndarray:
    impossible = ~((bvals >= 0) & (bvals <= MAX_B))
    if impossible.any():
        raise BadDataError(
            f"{path} gives b = {bvals[impossible][0]:g} for {_volumes(impossible)}. "
            f"b-values must be from 0 to {MAX_B:g}, in s/mm²: correct the table."
        )
    return bvals


def _protocol(
    path: Path, bvals: np.ndarray, vectors: np.ndarray, to_world: np.ndarray, rule: Baselines | None
) -> Protocol:
    rule, notes = rule or Baselines(), []
    vectors = np.where(np.isnan(vectors).all(1, keepdims=True), 0, vectors)
    if (nominal := rule.nominal(bvals, ~(np.abs(vectors).max(axis=1) < 1e-6))).any():
        notes.append(f"took {_volumes(nominal)} as b=0: bright, with a nominal b and no direction")
    weighted = (bvals > rule.threshold) & ~nominal
    if weighted.all() and rule.brightness:
        lowest = bvals[bvals <= 1.25 * bvals.min()].max()
        raise BadDataError(
            f"{path.with_suffix('.bval') if path.suffix == '.bvec' else path} has no b=0 volume: "
            f"its lowest b-value is {bvals.min():g} s/mm², and up to {rule.threshold:g} counts as "
            f"b=0. If the lowest are the baselines, give --b0-threshold {np.ceil(lowest):g}; else "
            "add the scan's b=0 volumes to the image and its tables."
        )
    if (weak := weighted & (bvals <= BASELINE_MAX_B)).any():
        notes.append(f"dropped {_volumes(weak)}: above --b0-threshold, but too low a b to fit")
    weighted &= ~weak
    vectors = np.where(weighted[:, None], vectors, 0)
    lengths = np.linalg.norm(np.clip(vectors, -1e9, 1e9), axis=1)

    # Scanners append the trace, a mean over directions, after the last real direction.
    directed = np.flatnonzero(~(lengths < 1e-6))
    trace = weighted & (np.arange(len(bvals)) > (directed[-1] if len(directed) else len(bvals)))
    if trace.any():
        notes.append(f"dropped {_volumes(trace)}: a trace image, with b > 0 and no direction")
    weighted &= ~trace

    error = np.where(weighted, np.abs(lengths - 1), 0)
    wrong = ~(error <= _MAX_LENGTH_ERROR)
    if wrong.any():
        raise BadDataError(
            f"{path}: the direction is not of unit length (first: {lengths[wrong][0]:.3g}) in "
            f"{_volumes(wrong)}. If lengths encode b-values, multiply each b by its length "
            "squared and normalise the vectors; remove volumes that have no direction, or if they "
            "are baselines, raise --b0-threshold."
        )
    if error.max(initial=0) > _ROUNDING_ERROR:
        notes.append(f"directions were up to {error.max():.0%} off unit length; renormalised")

    directions = (vectors / np.where(weighted, lengths, 1)[:, None]) @ to_world.T
    table = GradientTable(np.where(weighted, bvals, 0.0), directions)
    return Protocol(to_world, table[~trace & ~weak], np.flatnonzero(~trace & ~weak), tuple(notes))


def _volumes(chosen: np.ndarray) -> str:
    return name_volumes(np.flatnonzero(chosen))
