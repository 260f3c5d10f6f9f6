"""The methods paragraph and the headline follow the run."""

import re
from pathlib import Path

import pytest

from connectome_wf import report
from connectome_wf.core.checks import Check
from connectome_wf.core.record import QualityRecord
from connectome_wf.io.results.model_labels import MODEL_CHECK, MODEL_LABELS
from connectome_wf.report.methods import methods_paragraph
from connectome_wf.report.references import bibtex_of, references_of
from connectome_wf.report.scan import describe_scan
from connectome_wf.settings import SelectionSettings, Settings


def test_the_methods_follow_the_settings(results):
    summary = {**results.summary, "candidates": {"tend": 1234}, "fascicle_diffusivities": [2, 0.35]}
    settings = Settings(random_seed=77, selection=SelectionSettings(objective="published"))
    text, references = methods_paragraph(settings, results.quality, summary, {"DKT": 79})
    assert "seed 77" in text and "1,234 by tensor deflection" in text and "79 nodes" in text
    assert "extension" not in text and "ConTrack" not in text
    authors = {reference.split()[0] for reference in references}
    assert {"Lazar", "Klein", "Sherbondy"} <= authors and not {"Tournier", "Desikan"} & authors

    text, _ = methods_paragraph(Settings(), results.quality, summary | {"method": "none"}, {"x": 2})
    assert "BlueMatter" not in text and "custom atlas (x)" in text


def test_the_candidates_are_counted(results):
    """The shared run asked for 2000."""
    part = describe_scan("sub-01", results, Settings())
    assert part["figures"]["candidates"] == 2000
    assert "2,000 candidate streamlines" in part["html"]


@pytest.mark.parametrize(
    ("origin", "said", "unsaid"),
    [
        ("template", "diffeomorphic registration (Avants", "fsaverage"),
        ("surface", "mapped from fsaverage", "Avants"),
        ("custom", "a custom atlas (mine).", "subcortical"),
        ("fastsurfer", "segmented with FastSurfer", "FreeSurfer"),
    ],
)
def test_the_methods_say_how_an_atlas_reached_the_subject(results, origin, said, unsaid):
    run = Settings(), results.quality, results.summary
    text, _ = methods_paragraph(*run, {"mine": 9}, {"mine": origin})
    assert said in text and unsaid not in text


def test_the_networks_regions_are_not_called_freesurfers(results):
    quality = QualityRecord(checks=[Check(MODEL_CHECK, "pass", "")])
    text, _ = methods_paragraph(Settings(), quality, results.summary, {"aparc": 85})
    assert "model-labelled" in text and "FreeSurfer" not in text


def test_only_the_corrections_that_were_made_are_claimed(results):
    quality = QualityRecord(
        preprocessing=["denoise", "distortion"], distortion={"Method": "fieldmap"}
    )
    text, _ = methods_paragraph(Settings(), quality, results.summary, {"aparc": 85})
    assert "denoised" in text and "using a field map" in text and "Gibbs" not in text
    assert "No correction for motion was applied" in text


def test_every_citation_has_an_entry_and_every_entry_is_cited():
    folder = Path(report.__file__).parent
    source = "".join(path.read_text("utf-8") for path in folder.glob("*methods.py"))
    source += MODEL_LABELS["Network"]
    cited = set(re.findall(r"(?:Van )?[A-Z]\w+(?: et al\.| and \w+)? (?:19|20)\d\d", source))
    assert {len(references_of(citation)) for citation in cited} == {1}
    assert bibtex_of(source).strip() == (folder / "references.bib").read_text("utf-8").strip()


def test_a_reference_has_its_title_and_doi():
    assert references_of("(Jezzard and Balaban 1995)") == [
        "Jezzard P., Balaban R. S. (1995). Correction for geometric distortion in echo planar "
        "images from B0 field variations. Magnetic Resonance in Medicine 34:65–73. "
        "doi:10.1002/mrm.1910340111"
    ]


def test_a_run_writes_the_bibtex_of_its_references(finished_run):
    page = (finished_run.out_dir / "sub-01.html").read_text("utf-8")
    listed = re.search(r'<ul class="references">.*', page)[0].count("<li>")
    bibtex = (finished_run.out_dir / "sub-01/figures/sub-01_references.bib").read_text("utf-8")
    assert bibtex.count("@") == listed and "{desikan2006," in bibtex and "avants" not in bibtex
