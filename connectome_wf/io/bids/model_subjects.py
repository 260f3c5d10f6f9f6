"""Planning ``--parcellate-t1w`` for participants who have no FreeSurfer output."""

from pathlib import Path

from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.bids.filters import ScanFilter
from connectome_wf.io.bids.freesurfer import FreeSurferSubject, check_subject
from connectome_wf.io.bids.reconstruction import choose_t1w, subject_name
from connectome_wf.io.data_files import COARSE_MESHNET, MESHNET
from connectome_wf.io.data_folder import obtain
from connectome_wf.io.files import with_labels
from connectome_wf.io.formats.images import read_placed_header
from connectome_wf.io.results.model_labels import is_labelled
from connectome_wf.settings.inputs import InputSettings


class ModelSubjects:
    """The subjects in ``out_dir/sourcedata/meshnet``: those that are there, and those to make."""

    def __init__(
        self, root: Path, settings: InputSettings, out_dir: Path | None, data_dir: Path | None
    ) -> None:
        self._root, self._settings = root, settings
        self._out_dir, self._data_dir = out_dir, data_dir
        self._weights: list[Path] = []
        self._lesions: dict[Path, Path | None] = {}

    def plan(self, subject: str, session: str | None, wanted: ScanFilter) -> FreeSurferSubject:
        """Plan the labelling of a participant's T1w in the dataset."""
        t1w = choose_t1w(self._root, subject, session, wanted, "labelling without FreeSurfer")
        return self.plan_from(t1w, subject_name(self._root, t1w), subject, session)

    def plan_from(
        self, t1w: Path, name: str, subject: str, session: str | None
    ) -> FreeSurferSubject:
        """Plan the subject ``name``. The weights are fetched only if it has no labels yet."""
        if self._out_dir is None:
            raise UsageError("parcellate_t1w keeps its labels in out_dir. Give that to find_scans.")
        self._refuse_other_atlases(subject)
        if (volumes := read_placed_header(t1w).volumes) != 1:
            raise BadDataError(f"{t1w} holds {volumes} volumes, not one. Keep one, or their mean.")
        folder = self._out_dir.absolute() / "sourcedata" / "meshnet" / name
        # Sessions that share a T1w share its labels, and so the first one's mask.
        lesion = self._lesions.setdefault(folder, self._mask_of(subject, session))
        if is_labelled(folder, t1w, lesion):
            check_subject(FreeSurferSubject(folder), ["aparc"])
            return FreeSurferSubject(folder)
        self._weights = self._weights or [
            obtain(file, self._data_dir) for file in (MESHNET, COARSE_MESHNET)
        ]
        fine, coarse = self._weights
        return FreeSurferSubject(folder, t1w, fine, coarse_weights=coarse, lesion=lesion)

    def _mask_of(self, subject: str, session: str | None) -> Path | None:
        pattern = self._settings.lesion_mask
        path = with_labels(pattern, subject, session) if pattern else None
        return path if path and path.is_file() else None

    def _refuse_other_atlases(self, subject: str) -> None:
        if others := [name for name in self._settings.freesurfer_atlases if name != "aparc"]:
            raise UsageError(
                f"sub-{subject} has no FreeSurfer output, which {' and '.join(others)} would need: "
                "of FreeSurfer's atlases, the network gives aparc alone. Run recon-all, or "
                "choose Schaefer's or Glasser's."
            )
