import json
import re
import shutil
from dataclasses import replace

import numpy as np

from connectome_wf.core.checks import announce
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.quality.connectome import check_ends, check_matrix
from connectome_wf.report import subject as pages
from connectome_wf.report.scan import describe_scan
from connectome_wf.settings import Settings

MARKUP = '</script><img src=x onerror="alert(1)"> & é'


def test_a_run_writes_one_offline_page(finished_run):
    page = (finished_run.out_dir / "sub-01.html").read_text()
    assert re.findall("<h3>(.*)</h3>", page) == [
        "Scan",
        "Registration and parcellation",
        "Volumes",
        "Dropout",
        "Fascicles",
        "3-D view",
        "Selection",
        "Connectome",
        "Methods",
    ]
    assert page.index('class="checks"') < page.index("<h3>")
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r' (?:src|href)="([^"]*)"', page)
    )
    assert "The MIT License" in page


def test_a_failure_gets_a_page_with_its_error_and_the_registration(finished_run, command, tmp_path):
    (tmp_path / "short.toml").write_text("[tracking]\nmin_length_mm = 200.0\n")
    flags = ["--config", tmp_path / "short.toml", "--algorithms", "stt", "--candidates", 100]
    shutil.copytree(finished_run.out_dir / "sub-01/figures", tmp_path / "out/sub-01/figures")
    done = command(finished_run.bids_dir, tmp_path / "out", "participant", *flags, expect=65)
    page = (tmp_path / "out/sub-01.html").read_text()
    cause = re.search(r"was refused: ([\w ]+)", done.stderr)[1]
    assert cause in re.search('<p class="error".*', page)[0]
    assert re.findall("<h3>(.*)</h3>", page) == [
        "Scan",
        "Registration and parcellation",
        "Volumes",
        "Dropout",
    ]
    assert "times as bright as the noise" in page


def test_the_group_page_lists_and_links_its_scans(finished_run, command, tmp_path):
    out_dir = shutil.copytree(
        finished_run.out_dir, tmp_path / "out", ignore=shutil.ignore_patterns("work")
    )
    command(finished_run.bids_dir, out_dir, "group")
    page = (out_dir / "group.html").read_text()
    counts = np.loadtxt(out_dir / "sub-01/dwi/sub-01_seg-aparc_meas-count_relmat.dense.tsv")
    assert '<a href="sub-01.html#sub-01">' in page
    assert f"<td>{np.triu(counts, 1).sum():,.0f}</td>" in page
    assert re.findall("<h3>(.*)</h3>", page) == ["Quality", "Connectome of aparc"]


def save(folder, source, html):
    pages.save_part(folder, source, {"html": html})
    pages.save_status(folder, source, [], [])


def test_scans_of_separate_runs_share_a_page_that_stays_small(tmp_path):
    folder = pages.figures_folder(tmp_path, "01")
    for session in "abc":
        save(folder, f"sub-01_ses-{session}", f"<p>{session * 10_000_000}</p>")
        page = pages.write_subject_page(tmp_path, "01")
    assert 20e6 < page.stat().st_size < 25e6
    assert 'href="sub-01/figures/sub-01_ses-c.html"' in page.read_text()
    assert "c" * 100 in (folder / "sub-01_ses-c.html").read_text()


def test_a_part_from_a_newer_release_is_not_shown(tmp_path):
    folder = pages.figures_folder(tmp_path, "01")
    save(folder, "sub-01", "from the future")
    part = folder / "sub-01_report.json"
    part.write_text(json.dumps(json.loads(part.read_text()) | {"format_version": 2}))
    page = pages.write_subject_page(tmp_path, "01").read_text()
    assert "Upgrade" in page and "from the future" not in page


def test_without_scans_our_page_goes_and_a_users_stays(tmp_path):
    folder, page = pages.figures_folder(tmp_path, "01"), tmp_path / "sub-01.html"
    save(folder, "sub-01", "")
    assert pages.write_subject_page(tmp_path, "01") == page
    assert pages.forget_scan(folder, "sub-01")
    assert pages.write_subject_page(tmp_path, "01") is None and not page.exists()
    page.write_text("mine")
    pages.write_subject_page(tmp_path, "01")
    assert page.read_text() == "mine"


def test_a_scan_without_fascicles_can_be_drawn(results):
    atlas = results.atlases[0]
    zeros = {measure: 0 * matrix for measure, matrix in atlas.connectome.matrices.items()}
    atlas = replace(
        atlas, connectome=replace(atlas.connectome, matrices=zeros), end_labels=atlas.end_labels[:0]
    )
    empty = replace(results, tractogram=results.tractogram.take(np.arange(0)), atlases=(atlas,))
    nodes = np.ones(len(atlas.connectome.nodes), bool)
    verdicts = announce([check_ends(atlas.end_labels), *check_matrix(atlas.connectome, nodes)])
    empty = replace(empty, quality=QualityRecord.from_json({"Checks": verdicts}))
    checks = describe_scan("sub-01", empty, Settings())["checks"]
    assert {"End labels", "Regions"} <= {
        check["title"] for check in checks if check["status"] == "warn"
    }


def test_in_a_browser(results, require, tmp_path):
    """The 3-D view turns, cuts and picks; names stay text; nothing is fetched."""
    from playwright.sync_api import expect, sync_playwright

    atlas = results.atlases[0]
    nodes = atlas.connectome.nodes
    busiest = int(atlas.connectome.matrices["count"].sum(axis=0).argmax())
    names = tuple(MARKUP if row == busiest else name for row, name in enumerate(nodes.names))
    atlas = replace(atlas, connectome=replace(atlas.connectome, nodes=replace(nodes, names=names)))
    folder = pages.figures_folder(tmp_path, "01")
    pages.save_part(
        folder, "sub-01", describe_scan("sub-01", replace(results, atlases=(atlas,)), Settings())
    )
    pages.save_status(folder, "sub-01", [MARKUP], [])
    address = pages.write_subject_page(tmp_path, "01").as_uri()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=require("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page, problems = browser.new_page(viewport={"width": 1000, "height": 800}), []
        page.on("pageerror", problems.append)
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        page.on("request", lambda request: request.url == address or problems.append(request.url))
        page.goto(address)
        expect(page.locator("section > .checks")).to_contain_text(MARKUP)
        expect(page.locator("img[src=x]")).to_have_count(0)

        canvas, status = page.locator("canvas"), page.locator(".viewer output")
        canvas.scroll_into_view_if_needed()
        expect(status).to_contain_text("Whole brain", timeout=60_000)
        pictures = [canvas.screenshot()]
        box = canvas.bounding_box()
        page.mouse.move(box["x"] + 300, box["y"] + 300)
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 330)
        page.mouse.up()
        pictures.append(canvas.screenshot())
        page.get_by_label("Depth of cut").fill("0")
        pictures.append(canvas.screenshot())
        assert len(set(pictures)) == 3

        # From the left, the middle of the view is the leftmost region on the x axis.
        page.get_by_role("button", name="Left").click()
        canvas.click()
        view = results.images.view
        ray = view.centre + np.outer(np.arange(-view.side, view.side, 0.1), [1, 0, 0])
        first = next(label for label in sample_nearest(atlas.labels, ray) if label in nodes.ids)
        expect(status.locator("b")).to_have_text(names[nodes.ids.tolist().index(first)])

        page.locator("[name=group]").select_option(label=MARKUP)
        ending = np.count_nonzero((atlas.end_labels == nodes.ids[busiest]).any(axis=1))
        expect(status).to_contain_text(f"{MARKUP}{ending:,} of {ending:,} fascicles")
        assert canvas.screenshot() not in pictures
        browser.close()
    assert not problems
