"""Selection on arrays, with no files."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from connectome_wf.anatomy.tract_rules import rule_classifier
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.selection.fa_density.projectome import TrackingInputs
from connectome_wf.selection.landmarks import find_landmarks
from connectome_wf.selection.methods import build_model, select_fascicles, selector_for
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.pool import ChunkSource, chunks_of, held_chunks
from connectome_wf.selection.result import Selection
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings, TrackingSettings
from connectome_wf.tracking.fitted_scan import FittedScan
from connectome_wf.tracking.seeds import fitted_voxels


@dataclass(frozen=True)
class Projectome:
    """The fascicles that a selection kept, and how well they explain the scan.

    Parameters
    ----------
    fascicles : Tractogram
        With each one's ``algorithm``, and its ``tract`` if there was a parcellation. Those chosen
        from given candidates keep their order and data, and ``candidate`` is their index there.
    residual : Volume, (X, Y, Z)
        The RMS error of the predicted signal, in units of the noise.
    fill : Volume, (X, Y, Z)
        The share of each voxel that the fascicles fill.
    """

    fascicles: Tractogram
    residual: Volume
    fill: Volume

    @property
    def streamlines(self) -> Streamlines:
        """The N fascicles' points, in RAS+ mm."""
        return self.fascicles.streamlines

    @property
    def areas(self) -> np.ndarray | None:
        """Their ``(N,)`` cross-sections in mm², which only BlueMatter gives."""
        return self.fascicles.data.get("area")


def select(
    dwi: Volume,
    gradients: GradientTable,
    parcellation: Volume | None = None,
    candidates: Tractogram | Iterable[np.ndarray] | None = None,
    *,
    mask: Volume | None = None,
    settings: SelectionSettings | None = None,
    tracking: TrackingSettings | None = None,
    random_seed: int = 0,
    threads: int = 1,
) -> Projectome:
    """Select the fascicles that together best explain a scan, by BlueMatter.

    The method is that of Sherbondy et al. (2009). Without ``candidates`` it tracks its own, as a
    participant-level run does. With them it does what ``connectome-wf select`` does.

    Parameters
    ----------
    dwi, gradients, parcellation, mask, random_seed, threads
        As for `connectome_wf.tracking.track`.
    candidates : Tractogram, Streamlines or (n, 3) arrays
        Points in RAS+ mm, from ``track`` or from any other program.
    settings
        The method and its objective. MPI and ``tract_atlas`` need the workflow.
    tracking
        How to track, if no ``candidates`` are given.

    Examples
    --------
    >>> from connectome_wf.phantoms import PRESETS, make_phantom
    >>> brain = make_phantom(PRESETS["tiny"])
    >>> labels = Volume(brain.parcellation.data, brain.t1w_to_dwi @ brain.parcellation.affine)
    >>> few = TrackingSettings(candidates=2000)
    >>> projectome = select(brain.dwi, brain.gradients, labels, tracking=few)
    >>> bool(0.6 < projectome.areas.sum() / brain.areas.sum() < 1.4)
    True
    """
    settings = settings or SelectionSettings()
    if settings.mpi_ranks or settings.tract_atlas:
        raise UsageError("mpi_ranks and tract_atlas need files. Use init_projectome_wf for them.")
    if candidates is not None and (tracking or selector_for(settings).tracks_its_own):
        raise UsageError("Given candidates are not tracked: leave out tracking and fa-density.")
    given = None if candidates is None else _as_tractogram(candidates)
    scan = FittedScan(dwi, gradients, parcellation, mask, threads)
    fitted = fitted_voxels(scan.tissue, scan.dwi.grid, settings.min_white_fraction)
    model = build_model(scan.dwi, scan.gradients, scan.noise, fitted, settings, threads)
    selection = _search(scan, model, given, settings, tracking or TrackingSettings(), random_seed)
    if not (selection and len(selection.projectome)):
        raise BadDataError(
            "No candidate helps to explain the scan. "
            "Check that they are in its world frame, in mm, and that the gradients are right."
        )
    if not selection.converged:
        logging.getLogger(__name__).warning("The selection has not converged. Raise its sweeps.")
    fascicles = selection.projectome if given is None else _as_given(selection.projectome, given)
    fit = selection.fit
    return Projectome(fascicles, model.as_image(fit.residual), model.as_image(fit.fill))


def _search(
    scan: FittedScan,
    model: SignalModel,
    given: Tractogram | None,
    settings: SelectionSettings,
    tracking: TrackingSettings,
    random_seed: int,
) -> Selection | None:
    tracts = rule_classifier(scan.parcellation) if scan.parcellation else None
    landmarks = find_landmarks(scan.parcellation, tracts, settings.cortex_patch_mm, scan.tissue)
    source: TrackingInputs | list[ChunkSource]
    if given is not None:
        source = chunks_of(given.streamlines)
    elif selector_for(settings).tracks_its_own:
        tracker_of = partial(scan.tracker, settings=tracking)
        source = TrackingInputs(scan.tensors, scan.tissue, tracker_of, tracking)
    else:
        source = held_chunks(scan.candidates(tracking, random_seed))
    with Workers(scan.threads) as workers:
        return select_fascicles(
            model, source, settings, random_seed=random_seed, landmarks=landmarks, workers=workers
        )


def _as_tractogram(candidates: Tractogram | Iterable[np.ndarray]) -> Tractogram:
    if not isinstance(candidates, Tractogram | Streamlines):
        candidates = Streamlines.from_arrays(candidates)
    given = candidates if isinstance(candidates, Tractogram) else Tractogram(candidates)
    if not np.isfinite(given.streamlines.points).all():
        raise BadDataError("Some candidates have NaN or infinite points. Remove them.")
    return given


def _as_given(selected: Tractogram, given: Tractogram) -> Tractogram:
    """Put the selected fascicles in the candidates' order, with the data that they came with."""
    selected = selected.take(np.argsort(selected.data["candidate"], kind="stable"))
    data = {key: values[selected.data["candidate"]] for key, values in given.data.items()}
    ours = {key: v for key, v in selected.data.items() if key != "algorithm" or key not in data}
    names = {key: selected.names[key] for key in ours if key in selected.names}
    return Tractogram(selected.streamlines, data | ours, {**given.names, **names})
