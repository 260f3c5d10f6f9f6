"""A selection on files: read, select, write."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple

from connectome_wf.anatomy.tissue import with_nuclei
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.errors import UsageError
from connectome_wf.io.formats.gradients import read_world_gradients
from connectome_wf.io.formats.images import read_labels, read_volume
from connectome_wf.io.formats.transforms import read_itk_transform
from connectome_wf.io.work.checkpoint import CheckpointFile
from connectome_wf.io.work.fingerprint import code_fingerprint, fingerprint
from connectome_wf.io.work.guides import load_tract_classifier
from connectome_wf.io.work.pool import open_candidates, pool_facts
from connectome_wf.io.work.projectome import write_projectome
from connectome_wf.io.work.series import open_series
from connectome_wf.selection.footprints import VoxelIndex
from connectome_wf.selection.landmarks import Landmarks, find_landmarks
from connectome_wf.selection.methods import build_model, select_fascicles, selector_for
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.pool import (
    ChunkSource,
    Share,
    ends_in,
    enters,
    interleaved,
    seed_outcomes,
    share_of,
)
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings
from connectome_wf.tracking.seeds import fitted_voxels, white_in_view


class Listing(NamedTuple):
    """The chunks that a rank must know, and what the summary says of the whole pool."""

    chunks: Sequence[ChunkSource] | Share
    facts: dict[str, Any]


@dataclass(frozen=True)
class SelectionJob:
    """The inputs of ``SelectFascicles``, in a form that can be sent to MPI ranks."""

    dwi: Path
    gradients: Path
    noise: float
    candidates: tuple[Path, ...]
    settings: SelectionSettings
    random_seed: int
    tissue: Path | None = None
    mask: Path | None = None
    parcellation: Path | None = None
    tracts: Path | None = None
    transform: Path | None = None
    destroyed: Path | None = None

    def listings(self, ranks: int) -> Iterator[Listing]:
        """List each rank's share alone; nothing if the method needs the whole list."""
        if not selector_for(self.settings).takes_share:
            return
        chunks, facts = self._list_pool()
        ordered = interleaved(chunks)
        for rank in range(ranks):
            share = share_of(ordered, rank, ranks)
            yield Listing({place: chunk.detached() for place, chunk in share.items()}, facts)

    def run(
        self,
        folder: Path,
        workers: Workers,
        checkpoint_dir: Path | None = None,
        listing: Listing | None = None,
    ) -> None:
        """Select, and have rank 0 write the results into ``folder``."""
        dwi, gradients = open_series(self.dwi), read_world_gradients(self.gradients)
        parts: list[Callable[[], Any]] = [
            partial(self._model, dwi, gradients, workers.threads),
            self._landmarks,
            lambda: listing or self._list_pool(),
        ]
        model, landmarks, (chunks, about_pool) = workers.map_common(call, parts)
        keeper = CheckpointFile(checkpoint_dir, self._identity()) if checkpoint_dir else None
        selection = select_fascicles(
            model,
            chunks,
            self.settings,
            random_seed=self.random_seed,
            landmarks=landmarks,
            workers=workers,
            keeper=keeper,
            scratch=folder,
        )
        if not selection:
            return
        facts = {
            "method": self.settings.method,
            "objective": self.settings.objective,
            "noise": self.noise,
            **about_pool,
        }
        write_projectome(folder, selection, model, dwi, gradients, facts, workers.threads)
        if keeper:
            keeper.discard()

    def _list_pool(self) -> tuple[list[ChunkSource], dict[str, Any]]:
        chunks = open_candidates(self.candidates)
        if self.transform:
            to_scan = read_itk_transform(self.transform)
            chunks = [chunk.moved(to_scan) for chunk in chunks]
        if self.transform and self.tissue:
            # Another scan's stumps, and paths that left its view, end in this one's white matter.
            stranded = partial(
                ends_in, white_in_view(read_volume(self.tissue), open_series(self.dwi).grid)
            )
            chunks = [chunk.barred(stranded) for chunk in chunks]
        if self.destroyed:
            mask = read_volume(self.destroyed)
            voxels = VoxelIndex.of(mask.data > 0, mask.affine)
            chunks = [chunk.barred(partial(enters, voxels)) for chunk in chunks]
        counts: dict[str, int] = {}
        for chunk in chunks:
            counts[chunk.algorithm] = counts.get(chunk.algorithm, 0) + chunk.size
        facts = {"candidates": counts, "seeds": seed_outcomes(chunks)}
        return chunks, facts | pool_facts(self.candidates)

    def _model(self, dwi: Series, gradients: GradientTable, threads: int) -> SignalModel:
        if self.mask:
            mask = read_volume(self.mask).data > 0
        elif self.tissue:
            labels = read_labels(self.parcellation) if self.parcellation else None
            tissue = with_nuclei(read_volume(self.tissue), labels)
            mask = fitted_voxels(tissue, dwi.grid, self.settings.min_white_fraction)
        else:
            raise UsageError("Selection needs tissue classes or a white matter mask.")
        return build_model(dwi, gradients, self.noise, mask, self.settings, threads)

    def _landmarks(self) -> Landmarks:
        parcellation = read_labels(self.parcellation) if self.parcellation else None
        tracts = load_tract_classifier(self.tracts, parcellation)
        tissue = read_volume(self.tissue) if self.tissue else None
        return find_landmarks(parcellation, tracts, self.settings.cortex_patch_mm, tissue)

    def _identity(self) -> str:
        """Describe what the result depends on, which leaves out how the work is spread."""
        settings = replace(self.settings, mpi_ranks=0, mpi_launcher=None, cache_mb=0)
        return repr([code_fingerprint(), fingerprint(replace(self, settings=settings))])
