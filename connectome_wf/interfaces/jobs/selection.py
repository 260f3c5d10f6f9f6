"""A selection on files: read, select, write."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.connectome.labels import EndLabeller
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.errors import UsageError
from connectome_wf.io.checkpoint import CheckpointFile
from connectome_wf.io.fingerprint import code_fingerprint, fingerprint
from connectome_wf.io.gradients import read_world_gradients
from connectome_wf.io.images import read_labels, read_volume
from connectome_wf.io.pool import open_candidates, seed_outcomes
from connectome_wf.io.projectome import write_projectome
from connectome_wf.selection.batches import Landmarks
from connectome_wf.selection.bluematter import select_fascicles
from connectome_wf.selection.model import SignalModel, build_model
from connectome_wf.selection.team import Team
from connectome_wf.selection.unselected import keep_all
from connectome_wf.settings.outputs import OutputSettings
from connectome_wf.settings.projectome import SelectionSettings
from connectome_wf.tracking.seeds import white_fraction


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

    def run(self, folder: Path, team: Team, checkpoint_dir: Path | None = None) -> None:
        """Select, and have rank 0 write the results into ``folder``."""
        dwi, gradients = read_volume(self.dwi, np.float32), read_world_gradients(self.gradients)
        model, landmarks = self._model(dwi, gradients), self._landmarks()
        chunks = open_candidates(self.candidates)
        keeper = CheckpointFile(checkpoint_dir, self._identity()) if checkpoint_dir else None
        if self.settings.method == "none":
            selection = None if team.rank else keep_all(model, chunks, landmarks, team.threads)
        else:
            selection = select_fascicles(
                model,
                chunks,
                self.settings,
                random_seed=self.random_seed,
                landmarks=landmarks,
                team=team,
                keeper=keeper,
                scratch=folder,
            )
        if not selection:
            return
        counts: dict[str, int] = {}
        for chunk in chunks:
            counts[chunk.algorithm] = counts.get(chunk.algorithm, 0) + chunk.size
        facts = {
            "method": self.settings.method,
            "noise": self.noise,
            "candidates": counts,
            "seeds": seed_outcomes(self.candidates),
        }
        write_projectome(folder, selection, model, dwi, gradients, facts)
        if keeper:
            keeper.discard()

    def _model(self, dwi: Volume, gradients: GradientTable) -> SignalModel:
        if self.mask:
            mask = read_volume(self.mask).data > 0
        elif self.tissue:
            mask = white_fraction(read_volume(self.tissue), dwi) > self.settings.min_white_fraction
        else:
            raise UsageError("Selection needs tissue classes or a white matter mask.")
        return build_model(dwi, gradients, self.noise, mask, self.settings)

    def _landmarks(self) -> Landmarks:
        if not self.parcellation:
            return Landmarks()
        parcellation, nodes = read_labels(self.parcellation), node_table("aparc")
        labeller = EndLabeller(parcellation, nodes.ids, OutputSettings().label_radius_mm)
        return Landmarks(labeller, len(nodes))

    def _identity(self) -> str:
        """What the result depends on, which leaves out how the work is spread."""
        settings = replace(self.settings, mpi_ranks=0, mpi_launcher=None, cache_mb=0)
        return repr([code_fingerprint(), fingerprint(replace(self, settings=settings))])
