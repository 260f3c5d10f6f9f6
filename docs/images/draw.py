"""Draw the manual's pictures again. This needs Graphviz and Chromium, and runs the demo."""

import io
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from nipype import Workflow
from nipype.pipeline.engine.utils import generate_expanded_graph
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from connectome_wf.io import find_scans
from connectome_wf.settings import Settings
from connectome_wf.workflows import init_scan_wf

HERE = Path(__file__).resolve().parent
_STYLE = """
rankdir=LR; nodesep=0.2; ranksep=0.3; pad=0.1; edge [color="#8a94a6", arrowsize=0.7]
node [shape=box, style="filled,rounded", color="#1f62b0", fillcolor="#eef4fb", fontname=Helvetica]
"""


def draw_graph(workflow: Workflow, path: Path) -> None:
    """The nodes that do work, without the arrows that other arrows imply."""
    graph = generate_expanded_graph(workflow._create_flat_graph())
    boxes = sorted(
        f'{node.name} [label=<<b>{node.name}</b><br/><font point-size="11">'
        f"{type(node.interface).__name__}</font>>]"
        for node in graph
    )
    arrows = sorted(f"{before.name} -> {after.name}" for before, after in graph.edges())
    source = "\n".join(["digraph {", _STYLE, *boxes, *arrows, "}"])
    reduced = subprocess.check_output(["tred"], input=source.encode())
    path.write_bytes(subprocess.check_output(["dot", "-Tsvg"], input=reduced))


def photograph(page_file: Path, path: Path) -> None:
    """The report's 3-D view, cut open, beside its connectogram."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page(viewport={"width": 1000, "height": 1000})
        page.goto(page_file.as_uri())
        page.add_style_tag(content="nav { position: static } .ring { width: 660px }")
        stage = page.locator(".stage")
        stage.scroll_into_view_if_needed()
        expect(stage).to_contain_text("fascicles drawn", timeout=60_000)
        parts = [
            Image.open(io.BytesIO(part.screenshot())) for part in (stage, page.locator(".ring svg"))
        ]
    picture = Image.new("RGB", (parts[0].width + parts[1].width, parts[0].height), "white")
    picture.paste(parts[0])
    picture.paste(parts[1], (parts[0].width, 0))
    picture.save(path, quality=90, subsampling=0)


def main() -> None:
    """Write every picture beside this file."""
    with TemporaryDirectory() as name, chdir(name):
        folder, settings = Path(name), Settings()
        text = (HERE.parent / "composing.md").read_text(encoding="utf-8")
        Path("example.py").write_text(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0])
        draw_graph(runpy.run_path("example.py")["workflow"], HERE / "composed.svg")

        subprocess.run([sys.executable, "-m", "connectome_wf", "demo", "demo"], check=True)
        bids_dir = folder / "demo/bids"
        (scan,) = find_scans(bids_dir, settings.inputs)
        standard = init_scan_wf(scan=scan, bids_dir=bids_dir, out_dir=folder, settings=settings)
        draw_graph(standard, HERE / "workflow.svg")
        photograph(folder / "demo/connectome/sub-01.html", HERE / "demo.jpg")

        text = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
        load, _, plot = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
        exec(load.replace('"out/', '"demo/connectome/') + plot, {})
        shutil.copy("connectome.png", HERE / "tutorial.png")


if __name__ == "__main__":
    main()
