"""Where the built-in atlases' nodes lie in MNI152. benchmarks/mni_nodes.py makes the table."""

from functools import cache
from importlib.resources import files

import numpy as np

from connectome_wf.anatomy.nodes import SUBCORTICAL_NODES, NodeTable

MNI_COLUMNS = {
    f"mni_{axis}": {"Description": "The region's centre in MNI152, for any subject", "Units": "mm"}
    for axis in "xyz"
}


def mni_centres(nodes: NodeTable) -> np.ndarray | None:
    """Look up each node's centre ``(n, 3)`` in mm, if the nodes are those of a built-in atlas."""
    return _centres().get(tuple(nodes.names))


@cache
def _centres() -> dict[tuple[str, ...], np.ndarray]:
    atlases: dict[str, dict[str, list[float]]] = {}
    for line in files(__package__).joinpath("mni_nodes.tsv").read_text("ascii").splitlines()[1:]:
        atlas, name, *centre = line.split("\t")
        atlases.setdefault(atlas, {})[name] = list(map(float, centre))
    subcortex = atlases.pop("subcortex")
    nuclei = {name: subcortex[name] for _, name, _ in SUBCORTICAL_NODES}
    tables = [cortex | nuclei for cortex in atlases.values()]
    return {tuple(table): np.array(list(table.values())) for table in tables}
