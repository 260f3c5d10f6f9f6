"""The workflows under Nipype's own plugins."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from studies import matrices

from connectome_wf.io import find_scans
from connectome_wf.plugins.execute import PYTHON_MEMORY_GB, UNKNOWN_MEMORY_GB
from connectome_wf.settings import OutputSettings, Settings, TrackingSettings
from connectome_wf.workflows import init_scan_wf, init_subject_wf

SETTINGS = Settings(
    tracking=TrackingSettings(candidates=2000), outputs=OutputSettings(report=False)
)


def subject_wf(bids_dir, folder):
    scans = find_scans(bids_dir, SETTINGS.inputs)
    workflow = init_subject_wf(
        scans=scans, bids_dir=bids_dir, out_dir=folder / "out", settings=SETTINGS
    )
    workflow.base_dir = folder / "work"
    workflow.config["execution"] = {"poll_sleep_duration": 0.01, "crashdump_dir": str(folder)}
    return workflow


@pytest.mark.parametrize("plugin", [None, "MultiProc"])
def test_the_matrices_are_the_commands_and_lost_results_are_rewritten(
    finished_run, tmp_path, plugin
):
    claimed, estimated = {}, {}

    def note(node, status):
        if status == "start" and hasattr(node.interface, "estimate_memory_gb"):
            claimed[node.name] = node.mem_gb
            estimated[node.name] = node.interface.estimate_memory_gb() + PYTHON_MEMORY_GB

    def run(**plugin_args):
        """When each node last wrote its result."""
        subject_wf(finished_run.bids_dir, tmp_path).run(plugin, plugin_args)
        assert matrices(tmp_path / "out") == matrices(finished_run.out_dir)
        return {
            path.parent.name: path.stat().st_mtime_ns for path in tmp_path.rglob("result_*.pklz")
        }

    if plugin:  # which is told each node's own estimate of its memory
        first = run(status_callback=note)
        assert claimed == estimated
        assert claimed["select"] > 0.5 > claimed["checks"] > 0.2
    else:
        first = run()
    assert run() == first

    next(tmp_path.glob("out/sub-01/dwi/*meas-area*.tsv")).unlink()
    next(tmp_path.glob("out/sub-01/dwi/*meas-count*.tsv")).write_text("0")
    (tractogram,) = tmp_path.glob("out/sub-01/dwi/*.trx")
    tractogram.unlink()
    second = run()
    assert tractogram.exists()
    assert {name for name in first if second[name] != first[name]} == {
        "derivatives",
        "gather_tractogram",
        "gather_node_indices",
    }

    next(tmp_path.rglob("select/projectome.trx")).unlink()
    third = run()
    assert third["select"] != second["select"] and third["track_csd"] == first["track_csd"]


def test_memory_follows_the_scans_size_before_anything_runs(finished_run, tmp_path):
    def declared(scan):
        workflow = init_scan_wf(scan=scan, bids_dir=tmp_path, out_dir=tmp_path, settings=SETTINGS)
        return workflow.get_node("sub-01.dwi_wf.tensor").mem_gb

    (scan,) = find_scans(finished_run.bids_dir, SETTINGS.inputs)
    header, large = nib.load(scan.dwi).header.copy(), tmp_path / "large.nii"
    header.set_data_shape((200, 200, 200, 100))
    header.set_sform(np.eye(4))
    with large.open("wb") as stream:
        header.write_to(stream)
        stream.truncate(2**32)  # a hole takes no disk
    tensors_gb = 200**3 * 6 * 4 / 2**30
    assert declared(replace(scan, dwi=large)) > declared(scan) + tensors_gb
    assert declared(replace(scan, dwi=tmp_path / "not yet.nii")) == UNKNOWN_MEMORY_GB
