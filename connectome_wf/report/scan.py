"""One scan's part of its subject's page."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.volume import Volume
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.report import colours, figures, graphs
from connectome_wf.report.charts import convergence_chart, dropout_chart, volume_chart
from connectome_wf.report.faults import fault_places
from connectome_wf.report.methods import methods_paragraph
from connectome_wf.report.preprocessing import describe_preprocessing
from connectome_wf.report.profiles import profile_figures
from connectome_wf.report.references import bibtex_of
from connectome_wf.report.rendering import render
from connectome_wf.report.results import AtlasResult, ScanImages, ScanResults
from connectome_wf.report.scene import build_scene
from connectome_wf.report.uncertainty import uncertainty_figure
from connectome_wf.settings import Settings

_ALGORITHM_NAMES = {"stt": "STT", "tend": "TEND", "contrack": "ConTrack", "csd": "CSD"}
_LOSSES = {
    "entered_csf": "entered CSF",
    "entered_unlabelled": "left the labels",
    "passed_relay": "passed through the brain stem",
    "missed_target": "missed the ends of Meyer's loop",
}


def describe_scan(source: str, results: ScanResults, settings: Settings) -> dict[str, Any]:
    """Build a scan's ``checks``, headline ``figures``, sections as ``html``, and ``bibtex``."""
    images, summary = results.images, results.summary
    connectome = results.atlases[0].connectome
    fascicles, drawn = figures.all_fascicles(results)
    tracts, legend = figures.named_tracts(results)
    node_counts = {atlas.name: len(atlas.connectome.nodes) for atlas in results.atlases}
    methods = methods_paragraph(
        settings, results.quality, summary, node_counts, results.atlas_origins
    )
    bibtex = bibtex_of(methods[0])
    stages = [stage for stage in summary["history"] if len(stage["energies"]) > 1]
    axes = ("G", "passes") if summary["method"] == "fa-density" else ("E", "sweeps")
    html = render(
        "scan.html",
        source=source,
        **_image_panels(images, results.quality, results.corrections),
        scene=build_scene(results),
        atlases=[_atlas_panels(images, atlas) for atlas in results.atlases],
        signal=figures.predicted_signal(results),
        fit=figures.fit_maps(results),
        density=figures.density_maps(results),
        summary=summary,
        fascicles=fascicles,
        drawn=drawn,
        tracts=tracts,
        legend=legend,
        profiles=profile_figures(results.profiles) if results.profiles else [],
        bvalues=sorted({round(float(b)) for b in results.diagnostics["bvals"][:2]}),
        free_mean=settings.selection.objective != "published",
        stages=stages,
        convergence=stages and convergence_chart(stages, *axes),
        algorithms=_algorithms(summary),
        methods=methods,
        bibtex=bibtex,
    )
    headline = {
        "candidates": sum(summary["candidates"].values()),
        "fascicles": len(results.tractogram),
        "connections": int(np.count_nonzero(np.triu(connectome.matrices["count"], 1))),
        "regions": int(np.count_nonzero(connectome.volumes)),
    }
    checks = _shown(results.quality.checks)
    return {"checks": checks, "figures": headline, "html": html, "bibtex": bibtex}


def describe_images(
    source: str,
    images: ScanImages,
    quality: QualityRecord,
    corrections: CorrectionImages | None = None,
    weighted: Volume | None = None,
) -> dict[str, Any]:
    """Describe a scan that was refused or failed after its registration, by its images so far."""
    panels = _image_panels(images, quality, corrections, weighted)
    html = render("before_tracking.html", source=source, atlases=[], **panels)
    return {"checks": _shown(quality.checks), "figures": {}, "html": html}


def _shown(checks: Iterable[Check]) -> list[dict[str, str]]:
    return [
        {
            "status": "note" if check.note and not check.warned else check.status,
            "title": check.name,
            "text": check.text,
            "section": check.section,
        }
        for check in checks
    ]


def _atlas_panels(images: ScanImages, atlas: AtlasResult) -> dict[str, Any]:
    return {
        "name": atlas.name,
        "panels": figures.parcellation(images, atlas),
        "lobes": colours.lobe_legend(atlas.connectome.nodes),
        "measure": atlas.connectome.weight_measure,
        "matrix": graphs.matrix_figure(atlas.connectome),
        "ring": graphs.connectogram(atlas.connectome),
        "uncertainty": uncertainty_figure(atlas.connectome),
    }


def _image_panels(
    images: ScanImages,
    quality: QualityRecord,
    corrections: CorrectionImages | None,
    weighted: Volume | None = None,
) -> dict[str, Any]:
    return {
        "places": fault_places(images, quality.checks, weighted),
        "volumes": quality.brightness and volume_chart(quality),
        "preprocessing": describe_preprocessing(corrections, images, quality),
        "dropout": quality.dropout and quality.dropout | {"chart": dropout_chart(quality)},
        "maps": figures.tensor_maps(images),
        "lines": figures.direction_lines(images),
        "outlines": figures.registration(images),
    }


def _algorithms(summary: Any) -> list[dict[str, Any]]:
    """Tabulate each algorithm's share of the pool and the selection, and why its seeds failed."""
    candidates, selected = summary["candidates"], summary["selected"]
    rows = []
    for name in {**candidates, **selected}:
        seeds = dict(summary["seeds"].get(name, {}))
        tried = sum(seeds.values())
        accepted = seeds.pop("accepted", 0)
        reason = max(seeds, key=seeds.__getitem__) if tried > accepted else ""
        rows.append(
            {
                "name": _ALGORITHM_NAMES.get(name, name),
                "offered": candidates.get(name, 0) / (sum(candidates.values()) or 1),
                "selected": selected.get(name, 0) / (sum(selected.values()) or 1),
                "accepted": accepted / tried if tried else None,
                "reason": _LOSSES.get(reason, reason.replace("_", " ")),
            }
        )
    return rows
