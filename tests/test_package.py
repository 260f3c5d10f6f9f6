"""What is promised to users: the public names, the manual's links and flags, and the wheel."""

import importlib
import pkgutil
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from studies import matrices

import connectome_wf
from connectome_wf.cli.parser import main_parser

REPOSITORY = Path(__file__).parents[1]
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]
API = (REPOSITORY / "docs/api.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", API, re.DOTALL)


def listed_names():
    """The names in the first column of each package's table."""
    _, *parts = re.split(r"^## `(.+)`$", API, flags=re.MULTILINE)
    return {
        package: sorted(re.findall(r"\w+", " ".join(re.findall(r"^\| (`[^|]+)", text, re.M))))
        for package, text in zip(parts[::2], parts[1::2], strict=True)
    }


def test_the_listed_names_are_the_exported_ones():
    below = pkgutil.iter_modules(connectome_wf.__path__, "connectome_wf.")
    names = ["connectome_wf", *(each.name for each in below if not each.name.endswith("__"))]
    packages = [importlib.import_module(name) for name in names]
    exporting = [package for package in packages if hasattr(package, "__all__")]
    assert listed_names() == {package.__name__: sorted(package.__all__) for package in exporting}
    for package in exporting:
        for name in package.__all__:
            assert getattr(package, name).__doc__, name


def test_the_api_example_gives_the_commands_matrices(finished_run, tmp_path):
    (tmp_path / "example.py").write_text(EXAMPLES[1])
    output = subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path, text=True)
    assert output.endswith("(85, 85)\n")
    assert matrices(tmp_path / "out") == matrices(finished_run.out_dir)


def test_the_array_example_finds_the_phantoms_connectome_without_nipype(tmp_path):
    judge = """
import sys
from connectome_wf.phantoms import score_matrix
print(score_matrix(matrix, connectome.nodes.ids, subject.edges).r, "nipype" in sys.modules)"""
    line = [sys.executable, "-c", EXAMPLES[0] + judge]
    r, with_nipype = subprocess.check_output(line, cwd=tmp_path, text=True).split()
    assert float(r) > 0.9 and with_nipype == "False"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in anchors, name


def test_the_usage_page_names_every_flag():
    usage = (REPOSITORY / "docs/usage.md").read_text(encoding="utf-8")
    named = set(re.findall(r"--[\w-]+", usage))
    flags = [action.option_strings for action in main_parser()._actions if action.option_strings]
    assert [spellings for spellings in flags if not named & set(spellings)] == []


def test_the_wheel_has_every_file_of_the_package(tmp_path):
    line = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*line, REPOSITORY], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("connectome_wf-*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (REPOSITORY / "connectome_wf").rglob("[!.]*")
    wanted = [path for path in files if path.is_file() and "__pycache__" not in path.parts]
    assert packed == {path.relative_to(REPOSITORY).as_posix() for path in wanted}


@pytest.mark.parametrize(("first", "checks"), [("connectome_wf.interfaces", False), ("os", True)])
def test_nipype_does_not_look_for_its_latest_release(monkeypatch, first, checks):
    """In a session like a notebook's, with a stand-in for the module that would go online."""
    monkeypatch.delenv("NIPYPE_NO_ET")
    script = (
        "import sys, unittest.mock\n"
        "online = sys.modules['etelemetry'] = unittest.mock.Mock()\n"
        f"import {first}, nipype\n"
        "nipype.IdentityInterface(['x']); print(bool(online.mock_calls))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == f"{checks}\n"
