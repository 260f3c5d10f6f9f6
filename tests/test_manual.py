"""The tutorial, the docstrings' examples and the reference of settings."""

import doctest
import importlib
import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from PIL import Image

import connectome_wf
from connectome_wf.anatomy import node_table
from connectome_wf.io.bids.phantoms import read_true_edges
from connectome_wf.io.formats.tables import read_table

REPOSITORY = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(REPOSITORY).with_suffix("").parts)
    for path in sorted(REPOSITORY.glob("connectome_wf/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def test_the_tutorial_runs_as_it_is_written(tmp_path):
    text = (REPOSITORY / "docs/tutorial.md").read_text(encoding="utf-8")
    shell, python = (
        "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
        for language in ("sh", "python")
    )
    subprocess.run(["bash", "-euc", shell], cwd=tmp_path, check=True)
    for named in re.findall(r"`((?:demo|out|trial)/[^`]+)`", text):
        assert (tmp_path / named).exists(), named

    line, plain = [sys.executable, "-c", python], os.environ | {"MPLBACKEND": "agg"}
    printed = subprocess.check_output(line, cwd=tmp_path, env=plain, text=True)
    weights = [float(number) for number in re.findall(r" (\d+\.\d+)$", printed, re.MULTILINE)]
    assert len(weights) == 10 and weights[:5] == pytest.approx(weights[5:], rel=1e-4)
    assert len(Image.open(tmp_path / "connectome.png").getcolors(2**20)) > 100

    controls, patients = (
        read_true_edges(tmp_path / "trial"),
        read_table(tmp_path / "trial/truth/sub-10/edges.tsv"),
    )
    lost = {(int(row["label_a"]), int(row["label_b"])): float(row["area_mm2"]) for row in patients}
    (thinned,) = [pair for pair in controls if lost[pair] < 0.6 * controls[pair]]
    names = dict(zip(node_table("aparc").ids, node_table("aparc").names, strict=True))
    first = read_table(tmp_path / "trial/out/group/test-group/seg-aparc_meas-area_edges.tsv")[0]
    assert {first["name_a"], first["name_b"]} == {names[label] for label in thinned}
    assert float(first["effect"]) < 0 and float(first["p_fwe"]) < 0.05


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings(module):
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried and not failed


def test_the_settings_page_is_what_the_source_says():
    reference = runpy.run_path(str(REPOSITORY / "docs/settings_reference.py"))
    assert reference["PAGE"].read_text(encoding="utf-8") == reference["page"](), "run: make docs"


def test_the_citation_has_this_version():
    citation = (REPOSITORY / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {connectome_wf.__version__}\n" in citation


def test_the_dependencies_are_what_the_package_imports():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    modules = {"pillow": "PIL", "pybids": "bids", "pyyaml": "yaml"}
    names = [re.match(r"[\w-]+", each)[0] for each in project["dependencies"]]
    declared = {modules.get(name, name.replace("-", "_")) for name in names}
    source = "".join(p.read_text("utf-8") for p in REPOSITORY.glob("connectome_wf/**/*.py"))
    imported = set(
        re.findall(r"^ *(?:from (?=\S+ import )|import (?=\S+( as \w+)?$))(\w+)", source, re.M)
    )
    imported = {name for _, name in imported} - set(sys.stdlib_module_names)
    # llvmlite is Numba's own half, and mpi4py comes with the extra "mpi".
    assert imported - {"connectome_wf", "llvmlite", "mpi4py"} == declared
