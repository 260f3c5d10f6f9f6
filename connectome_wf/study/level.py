"""The whole group level, under one lock, so that a second run stops before it reads anything."""

from pathlib import Path

from connectome_wf.io.results.staging import staging
from connectome_wf.settings import Settings
from connectome_wf.study.analysis import Findings
from connectome_wf.study.lesions import LesionMap, lay_masks, read_masks, write_lesions
from connectome_wf.study.loading import gather, locate
from connectome_wf.study.planning import check_request, plan_tests
from connectome_wf.study.saving import write_group
from connectome_wf.study.study import Study


def gather_and_test(
    bids_dir: Path, out_dir: Path, settings: Settings, threads: int
) -> tuple[Study, dict[Path, Findings]]:
    """Write ``out_dir/group`` with the settings' tests, and give those by their folders."""
    group, out_dir = settings.group, out_dir.absolute()
    results, tables, bids_dir = locate(bids_dir, out_dir, settings)
    if testing := bool(group.model or group.tests or group.measures):
        check_request(group, tables)
    with (
        staging(out_dir) as stage,
        gather(results, tables, bids_dir, out_dir, settings, stage) as study,
    ):
        return study, write_group(
            study, plan_tests(study, group) if testing else [], stage, threads
        )


def gather_and_map(
    bids_dir: Path, out_dir: Path, settings: Settings
) -> tuple[Study, list[LesionMap], list[Path | None]]:
    """Write what each of the settings' lesions would cut, and give the maps and their folders."""
    masks, out_dir = read_masks(settings.group.lesions), out_dir.absolute()
    located = locate(bids_dir, out_dir, settings)
    with staging(out_dir) as stage, gather(*located, out_dir, settings, stage) as study:
        maps = lay_masks(study, masks)
        return study, maps, write_lesions(study, maps, stage)
