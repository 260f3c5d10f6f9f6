"""FreeSurfer's cortical surfaces and their labels."""

from pathlib import Path

import numpy as np
from nibabel import freesurfer

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.errors import BadDataError
from connectome_wf.io.files import require_file
from connectome_wf.io.formats.images import read_header

_DAMAGE = (OSError, ValueError, IndexError)


def read_mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read vertices as they are stored, and triangles."""
    require_file(path)
    try:
        vertices, triangles = freesurfer.read_geometry(path)
        if not 0 <= triangles.min() <= triangles.max() < len(vertices):
            raise ValueError("its triangles do not match its vertices")
        if not np.isfinite(vertices).all():
            raise ValueError("some of its vertices are not numbers")
    except _DAMAGE as error:
        raise BadDataError(
            f"{path} cannot be read as a FreeSurfer surface: {error}. Copy it again."
        ) from error
    return vertices, triangles


def read_surface(path: Path, volume: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read vertices in the world frame of one of the subject's volumes, and triangles.

    The file holds "tkr" coordinates, in which that volume is centred and its axes run left,
    down and forwards.
    """
    vertices, triangles = read_mesh(path)
    header = read_header(volume)
    x, y, z = np.linalg.norm(header.affine[:3, :3], axis=0)
    voxels = vertices[:, [0, 2, 1]] / [-x, -y, z] + np.array(header.shape[:3]) / 2
    return voxels @ header.affine[:3, :3].T + header.affine[:3, 3], triangles


def read_annotation(path: Path, nodes: NodeTable, hemisphere: str, vertices: int) -> np.ndarray:
    """Read each vertex's node position from an ``.annot`` of side "L" or "R"; -1 for none."""
    require_file(path)
    try:
        entries, _, names = freesurfer.read_annot(path)
        if len(entries) != vertices:
            raise ValueError(f"it labels {len(entries)} vertices, and the surface has {vertices}")
    except Exception as error:  # nibabel raises a bare Exception for some damage
        raise BadDataError(
            f"{path} cannot be read as this surface's labels: {error}. Copy it again."
        ) from error
    rows = {
        name[len("ctx-lh-") :]: row
        for row, name in enumerate(nodes.names)
        if name.startswith("ctx") and nodes.hemispheres[row] == hemisphere
    }
    # FreeSurfer 6 spells Destrieux's "_and_" as "&".
    positions = [rows.get(name.decode("latin-1").replace("&", "_and_"), -1) for name in names]
    return np.array([*positions, -1])[entries]
