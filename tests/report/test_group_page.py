"""group.html in Chromium."""

import io
import json
import re
import subprocess
from urllib.request import urlopen
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from browser import narrowed, opened, saved, words_in
from made_up_results import WEAKENED, make_study
from PIL import Image
from playwright.sync_api import expect

MARKUP = '</script><img src=x onerror="alert(1)"> & é'
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    names = [MARKUP, *(f"region{number}" for number in range(1, 10))]
    study = make_study(tmp_path_factory.mktemp("study"), names=names, with_md=True)
    quality = study.out / "sub-09/dwi/sub-09_quality.json"
    quality.write_text(json.dumps({"MedianBaseline": 200}))
    (study.out / "sub-09.html").write_text("the scan's own page")
    study.run("--test", "site", "--no-report")
    study.run("--model", "group + age", "--test", "group")
    return study


@pytest.fixture(scope="module")
def page(study, require):
    with opened(study.out / "group.html", require("chromium")) as page:
        yield page


def test_each_test_shows_its_findings_and_methods(page):
    expect(page.locator("h3")).to_contain_text(["Test of group", "Test of site", "Quality"])
    expect(page.locator("#test-site .checks")).to_contain_text("Earlier run")
    test = page.locator("#test-group")
    chords = test.locator(".ring path").evaluate_all("all => all.map(path => path.dataset.ends)")
    assert sorted(chords) == [f"{a} {b}" for a, b in WEAKENED]
    # Both edges are on the left, so the view from the right has neither.
    views = test.locator(".brain > g").all()
    assert [view.locator("path").count() for view in views] == [2, 2, 0]
    expect(test.locator(".brain image")).to_have_count(3)
    expect(test.locator(".values").first.locator("circle")).to_have_count(16)
    expect(test.locator(".methods")).to_contain_text("16 scans (group: 8 control, 8 patient)")
    expect(test.locator(".methods")).to_contain_text("area at 44 edges of toy")
    expect(test.locator(".references li")).to_have_count(7)
    expect(test.locator("table").nth(1)).to_contain_text(MARKUP)
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_md_has_one_unit(page, study):
    assert "mm²/s" not in page.locator("main").inner_text()
    rows = pd.read_csv(study.out / "group/test-group/tracts.tsv", sep="\t")
    effect = rows[rows["measure"] == "md"]["effect"].iloc[0]
    plot = page.locator("#test-group .values", has_text="µm²/ms").first
    expect(plot.locator("figcaption")).to_contain_text(f"{1000 * effect:.3g} µm²/ms")
    unit, tick = (plot.locator("text", has_text=text).first for text in ("µm²/ms", "0.7"))
    box = unit.bounding_box()
    assert box["x"] + box["width"] <= tick.bounding_box()["x"]


def test_a_chart_is_one_stop_and_the_arrows_go_through_its_dots(page):
    first, second = page.locator(".strips svg").all()[:2]
    first.locator("[tabindex='0']").focus()
    expect(page.locator(":focus")).to_contain_text("sub-09")  # the lowest
    page.keyboard.press("End")
    expect(page.locator(".tip:visible")).to_have_text(re.compile(r"sub-\d+: 34.3"))
    page.keyboard.press("Tab")
    expect(second.locator(":focus")).to_have_count(1)
    assert "a flagged scan" in words_in(saved(page, page.locator("figure:has(.strips)"), "SVG"))


def test_a_narrow_window_does_not_scroll_sideways(page):
    with narrowed(page, 400):
        assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_a_saved_matrix_has_a_log_scale_and_sharp_cells_in_another_program(page, study, require):
    figure = page.locator("figure:has(.matrix)").first
    drawing = saved(page, figure, "SVG")
    assert {"Cross-section (mm²), log scale", "2", "5"} <= set(words_in(drawing))
    done = subprocess.run([require("rsvg-convert")], input=drawing, capture_output=True, check=True)
    picture = np.asarray(Image.open(io.BytesIO(done.stdout)).convert("L"), int)
    row = picture[300, 170:940]  # through the ten cells
    assert 5 < np.count_nonzero(np.diff(row)) < 40


def test_tables_sort_by_number(page):
    column = page.locator(".quality tbody td:nth-child(2)")
    for direction in (1, -1):
        page.get_by_role("button", name="Signal to noise").click()
        values = list(map(float, column.all_inner_texts()))
        assert values == sorted(values)[::direction] and min(values) < 10 < max(values)


def test_flags_and_dots_lead_to_the_scan(page):
    link = page.locator("main > .checks a")
    for each in (link, page.locator("a.badge"), page.locator(".strips a:has(.flagged)").first):
        expect(each).to_have_attribute("href", "sub-09.html#sub-09")
    expect(link).to_have_css("text-decoration-line", "underline")
    expect(link).not_to_have_css("color", page.evaluate("getComputedStyle(document.body).color"))
    page.locator(".values circle", has_text="sub-03").first.dispatch_event("click")
    expect(page.locator("tr:target td").first).to_have_text("sub-03")  # it has no page


def test_an_edge_is_found_by_its_regions_names_and_read_as_a_share(page, study):
    mean, shares = page.locator(".matrix").all()
    for matrix, first, second, reading in [
        (mean, "region7", "N2", f"{study.area[:, 7, 2].mean():.3g} mm²"),
        (shares, "region3", "region4", "75% of the scans"),
        (shares, MARKUP, "region4", "100% of the scans"),
    ]:
        matrix.get_by_label("First region").fill(first)
        matrix.get_by_label("Second region").fill(second)
        expect(matrix.locator(".picker span")).to_have_text(re.compile(f": {reading}$"))
    expect(shares.locator(".ruler")).to_contain_text(
        re.compile(r"Share of the scans\s+0%.*100%", re.S)
    )


def test_the_tooltip_stays_clear_of_the_top_bar(page):
    matrix = page.locator(".matrix").first
    matrix.locator("image").evaluate("image => scrollBy(0, image.getBoundingClientRect().top)")
    bar = page.locator("nav").bounding_box()
    page.mouse.move(500, bar["height"] + 5)
    expect(matrix.locator("output")).to_contain_text("mm²")
    assert matrix.locator("output").bounding_box()["y"] > bar["y"] + bar["height"]


def test_every_figure_can_be_saved_whole(page):
    figures = page.locator("figure")
    expect(page.locator("figure:has(.save)")).to_have_count(figures.count())
    ring = page.locator("#test-group figure:has(.ring)")
    drawing = ElementTree.fromstring(saved(page, ring, "SVG"))
    words = {"".join(text.itertext()) for text in drawing.iter(f"{SVG}text")}
    assert {"region9", "Left", "Vis", "patient - control < 0"} <= words
    assert not list(drawing.iter(f"{SVG}foreignObject"))

    figure = page.locator("figure:has(.matrix)").first
    picture = Image.open(io.BytesIO(saved(page, figure, "PNG"))).convert("RGB")
    shown, cells = figure.locator("svg").bounding_box(), figure.locator("image").bounding_box()
    zoom = 980 / shown["width"]  # the saved figure is laid out wider than this window
    assert picture.width == 3600
    scale = picture.width / (980 + 12)
    left, top = (scale * (zoom * (cells[axis] - shown[axis]) + 6) for axis in "xy")
    middles = scale * zoom * cells["width"] * (np.arange(10) + 0.5) / 10
    found = [[picture.getpixel((left + x, top + y)) for x in middles] for y in middles]
    source = page.evaluate("image => image.href.baseVal", figure.locator("image").element_handle())
    with urlopen(source) as stream:
        np.testing.assert_array_equal(found, Image.open(stream))
