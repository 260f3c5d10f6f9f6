"""Tracking on arrays, with no files."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from connectome_wf.anatomy.cavities import with_cavities
from connectome_wf.anatomy.nodes import with_whole_stem
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.regions import labels_in, recognise_atlas
from connectome_wf.anatomy.tissue import tissue_classes, tissue_of_mask, with_nuclei
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.csd import fit_peaks_in
from connectome_wf.diffusion.in_memory import clean_copy
from connectome_wf.diffusion.noise import noise_level
from connectome_wf.diffusion.tensor import fit_tensors_in, principal_spread
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.candidates import Chunk, candidate_counts, generate_chunks
from connectome_wf.tracking.meyer import find_loops
from connectome_wf.tracking.seeds import trackable_voxels, white_matter_seeds
from connectome_wf.tracking.tracker import (
    Tracker,
    contrack_tracker,
    csd_tracker,
    tensor_tracker,
)

_DIAGONAL = [0, 3, 5]


def track(
    dwi: Volume,
    gradients: GradientTable,
    parcellation: Volume | None = None,
    *,
    mask: Volume | None = None,
    settings: TrackingSettings | None = None,
    random_seed: int = 0,
    threads: int = 1,
) -> Tractogram:
    """Track candidate fascicles from grey matter to grey matter, as ``connectome-wf track`` does.

    The algorithms are CSD (Tournier et al. 2007), STT (Basser et al. 2000), TEND (Lazar et al.
    2003) and ConTrack (Sherbondy et al. 2008).

    Parameters
    ----------
    dwi : Volume, (X, Y, Z, K)
        The scan, in any units. It is not changed.
    gradients : GradientTable, K volumes
        b-values in s/mm², and directions in world axes.
    parcellation : Volume of integers, any grid
        FreeSurfer's aparc+aseg, in the scan's world frame.
    mask : Volume, any grid
        Instead of ``parcellation``: not 0 in the white matter. A path ends where it leaves it.
    settings
        The algorithms, the number of candidates and their limits.
    random_seed, threads
        The result depends on the seed, and not on the number of threads.

    Returns
    -------
    Tractogram
        Points in RAS+ mm, with each streamline's ``algorithm``.

    Examples
    --------
    >>> from connectome_wf.phantoms import PRESETS, make_phantom
    >>> brain = make_phantom(PRESETS["tiny"])
    >>> labels = Volume(brain.parcellation.data, brain.t1w_to_dwi @ brain.parcellation.affine)
    >>> settings = TrackingSettings(candidates=500)
    >>> len(track(brain.dwi, brain.gradients, labels, settings=settings))
    500
    """
    settings = settings or TrackingSettings()
    scan = FittedScan(dwi, gradients, parcellation, mask, threads)
    chunks = list(scan.candidates(settings, random_seed))
    sizes = [len(chunk.streamlines) for chunk in chunks]
    if not any(sizes):
        raise BadDataError(
            "No seed gave a fascicle. "
            "Check the anatomy's registration, the gradient table and any limits on length."
        )
    codes = np.array([settings.algorithms.index(chunk.algorithm) for chunk in chunks], np.uint8)
    return Tractogram(
        Streamlines.concatenate([chunk.streamlines for chunk in chunks]),
        {"algorithm": codes.repeat(sizes)},
        {"algorithm": settings.algorithms},
    )


class FittedScan:
    """A scan and its anatomy. Each local model is fitted when it is first needed."""

    def __init__(
        self,
        dwi: Volume,
        gradients: GradientTable,
        parcellation: Volume | None,
        mask: Volume | None,
        threads: int,
    ) -> None:
        self.parcellation, self.tissue = _anatomy(parcellation, mask)
        self.dwi, self.gradients, self._brain = clean_copy(dwi, gradients)
        self.threads = threads
        if labels := self.parcellation:
            md = Volume(self.tensors.data[..., _DIAGONAL].mean(axis=-1), self.tensors.affine)
            lowest = self.gradients.bvals[self.gradients.shells[0]].mean()
            self.tissue = with_nuclei(with_cavities(self.tissue, labels, md, lowest), labels)
        self.seeds = white_matter_seeds(self.tissue, self.dwi.grid)
        self._peaks = cache(self._fit_peaks)

    @cached_property
    def noise(self) -> float:
        return noise_level(self.dwi, self.gradients, self._brain, self.threads)

    @cached_property
    def tensors(self) -> Volume:
        fitted = fit_tensors_in(self.dwi, self.gradients, self._brain, self.threads)
        return Volume.from_masked(fitted, self._brain, self.dwi.grid.affine)

    def tracker(self, algorithm: str, settings: TrackingSettings) -> Tracker:
        tissue = self.tissue
        if algorithm == "csd":
            return csd_tracker(self._peaks(settings.csd_smoothing_mm), tissue, settings)
        if algorithm == "contrack":
            return contrack_tracker(self.tensors, self._spread.data, tissue, settings)
        return tensor_tracker(algorithm, self.tensors, tissue, settings)

    def candidates(self, settings: TrackingSettings, random_seed: int) -> Iterator[Chunk]:
        """Yield every algorithm's chunks."""
        for algorithm, count in candidate_counts(settings, self.seeds.volume).items():
            tracker = self.tracker(algorithm, settings)
            seeding = settings.meyer_seeding if algorithm == "csd" else 0
            loops = find_loops(self.parcellation, self.tissue, seeding)
            yield from generate_chunks(
                tracker, self.seeds, count, random_seed, self.threads, loops=loops
            )

    @cached_property
    def _trackable(self) -> np.ndarray:
        return trackable_voxels(self.tissue, self.dwi.grid)

    def _fit_peaks(self, smoothing_mm: float) -> Volume:
        mask = self._trackable
        peaks = fit_peaks_in(self.dwi, self.gradients, self.noise, mask, self.threads, smoothing_mm)
        return Volume.from_masked(peaks.reshape(-1, 12), mask, self.dwi.grid.affine)

    @cached_property
    def _spread(self) -> Volume:
        spread = principal_spread(self.dwi, self.gradients, self._trackable, self.threads)
        return Volume.from_masked(spread, self._trackable, self.dwi.grid.affine)


def _anatomy(parcellation: Volume | None, mask: Volume | None) -> tuple[Volume | None, Volume]:
    """Return the labels, if there are any, and the tissue classes."""
    given = parcellation or mask
    if given is None or (parcellation and mask):
        raise UsageError("Give either parcellation or mask.")
    if not isinstance(given, Volume) or given.data.ndim != 3:
        raise TypeError("parcellation or mask must be a 3D Volume(data, affine).")
    if mask:
        return None, tissue_of_mask(Volume(np.nan_to_num(mask.data) != 0, mask.affine))
    # nibabel's get_fdata gives labels as floats.
    labels = Volume(np.nan_to_num(given.data).astype(np.int32), np.asarray(given.affine, float))
    if (labels.data != given.data).any() or recognise_atlas(labels_in(labels)) != "aparc":
        raise BadDataError(
            "parcellation does not have the labels of FreeSurfer's aparc+aseg. "
            "Give that image, or the white matter alone as mask."
        )
    (labels,) = crop_to_content([with_whole_stem(labels)])
    return labels, tissue_classes(labels)
