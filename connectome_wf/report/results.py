"""What a scan's report is made from. Every image is in the DWI's world frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from connectome_wf.anatomy.tracts import tract_title
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.connectome.profiles import Profiles
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.sampling import occupied_points
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.report.views import View


@dataclass(frozen=True)
class ScanImages:
    """The images made before tracking, which can be shown after most failures too."""

    b0: Volume
    tensor: Volume
    fa: Volume
    md: Volume
    colorfa: Volume
    brain: Volume
    tissue: Volume

    @cached_property
    def view(self) -> View:
        """The view that holds the labelled brain."""
        return View.around(occupied_points(self.tissue, 3))

    @cached_property
    def white(self) -> Volume:
        """Where the anatomy has white matter."""
        return Volume(self.tissue.data == np.uint8(Tissue.WHITE), self.tissue.affine)


@dataclass(frozen=True)
class AtlasResult:
    """One atlas: its label image, its connectome, and the label ids ``(n, 2)`` of the ends."""

    name: str
    labels: Volume
    connectome: Connectome
    end_labels: np.ndarray

    @cached_property
    def ends(self) -> np.ndarray:
        """Node positions ``(n, 2)`` of the ends; -1 for none."""
        return positions_among(self.end_labels, self.connectome.nodes.ids)


@dataclass(frozen=True)
class ScanResults:
    """A finished scan. ``quality`` describes the input; ``summary`` and ``diagnostics`` the fit."""

    images: ScanImages
    quality: QualityRecord
    tractogram: Tractogram
    summary: Mapping[str, Any]
    diagnostics: Mapping[str, np.ndarray]
    residual: Volume
    fill: Volume
    atlases: tuple[AtlasResult, ...]
    corrections: CorrectionImages | None = None
    atlas_origins: Mapping[str, str] = field(default_factory=dict)
    profiles: Profiles | None = None

    @property
    def tract_titles(self) -> list[str]:
        """The tracts' names spelled out, by code. Code 0 is no tract."""
        return [tract_title(name) for name in self.tractogram.names.get("tract", ["none"])]
