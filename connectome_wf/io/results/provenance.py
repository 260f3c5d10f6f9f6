"""What every sidecar of a scan says of how it was made."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.results.derivatives import source_uri
from connectome_wf.io.results.model_labels import MODEL_LABELS
from connectome_wf.settings import Settings


def provenance_of(
    scan: Scan, bids_dir: Path, settings: Settings, joined: Sequence[str]
) -> dict[str, Any]:
    """Give a scan's sources and settings, without those that cannot change a result."""
    recorded = asdict(settings)
    del recorded["execution"], recorded["group"], recorded["outputs"]["resamples"]
    for name in ("participant_labels", "session_labels", "bids_filter_file"):
        del recorded["inputs"][name]
    sources = [source_uri(path, bids_dir) for path in scan.sources]
    frames = {name: each.frame for name, each in scan.edge_maps.items()}
    labels = MODEL_LABELS if scan.freesurfer.model_labelled else None
    optional = {
        "MapFrames": frames,
        "Labels": labels,
        "AtlasRoutes": scan.atlas_routes,
        "LesionMask": scan.lesion and source_uri(scan.lesion, bids_dir),
        "JoinedScans": list(joined),
    }
    return {"Sources": sources, "Settings": recorded} | {k: v for k, v in optional.items() if v}
