"""A report in Chromium."""

from contextlib import contextmanager
from xml.etree import ElementTree

from playwright.sync_api import sync_playwright


@contextmanager
def opened(path, chromium):
    """The page, which must neither raise an error nor fetch anything."""
    address, problems = path.as_uri(), []
    with sync_playwright() as playwright:
        options = {"executable_path": chromium, "args": ["--enable-unsafe-swiftshader"]}
        browser = playwright.chromium.launch(**options)
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.on("pageerror", problems.append)
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("request", lambda request: request.url == address or problems.append(request.url))
        page.goto(address)
        yield page
        browser.close()
    assert not problems


@contextmanager
def narrowed(page, width):
    """A shared page in a window of this width for a while."""
    before = page.viewport_size
    page.set_viewport_size({"width": width, "height": before["height"]})
    try:
        settle(page)
        yield
    finally:
        page.set_viewport_size(before)


def settle(page):
    """Wait until what was last asked of the page is drawn."""
    page.evaluate(
        "new Promise(requestAnimationFrame).then(() => new Promise(requestAnimationFrame))"
    )


def words_in(svg):
    """The texts of a saved figure."""
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()) for text in texts]


def saved(page, figure, kind):
    """The content of the file that a figure's button saves."""
    with page.expect_download() as download:
        figure.get_by_role("button", name=f"Save {kind}").click()
    assert download.value.suggested_filename.endswith(f".{kind.lower()}")
    return download.value.path().read_bytes()
