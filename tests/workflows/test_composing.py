"""docs/composing.md, run as a reader would."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from nipype.pipeline.engine.utils import generate_expanded_graph
from studies import add_session

from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.workflows import init_subject_wf

DOCS = Path(__file__).parents[2] / "docs"


def test_the_example_selects_from_dipys_streamlines(tmp_path):
    text = (DOCS / "composing.md").read_text(encoding="utf-8")
    (tmp_path / "example.py").write_text(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1])
    output = subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path, text=True)
    assert float(output.split()[-1]) > 0.8

    work = tmp_path / "work/my_workflow"
    offered = read_tractogram(work / "track_with_dipy/dipy.trx")
    selected = read_tractogram(work / "select/projectome.trx")
    assert 0 < len(selected) < len(offered)
    np.testing.assert_array_equal(
        selected.streamlines.points, offered.take(selected.data["candidate"]).streamlines.points
    )


def described(workflow):
    """Each working node's inputs, and each connection between two, by the nodes' full names."""
    graph = generate_expanded_graph(workflow._create_flat_graph())
    nodes = {node.fullname: node.inputs.get_hashval()[1] for node in graph}
    edges = graph.edges(data="connect")
    return nodes, {(a.fullname, b.fullname, *pair) for a, b, pairs in edges for pair in pairs}


def test_the_public_factories_rebuild_the_joint_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for session in "abc":
        add_session(tmp_path / "study", session, make_phantom(PRESETS["tiny"]))
    text, made = (DOCS / "composing.md").read_text(encoding="utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[1], made)
    ours = init_subject_wf(scans=made["scans"], with_outputnode=False, **made["common"])
    nodes, edges = described(made["workflow"])
    assert sum(name.endswith((".select", ".change", ".join")) for name in nodes) == 6
    assert (nodes, edges) == described(ours)


def test_the_picture_has_the_nodes_of_a_run(finished_run):
    picture = (DOCS / "images/workflow.svg").read_text(encoding="utf-8")
    (log,) = finished_run.out_dir.glob("logs/*/run.log")
    ran = set(re.findall(r"Finished \S+\.(\w+) in", log.read_text(encoding="utf-8")))
    assert set(re.findall(r'class="node">\s*<title>(\w+)', picture)) == ran
