"""Saving a scan's figures, and the 3-D view's controls and marks, in Chromium."""

import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from browser import narrowed, opened, saved, settle, words_in
from PIL import Image, ImageOps
from playwright.sync_api import expect

from connectome_wf.connectome.profiles import Profiles
from connectome_wf.core.record import QualityRecord
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.report import subject as pages
from connectome_wf.report.scan import describe_scan
from connectome_wf.settings import Settings

SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def page(results, require, tmp_path_factory):
    out, fascicles = tmp_path_factory.mktemp("page"), results.tractogram
    data = {**fascicles.data, "tract": np.arange(len(fascicles)) % 2}
    names = {**fascicles.names, "tract": ("none", "ARC_L")}
    results = replace(results, tractogram=replace(fascicles, data=data, names=names))
    md = np.linspace(7e-4, 9e-4, 300).reshape(3, 100)
    jerk = [float(volume == 4) for volume in range(results.quality.volumes)]
    quality = {
        **results.quality.as_json(),
        "Motion": dict.fromkeys(["Displacement", "Rotation", "EddyDisplacement"], jerk),
        "Dropout": {**results.quality.dropout, "Volume": [4], "Slice": [3], "Loss": [0.5]},
    }
    results = replace(
        results,
        quality=QualityRecord.from_json(quality),
        profiles=Profiles(("ARC_L", "ARC_R", "FMAJ"), {"md": md}),
        corrections=CorrectionImages(results.images.b0, results.images.b0, None, None),
    )
    folder = pages.figures_folder(out, "01")
    pages.save_part(folder, "sub-01", describe_scan("sub-01", results, Settings()))
    pages.save_status(folder, "sub-01", [], [])
    with opened(pages.write_subject_page(out, "01"), require("chromium")) as page:
        page.locator("canvas").scroll_into_view_if_needed()
        expect(page.locator(".viewer output")).to_contain_text("Whole brain", timeout=60_000)
        yield page


def test_every_figure_is_saved_with_its_pictures_and_words(page):
    expect(page.locator("figure:has(.save)")).to_have_count(page.locator("figure").count())
    maps = page.locator("#sub-01-scan figure").first
    drawing = ElementTree.fromstring(saved(page, maps, "SVG"))
    assert len(list(drawing.iter(f"{SVG}image"))) == maps.locator("img").count() == 8
    assert len(list(drawing.iter(f"{SVG}linearGradient"))) == 3
    assert {"Colour FA", "L", "R", "2 µm²/ms"} <= {text.text for text in drawing.iter(f"{SVG}text")}


def test_profiles_are_saved_with_their_measure_together_or_alone(page):
    figure = page.locator("figure:has(.profiles)")
    assert words_in(saved(page, figure, "SVG")).count("MD in µm²/ms") == 2
    figure.get_by_label("Tract to save").select_option(label="Arcuate fasciculus")
    words = set(words_in(saved(page, figure, "SVG")))
    assert {"Arcuate fasciculus", "MD in µm²/ms", "left", "right"} <= words
    assert not {"Forceps major", "across the midline"} & words


def test_motion_and_dropout_put_a_volume_in_the_same_place(page):
    charts = [page.get_by_label(name) for name in ("Motion by volume", "Dropout by slice")]
    ticks = [chart.locator("[class^=xtick] text") for chart in charts]
    assert ticks[0].all_text_contents() == ticks[1].all_text_contents()
    places = [middle(each.get_by_text("4", exact=True))[0] for each in ticks]
    peak = (
        charts[0]
        .locator(".curve path")
        .first.evaluate("""line => Array
        .from({ length: 9999 }, (_, n) => line.getPointAtLength(line.getTotalLength() * n / 9999))
        .reduce((a, b) => (a.y < b.y ? a : b)).matrixTransform(line.getScreenCTM()).x""")
    )
    cell = charts[1].locator("g:has(> title)", has_text="Volume 4, slice 3: 50% lost")
    assert [*places, middle(cell)[0]] == pytest.approx([peak] * 3, abs=1)


def test_the_picker_lists_the_matches_and_ignores_case(page):
    picker = page.locator(".picker").first
    first, second = (picker.get_by_label(f"{which} region") for which in ("First", "Second"))
    first.fill("thalamus")
    expect(picker.get_by_role("button")).to_have_text(["Left-Thalamus", "Right-Thalamus"])
    picker.get_by_role("button", name="Right-Thalamus").click()
    for typed, name in [("left-putamen", "Left-Putamen"), ("Left insula ", "ctx-lh-insula")]:
        second.fill(typed)
        expect(picker.get_by_role("status")).to_contain_text(f"Right-Thalamus – {name}: ")
    second.fill("nowhere")
    expect(picker).to_contain_text("No region matches")


@pytest.mark.parametrize("width", [400, 800])
def test_a_narrow_window_shows_all_and_saves_the_same(page, width):
    figure, cells = page.locator("#sub-01-scan figure").first, page.locator(".matrix image").first
    wide = saved(page, figure, "SVG")
    with narrowed(page, width):
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert saved(page, figure, "SVG") == wide
        page.locator("nav").get_by_role("link", name="Selection").click()
        bar, heading = page.locator("nav"), page.locator("#sub-01-selection h3")
        assert heading.bounding_box()["y"] >= max(
            sum(map(bar.bounding_box().get, ("y", "height"))), 0
        )
        for x in (1, cells.bounding_box()["width"] - 2):
            cells.hover(position={"x": x, "y": 40})
            tip = page.locator(".matrix output").first.bounding_box()
            assert 0 <= tip["x"] <= width - tip["width"]


def middle(element):
    box = element.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def shown(page):
    """The 3-D view's brightness, without the words on it."""
    settle(page)
    style = "nav, .letter, .title { opacity: 0 }"
    style += "* { outline: 0 !important; border-radius: 0 !important }"
    picture = Image.open(io.BytesIO(page.locator("canvas").screenshot(style=style)))
    return np.asarray(picture.convert("L"))[1:-1]  # which may lie between two rows of pixels


def test_the_3d_view_marks_its_sides_beside_the_brain(page):
    canvas, letters = page.locator("canvas"), page.locator(".letter:visible")
    for side, in_order in [("Top", "LR"), ("Front", "RL"), ("Left", "AP")]:
        page.get_by_role("button", name=side, exact=True).click()
        columns = np.flatnonzero(shown(page).any(axis=0)) + canvas.bounding_box()["x"]
        first, second = (middle(letters.get_by_text(letter))[0] for letter in in_order)
        assert first < columns[0] and columns[-1] < second
    expect(letters).to_have_count(2)
    expect(page.locator(".stage .title")).to_have_text("Whole brain, from the left")


def test_a_drag_and_a_zoom_keep_the_tract_and_one_click_on_the_background_drops_it(page):
    canvas, chosen = page.locator("canvas"), page.locator(".viewer output b")
    page.locator("[name=group]").select_option("tract 1")
    canvas.drag_to(canvas, source_position={"x": 20, "y": 300}, target_position={"x": 40, "y": 300})
    before = shown(page)
    page.keyboard.down("Control")
    page.mouse.wheel(0, 100)
    page.keyboard.up("Control")
    assert np.count_nonzero(shown(page)) < 0.9 * np.count_nonzero(before)
    expect(chosen).to_have_text("Arcuate fasciculus L")
    page.mouse.move(0, 0)
    canvas.click(position={"x": 20, "y": 300})
    expect(chosen).to_have_text("Whole brain")


def test_the_keyboard_turns_and_zooms(page):
    page.get_by_role("button", name="Left", exact=True).click()
    for _ in range(9):
        page.locator("canvas").press("ArrowRight")
    expect(page.locator(".stage .title")).to_have_text("Whole brain, from the front")
    before = np.count_nonzero(shown(page))
    page.keyboard.press("-")
    assert np.count_nonzero(shown(page)) < 0.9 * before


def test_the_3d_view_is_saved_large_as_it_is_shown_with_a_title_and_a_key(page):
    page.get_by_role("button", name="Top", exact=True).click()
    on_screen = Image.fromarray(shown(page))
    with narrowed(page, 400), page.expect_download() as download:
        page.locator(".viewer").get_by_role("button", name="Save PNG").click()
    assert download.value.suggested_filename == "sub-01-viewer-Whole-brain-from-the-top.png"
    picture = Image.open(download.value.path()).convert("RGB")
    assert picture.width == 3600
    view = picture.convert("L").crop((0, 176, 3600, 2876))
    small = [np.ravel(ImageOps.fit(each, (60, 60))) for each in (view, on_screen)]
    assert np.corrcoef(small)[0, 1] > 0.95
    title, key = np.asarray(picture)[:176], np.asarray(picture)[2876:]
    assert title.any()
    for colour in 41 + 214 * np.eye(3):
        assert (key == colour).all(axis=-1).any()
