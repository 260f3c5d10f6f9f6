"""What a run adds to each scan: standard atlases, maps and masks, checked before any work."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.surface_atlas import SIDES
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.errors import UsageError
from connectome_wf.io.bids.cortex import has_surfaces, read_hemisphere
from connectome_wf.io.bids.edge_maps import EdgeMap, check_fit, find_edge_map
from connectome_wf.io.bids.freesurfer import FreeSurferSubject, read_brain
from connectome_wf.io.bids.lesion_masks import LesionMasks
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.standard_atlases import (
    StandardAtlas,
    read_standard_atlases,
    without_surfaces,
)
from connectome_wf.io.data_files import MNI152
from connectome_wf.io.data_folder import obtain
from connectome_wf.io.files import with_labels
from connectome_wf.io.formats.images import read_labels, read_volume
from connectome_wf.io.formats.surface_atlases import SurfaceAtlas
from connectome_wf.settings.inputs import InputSettings


class Additions:
    """Reads the atlases once, and checks each subject's surfaces and each map once."""

    def __init__(
        self, root: Path, settings: InputSettings, data_dir: Path | None, taken: list[str]
    ) -> None:
        self._settings, self._data_dir = settings, data_dir
        self._template = obtain(MNI152, data_dir) if settings.standard_space else None
        self._lesions = LesionMasks(root, settings.lesion_mask)
        self._atlases = read_standard_atlases(settings, data_dir, taken)
        self._checked: set[object] = set()
        self._owners: dict[Path, str] = {}

    def added_to(self, scan: Scan) -> Scan:
        """Add to a scan all that the settings ask for. The atlases of ``--atlases`` stay first."""
        tables = {**scan.node_tables, **{name: each.nodes for name, each in self._atlases.items()}}
        return replace(
            self._lesions.added_to(scan),
            node_tables={
                name: tables[name] for name in (*self._settings.atlases, *tables) if name in tables
            },
            standard_atlases=self._atlases_for(scan.freesurfer),
            standard_space=self._template,
            edge_maps={name: self._map(path, scan) for name, path in self._settings.edge_maps},
        )

    @cached_property
    def _projected(self) -> dict[str, StandardAtlas]:
        return without_surfaces(self._atlases, self._data_dir)

    def _atlases_for(self, subject: FreeSurferSubject) -> dict[str, StandardAtlas]:
        names = [name for name, each in self._atlases.items() if isinstance(each, SurfaceAtlas)]
        if names and not has_surfaces(subject):
            return self._projected
        if names and not subject.t1w and subject not in self._checked:
            for side in SIDES:
                read_hemisphere(subject, side, names[0])
            self._checked.add(subject)
        return self._atlases

    def _map(self, pattern: Path, scan: Scan) -> EdgeMap:
        path, anatomy = with_labels(pattern, scan.subject, scan.session), scan.freesurfer
        if (owner := self._owners.setdefault(path, scan.subject)) != scan.subject:
            raise UsageError(
                f"{path} cannot be a map of both sub-{owner} and sub-{scan.subject}. Write "
                "{subject} in the path given to --edge-map, or choose one with --participant-label."
            )
        found = find_edge_map(path, scan.dwi)
        # The others can be checked only once the anatomy is made, or registered.
        if found.frame == "T1w" and not anatomy.t1w and (found, anatomy) not in self._checked:
            brain, aseg = crop_to_content(
                [read_brain(anatomy.brain), read_labels(anatomy.parcellation)]
            )
            check_fit(found, read_volume(path, "float32"), brain, tissue_classes(aseg))
            self._checked.add((found, anatomy))
        return found
