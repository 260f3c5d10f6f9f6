"""What version 1 of every stored format holds must still open.

``version-1.tar.xz`` is the output folder that release 5f8ac56 wrote for the tiny phantom with
``--candidates 2000``, and its last checkpoint. To stay small it lacks the HTML page, the log, the
content of the report's pictures, and the largest working files.
"""

import json

import numpy as np
from studies import matrices

from connectome_wf.io.work.checkpoint import CheckpointFile
from connectome_wf.io.work.pool import open_candidates
from connectome_wf.selection.pool import seed_outcomes


def test_pools_and_checkpoints_open(stored):
    pools = sorted(stored.rglob("*.pool"))
    sizes = {chunk.algorithm: len(chunk.load()) for chunk in open_candidates(pools)}
    assert sizes == {"stt": 80, "tend": 80, "contrack": 80}
    assert seed_outcomes(open_candidates(pools))["stt"]["accepted"] == 80
    keeper = CheckpointFile(stored, "")
    (keeper.path,) = stored.rglob("selection-*.npz")
    checkpoint = keeper.load()
    summary = json.loads(next(stored.rglob("select/summary.json")).read_text())
    assert [climb.energies for climb in checkpoint.history] == [
        climb["energies"] for climb in summary["history"]
    ]
    assert sum(map(np.count_nonzero, checkpoint.copies)) == 402
    assert len(checkpoint.arrays["unexplained"]) == 2


def test_a_rerun_over_the_work_folder_gives_a_fresh_runs_result(stored, finished_run, command):
    command(finished_run.bids_dir, stored, "participant", "--no-report", *finished_run.flags)
    assert matrices(stored) == matrices(finished_run.out_dir)


def test_a_run_with_the_saved_settings_gives_todays_result(stored, finished_run, command):
    (config,) = stored.glob("logs/*/config.toml")
    done = command(finished_run.bids_dir, stored, "participant", "--no-report", "--config", config)
    assert " ".join(done.stderr.split()).count("defaults of an earlier release") == 1
    assert matrices(stored) == matrices(finished_run.out_dir)
