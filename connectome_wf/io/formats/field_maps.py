"""Reading field maps and reverse phase-encoded series."""

import logging
from pathlib import Path

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy.resolution import positive
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.images import read_header, read_volumes

# Empirical values, not taken from a paper.
_AS_BRIGHT = 0.85  # the ratio of mean intensities within which two volumes are both b=0
_SAME_POSE = 0.99  # the correlation of two b=0 volumes between which the head lay still
_MOST_POSES = 3
_USUAL_HALF_TURN = 4096  # Siemens's

_log = logging.getLogger(__name__)


def read_baseline(path: Path) -> Volume:
    """Average a series' b=0 volumes. They are found by brightness, as it may have no table."""
    poses = read_baselines(path)
    return Volume(poses.data[..., 0], poses.affine)


def read_baselines(path: Path) -> Volume:
    """Average each set of a series' b=0 volumes that look alike, into a 4D image.

    They differ if the head moved, or if the file holds both directions of phase encoding. Of
    many sets, the first two and the last are given.
    """
    sets: list[list[np.ndarray]] = []
    for stored in read_volumes(path):
        volume = positive(Volume(stored, np.eye(4))).data
        if not sets or sets[0][0].mean() < _AS_BRIGHT * volume.mean():
            sets = [[volume]]
        elif volume.mean() > _AS_BRIGHT * sets[0][0].mean():
            if same := next((each for each in sets if _alike(volume, each[0])), None):
                same.append(volume)
            else:
                sets[_MOST_POSES - 1 :] = [[volume]]
    if not np.ptp(sets[0][0]):
        raise BadDataError("it is blank")
    return Volume(np.stack([np.mean(each, axis=0) for each in sets], -1), read_header(path).affine)


def read_first(path: Path) -> Volume:
    """Read an image's first volume, as finite float32."""
    volume = np.nan_to_num(next(read_volumes(path)).astype(np.float32), posinf=0, neginf=0)
    return Volume(volume, read_header(path).affine)


def read_phase(path: Path) -> Volume:
    """Read a phase image in radians, from any stored range, such as 0 to 4095."""
    image = read_first(path)
    low, high = float(image.data.min()), float(image.data.max())
    if max(-low, high) <= 2 * np.pi + 1e-3:
        return image
    turn = 2.0 ** np.ceil(np.log2(max(-low, high)))
    turn, middle = (2 * turn, 0) if low < 0 else (turn, turn / 2)
    if not _spans_a_turn(image.data) and max(-low, high) <= _USUAL_HALF_TURN:
        turn, middle = (2 * _USUAL_HALF_TURN, 0) if low < 0 else (_USUAL_HALF_TURN, 2048)
        _log.warning(
            "%s is masked and never wraps, so the range of its phase is in doubt. It is taken to "
            "be %d to %d. If it is not, store the phase in radians.",
            path.name,
            middle - turn / 2,
            middle + turn / 2,
        )
    elif high - low > 0.6 * turn and not np.isclose(high - low, turn, rtol=0.01):
        turn, middle = high - low, (high + low) / 2  # the noise of the air spans the whole turn
    return Volume((image.data - middle) * (2 * np.pi / turn), image.affine)


def _spans_a_turn(phase: np.ndarray) -> bool:
    """Tell whether a phase spans a whole turn: it has its noisy air, or it wraps in the head."""
    if np.mean(phase == 0) < 0.1:
        return True
    kept = np.where(phase == 0, np.nan, phase)
    return any((np.abs(np.diff(kept, axis=a)) > 0.8 * np.ptp(phase)).any() for a in range(3))


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare two volumes within the head, where the air cannot make them agree."""
    first, second = (ndimage.gaussian_filter(each, 1.0) for each in (first, second))
    head = first + second >= (first + second).mean()
    return bool(np.corrcoef(first[head], second[head])[0, 1] > _SAME_POSE)
