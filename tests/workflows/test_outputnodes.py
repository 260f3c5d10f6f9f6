"""Every factory can be named, and followed by a node of the user's."""

import inspect
from pathlib import Path

import pytest
from nipype import Function, Node, Workflow
from nipype.pipeline.engine.utils import generate_expanded_graph

from connectome_wf import workflows
from connectome_wf.io import find_scans
from connectome_wf.settings import Settings

ONLY_SOME_SCANS_HAVE = {"maps", "warps", "anisotropy", "corrections", "corrected_scan"}


@pytest.mark.parametrize("factory", [name for name in workflows.__all__ if name.islower()])
def test_a_users_node_can_follow_every_output(factory, finished_run, tmp_path):
    settings = Settings()
    scans = find_scans(finished_run.bids_dir, settings.inputs)
    known = {
        "scans": scans,
        "scan": scans[0],
        "bids_dir": finished_run.bids_dir,
        "settings": settings.outputs if factory == "init_outputs_wf" else settings,
        "source": "sub-01",
        "atlases": ["aparc"],
        "selection": "bluematter",
        "provenance": {},
        "joined": ["sub-01_ses-a", "sub-01_ses-b"],
    }
    make = getattr(workflows, factory)
    needed = [n for n, p in inspect.signature(make).parameters.items() if p.default is p.empty]
    ours = make(name="renamed", **{name: known.get(name, Path(tmp_path, name)) for name in needed})
    assert ours.name == "renamed"

    fields = ours.get_node("outputnode").outputs.copyable_trait_names()
    told = make.__doc__.replace("SCAN_PORTS", " ".join(workflows.SCAN_PORTS))
    assert fields and [field for field in [*fields, *needed] if field not in told] == []
    outer = Workflow("outer")
    theirs = Node(Function(input_names=fields), "theirs")
    outer.connect([(ours, theirs, [(f"outputnode.{field}", field) for field in fields])])
    graph = generate_expanded_graph(outer._create_flat_graph())
    (theirs,) = [node for node in graph if node.name == "theirs"]
    fed = {to for *_, edge in graph.in_edges(theirs, data=True) for _, to in edge["connect"]}
    assert set(fields) - fed <= ONLY_SOME_SCANS_HAVE
