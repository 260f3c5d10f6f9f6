"""Whether a mask lies where fascicles can go, so that finding none means something."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from connectome_wf.anatomy.label_images import tissue_and_odd_labels
from connectome_wf.anatomy.tissue import is_passable, with_nuclei
from connectome_wf.connectome.lesion import samples_in_box
from connectome_wf.core.sampling import fair_sample, occupied_points, sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.tissue import Grey, Tissue
from connectome_wf.core.volume import Volume

# Heuristic, as are all that follow.
_RIM = 1 / 55  # of the white matter's length, or 3 mm: so deep do ends go into what stops them
_LEAST_DENSITY = 0.02  # of the white matter's, within tissue that fascicles enter
_MOST_POINTS, _MOST_MASK_POINTS, _MOST_LINES = 200_000, 20_000, 20_000
_MOST_UNSEEN, _LEAST_REACHED, _WELL_REACHED, _LEAST_NAMED = 0.25, 0.1, 0.75, 0.05

_STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_NUCLEI = int(Grey.THALAMUS)  # stands for all that fascicles enter, since some are small
_DEEP_GREY = "deep in grey matter"
_WITHOUT_FIBRES = {
    Tissue.UNLABELLED: "outside the labelled brain",
    Tissue.CSF: "in the ventricles or other fluid",
    Tissue.GREY: _DEEP_GREY,
}
_OFF_SCAN, _FAR = "outside the scan", "far from every fascicle"
_NOT_ENTERED = "in the brain stem or the nuclei, which these fascicles do not enter"


@dataclass(frozen=True)
class Reach:
    """The share of a mask in each of the ``places`` where fascicles cannot go."""

    places: dict[str, float]

    @property
    def share(self) -> float:
        """The share of the mask that fascicles can reach."""
        return max(1 - sum(self.places.values()), 0.0)

    @property
    def unseen(self) -> float:
        """Of the mask's tissue that has fibres, the share that the tractogram leaves out."""
        missed = self.places.get(_OFF_SCAN, 0) + self.places.get(_NOT_ENTERED, 0)
        return missed / (missed + self.share) if missed else 0.0

    @property
    def is_partial(self) -> bool:
        """Whether so much is out of reach that the user should hear of it."""
        return self.share < _WELL_REACHED or self.unseen > _LEAST_NAMED

    def misleads(self, touched: bool, lesion: bool = True) -> bool:
        """Tell whether the result would be taken for sparing, where it is only blindness.

        A region for a dissection, unlike a ``lesion``, is often drawn far wider than its tract.
        """
        if not touched and self.is_partial:
            return True
        # Grey matter is lost with the fascicles that end in it, and a tractogram may be one bundle.
        possible = self.share + sum(self.places.get(each, 0) for each in (_FAR, _DEEP_GREY))
        return lesion and (possible < _LEAST_REACHED or self.unseen > _MOST_UNSEEN)

    def finding(self, name: str) -> str:
        """Say in a sentence where the mask of this name lies."""
        shares = sorted(self.places.items(), key=lambda item: -item[1])
        parts = [f"{share:.0%} {place}" for place, share in shares if share >= 0.01]
        return f"{name} lies where fascicles cannot go: {'; '.join(parts)}."

    def refusal(self, name: str) -> str:
        """Give the cause and the remedy, for a mask that ``misleads``."""
        return f"{self.finding(name)} So no tract could be called spared. {self._remedy()}"

    def _remedy(self) -> str:
        if max(self.places, key=self.places.__getitem__) == _NOT_ENTERED:
            return "Results from before version 0.3.0 stop there: run the participant level again."
        return (
            "Check its frame and its place in a viewer. For the fascicles that pass beside it, "
            "widen it."
        )


class Territory:
    """Where a tractogram's fascicles can go.

    That is the white matter, the rim of the grey, and the brain stem and the nuclei if they are
    seen to enter those. So it also holds for earlier releases' results, and for other programs'.

    Parameters
    ----------
    lines : Streamlines
        Of the whole brain, in RAS+ mm.
    aseg : Volume or None
        An aparc+aseg in that frame. Without one, the territory is what lies near a fascicle.
    scan : Volume or None
        Not 0 where the diffusion scan has the brain.
    """

    def __init__(self, lines: Streamlines, aseg: Volume | None, scan: Volume | None) -> None:
        points = lines.points[:: len(lines.points) // _MOST_POINTS + 1]
        self._points, self._scan = points[np.isfinite(points).all(axis=1)], scan
        self._lines = lines
        self._tissue = _classes(aseg) if aseg else None
        self._rim = _RIM * float(np.ptp(self._points, axis=0).max())
        self._entered = [int(Tissue.WHITE)]
        if self._tissue:
            voxels = occupied_points(self._tissue, 3)
            voxels = voxels[self._in_scan(voxels)]
            white = voxels[sample_nearest(self._tissue, voxels) == Tissue.WHITE]
            self._rim = _RIM * float(np.ptp(white, axis=0).max()) if len(white) else self._rim
            visits, sizes = (
                self._count_deep(self._tissue, each) for each in (self._points, voxels)
            )
            density = visits / np.maximum(sizes, 1)
            dense = density > _LEAST_DENSITY * density[Tissue.WHITE]
            self._entered += np.setdiff1d(np.flatnonzero(dense), list(_WITHOUT_FIBRES)).tolist()

    def reach(self, mask: Volume, margin_mm: float = 0.0) -> Reach:
        """Find where a mask lies. What is within ``margin_mm`` of the territory is reached."""
        points = occupied_points(mask, 1)
        points = points[fair_sample(len(points), _MOST_MASK_POINTS)]
        place = np.full(len(points), "", object)
        if self._tissue is None:
            place[self._far_from_fascicles(points, 2 * self._rim + margin_mm)] = _FAR
        else:
            own = sample_nearest(self._tissue, points)
            for kind in np.setdiff1d(own, self._entered):
                place[own == kind] = _WITHOUT_FIBRES.get(kind, _NOT_ENTERED)
            # Ends arrive in the rim of all grey matter. No margin makes up for tissue not entered.
            grey = np.isin(own, [Tissue.GREY, _NUCLEI])
            for distance, among in ((self._rim, grey), (margin_mm, place != _NOT_ENTERED)):
                near = np.isin(_around(self._tissue, points, distance), self._entered).any(axis=0)
                place[near & among] = ""
        has_fibres = np.isin(place, ["", _NOT_ENTERED, _FAR])
        place[has_fibres & ~self._in_scan(points)] = _OFF_SCAN
        names, counts = np.unique(place[place != ""], return_counts=True)
        return Reach(dict(zip(names, (counts / len(points)).tolist(), strict=True)))

    def _far_from_fascicles(self, points: np.ndarray, mm: float) -> np.ndarray:
        lines, points = self._lines.take(fair_sample(len(self._lines), _MOST_LINES)), points / mm
        box = points.min(axis=0) - 1, points.max(axis=0) + 1
        samples, _ = samples_in_box(Streamlines(lines.points / mm, lines.offsets), *box)
        return np.isinf(KDTree(samples).query(points, distance_upper_bound=1)[0])

    def _in_scan(self, points: np.ndarray) -> np.ndarray:
        if self._scan is None:
            return np.ones(len(points), bool)
        return sample_nearest(self._scan, points) != 0

    def _count_deep(self, tissue: Volume, points: np.ndarray) -> np.ndarray:
        """Count the points that lie in each class of tissue, and beyond its rim."""
        classes = _around(tissue, points, self._rim)
        return np.bincount(classes[0][(classes == classes[0]).all(axis=0)], minlength=_NUCLEI + 1)


def _classes(aseg: Volume) -> Volume:
    """Classify tissue, telling the nuclei that fascicles may enter from other grey matter."""
    tissue = tissue_and_odd_labels(aseg)[0]
    nuclei = (tissue.data == Tissue.GREY) & is_passable(with_nuclei(tissue, aseg).data)
    return Volume(np.where(nuclei, np.uint8(_NUCLEI), tissue.data), tissue.affine)


def _around(image: Volume, points: np.ndarray, mm: float) -> np.ndarray:
    """Sample an image's values ``(7, n)`` at the points, and that far from them along each axis."""
    return sample_nearest(image, points + mm * _STAR[:, None])
