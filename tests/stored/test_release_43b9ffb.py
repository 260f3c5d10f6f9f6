"""What release 43b9ffb stored must still open.

``release-43b9ffb.tar.xz`` is the output folder that it wrote for the tiny phantom with
``--candidates 2000``. To stay small it lacks the HTML page, the log and the content of the report's
pictures, and of the working files it has only three pools and the selection's summary.
"""

import json

from studies import matrices

from connectome_wf.io.work.pool import open_candidates


def test_the_pools_open(stored_43b9ffb):
    counts = json.loads((stored_43b9ffb / "work/summary.json").read_text())["candidates"]
    chunks = open_candidates(sorted(stored_43b9ffb.glob("work/*.pool")))
    sizes = {chunk.algorithm: len(chunk.load()) for chunk in chunks}
    assert sizes == {name: counts[name] for name in ("stt", "tend", "contrack")}


def test_a_rerun_over_the_results_gives_a_fresh_runs(stored_43b9ffb, finished_run, command):
    command(finished_run.bids_dir, stored_43b9ffb, "participant", *finished_run.flags)
    assert matrices(stored_43b9ffb) == matrices(finished_run.out_dir)
