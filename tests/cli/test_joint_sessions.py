"""One person's sessions, measured together by the whole command."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from browser import opened
from nibabel.affines import apply_affine
from studies import add_session, start

from connectome_wf.core import Volume
from connectome_wf.io import read_connectome, read_volume
from connectome_wf.phantoms import PRESETS, make_phantom

FLAGS = "participant", "--joint-sessions", "--candidates", "9000"
CHANGE = "meas-area_stat-change_relmat.dense.tsv"
THICK = {"size_mm": (58, 70, 54), "crossing": 1, "radius_mm": (3.5, 4.0)}


def scanned(draw, **changes):
    moved = {"shift_mm": 4 + draw, "turn_degrees": 6 - 4 * draw}
    return make_phantom(replace(PRESETS["tiny"], noise_draw=draw, **moved, **changes))


def result(out, session, name):
    return out / f"sub-01/ses-{session}/dwi/sub-01_ses-{session}_seg-aparc_{name}"


def connectome(out, session):
    return read_connectome(result(out, session, "nodeindices.tsv"))


def matrices(out):
    found = {path.name: path.read_bytes() for path in out.glob("sub-01/*/dwi/*area_relmat.dense*")}
    assert len(found) == 3
    return found


@pytest.fixture(scope="module")
def joined(tmp_path_factory, command):
    """The sessions c, a and b, in that order. In b, the first bundle is gone."""
    folder = tmp_path_factory.mktemp("joined")
    phantoms = {"c": scanned(0), "a": scanned(1), "b": scanned(2, loss=1.0)}
    for session, phantom in phantoms.items():
        bids = add_session(folder / "bids", session, phantom)
    times = [f"ses-{name}\t202{year}-03-01T09:00:00\n" for year, name in enumerate(phantoms)]
    (bids / "sub-01/sub-01_sessions.tsv").write_text("".join(["session_id\tacq_time\n", *times]))
    done = command(bids, folder / "out", *FLAGS, "--resamples", 2)
    return bids, folder / "out", done.stdout, phantoms["c"]


def test_a_rescan_agrees_and_a_cut_tract_vanishes_from_its_session_alone(joined):
    _, out, _, phantom = joined
    row = connectome(out, "a").nodes.ids.tolist().index
    edges = tuple(np.transpose([list(map(row, bundle.labels)) for bundle in phantom.bundles]))
    first, rescan, cut = (connectome(out, name).matrices["area"][edges] for name in "cab")
    assert rescan == pytest.approx(first, rel=0.1)
    assert first[0] > 0.5 * phantom.areas[0] and cut[0] < 0.1 * first[0]
    assert cut[1:].sum() == pytest.approx(first[1:].sum(), rel=0.1)
    sidecars = out.glob("sub-01/*/dwi/*_tractogram.json")
    assert [json.loads(path.read_text())["Summary"]["converged"] for path in sidecars] == [True] * 3


def test_no_fascicle_passes_through_a_lesion_that_one_session_has(command, tmp_path):
    before, after = (scanned(draw, **THICK) for draw in (0, 1))
    fibres = after.bundles[0].fibres
    middle = fibres[:, fibres.shape[1] // 4].mean(axis=0)
    points = apply_affine(after.dwi.affine, np.moveaxis(np.indices(after.dwi.shape), 0, -1))
    ball = np.linalg.norm(points - middle, axis=-1) < 7
    signal, weighted = after.dwi.data.copy(), ~after.gradients.is_baseline
    mean = signal[..., weighted].mean(axis=-1, keepdims=True).astype(signal.dtype)
    signal = np.where(ball[..., None] & weighted, mean, signal)
    bids, out = add_session(tmp_path / "bids", "a", before), tmp_path / "out"
    add_session(bids, "b", replace(after, dwi=Volume(signal, after.dwi.affine)))
    done = command(bids, out, *FLAGS, "--no-report", "--mpi-ranks", 2, "--resamples", 2)

    (warning,) = [line for line in done.stderr.splitlines() if "check Destroyed tissue" in line]
    (path,) = out.glob("sub-01/*/dwi/*_desc-destroyed_mask.nii.gz")
    mask = read_volume(path).data > 0
    assert "ses-b" in warning and "ses-b" in path.name and ball[mask].mean() > 0.9
    row = connectome(out, "a").nodes.ids.tolist().index
    edge = tuple(map(row, before.bundles[0].labels))
    intact, cut = connectome(out, "a"), connectome(out, "b")
    assert intact.matrices["area"][edge] > 0.5 * before.areas[0]
    assert cut.matrices["area"][edge] < 0.01 * before.areas[0]
    assert cut.uncertainty["sd"][edge] < 0.1 * intact.uncertainty["sd"][edge]

    command(bids, out, "participant", "--candidates", 9000, "--no-report", "--session-label", "b")
    assert not path.exists()


def test_changes_follow_the_times_of_the_scans(joined):
    _, out, said, _ = joined
    assert "Joining sub-01_ses-c, sub-01_ses-a, sub-01_ses-b, with the anatomy sub-01." in said
    assert not result(out, "c", CHANGE).exists()
    for earlier, later in ("ca", "ab"):
        before, after = connectome(out, earlier), connectome(out, later)
        expected = after.matrices["area"] - before.matrices["area"]
        assert np.loadtxt(result(out, later, CHANGE)) == pytest.approx(expected, abs=1e-4)
        sd = np.sqrt(before.uncertainty["sd"] ** 2 + after.uncertainty["sd"] ** 2)
        written = np.loadtxt(result(out, later, CHANGE.replace("change", "changesd")))
        assert sd.any() and written == pytest.approx(sd, abs=1e-4)
        sidecar = json.loads(result(out, later, CHANGE.replace("dense.tsv", "json")).read_text())
        assert sidecar["EarlierScan"] == f"sub-01_ses-{earlier}"
        assert sidecar["JoinedScans"] == [f"sub-01_ses-{name}" for name in "cab"]


def test_the_report_shows_each_change_and_says_what_was_joined(joined, require):
    _, out, _, phantom = joined
    nodes = connectome(out, "a").nodes
    names = [nodes.names[nodes.ids.tolist().index(label)] for label in phantom.bundles[0].labels]
    with opened(out / "sub-01.html", require("chromium")) as page:
        section = page.locator("#sub-01_ses-b-change")
        assert section.locator("h3").inner_text() == "Change since sub-01_ses-a"
        assert section.locator(".matrix image").count() == 1
        assert all(name in section.locator("tr").nth(1).inner_text() for name in names)
        assert page.locator("#sub-01_ses-c-change").count() == 0
        assert "3 scans (sub-01_ses-c," in page.locator(".methods").first.inner_text()


def test_slurm_gives_the_same_result(joined, command, tmp_path, slurm):
    command(joined[0], tmp_path, *FLAGS, "--no-report", "--plugin", "SLURM")
    assert matrices(tmp_path) == matrices(joined[1])


def test_it_resumes_on_mpi_and_takes_resamples_later(joined, command, tmp_path, eventually):
    arguments = joined[0], tmp_path, *FLAGS, "--no-report"
    with start(*arguments) as running:
        eventually(lambda: any(tmp_path.glob("work/*/*/*_pool/join/_receipt.json")))
        running.kill()
    assert "stages reused" in command(*arguments, "--plugin", "Linear", "--mpi-ranks", 2).stdout
    assert matrices(tmp_path) == matrices(joined[1])
    assert not (tmp_path / "work").exists()
    result(tmp_path, "b", CHANGE).unlink()
    assert "stored fascicles of sub-01_ses-c, sub-01_ses-a, sub" in command(*arguments).stdout
    assert result(tmp_path, "b", CHANGE).read_bytes() == result(joined[1], "b", CHANGE).read_bytes()
    assert "3 finished earlier" in command(*arguments).stdout
    command(*arguments, "--resamples", 2)
    sd = CHANGE.replace("change", "changesd")
    assert result(tmp_path, "b", sd).read_bytes() == result(joined[1], "b", sd).read_bytes()


def test_another_persons_scan_is_left_out_and_a_new_session_renews_all(joined, command, tmp_path):
    bids, out = shutil.copytree(joined[0], tmp_path / "bids"), tmp_path / "out"
    other = scanned(3, seed=5, size_mm=(46, 42, 36))
    add_session(bids, "a", other)
    done = command(bids, out, *FLAGS, expect=65)
    assert "sub-01_ses-a was refused" in done.stderr
    assert not result(out, "a", "nodeindices.tsv").exists()
    sidecar = json.loads(result(out, "b", CHANGE.replace("dense.tsv", "json")).read_text())
    assert sidecar["JoinedScans"] == ["sub-01_ses-c", "sub-01_ses-b"]

    grown = scanned(1)
    larger = Volume(grown.brain.data, np.diag([1.06, 1.06, 1.06, 1]) @ grown.brain.affine)
    add_session(bids, "a", replace(grown, brain=larger))
    done = command(bids, out, *FLAGS, "--accept", "shape")
    assert '"Shape"' in result(out, "a", "nodeindices.json").read_text().partition("Accepted")[2]
    assert "sub-01 has results of another set of scans. All are made anew." in done.stdout
    (warning,) = [line for line in done.stderr.splitlines() if "check Shape" in line]
    assert re.search(r"sub-01_ses-a_T1w.nii.gz differs in size by \+[5-7]%", warning)
    assert matrices(out) == matrices(joined[1])

    assert "joint and separate" not in command(bids, out, "group").stderr
    command(bids, out, "participant", "--candidates", 9000, "--session-label", "b")
    assert not result(out, "b", CHANGE).exists()
    assert "sub-01_ses-b-change" not in (out / "sub-01.html").read_text()
    assert "mixes joint and separate results" in command(bids, out, "group").stderr


def test_a_subject_with_one_scan_runs_as_usual(finished_run, command, tmp_path):
    flags = *finished_run.flags, "--joint-sessions", "--no-report"
    command(finished_run.bids_dir, tmp_path, "participant", *flags)
    name = "sub-01/dwi/sub-01_seg-aparc_meas-area_relmat.dense.tsv"
    assert (tmp_path / name).read_bytes() == (finished_run.out_dir / name).read_bytes()
