"""Connectomes as one MATLAB file, in the form that the Brain Connectivity Toolbox expects."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from scipy.io import savemat

from connectome_wf.connectome.matrices import Connectome
from connectome_wf.io.atomic import atomic_path

# It replaces SciPy's, which holds the date, so that equal results give equal files.
_HEADING = b"MATLAB 5.0 MAT-file, written by connectome-wf".ljust(116)
_LONGEST_PREFIX = 26  # with a map's name and "_self", within MATLAB's limit of 63


def write_mat(path: Path, connectomes: Mapping[str, Connectome]) -> None:
    """Write ``<atlas>_<measure>`` for MATLAB: full, symmetric, double, and zero on the diagonal.

    The toolbox allows no self-connections, so those are in ``<atlas>_<measure>_self``.
    """
    variables: dict[str, np.ndarray] = {}
    for number, (atlas, connectome) in enumerate(connectomes.items(), 1):
        prefix = atlas if atlas[0].isalpha() else f"seg_{atlas}"
        prefix = prefix if len(prefix) <= _LONGEST_PREFIX else f"atlas_{number}"
        variables |= {f"{prefix}_{name}": value for name, value in _variables(connectome)}
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        savemat(stream, variables, do_compression=True, oned_as="column")
        stream.seek(0)
        stream.write(_HEADING)


def _variables(connectome: Connectome) -> Iterator[tuple[str, np.ndarray]]:
    for measure, matrix in connectome.matrices_with_uncertainty().items():
        yield measure, np.where(np.eye(len(matrix)), 0.0, matrix)
        yield f"{measure}_self", matrix.diagonal().astype(float)
    nodes = connectome.nodes
    yield "node_ids", nodes.ids.astype(float)
    yield "node_names", np.array(nodes.names, object)
    yield "node_hemispheres", np.array(nodes.hemispheres, object)
    yield "node_volumes", connectome.volumes.astype(float)
    yield "node_centroids", connectome.centroids
    if nodes.networks:
        yield "node_networks", np.array(nodes.networks, object)
