"""One diffusion series and everything that is read with it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.core.checks import Check
from connectome_wf.io.bids.corrections import Corrections
from connectome_wf.io.bids.edge_maps import EdgeMap
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.bids.standard_atlases import StandardAtlas
from connectome_wf.io.formats.projected_atlases import ProjectedAtlas
from connectome_wf.io.formats.surface_atlases import SurfaceAtlas
from connectome_wf.io.formats.template_atlases import TemplateAtlas

_ORIGINS = {SurfaceAtlas: "surface", ProjectedAtlas: "projected", TemplateAtlas: "template"}


@dataclass(frozen=True)
class Scan:
    """One diffusion scan and all that a run needs for it, as `find_scans` gives it.

    ``subject`` and ``session`` are its labels, ``source`` its name without ``_dwi``, and ``folder``
    ``sub-X/[ses-Y/]dwi``. ``dwi`` is the image, with any ``mask`` and ``phase_axis``, and
    ``tables`` a ``.bval`` and a ``.bvec``, or one ``.b``. ``preprocessed`` is whether another
    pipeline was first. ``freesurfer`` is the anatomy. ``parcellations``, ``node_tables`` and
    ``edge_maps`` are by name.

    ``custom_atlases`` names the user's own images, and ``checks`` are those made before any work.
    ``standard_atlases`` have a node table, but no parcellation until they are carried.
    ``length_scale`` multiplies the default lengths, for a brain that is not of a human's size.
    ``corrections`` plans the preprocessing, and ``later_runs`` are to be merged into this one.
    With joint sessions, ``visit`` orders a subject's scans in time, and ``own_t1w`` is the T1w of
    the scan's session, which is only compared with the shared anatomy. Unless ``order_known``,
    ``visit`` follows the names, and no change is measured.
    ``standard_space`` is the template whose warp is saved, and ``lesion`` a mask, which is in the
    labels' frame or else in that of the images ``lesion_on``. ``deviations`` is a ``grad_dev``
    image, and ``given_t1w`` the T1w outside BIDS that the anatomy comes from.
    """

    subject: str
    session: str | None
    source: str
    folder: Path
    dwi: Path
    tables: tuple[Path, ...]
    freesurfer: FreeSurferSubject
    parcellations: Mapping[str, Path]
    node_tables: Mapping[str, NodeTable]
    mask: Path | None = None
    phase_axis: int | None = None
    preprocessed: bool = False
    custom_atlases: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    length_scale: float = 1.0
    standard_atlases: Mapping[str, StandardAtlas] = field(default_factory=dict)
    edge_maps: Mapping[str, EdgeMap] = field(default_factory=dict)
    corrections: Corrections = Corrections()
    later_runs: tuple["Scan", ...] = ()
    visit: int = 0
    own_t1w: Path | None = None
    standard_space: Path | None = None
    lesion: Path | None = None
    order_known: bool = True
    lesion_on: tuple[Path, ...] = ()
    deviations: Path | None = None
    given_t1w: Path | None = None

    @property
    def atlases(self) -> tuple[str, ...]:
        """Names of the atlases, in order."""
        return tuple(self.node_tables if self.standard_atlases else self.parcellations)

    @property
    def atlas_origins(self) -> dict[str, str]:
        """Unless FreeSurfer made an atlas: surface, projected, template, custom or fastsurfer."""
        origins = dict.fromkeys(self.custom_atlases, "custom")
        for name, atlas in self.standard_atlases.items():
            origins[name] = _ORIGINS[type(atlas)]
        return origins | ({"DKT": "fastsurfer"} if self.freesurfer.only_dkt else {})

    @property
    def atlas_routes(self) -> dict[str, str]:
        """How each standard atlas reaches the subject: by the ``surface`` or a ``template``."""
        return {
            name: "surface" if isinstance(atlas, SurfaceAtlas) else "template"
            for name, atlas in self.standard_atlases.items()
        }

    @property
    def lesion_inputs(self) -> dict[str, Path | list[Path]]:
        """The inputs that give an interface the scan's lesion, if it has one."""
        return {"lesion": self.lesion, "lesion_on": list(self.lesion_on)} if self.lesion else {}

    @property
    def sources(self) -> list[Path]:
        """Every file that is read."""
        paths = [self.dwi, *self.tables, self.mask, self.lesion, *self.freesurfer.volumes([])]
        paths += [self.deviations, self.given_t1w]
        paths += [path for run in self.later_runs for path in run.sources]
        paths += source.files if (source := self.corrections.field_source) else []
        paths += [path for atlas in self.standard_atlases.values() for path in atlas.sources]
        paths += [each.path for each in self.edge_maps.values()]
        return [path for path in dict.fromkeys([*paths, *self.parcellations.values()]) if path]


def by_subject(scans: Iterable[Scan]) -> dict[str, list[Scan]]:
    """Group scans by their subject, in the order given."""
    subjects: dict[str, list[Scan]] = {}
    for scan in scans:
        subjects.setdefault(scan.subject, []).append(scan)
    return subjects
