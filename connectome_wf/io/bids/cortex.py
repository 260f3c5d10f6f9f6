"""The surfaces of a FreeSurfer subject that place it on fsaverage."""

from pathlib import Path

import numpy as np

from connectome_wf.anatomy.ribbon import Hemisphere
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.surfaces import read_mesh, read_surface


def surface_files(subject: FreeSurferSubject, side: str) -> list[Path]:
    """Locate the white surface, the pial surface and ``sphere.reg`` of hemisphere "L" or "R"."""
    white, pial, other, sphere = (
        subject.folder / "surf" / f"{side.lower()}h.{kind}"
        for kind in ("white", "pial", "pial.T1", "sphere.reg")
    )
    # FreeSurfer 7 makes the pial surface a link, which copying can lose or break.
    return [white, other if not pial.exists() and other.exists() else pial, sphere]


def has_surfaces(subject: FreeSurferSubject) -> bool:
    """Tell whether recon-all has made any of those files for the subject, or is about to."""
    if subject.t1w:
        return not subject.weights
    return any(is_listed(path) for side in "LR" for path in surface_files(subject, side))


def read_hemisphere(subject: FreeSurferSubject, side: str, atlas: str) -> Hemisphere:
    """Read one hemisphere's surfaces into the T1w's world. An error names the ``atlas``."""
    white, pial, sphere = files = surface_files(subject, side)
    if missing := next((path for path in files if not is_listed(path)), None):
        raise MissingInputError(
            f"The atlas {atlas} is carried through FreeSurfer's surfaces, and {missing} does not "
            "exist. Let recon-all finish for this subject."
        )
    inner, outer = (read_surface(path, subject.brain)[0] for path in (white, pial))
    ball = read_mesh(sphere)[0]
    for path, vertices in [(pial, outer), (sphere, ball)]:
        if len(vertices) != len(inner):
            raise BadDataError(
                f"{path} has {len(vertices):,} vertices and {white.name} has {len(inner):,}, so "
                "they come from different runs of recon-all. Let recon-all finish."
            )
    radii = np.linalg.norm(ball, axis=1)
    if not radii.std() < 0.02 * radii.mean():
        raise BadDataError(f"{sphere} is not a sphere about the origin. Run recon-all again.")
    return Hemisphere(inner, outer, ball)
