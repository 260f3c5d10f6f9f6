"""The files that a selection hands to the later stages."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.together import together
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.formats.images import write_volume
from connectome_wf.io.formats.trx import write_trx
from connectome_wf.io.results.derivatives import write_json
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.result import Selection

FILES = {
    "projectome": "projectome.trx",
    "residual": "residual.nii",
    "fill": "fill.nii",
    "diagnostics": "diagnostics.npz",
    "summary": "summary.json",
}


def projectome_files(folder: Path) -> dict[str, Path]:
    """List where ``write_projectome`` puts each result."""
    return {name: folder / file for name, file in FILES.items()}


def write_projectome(
    folder: Path,
    selection: Selection,
    model: SignalModel,
    dwi: Series,
    gradients: GradientTable,
    facts: Mapping[str, Any],
    threads: int = 1,
) -> None:
    """Write the fascicles and their fit; ``facts`` are added to the summary."""
    paths, fit, before = projectome_files(folder), selection.fit, selection.fit_before

    def write_fascicles() -> None:
        with atomic_path(paths["projectome"]) as temporary:
            write_trx(temporary, selection.parts, dwi.grid)

    def write_diagnostics() -> None:
        arrays: dict[str, Any] = _diagnostics(selection, model, dwi, gradients) | selection.maps
        with atomic_path(paths["diagnostics"]) as temporary:
            np.savez(temporary, **arrays)

    together(
        threads,
        write_diagnostics,
        write_fascicles,
        lambda: write_volume(paths["residual"], model.as_image(fit.residual)),
        lambda: write_volume(paths["fill"], model.as_image(fit.fill)),
    )
    summary = {
        "fascicles": sum(map(len, selection.parts)),
        "selected": _tally(selection.parts, "algorithm"),
        "tracts": _tally(selection.parts, "tract"),
        "grown": selection.grown,
        "voxels": model.index.size,
        "fascicle_diffusivities": [round(float(value), 3) for value in model.diffusivities],
        "fanning_deg": model.fanning_deg,
        "signal_to_noise": round(model.signal_to_noise, 1),
        "voxel_size_mm": dwi.grid.voxel_size.round(3).tolist(),
        "shells": _shells(gradients),
        "fit": fit.figures(),
        "fit_before": before.figures(),
        "converged": selection.converged,
        "history": [asdict(stage) for stage in selection.history],
    }
    write_json(paths["summary"], {**facts, **selection.facts, **summary})


def _diagnostics(
    selection: Selection, model: SignalModel, dwi: Series, gradients: GradientTable
) -> dict[str, Any]:
    weighted, before = np.flatnonzero(~gradients.is_baseline), selection.fit_before
    shown = np.abs(gradients.directions[weighted]).argmax(axis=0)  # nearest to x, y and z
    predicted = model.predicted_signal(selection.fit.prediction, dwi, weighted, shown)
    return {
        "mask": model.mask,
        "residual_before": model.as_image(before.residual).data,
        "fill_before": model.as_image(before.fill).data,
        "measured": np.stack([dwi.volume(index) for index in weighted[shown]], axis=-1),
        "predicted": model.as_image(predicted).data,
        "bvals": gradients.bvals[weighted[shown]],
        "directions": gradients.directions[weighted[shown]],
    }


def _shells(gradients: GradientTable) -> dict[str, int]:
    """Count the directions at each b-value."""
    return {f"{gradients.bvals[shell].mean():.0f}": len(shell) for shell in gradients.shells}


def _tally(parts: Sequence[Tractogram], key: str) -> dict[str, int]:
    if key not in parts[0].data:
        return {}
    names = parts[0].names[key]
    counts = np.bincount(np.concatenate([part.data[key] for part in parts]), minlength=len(names))
    return {name: int(n) for name, n in zip(names, counts, strict=True) if n}
